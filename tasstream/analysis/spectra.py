"""Welch's spectra of series with missing values, gathered a block of frames at a time.

Segments overlap by half, lose their means and get a Hann window. Nothing is interpolated, which
would weaken high frequencies: a missing value has no weight, and a segment never spans a break.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.analysis.cadence import Cadence
from tasstream.analysis.moments import ratio
from tasstream.model.arrays import Floats, Ints

FEWEST_FRAMES = 32  # in a segment
MOST_FRAMES = 2**16
_USUAL_FRAMES = 4096
_MOST_MISSING = 0.5  # of a segment that is used
MOST_MISSING_FOR_PEAK = 0.25  # of a spectrum's frames, for its amplitude to be named
_PROMINENCE = 6  # of a peak over the density around it
_SAME_RATE = 0.01


@dataclass(frozen=True, slots=True)
class Peak:
    frequency_hz: float
    amplitude: float  # of the sine that has the peak's power


@dataclass(frozen=True, slots=True, eq=False)
class Spectrum:
    frequency_hz: Floats
    density: Floats  # one-sided, in the values' unit squared per Hz; its integral is the variance
    segments: int
    segment_frames: float  # their mean length, which sets the resolution
    missing: float  # the share of those segments that had no value

    @property
    def resolution_hz(self) -> float:
        return float(2 * self.frequency_hz[-1] / self.segment_frames)

    @property
    def peak(self) -> Peak | None:
        """The strongest tone; None if none stands out, or too many values are missing to say."""
        if self.missing > MOST_MISSING_FOR_PEAK:
            return None
        step_hz, density = float(self.frequency_hz[1]), self.density
        reach = math.ceil(2 * self.resolution_hz / step_hz)  # of the window's main lobe
        summits = np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:]))
        summits = summits[summits >= reach] + 1
        needed = _PROMINENCE * (1 + 12 / self.segments)  # few segments give a ragged spectrum
        for top in summits[np.argsort(-density[summits])][:16]:
            below = density[max(1, top - 8 * reach) : top - reach + 1]
            above = density[top + reach : top + 8 * reach + 1]
            sides = [float(np.percentile(side, 25)) for side in (below, above) if len(side)]
            floor = math.sqrt(sides[0] * sides[-1])  # as a power law would run between them
            if density[top] > max(needed * floor, 3 * max(sides), 1e-6 * density.max()):
                lobe = slice(top - reach, top + reach + 1)
                power = (density[lobe] - floor).clip(0)
                centre_hz = power @ self.frequency_hz[lobe] / power.sum()
                # Missing values scatter their share of a tone's power over all frequencies.
                variance = power.sum() * step_hz / (1 - self.missing)
                return Peak(float(centre_hz), math.sqrt(2 * variance))
        return None


class _Sums:
    """Of segments that share a frame rate, for each series."""

    def __init__(self, frames: int, series: int) -> None:
        self.power = np.zeros((frames // 2 + 1, series))
        self.weight, self.full_weight, self.frames, self.segments = np.zeros((4, series))
        self.seconds = self.steps = 0.0

    def absorb(self, other: "_Sums") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class RunningSpectra:
    """The spectra of several series that share their frames."""

    def __init__(self, cadence: Cadence, series: int, segment_frames: int) -> None:
        self._cadence = cadence
        self._segment = np.full((segment_frames + segment_frames % 2, series), np.nan)
        self._by_rate: list[_Sums] = []
        self._first: tuple[float, int] | None = None  # t and seq that began this unbroken stretch
        self._last: tuple[Any, ...] = 0.0, 0, ""  # t, seq and run
        self._begin()

    def add(self, t: Floats, seq: Ints, run: NDArray[Any], values: Floats) -> None:
        """`values` is [frames, series], with NaN for what must not count."""
        before = (np.insert(c, 0, last) for c, last in zip((t, seq, run), self._last, strict=True))
        broken = self._cadence.breaks(*before)
        for start, stop in pairwise(sorted({0, *np.flatnonzero(broken).tolist(), len(t)})):
            if broken[start]:
                self._end_stretch()
            self._first = self._first or (float(t[start]), int(seq[start]))
            slots = np.rint((seq[start:stop] - self._first[1]) / self._cadence.step).astype(int)
            self._place(slots, values[start:stop])
            self._last = float(t[stop - 1]), int(seq[stop - 1]), run[stop - 1]

    def result(self) -> list[Spectrum | None]:
        """None for a series with too few values. If runs differ in rate, the longest's counts."""
        self._end_stretch()
        length, series = self._segment.shape
        if not self._by_rate:
            return [None] * series
        sums = max(self._by_rate, key=lambda sums: sums.frames.sum())
        period_s = sums.seconds / sums.steps
        density = 2 * period_s * ratio(sums.power, sums.weight)
        density[[0, -1]] /= 2
        return [
            Spectrum(
                np.fft.rfftfreq(length, period_s),
                density[:, index],
                int(segments),
                float(sums.frames[index] / segments),
                max(0.0, float(1 - sums.weight[index] / sums.full_weight[index])),
            )
            if segments
            else None
            for index, segments in enumerate(sums.segments)
        ]

    def _begin(self) -> None:
        self._segment[:] = np.nan
        self._sums = _Sums(*self._segment.shape)
        self._first = None
        self._offset = self._filled = 0  # slots before the segment, and in it
        self._continues = False  # whether the segment's first half has been used already

    def _place(self, slots: Ints, values: Floats) -> None:
        length = len(self._segment)
        half = length // 2
        while len(slots):
            fitting = int(np.searchsorted(slots, self._offset + length))
            self._segment[slots[:fitting] - self._offset] = values[:fitting]
            if fitting:
                self._filled = int(slots[fitting - 1]) - self._offset + 1
            slots, values = slots[fitting:], values[fitting:]
            if len(slots) and slots[0] >= self._offset + length + half:  # a long gap
                self._transform_rest()
                self._segment[:] = np.nan
                self._offset = int(slots[0])
            elif len(slots):
                self._transform(self._segment)
                self._segment[:half], self._segment[half:] = self._segment[half:], np.nan
                self._offset, self._filled = self._offset + half, max(0, self._filled - half)
                self._continues = True

    def _transform_rest(self) -> None:
        """Use a last whole segment, or a stretch that is shorter than one."""
        if self._filled == len(self._segment) or not self._continues:
            self._transform(self._segment[: self._filled])
        self._continues = False

    def _end_stretch(self) -> None:
        if self._first is None:
            return
        self._transform_rest()
        sums = self._sums
        sums.seconds = self._last[0] - self._first[0]
        sums.steps = (self._last[1] - self._first[1]) / self._cadence.step
        if sums.segments.any() and sums.seconds > 0:
            for known in self._by_rate:
                periods_s = known.seconds / known.steps, sums.seconds / sums.steps
                if math.isclose(*periods_s, rel_tol=_SAME_RATE):
                    known.absorb(sums)
                    break
            else:
                self._by_rate.append(sums)
        self._begin()

    def _transform(self, values: Floats) -> None:
        if len(values) < FEWEST_FRAMES:
            return
        window = np.hanning(len(values) + 1)[:-1]
        known = ~np.isnan(values)
        weight, full_weight = window**2 @ known, window @ window
        used = weight >= (1 - _MOST_MISSING) * full_weight
        known &= used
        mean = np.where(known, values, 0).sum(0) / known.sum(0).clip(1)
        tapered = np.where(known, values - mean, 0) * window[:, None]
        self._sums.power += abs(np.fft.rfft(tapered, len(self._segment), axis=0)) ** 2
        self._sums.weight += weight * used
        self._sums.full_weight += full_weight * used
        self._sums.frames += len(values) * used
        self._sums.segments += used


def usual_segment(frames: int) -> int:
    """Half of a short record, which needs the resolution, and a quarter or less of a long one."""
    return max(FEWEST_FRAMES, min(frames // 4, 512) * 2, min(frames // 8 * 2, _USUAL_FRAMES))


def welch(
    t: Floats,
    seq: Ints,
    values: Floats,
    run: NDArray[Any] | None = None,
    segment_frames: int | None = None,
) -> Spectrum | None:
    """The spectrum of one series, with NaN for a missing value; None if it has too few."""
    spectra = RunningSpectra(Cadence.of(t, seq), 1, segment_frames or usual_segment(len(t)))
    runs = np.full(len(t), "", object) if run is None else run
    spectra.add(t, seq, runs, np.ma.filled(values, np.nan)[:, None])
    return spectra.result()[0]


def mean_spectrum(spectra: list[Spectrum | None]) -> Spectrum | None:
    """Of series that share their frames. Places that swing in antiphase add here, not cancel."""
    found = [spectrum for spectrum in spectra if spectrum]
    if not found:
        return None
    weights = [spectrum.segments for spectrum in found]
    return Spectrum(
        found[0].frequency_hz,
        np.average([spectrum.density for spectrum in found], 0, weights),
        max(weights),
        float(np.average([spectrum.segment_frames for spectrum in found], 0, weights)),
        float(np.average([spectrum.missing for spectrum in found], 0, weights)),
    )
