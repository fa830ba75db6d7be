"""Compiled loops over pixels. They run for every field, on the service's event loop.

Each takes a microsecond or two and keeps the GIL, where numpy would take twenty and hand the GIL
to the solver's thread on the way. They compile on import, so that no field waits for that.
"""

import math

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Flags, Floats, Ints


@kernel
def summarise(
    temperature: Floats, fraction: Floats, supported: Flags, pixels: Ints
) -> tuple[float, float, float, int, float, float]:
    """Mean, peak, standard deviation and hottest pixel of T, then mean and peak of X.

    T counts only where it is supported; with no such pixel, the hottest is -1.
    """
    count, hottest = 0, -1
    first = peak = total = squares = total_fraction = 0.0
    peak_fraction = fraction[pixels[0]]
    for pixel in pixels:
        total_fraction += fraction[pixel]
        peak_fraction = max(peak_fraction, fraction[pixel])
        if supported[pixel]:
            kelvin = float(np.float64(temperature[pixel]))
            if not count:
                first = kelvin  # sums start from it, so that an even zone has a spread of 0
            if not count or kelvin > peak:
                peak, hottest = kelvin, int(pixel)
            count += 1
            total += kelvin - first
            squares += (kelvin - first) ** 2
    mean_fraction = total_fraction / len(pixels)
    if not count:
        return math.nan, math.nan, math.nan, hottest, mean_fraction, peak_fraction
    spread = math.sqrt(max(0.0, squares / count - (total / count) ** 2))
    return first + total / count, peak, spread, hottest, mean_fraction, peak_fraction


@kernel
def sd_of_zone_mean(
    sd: Floats, chosen: Flags, pixels: Ints, patterns: Floats, scratch: Floats
) -> float:
    """`errors_of_means.sd_of_mean` for the plain mean of the chosen pixels; NaN without any.

    `patterns` are [pixels, modes], each row of length 1, and `scratch` is [modes].
    """
    count = 0
    scratch[:] = 0
    for row, pixel in enumerate(pixels):
        if chosen[pixel]:
            count += 1
            size, pattern = sd[pixel], patterns[row]
            for mode in range(len(scratch)):
                scratch[mode] += size * pattern[mode]
    squares = 0.0
    for total in scratch:
        squares += total * total
    return math.sqrt(squares) / count if count else math.nan


@kernel
def peak_where(values: Floats, chosen: Flags) -> float:
    """Minus infinity if nothing is chosen."""
    peak = -math.inf
    for pixel in range(min(len(values), len(chosen))):
        if chosen[pixel] and values[pixel] > peak:
            peak = values[pixel]
    return peak


_ONE, _YES = np.frombuffer(bytes(4), np.float32), np.frombuffer(b"\x01", np.bool_)  # read-only
summarise(_ONE, _ONE, _YES, np.zeros(1, np.uint32))
peak_where(_ONE, _YES)
sd_of_zone_mean(_ONE, _YES, np.zeros(1, np.uint32), np.ones((1, 1), "f4"), np.ones(1, "f4"))
