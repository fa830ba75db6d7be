"""Compiled loops over pixels. They run for every field, on the service's event loop.

Each takes a microsecond or two and keeps the GIL, where numpy would take twenty and hand the GIL
to the solver's thread on the way. They compile on import, so that no field waits for that.
"""

import math

import numpy as np

from tasstream.model.arrays import Flags, Floats, Ints
from tasstream.solvers.compiled.compiling import kernel


@kernel
def summarise(
    temperature: Floats, fraction: Floats, pixels: Ints
) -> tuple[float, float, float, int, float, float]:
    """Mean, peak, standard deviation and hottest pixel of T, then mean and peak of X."""
    hottest = pixels[0]
    first = peak = np.float64(temperature[hottest])
    total = squares = total_fraction = 0.0
    peak_fraction = fraction[hottest]
    for pixel in pixels:
        rise = temperature[pixel] - first  # so that an even zone has a spread of exactly 0
        total += rise
        squares += rise * rise
        total_fraction += fraction[pixel]
        peak_fraction = max(peak_fraction, fraction[pixel])
        if temperature[pixel] > peak:
            peak, hottest = temperature[pixel], pixel
    count = len(pixels)
    spread = math.sqrt(max(0.0, squares / count - (total / count) ** 2))
    return first + total / count, peak, spread, hottest, total_fraction / count, peak_fraction


@kernel
def peak_where(values: Floats, chosen: Flags) -> float:
    """Minus infinity if nothing is chosen."""
    peak = -math.inf
    for pixel in range(min(len(values), len(chosen))):
        if chosen[pixel] and values[pixel] > peak:
            peak = values[pixel]
    return peak


_ONE = np.ones(1, np.float32)
summarise(_ONE, _ONE, np.zeros(1, np.uint32))
peak_where(_ONE, _ONE > 0)
