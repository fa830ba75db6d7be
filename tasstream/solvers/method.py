"""What a method is given for each frame, and what it hands back to the `Reconstructor`."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.residual import Misfit

State = dict[str, NDArray[Any]]  # live arrays, which the `Reconstructor` copies, fills and zeroes


class Readings(NamedTuple):
    """One frame, validated. Arrays are [features, beams], in cm⁻¹ and divided by the pressure.

    The instrument's known calibration is undone, and the background is taken off, so that
    `values` = L α(T, X) but for noise and unknown flaws.
    """

    values: Floats  # NaN for a reading to leave out
    sd: Floats  # as the instrument states it; NaN where it does not
    background: Floats  # what was taken off
    pressure_atm: float


class Fit(NamedTuple):
    """Maps are [ny, nx] of float32, finite inside the region and NaN outside it.

    The method never writes to them again, though it may hand out the same error bars again.
    """

    temperature: Floats
    mole_fraction: Floats
    temperature_sd: Floats
    mole_fraction_sd: Floats
    supported: Flags
    # The readings that these fields would cause, in the terms of `Readings`; or, from a method
    # that corrects the readings further, its own comparison with them.
    predicted: Floats | Misfit
    warm: bool
    iterations: int = 0
    wrong: Flags | None = None  # [beams]: left out for their misfit
    doubts: tuple[str, ...] = ()  # in a user's words; any makes the field `degraded`
    failure: str | None = None  # likewise, and makes it `bad`
    extras: Mapping[str, Any] = MappingProxyType({})  # further attributes of `Reconstruction`


class Method(Protocol):
    state: State  # all that it carries from frame to frame; all zeros is a fresh start

    def fit(self, readings: Readings, warm: bool) -> Fit:
        """`warm` says that the last frame's fields may be started from."""


class BatchMethod(Protocol):
    """A `Method` that needs no `warm`, and spends its time without the interpreter lock."""

    def fit_many(self, readings: Sequence[Readings]) -> Iterator[Fit]:
        """What `fit` would give for each in turn."""
