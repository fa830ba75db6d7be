"""Wire format, version 1: one msgpack map a message."""

import math
from functools import lru_cache
from operator import attrgetter
from typing import Any

import msgpack
import numpy as np

from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.model.reconstruction import FIELD_ARRAYS
from tasstream.wire.messages import Field, Frame, Measurement, Scan

VERSION = 1
MAX_MESSAGE_BYTES = 4 * 2**20
MAX_ITEMS = 8192  # in one list or map
MAX_RUN_LENGTH = 256
MAX_REASONS, MAX_REASON_LENGTH = 16, 300  # of a frame; the rest is cut off
_DTYPES = ("<f4", "<f8", ">f4", ">f8")
_COUNT_DTYPES = ("<u2", ">u2", "<i2", ">i2", "<u4", ">u4", "<i4", ">i4", "|u1", "|i1")
_FLOAT32 = np.dtype("<f4")
_FLAGS = frozenset(a.name for a in FIELD_ARRAYS if a.dtype == "u1")
_shape_of = attrgetter("shape")

Message = dict[str, Any]


class MalformedMessage(ValueError):
    """A message that breaks the wire format; the text says how."""


def pack(kind: str, body: Message) -> bytes:
    """Text that is not Unicode, such as a Latin-1 file name, goes with "?" for what is not."""
    message = {"type": kind, "v": VERSION, **body}
    try:
        packed: bytes = msgpack.packb(message, buf_size=2**10, default=_plain)
    except UnicodeEncodeError:
        packed = msgpack.packb(message, default=_plain, unicode_errors="replace")
    return packed


def _plain(value: Any) -> Any:
    """What msgpack takes in place of NumPy's types, or of a whole number past 64 bits."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, int):
        return float(value)
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


def unpack(data: bytes) -> Message:
    """Any message, as a map with a text `type`."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise MalformedMessage(f"{len(data)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    try:
        message = msgpack.unpackb(
            data, strict_map_key=False, max_array_len=MAX_ITEMS, max_map_len=MAX_ITEMS
        )
    except msgpack.StackError:
        raise MalformedMessage("nested over the limit of 1024 levels") from None
    except (ValueError, TypeError, OverflowError) as error:
        cause = str(error) or type(error).__name__
        raise MalformedMessage(f"not one valid msgpack value ({cause:.100})") from None
    if not isinstance(message, dict) or not isinstance(message.get("type"), str):
        raise MalformedMessage("not a msgpack map with a text 'type'")
    return message


def pack_array(array: Floats) -> Message:
    """As little-endian float32."""
    data = array.astype("<f4", copy=False).tobytes()
    return {"dtype": "<f4", "shape": array.shape, "data": data}


def unpack_array(
    message: Message, key: str, ndim: int = 2, dtypes: tuple[str, ...] = _DTYPES
) -> Floats:
    """The array under `key`, in any accepted form, with its own precision."""
    value = message.get(key)
    if isinstance(value, list):
        return _from_lists(value, key, ndim)
    if not isinstance(value, dict):
        raise MalformedMessage(f"'{key}' must be an array: a map of dtype, shape and data")
    dtype, shape, data = value.get("dtype"), value.get("shape"), value.get("data")
    order = value.get("order", "C")
    if dtype not in dtypes:
        raise MalformedMessage(f"'{key}' needs a dtype among {', '.join(dtypes)}")
    if order not in ("C", "F"):
        raise MalformedMessage(f"'{key}' needs order 'C' or 'F'")
    if not (isinstance(shape, list) and len(shape) == ndim):
        raise MalformedMessage(f"'{key}' needs a shape of {ndim} sizes")
    try:
        sizes, number, expected = _layout(key, dtype, *shape)
    except TypeError:  # a list or a map among the sizes, which the cache cannot hold
        sizes, number, expected = _layout.__wrapped__(key, dtype, *shape)
    if not isinstance(data, bytes) or len(data) != expected:
        raise MalformedMessage(f"'{key}' of shape {sizes} needs {expected} bytes of binary data")
    return np.ndarray(sizes, number, data, 0, None, order)


@lru_cache(64, typed=True)
def _layout(key: str, dtype: str, *shape: Any) -> tuple[list[int], np.dtype[Any], int]:
    """An array's sizes, type and count of bytes. A stream has the same in every message."""
    sizes = [_whole(size, f"the shape of '{key}'", least=1) for size in shape]
    return sizes, np.dtype(dtype), math.prod(sizes) * int(dtype[2])


def _from_lists(value: list[Any], key: str, ndim: int) -> Floats:
    rows = [value]
    for _ in range(ndim - 1):
        rows = [row for outer in rows for row in outer]
        if not rows or not all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows):
            raise MalformedMessage(f"'{key}' must be lists of equal length")
    if not all(set(map(type, row)) <= {float, int, type(None)} for row in rows):
        raise MalformedMessage(f"'{key}' must hold numbers, {ndim} lists deep")
    return np.array(value, dtype=np.float64)


def _whole(value: Any, what: str, least: int = 0) -> int:
    """MATLAB and JavaScript send whole numbers as floats."""
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not int or not least <= value < 2**63:
        raise MalformedMessage(f"{what} must be a whole number from {least} to 2^63 - 1")
    return value


def _number(message: Message, key: str) -> float:
    value: Any = message.get(key)
    if type(value) not in (float, int) or not math.isfinite(value):
        raise MalformedMessage(f"'{key}' must be a finite number")
    return float(value)


def identify(message: Message) -> tuple[str, int]:
    """The `run` and `seq` of a frame or field."""
    if type(version := message.get("v")) not in (int, float) or version != VERSION:
        raise MalformedMessage(f"'v' must be {VERSION}")
    run = message.get("run")
    if not isinstance(run, str) or len(run) > MAX_RUN_LENGTH:
        raise MalformedMessage(f"'run' must be text of at most {MAX_RUN_LENGTH} characters")
    return run, _whole(message.get("seq"), "'seq'")


def encode_frame(frame: Measurement) -> bytes:
    """Readings keep their precision, so a replay gives the service what the instrument gave."""
    body: Message = {"run": frame.run, "seq": int(frame.seq), "t": float(frame.t)}
    if isinstance(frame, Scan):
        body["intensity"] = _pack_readings(frame.intensity, _DTYPES + _COUNT_DTYPES)
    else:
        body["absorbance"] = _pack_readings(frame.absorbance, _DTYPES)
        if frame.absorbance_sd is not None:
            body["absorbance_sd"] = _pack_readings(frame.absorbance_sd, _DTYPES)
        if frame.reasons:
            body["reasons"] = frame.reasons
    if frame.pressure_atm is not None:
        body["pressure_atm"] = float(frame.pressure_atm)
    if frame.replay:
        body["replay"] = True
    return pack("scan" if isinstance(frame, Scan) else "frame", body)


def _pack_readings(array: Floats, dtypes: tuple[str, ...]) -> Message:
    dtype = array.dtype.newbyteorder("<").str
    dtype = dtype if dtype in dtypes else "<f8"
    return {"dtype": dtype, "shape": array.shape, "data": array.astype(dtype).tobytes()}


def decode_frame(message: Message, shape: tuple[int, int] | None = None) -> Frame:
    """The frame in an unpacked message; with `shape`, it must have those features and beams."""
    run, seq = identify(message)
    try:
        absorbance = unpack_array(message, "absorbance")
    except MalformedMessage as error:
        given = message.get("absorbance")
        sizes = given.get("shape") if isinstance(given, dict) else None
        if "intensity" in message or (isinstance(sizes, list) and len(sizes) == 3):
            mend = "send raw scans as the 'intensity' of a message of type 'scan'"
            raise MalformedMessage(f"{error}; {mend}") from None
        raise
    if shape is None:
        _check_size("absorbance", *absorbance.shape)
    elif absorbance.shape != shape:
        hint = "; it looks transposed" if absorbance.shape == shape[::-1] else ""
        raise MalformedMessage(
            f"'absorbance' has shape {list(absorbance.shape)}, but the instrument has "
            f"{shape[0]} features and {shape[1]} beams{hint}"
        )
    sd = None
    if message.get("absorbance_sd") is not None:
        sd = unpack_array(message, "absorbance_sd")
        if sd.shape != absorbance.shape:
            raise MalformedMessage(
                f"'absorbance_sd' has shape {list(sd.shape)}; give it the shape of 'absorbance', "
                f"{list(absorbance.shape)}"
            )
    t, replay = _number(message, "t"), message.get("replay") is True
    return Frame(run, seq, t, absorbance, _pressure(message), sd, replay, _reasons(message))


def _reasons(message: Message) -> tuple[str, ...]:
    """A sender may use this key for its own ends, so all but texts in a list is passed over."""
    if not isinstance(reasons := message.get("reasons"), list):
        return ()
    return tuple(r[:MAX_REASON_LENGTH] for r in reasons[:MAX_REASONS] if isinstance(r, str))


def decode_scan(message: Message) -> Scan:
    """The scan in an unpacked message, with the detector's own type of number."""
    run, seq = identify(message)
    intensity = unpack_array(message, "intensity", 3, _DTYPES + _COUNT_DTYPES)
    _check_size("intensity", *intensity.shape[:2])
    t, replay = _number(message, "t"), message.get("replay") is True
    return Scan(run, seq, t, intensity, _pressure(message), replay)


def _check_size(key: str, features: int, beams: int) -> None:
    if not (features <= limits.MAX_FEATURES and 0 < beams <= limits.MAX_BEAMS):
        raise MalformedMessage(
            f"'{key}' may have up to {limits.MAX_FEATURES} features and {limits.MAX_BEAMS} "
            f"beams, not {features} and {beams}"
        )


def _pressure(message: Message) -> float | None:
    if message.get("pressure_atm") is None:
        return None
    pressure = _number(message, "pressure_atm")
    if not limits.MIN_PRESSURE_ATM <= pressure <= limits.MAX_PRESSURE_ATM:
        raise MalformedMessage(
            f"'pressure_atm' is {pressure:g}, outside {limits.MIN_PRESSURE_ATM:g} to "
            f"{limits.MAX_PRESSURE_ATM:g} atm"
        )
    return pressure


def encode_field(field: Field, extras: Message | None = None) -> bytes:
    body = {
        "run": field.run,
        "seq": field.seq,
        "t": field.t,
        "quality": field.quality,
        "reasons": field.reasons,
        "residual": field.residual,
        "warm": field.warm,
        "iterations": field.iterations,
        "dead_beams": field.dead_beams,
        "averaged": field.averaged,
    }
    arrays = field.arrays()
    if extras:
        body |= extras
        arrays = {name: array for name, array in arrays.items() if name not in body}
    # The arrays join the packed map by hand, so that each is copied once and not three times.
    keys = len(body) + 2  # with `type` and `v`
    packed = pack("field", body)[1 if keys < 16 else 3 :]
    parts: list[Any] = [b"\xde", (keys + len(arrays)).to_bytes(2), packed]  # msgpack's "map 16"
    heads = _array_heads(tuple(arrays), tuple(map(_shape_of, arrays.values())))
    for (head, is_flags), array in zip(heads, arrays.values(), strict=True):
        parts += head, np.packbits(array) if is_flags else np.ascontiguousarray(array, _FLOAT32)
    return b"".join(parts)


@lru_cache(64)
def _array_heads(
    names: tuple[str, ...], shapes: tuple[tuple[int, ...], ...]
) -> list[tuple[bytes, bool]]:
    """Each key and its array, packed up to where the data begin; and whether it holds flags."""
    heads = []
    for name, shape in zip(names, shapes, strict=True):
        is_flags = name in _FLAGS
        array: Any = np.packbits(np.zeros(shape, bool)) if is_flags else np.zeros(shape, _FLOAT32)
        packed = msgpack.packb({name: array.tobytes() if is_flags else pack_array(array)})
        heads.append((packed[1 : len(packed) - array.nbytes], is_flags))
    return heads


def decode_field(message: Message) -> Field:
    """The field in an unpacked message; it needs only the keys that every service sends."""
    run, seq = identify(message)
    if message.get("quality") not in ("good", "degraded", "bad"):
        raise MalformedMessage("'quality' must be good, degraded or bad")
    try:
        return Field(
            run=run,
            seq=seq,
            t=_number(message, "t"),
            quality=message["quality"],
            reasons=tuple(map(str, message.get("reasons", ()))),
            residual=float(message["residual"]),
            warm=bool(message["warm"]),
            iterations=int(message.get("iterations", 0)),
            dead_beams=tuple(map(int, message.get("dead_beams", ()))),
            averaged=int(message.get("averaged", 1)),
            **_unpack_field_arrays(message),
        )
    except MalformedMessage:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise MalformedMessage(f"a field with a missing or wrong key ({error!s:.100})") from None


def _unpack_field_arrays(message: Message) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    first_along: dict[tuple[str, ...], str] = {}  # arrays with the same axes have the same shape
    for declared in FIELD_ARRAYS:
        name = declared.name
        if declared.optional and name not in message:
            continue
        first = first_along.setdefault(declared.axes, name)
        if declared.dtype == "u1":
            bits = np.unpackbits(np.frombuffer(message[name], np.uint8))
            arrays[name] = bits[: arrays[first].size].reshape(arrays[first].shape).view(np.bool_)
        else:
            arrays[name] = unpack_array(message, name, len(declared.axes))
        if arrays[name].shape != arrays[first].shape:
            raise MalformedMessage(f"'{first}' and '{name}' differ in shape")
    return arrays
