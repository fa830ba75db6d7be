"""What fields do at one frequency: amplitude and phase, and averages over the cycle."""

from dataclasses import dataclass

import numpy as np

from tasstream.analysis.moments import Moments, RunningMoments
from tasstream.model.arrays import Floats

_FEWEST_FRAMES = 8
_LEAST_SPREAD = 0.1  # of a pixel's phases: 1 if they fill the cycle evenly, 0 if they bunch
_TRACKED_CYCLES = 8  # over which a reference's phase is smoothed


@dataclass(frozen=True, slots=True, eq=False)
class Harmonic:
    """A value swings as `amplitude` × cos(the cycle's phase + `phase_deg`), so positive leads."""

    amplitude: Floats
    phase_deg: Floats


class RunningHarmonic:
    """Fits a mean, a cosine and a sine by least squares, which gaps and part cycles do not bias."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        size = int(np.prod(shape))
        self._normal, self._right = np.zeros((9, size)), np.zeros((3, size))

    def add(self, phase: Floats, values: Floats) -> None:
        """`phase` is [frames] in radians, and `values` [frames, *shape]. NaN does not count."""
        phase, values = phase[np.isfinite(phase)], values[np.isfinite(phase)]
        values = values.reshape(len(phase), self._right.shape[1])
        known = ~np.isnan(values)
        basis = np.array([np.ones(len(phase)), np.cos(phase), np.sin(phase)])
        self._normal += (basis[:, None] * basis).reshape(9, len(phase)) @ known
        self._right += basis @ np.where(known, values, 0)

    def result(self) -> Harmonic:
        normal = self._normal.T.reshape(-1, 3, 3)
        count = normal[:, 0, 0]
        fits = (count >= _FEWEST_FRAMES) & (4 * np.linalg.det(normal) > _LEAST_SPREAD * count**3)
        terms = np.full((len(count), 3), np.nan)
        terms[fits] = np.linalg.solve(normal[fits], self._right.T[fits, :, None])[..., 0]
        swing = (terms[:, 1] - 1j * terms[:, 2]).reshape(self._shape)
        return Harmonic(abs(swing), np.angle(swing, deg=True))


class RunningPhaseAverage:
    """Sorts frames into equal parts of the cycle, the first of which is centred on phase 0."""

    def __init__(self, shape: tuple[int, ...], bins: int) -> None:
        self._bins = [RunningMoments(shape) for _ in range(bins)]

    def add(self, phase: Floats, values: Floats, sd: Floats | None = None) -> None:
        nearest = np.rint(phase / (2 * np.pi) * len(self._bins)) % len(self._bins)
        for index, moments in enumerate(self._bins):
            chosen = nearest == index
            moments.add(values[chosen], None if sd is None else sd[chosen])

    def result(self) -> Moments:
        """Each array is [bins, *shape]."""
        parts = [moments.result() for moments in self._bins]
        stacks = {
            name: np.array([getattr(part, name) for part in parts])
            for name in ("mean", "rms", "min", "max", "count")
        }
        unknown = np.full_like(parts[0].mean, np.nan)
        bars = np.array([unknown if part.mean_sd is None else part.mean_sd for part in parts])
        return Moments(**stacks, mean_sd=None if np.isnan(bars).all() else bars)


def tracked_phase(elapsed_s: Floats, reference: Floats, frequency_hz: float) -> Floats:
    """The phase in radians of a reference's swing near a frequency, 0 at its crests.

    It is found by complex demodulation, so it follows a tone that wanders by some percent.
    It is NaN where the reference has no value.
    """
    order = np.argsort(elapsed_s, kind="stable")
    order = order[~np.isnan(reference[order])]
    cycles = frequency_hz * elapsed_s[order]
    low, high = (np.searchsorted(cycles, cycles + side * _TRACKED_CYCLES / 4) for side in (-1, 1))

    def smoothed(values: Floats) -> Floats:
        for _ in range(2):  # two running means make a triangular window
            sums = np.insert(np.cumsum(values), 0, 0)
            values = (sums[high] - sums[low]) / (high - low)
        return values

    values = reference[order].astype(np.float64)
    swing = smoothed((values - smoothed(values)) * np.exp(-2j * np.pi * cycles))
    phase = np.full(len(elapsed_s), np.nan)
    phase[order] = 2 * np.pi * cycles + np.angle(swing)
    return phase
