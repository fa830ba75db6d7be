"""Figures that are gathered from blocks of fields, any number of them in one pass."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from tasstream.analysis import profiles
from tasstream.analysis.cadence import Cadence
from tasstream.analysis.moments import Moments, RunningMoments
from tasstream.analysis.oscillation import Harmonic, RunningHarmonic, RunningPhaseAverage
from tasstream.analysis.profiles import Point, Sampler
from tasstream.analysis.spectra import RunningSpectra, Spectrum
from tasstream.analysis.timeline import Timeline
from tasstream.model.arrays import Floats, Ints
from tasstream.model.grid import Grid

QUANTITIES = ("temperature", "mole_fraction")
_MEASURED = [kind + name for kind in ("", "path_", "radial_") for name in QUANTITIES]

Block = Mapping[str, NDArray[Any]]  # columns of some frames, with NaN for what must not count
Shapes = Mapping[str, tuple[int, ...]]  # of one frame of each column


class Gatherer(Protocol):
    @property
    def columns(self) -> Sequence[str]:
        """What it reads. Blocks lack those that the file lacks."""

    def add(self, block: Block) -> None: ...


@dataclass(frozen=True, slots=True)
class Coverage:
    """Which frames a range holds, and which it lacks."""

    frames: int
    good: int
    degraded: int
    bad: int  # stored, and never counted
    lost: int  # never stored, by gaps in `seq`
    gap_count: int
    gaps: list[dict[str, Any]]  # the first thousand: `run`, `first_seq` and `lost`
    run_count: int
    pauses: int  # places where the times jump though no frame is lost

    def __str__(self) -> str:
        words = f"{self.frames} frames: {self.good} good, {self.degraded} degraded"
        words += f", {self.bad} bad" + (" and left out" if self.bad else "")
        words += (
            f"; gaps: {self.gap_count}, with {self.lost} frames lost" if self.lost else "; no gaps"
        )
        words += f"; pauses or steps of the clock: {self.pauses}" if self.pauses else ""
        return words + (f"; {self.run_count} runs" if self.run_count > 1 else "")


@dataclass(frozen=True, slots=True, eq=False)
class Profile:
    """Arrays are [places], and NaN where the fields are unsupported."""

    position_cm: Floats  # distance along the line, or radius
    temperature: Moments
    mole_fraction: Moments


@dataclass(frozen=True, slots=True, eq=False)
class Statistics:
    """Over time: maps [ny, nx] and, if the result has them, each beam's path average [beams] and
    an axisymmetric flame's profile against `radius_cm`."""

    grid: Grid
    coverage: Coverage
    temperature: Moments
    mole_fraction: Moments
    path_temperature: Moments | None = None
    path_mole_fraction: Moments | None = None
    radial_temperature: Moments | None = None
    radial_mole_fraction: Moments | None = None
    radius_cm: Floats | None = None

    def maps(self) -> dict[str, Floats | Ints]:
        """By the names that files give them, as in `temperature_mean`."""
        return named_arrays({name: getattr(self, name) for name in QUANTITIES})

    def line_profile(self, start: Point, end: Point, points: int | None = None) -> Profile:
        return self._profile(profiles.along_line(self.grid, start, end, points))

    def radial_profile(self, centre: Point | None = None) -> Profile:
        """Each map averaged round rings, by default about the grid's middle.

        An axisymmetric flame's default is its own profile, about the axis that each frame found.
        """
        temperature, fraction = self.radial_temperature, self.radial_mole_fraction
        if centre is None and self.radius_cm is not None and temperature and fraction:
            return Profile(self.radius_cm, temperature, fraction)
        return self._profile(profiles.round_rings(self.grid, centre))

    def _profile(self, sampler: Sampler) -> Profile:
        return Profile(
            sampler.position_cm, self.temperature.map(sampler), self.mole_fraction.map(sampler)
        )


def named_arrays(moments: Mapping[str, Moments]) -> dict[str, Floats | Ints]:
    return {
        f"{name}_{kind}": values
        for name, found in moments.items()
        for kind, values in found.arrays().items()
    }


class StatisticsGatherer:
    def __init__(
        self, grid: Grid, radius_cm: Floats | None, shapes: Shapes, cadence: Cadence, step: int
    ) -> None:
        """`step` is above 1 where only one row in so many is read."""
        names = [name for name in _MEASURED if name in shapes]
        self.columns = [
            "t",
            "seq",
            "run",
            "quality",
            "averaged",
            *names,
            *(f"{name}_sd" for name in names),
        ]
        self._grid, self._radius_cm, self._cadence = grid, radius_cm, cadence
        self._moments = {name: RunningMoments(shapes[name]) for name in names}
        self._timeline = Timeline(step)
        self._quality: Counter[str] = Counter()
        self._last: Block = {}
        self._pauses = 0

    def add(self, block: Block) -> None:
        self._timeline.add(block)
        self._quality.update(block["quality"])
        for name, moments in self._moments.items():
            moments.add(block[name], block.get(f"{name}_sd"))
        t, seq, run = (
            np.concatenate([self._last.get(name, block[name][:0]), block[name]])
            for name in ("t", "seq", "run")
        )
        self._pauses += int((self._cadence.breaks(t, seq, run) & (run[1:] == run[:-1])).sum())
        self._last = {"t": t[-1:], "seq": seq[-1:], "run": run[-1:]}

    def result(self) -> Statistics:
        timeline = self._timeline.summary()
        coverage = Coverage(
            frames=self._quality.total(),
            pauses=self._pauses,
            good=self._quality["good"],
            degraded=self._quality["degraded"],
            bad=self._quality["bad"],
            **{name: timeline[name] for name in ("lost", "gap_count", "gaps", "run_count")},
        )
        moments = {name: running.result() for name, running in self._moments.items()}
        return Statistics(self._grid, coverage, radius_cm=self._radius_cm, **moments)


class SpectraGatherer:
    """Spectra of one column, at some of its places: flat indices of pixels, or beams."""

    def __init__(self, column: str, places: Ints, cadence: Cadence, segment_frames: int) -> None:
        self.columns = ["t", "seq", "run", column]
        self.places = places
        self._spectra = RunningSpectra(cadence, len(places), segment_frames)

    def add(self, block: Block) -> None:
        t, seq, run, values = (block[name] for name in self.columns)
        self._spectra.add(t, seq, run, values.reshape(len(t), -1)[:, self.places])

    def result(self) -> list[Spectrum | None]:
        return self._spectra.result()


@dataclass(frozen=True, slots=True, eq=False)
class Oscillation:
    """Both dictionaries are by quantity: "temperature", "path_temperature" and so on."""

    frequency_hz: float
    harmonics: dict[str, Harmonic]
    phase_deg: Floats  # [bins]: the middle of each part of the cycle
    phase_averages: dict[str, Moments]  # arrays are [bins, ny, nx], or [bins, beams]


class OscillationGatherer:
    def __init__(self, frequency_hz: float, phase: Floats, shapes: Shapes, bins: int) -> None:
        """`phase` is that of every frame to come, in radians."""
        names = [name for name in _MEASURED if name in shapes]
        self.columns = [*names, *(f"{name}_sd" for name in names if bins)]
        self._frequency_hz, self._phase, self._bins = frequency_hz, phase, bins
        self._harmonics = {name: RunningHarmonic(shapes[name]) for name in names}
        self._averages = {name: RunningPhaseAverage(shapes[name], bins) for name in names if bins}

    def add(self, block: Block) -> None:
        phase, self._phase = np.split(self._phase, [len(block["temperature"])])
        for name, harmonic in self._harmonics.items():
            harmonic.add(phase, block[name])
        for name, average in self._averages.items():
            average.add(phase, block[name], block.get(f"{name}_sd"))

    def result(self) -> Oscillation:
        return Oscillation(
            self._frequency_hz,
            {name: harmonic.result() for name, harmonic in self._harmonics.items()},
            np.linspace(0, 360, self._bins, endpoint=False),
            {name: average.result() for name, average in self._averages.items()},
        )
