"""A field's row of trend numbers, in one compiled pass. It runs on the service's event loop."""

import contextlib
import math
from typing import Any, cast

import numba
import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Flags, Floats, Ints
from tasstream.wire.messages import Field

_MAGNITUDE, _INFINITE = 0x7FFFFFFF, 0x7F800000  # of a float32's bits
_NO_MASK = np.empty((0, 0), bool)
_NO_PIXELS = np.empty(0, np.int64)


@kernel
def _reduce(
    values: Floats, supported: Flags, pixels: Ints, masks_probes: bool, out: Floats
) -> None:
    """The peak and the mean of what is finite and supported, and then the values at `pixels`."""
    bits, masked = values.view(np.int32), len(supported) == len(values)
    total, count, highest = 0.0, np.int32(0), np.int32(-_MAGNITUDE)
    for pixel in range(len(values)):
        word = bits[pixel]
        counts = np.int32(word & _MAGNITUDE) < _INFINITE
        if masked:
            counts &= supported[pixel]
        # Integers in the floats' order: a maximum of floats that may be NaN is not vectorised.
        ordered = np.int32(word ^ ((word >> 31) & _MAGNITUDE))
        highest = max(highest, ordered if counts else np.int32(-_MAGNITUDE))
        value = values[pixel]
        total += float(value if counts else np.float32(0))
        count = np.int32(count + counts)
    peak = np.int32(highest ^ ((highest >> 31) & _MAGNITUDE)).view(np.float32)
    out[0], out[1] = (peak, total / count) if count else (math.nan, math.nan)
    for place in range(len(pixels) if len(values) else 0):
        pixel = min(pixels[place], len(values) - 1)
        hidden = masks_probes and masked and not supported[pixel]
        out[2 + place] = math.nan if hidden else values[pixel]


@kernel
def _fill(
    rows: Floats,
    row: int,
    t: float,
    seq: float,
    latency_s: float,
    bad: bool,
    temperature: Floats,
    fraction: Floats,
    supported: Flags,
    pixels: Ints,
) -> None:
    out, mask = rows[row], supported.ravel()
    out[:] = math.nan
    out[0], out[1], out[2] = t, seq, latency_s
    if not bad:
        _reduce(temperature.ravel(), mask, pixels, True, out[3:])
        # As for the monitor's probes, gas that absorbs too little still has a mole fraction.
        _reduce(fraction.ravel(), mask, pixels, False, out[5 + len(pixels) :])


def fill_row(rows: Floats, row: int, field: Field, latency_s: float, pixels: Ints) -> None:
    """Write t, seq and the latency, then the peak, mean and probes of T, then those of X.

    `rows` is float64 [any, 7 + 2 * probes], and `pixels` int64 [probes]. A bad field gives NaN.
    """
    t, seq, bad = field.t, float(field.seq), field.quality == "bad"
    kelvin, gas = field.temperature, field.mole_fraction
    mask = _NO_MASK if field.supported is None else field.supported
    try:
        _fill(rows, row, t, seq, latency_s, bad, kelvin, gas, mask, pixels)
    except TypeError:  # another service's arrays may be of any type and order
        with np.errstate(over="ignore"):
            kelvin, gas = (np.ascontiguousarray(a, np.float32) for a in (kelvin, gas))
        mask = np.ascontiguousarray(mask, bool)
        _fill(rows, row, float(t), seq, latency_s, bad, kelvin, gas, mask, pixels)


def overall(field: Field) -> dict[str, list[float]]:
    """The peak and the mean of each quantity, as the trends have them."""
    fill_row(rows := np.empty((1, 7)), 0, field, 0.0, _NO_PIXELS)
    return {"temperature": rows[0, 3:5].tolist(), "mole_fraction": rows[0, 5:].tolist()}


def _compile_once() -> None:
    """On import, and for these types alone, so that no field waits for the compiler."""
    rows, pixels = numba.float64[:, ::1], numba.int64[::1]
    values, mask = (
        numba.types.Array(kind, 2, "C", readonly=True) for kind in (numba.float32, numba.boolean)
    )
    stamps = numba.int64, numba.float64, numba.float64, numba.float64, numba.boolean
    with contextlib.suppress(AttributeError):  # NUMBA_DISABLE_JIT leaves plain functions
        cast(Any, _fill).compile((rows, *stamps, values, values, mask, pixels))
        cast(Any, _fill).disable_compile()


_compile_once()
