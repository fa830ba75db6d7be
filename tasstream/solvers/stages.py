"""What a method must offer to be chosen by name.

Readings are [features, beams] at 1 atm, less the background, with NaN for those to leave out.
Coefficients are [features, ny, nx] in cm⁻², and fields are [ny, nx]. Values outside the region
must be finite and mean nothing. `start` is the previous frame's result, or None for a cold start.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tasstream.model.arrays import Flags, Floats


class Estimate(NamedTuple):
    temperature: Floats
    mole_fraction: Floats
    iterations: int = 0
    failure: str | None = None  # why the fields cannot be trusted, in a user's words


Stage1 = Callable[[Floats, Floats | None], Floats]  # (readings, start) -> coefficients
Stage2 = Callable[[Floats, Estimate | None], Estimate]  # (coefficients, start)
OneStep = Callable[[Floats, Estimate | None], Estimate]  # (readings, start)

State = dict[str, NDArray[Any]]  # live arrays: all that a method carries from frame to frame


class TrackedFit(NamedTuple):
    """What a method hands to the `Reconstructor`; the next frame may overwrite its arrays."""

    fields: NDArray[np.float32]  # the planes x and y, on the user's grid
    predicted: NDArray[np.float32]  # their readings
    warm: bool
    iterations: int
    wrong: Flags | None = None  # beams that were left out for their misfit
    levels: Floats | None = None  # as `Weights` has them
    failure: str | None = None


class TrackingMethod(Protocol):
    state: State

    def fit(self, warm: bool) -> TrackedFit:
        """To the readings that the `Screen` holds."""

    def rehearse(self) -> None:
        """Call each kernel once, on those readings."""
