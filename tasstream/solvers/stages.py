"""What a method must offer to be chosen by name.

Readings are [features, beams] at 1 atm, less the background, with NaN for those to leave out.
Coefficients are [features, ny, nx] in cm⁻², and fields are [ny, nx]. Values outside the region
must be finite and mean nothing. `start` is the previous frame's result, or None for a cold start.
"""

from collections.abc import Callable
from typing import NamedTuple

from tasstream.model.arrays import Floats


class Estimate(NamedTuple):
    temperature: Floats
    mole_fraction: Floats
    iterations: int = 0
    failure: str | None = None  # why the fields cannot be trusted, in a user's words


Stage1 = Callable[[Floats, Floats | None], Floats]  # (readings, start) -> coefficients
Stage2 = Callable[[Floats, Estimate | None], Estimate]  # (coefficients, start)
OneStep = Callable[[Floats, Estimate | None], Estimate]  # (readings, start)
