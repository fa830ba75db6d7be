"""Wire format, version 1: one msgpack map a message."""

import math
from typing import Any

import msgpack
import numpy as np

from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.wire.messages import Field, Frame

VERSION = 1
MAX_MESSAGE_BYTES = 4 * 2**20
MAX_ITEMS = 8192  # in one list or map
MAX_RUN_LENGTH = 256
_DTYPES = ("<f4", "<f8", ">f4", ">f8")

Message = dict[str, Any]


class MalformedMessage(ValueError):
    """A message that breaks the wire format; the text says how."""


def pack(kind: str, body: Message) -> bytes:
    packed: bytes = msgpack.packb({"type": kind, "v": VERSION, **body}, buf_size=2**15)
    return packed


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


def unpack_array(message: Message, key: str, ndim: int = 2) -> Floats:
    """The array under `key`, in any accepted form, with its own precision."""
    value = message.get(key)
    if isinstance(value, list):
        return _from_lists(value, key, ndim)
    if not isinstance(value, dict):
        raise MalformedMessage(f"'{key}' must be an array: a map of dtype, shape and data")
    dtype, shape, data = value.get("dtype"), value.get("shape"), value.get("data")
    order = value.get("order", "C")
    if dtype not in _DTYPES:
        raise MalformedMessage(f"'{key}' needs a dtype among {', '.join(_DTYPES)}")
    if order not in ("C", "F"):
        raise MalformedMessage(f"'{key}' needs order 'C' or 'F'")
    if not (isinstance(shape, list) and len(shape) == ndim):
        raise MalformedMessage(f"'{key}' needs a shape of {ndim} sizes")
    sizes = [_whole(size, f"the shape of '{key}'", least=1) for size in shape]
    expected = math.prod(sizes) * int(dtype[2])
    if not isinstance(data, bytes) or len(data) != expected:
        raise MalformedMessage(f"'{key}' of shape {sizes} needs {expected} bytes of binary data")
    return np.frombuffer(data, dtype).reshape(sizes, order=order)


def _from_lists(value: list[Any], key: str, ndim: int) -> Floats:
    rows = value if ndim == 2 else [value]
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


def encode_frame(frame: Frame) -> bytes:
    """Readings keep their precision, so a replay gives the service what the instrument gave."""
    absorbance = frame.absorbance
    dtype = "<f4" if absorbance.itemsize == 4 else "<f8"
    array = {"dtype": dtype, "shape": absorbance.shape, "data": absorbance.astype(dtype).tobytes()}
    body = {"run": frame.run, "seq": int(frame.seq), "t": float(frame.t), "absorbance": array}
    if frame.pressure_atm is not None:
        body["pressure_atm"] = float(frame.pressure_atm)
    return pack("frame", body)


def decode_frame(message: Message, shape: tuple[int, int] | None = None) -> Frame:
    """The frame in an unpacked message; with `shape`, it must have those features and beams."""
    run, seq = identify(message)
    absorbance = unpack_array(message, "absorbance")
    if shape is not None and absorbance.shape != shape:
        hint = "; it looks transposed" if absorbance.shape == shape[::-1] else ""
        raise MalformedMessage(
            f"'absorbance' has shape {list(absorbance.shape)}, but the instrument has "
            f"{shape[0]} features and {shape[1]} beams{hint}"
        )
    features, beams = absorbance.shape
    if not (features <= limits.MAX_FEATURES and 0 < beams <= limits.MAX_BEAMS):
        raise MalformedMessage(
            f"'absorbance' may have up to {limits.MAX_FEATURES} features and {limits.MAX_BEAMS} "
            f"beams, not {features} and {beams}"
        )
    pressure = None
    if message.get("pressure_atm") is not None:
        pressure = _number(message, "pressure_atm")
        if not limits.MIN_PRESSURE_ATM <= pressure <= limits.MAX_PRESSURE_ATM:
            raise MalformedMessage(
                f"'pressure_atm' is {pressure:g}, outside {limits.MIN_PRESSURE_ATM:g} to "
                f"{limits.MAX_PRESSURE_ATM:g} atm"
            )
    return Frame(run, seq, _number(message, "t"), absorbance, pressure)


def encode_field(field: Field, extras: Message | None = None) -> bytes:
    body = {
        "run": field.run,
        "seq": field.seq,
        "t": field.t,
        "temperature": pack_array(field.temperature),
        "mole_fraction": pack_array(field.mole_fraction),
        "quality": field.quality,
        "reasons": field.reasons,
        "residual": field.residual,
        "warm": field.warm,
        "iterations": field.iterations,
        "dead_beams": field.dead_beams,
        **(extras or {}),
    }
    if field.beam_misfit is not None:
        body["beam_misfit"] = pack_array(field.beam_misfit)
    if field.supported is not None:
        body["supported"] = np.packbits(field.supported).tobytes()
    return pack("field", body)


def decode_field(message: Message) -> Field:
    """The field in an unpacked message; it needs only the keys that every service sends."""
    run, seq = identify(message)
    temperature = unpack_array(message, "temperature")
    fraction = unpack_array(message, "mole_fraction")
    if fraction.shape != temperature.shape:
        raise MalformedMessage("'temperature' and 'mole_fraction' differ in shape")
    if message.get("quality") not in ("good", "degraded", "bad"):
        raise MalformedMessage("'quality' must be good, degraded or bad")
    misfit = unpack_array(message, "beam_misfit", 1) if "beam_misfit" in message else None
    try:
        supported = None
        if "supported" in message:
            bits = np.unpackbits(np.frombuffer(message["supported"], np.uint8))
            supported = bits[: temperature.size].reshape(temperature.shape).view(np.bool_)
        return Field(
            run=run,
            seq=seq,
            t=_number(message, "t"),
            temperature=temperature,
            mole_fraction=fraction,
            quality=message["quality"],
            reasons=tuple(map(str, message.get("reasons", ()))),
            residual=float(message["residual"]),
            warm=bool(message["warm"]),
            iterations=int(message.get("iterations", 0)),
            beam_misfit=misfit,
            dead_beams=tuple(map(int, message.get("dead_beams", ()))),
            supported=supported,
        )
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise MalformedMessage(f"a field with a missing or wrong key ({error!s:.100})") from None
