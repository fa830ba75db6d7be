"""What the rigs' methods hold against their own fields, in a user's words."""

from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from tasstream.model.arrays import Flags, Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import Fit

_NOISY = 0.1  # rms misfit, as a share of a usual reading
_MOST_AT_LIMIT = 0.05  # of the supported pixels
_MOST_WRONG = 0.1  # of the beams
_WRONG_SCORE = 6.0  # times the others' scatter
_LEAST_WRONG_SCORE = 3.5  # standard deviations
_WRONG_MISFIT = 0.08  # of a usual reading
_FEATURES_APART = 0.05  # beyond three standard deviations of their strengths
_READMITTED_SD = 3.0
_MOST_CROSSED = 8
_SD_PER_MEDIAN = 1.4826  # of the size of a Gaussian number


class Neighbours:
    """Tells misfit that neighbouring beams share, as a lopsided flame's is, from noise."""

    def __init__(self, instrument: Instrument) -> None:
        beams = instrument.beams
        distances = np.minimum(cdist(beams, beams), cdist(beams, beams[:, [2, 3, 0, 1]]))
        np.fill_diagonal(distances, np.inf)
        nearest = np.argsort(distances, axis=1)[:, :2]
        pairs = np.column_stack([np.repeat(np.arange(len(beams)), 2), nearest.ravel()])
        self._one, self._other = np.unique(np.sort(pairs, axis=1), axis=0).T

    def shared_misfit(self, misfit: Floats, used: Flags) -> float:
        """The root of the neighbours' mean product of `misfit` [beams, features], less chance."""
        both = used[self._one] & used[self._other]
        if not both.any():
            return 0.0
        one, other = misfit[self._one][both], misfit[self._other][both]
        chance = np.mean((one - other) ** 2) / np.sqrt(both.any(axis=1).sum())
        return float(np.sqrt(max(0.0, np.mean(one * other) - chance)))


def may_leave_out(wrong: Flags, used: Flags) -> bool:
    """Whether one more beam may be called wrong; of many, it is the model that is.

    `wrong` is [beams], and `used` [beams, features].
    """
    return bool(wrong.sum() + 1 <= _MOST_WRONG * (wrong.sum() + used.any(axis=1).sum()))


def worst_beam(scores: Floats, misfit: Floats, used: Flags) -> int | None:
    """The beam that stands far out from the others, if one does. Arrays are [beams, features].

    `scores` are in standard deviations, and `misfit` is a share of a usual reading.
    """
    sizes = np.abs(scores) * used
    suspects = sizes * (np.abs(misfit) > _WRONG_MISFIT)
    if suspects.max() < _LEAST_WRONG_SCORE:
        return None
    if suspects.max() < _WRONG_SCORE * _SD_PER_MEDIAN * np.median(sizes[used]):
        return None
    return int(suspects.max(axis=1).argmax())


def still_wrong(misfit: Floats, variance: Floats) -> Flags:
    """Whether readings that were left out stay out."""
    return misfit**2 > _READMITTED_SD**2 * variance


def doubts_of_narrow_source(instrument: Instrument, too_high: Flags) -> list[str]:
    """Beams that are left out for reading too much may have met a leak that the others miss."""
    numbers = np.flatnonzero(too_high)
    for one, other in combinations(numbers[:_MOST_CROSSED].tolist(), 2):
        first, second = instrument.beams[[one, other]]
        steps = np.column_stack([first[2:] - first[:2], second[:2] - second[2:]])
        if abs(np.linalg.det(steps)) > 0.1 * np.linalg.norm(steps, axis=0).prod():
            shares = np.linalg.solve(steps, second[:2] - first[:2])
            if np.all((shares > 0) & (shares < 1)):
                x, y = first[:2] + shares[0] * steps[:, 0]
                return [
                    f"beams {one} and {other} read far more than the map holds, and cross at "
                    f"({x:.3g}, {y:.3g}) cm: a source too narrow for the map may lie there"
                ]
    return [
        f"beam {beam} reads far more than the map holds: a narrow source may lie on it"
        for beam in numbers[:1]
    ]


def doubts_of_features(
    instrument: Instrument, values: Floats, predicted: Floats, weights: Floats
) -> list[str]:
    """At a known temperature, all features of some `weights` must give the same mole fraction."""
    strong = weights > 0.5 * weights.max()
    if strong.sum() < 2:
        return []
    read = np.isfinite(values[strong])
    seen, due = (np.where(read, array[strong], 0) for array in (values, predicted))
    totals = due.sum(axis=1).clip(1e-300)
    excess = np.abs((seen - due).sum(axis=1)) - 3 * (seen - due).std(axis=1) * read.shape[1] ** 0.5
    if (
        excess <= totals * (_FEATURES_APART + 3 * instrument.settings.calibration.strength_sd)
    ).all():
        return []
    return ["the features give different mole fractions; check known_temperature_K under [solver]"]


def doubts_of_noise(misfit: float) -> list[str]:
    """`misfit` is the rms, as a share of a usual reading."""
    if misfit <= _NOISY:
        return []
    return [f"the readings are very noisy: they scatter by {misfit:.0%} about the field's"]


def doubts_of_gas(
    instrument: Instrument,
    temperature: Floats,
    fraction: Floats,
    supported: Flags,
    subject: str = "part of the field",
) -> list[str]:
    doubts = []
    if instrument.known_temperature_K is None and supported.any():
        low, high = instrument.settings.solver.temperature_K
        seen = temperature[supported]
        if np.mean((seen < 1.001 * low) | (seen > 0.999 * high)) > _MOST_AT_LIMIT:
            doubts.append(f"{subject} is at a limit of temperature_K under [solver]")
    if (fraction[supported] > 0.999).any():
        doubts.append("the mole fraction reaches 1; check the pressure and the units")
    return doubts


def failed(instrument: Instrument, why: str = "the solver's arithmetic failed") -> Fit:
    """No absorber, at the lowest temperature, with error bars as wide as the ranges."""
    low, high = instrument.settings.solver.temperature_K
    region = instrument.grid.region
    temperature, fraction, temperature_sd, fraction_sd = (
        np.where(region, value, np.nan).astype(np.float32) for value in (low, 0, high - low, 1)
    )
    nothing = np.zeros(instrument.frame_shape)
    supported = np.zeros_like(region)
    return Fit(
        temperature, fraction, temperature_sd, fraction_sd, supported, nothing, False, failure=why
    )
