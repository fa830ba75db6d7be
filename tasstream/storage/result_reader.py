"""A result for notebooks and for our own commands: read on demand, and masked."""

import bisect
import copy
import math
import os
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tasstream.analysis.alarms import AlarmEvent
from tasstream.analysis.cadence import SAMPLE_FRAMES, Cadence
from tasstream.analysis.comparison import ComparisonGatherer
from tasstream.analysis.gathering import (
    Block,
    Gatherer,
    Oscillation,
    OscillationGatherer,
    SpectraGatherer,
    Statistics,
    StatisticsGatherer,
)
from tasstream.analysis.oscillation import tracked_phase
from tasstream.analysis.profiles import Point, pixel_at
from tasstream.analysis.spectra import (
    FEWEST_FRAMES,
    MOST_FRAMES,
    Spectrum,
    mean_spectrum,
    usual_segment,
)
from tasstream.analysis.trends import Reading, TrendGatherer, even_edges
from tasstream.errors import UserError, suggest
from tasstream.formats.text import require_file
from tasstream.formats.thermocouples import Thermocouple
from tasstream.model.arrays import Flags, Floats
from tasstream.model.grid import Grid
from tasstream.storage.hdf5 import Columns
from tasstream.storage.notes import Note, read_notes
from tasstream.storage.result import read_alarms, read_axis
from tasstream.storage.series import Series
from tasstream.storage.stored import Stored

MAX_PHASE_BINS = 72
_SPECTRUM_PLACES = 64  # pixels or beams that stand for the whole flame

Progress = Callable[[int], object]  # gets the number of frames done, and may raise to cancel
Place = Point | int  # x and y in cm, or a beam's number


def open_result(path: str | os.PathLike[str], *, masked: bool = True) -> "Result":
    """Open a file of `tasstream reconstruct`. Nothing is read until it is asked for.

    Bad fields and unsupported pixels are masked. With `masked=False` the arrays are as stored;
    statistics leave those values out either way.
    """
    require_file(Path(path))
    result = as_result(Stored(Path(path)))
    result.masked = masked
    return result


def as_result(series: Series, rows: range | None = None) -> "Result":
    """Of a file that is open already, whatever it was taken for."""
    if not isinstance(series, Stored) or series.kind != "result":
        raise UserError(
            f"{series.path} holds readings, not fields; make those with "
            f"`tasstream reconstruct {series.path} -o fields.h5`, and give that file"
        )
    return Result(series, rows)


class Result:
    """Some frames of a result: all at first, and fewer after `between` or a slice.

    Each dataset with a row a frame is an attribute of its own name, such as `temperature`,
    `temperature_sd` or `quality`. It holds no file open, and threads may share it.
    """

    def __init__(self, series: Stored, rows: range | None = None, *, masked: bool = True) -> None:
        self.series, self.path, self.masked = series, series.path, masked
        self.rows = series.rows() if rows is None else rows  # of the file
        self.instrument = series.instrument
        self.shapes = series.row_shapes
        self.origin_t = series.t(0)  # elapsed times count from here, in every range

    def __repr__(self) -> str:
        return f"<Result {self.path}: {len(self)} frames of {list(self.series.shape)} pixels>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, frames: slice) -> "Result":
        if not isinstance(frames, slice) or (frames.step or 1) < 0:
            raise TypeError("give a rising slice of frames, or use frame(k) for a single one")
        if not self.rows[frames]:
            raise UserError(f"that slice holds no frame; there are {len(self)}")
        return self._of(self.rows[frames])

    def __getattr__(self, name: str) -> "FrameArray":
        if name in vars(self).get("shapes", ()):
            return FrameArray(self, name)
        if name.endswith("_sd") and name.removesuffix("_sd") in vars(self).get("shapes", ()):
            raise AttributeError(f"{self.path} has no error bars; reconstruct its recording again")
        raise AttributeError(f"a result has no {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.shapes]

    @cached_property
    def grid(self) -> Grid:
        """Without an instrument, that of the file's `x` and `y`, or else of 1 cm pixels."""
        if self.instrument:
            return self.instrument.grid
        spans = []
        for axis, cells in zip("yx", self.series.shape, strict=True):
            centres = read_axis(self.path, axis) or [0, cells - 1]
            half = (centres[-1] - centres[0]) / (cells - 1) / 2 if cells > 1 else 0.5
            spans.append((centres[0] - half, centres[-1] + half))
        return Grid(self.series.shape, x_cm=spans[1], y_cm=spans[0])

    @cached_property
    def radius_cm(self) -> Floats | None:
        """The radii of an axisymmetric flame's profiles."""
        return np.array(radii) if (radii := read_axis(self.path, "radius_cm")) else None

    @property
    def has_maps(self) -> bool:
        """False for a rig of so few beams that it gives only their path averages."""
        return not self.instrument or self.instrument.kind != "line-of-sight"

    @property
    def elapsed_s(self) -> Floats:
        """Each frame's seconds after the file's first."""
        return np.asarray(self.t) - self.origin_t

    @cached_property
    def cadence(self) -> Cadence:
        head = self[:SAMPLE_FRAMES]
        return Cadence.of(np.asarray(head.t), np.asarray(head.seq))

    @property
    def alarms(self) -> list[AlarmEvent]:
        """Each time that an alarm rose or cleared within these frames."""
        start, stop = self.rows.start, self.rows.stop
        return [event for row, event in read_alarms(self.path) if start <= row < stop]

    @property
    def standing_alarms(self) -> list[str]:
        """The names of those that were active already before the first of these frames."""
        earlier = {e.name: e.active for row, e in read_alarms(self.path) if row < self.rows.start}
        return [name for name, active in earlier.items() if active]

    @property
    def notes(self) -> list[Note]:
        """Notes and acknowledgements made during these frames, or beyond the file's own ends."""
        start = self.series.t(self.rows.start) if self.rows.start else -math.inf
        stop = self.series.t(self.rows.stop) if self.rows.stop < len(self.series) else math.inf
        return [note for note in read_notes([self.path]) if start <= note.t < stop]

    def between(self, start_s: float | None = None, stop_s: float | None = None) -> "Result":
        """From `start_s` until just before `stop_s`, in seconds after the file's first frame."""
        span = self.series.rows(start_s, stop_s)
        return self[
            bisect.bisect_left(self.rows, span.start) : bisect.bisect_left(self.rows, span.stop)
        ]

    def frame(self, index: int) -> dict[str, Any]:
        """Every column of one frame. Only that frame is read."""
        row = self.rows[index]
        (block,) = self._of(range(row, row + 1)).blocks(list(self.shapes), masked=self.masked)
        return {name: self._shown(name, values)[0] for name, values in block.items()}

    def blocks(self, names: Sequence[str], *, masked: bool = True) -> Iterator[Columns]:
        """Plain arrays of a few megabytes at a time, with NaN for what is masked."""
        hidden = [name for name in names if masked and name in self.shapes and _is_measured(name)]
        maps = [name for name in hidden if len(self.shapes[name]) == 2]
        radial = [name for name in hidden if name.startswith("radial_")]
        needed = [*names, *(["quality"] if hidden else [])]
        needed += ["supported", "axis_cm"] if radial else ["supported"] if maps else []
        for block in self.series.blocks(list(dict.fromkeys(needed)), self.rows):
            for name in hidden:
                values = block[name] = block[name].astype(
                    np.result_type("f4", block[name]), copy=False
                )
                values[block["quality"] == "bad"] = np.nan
                values[np.isinf(values)] = np.nan
                if name in maps:
                    values[block["supported"] == 0] = np.nan
                elif name in radial:
                    values[~self._supported_radii(block)] = np.nan
            yield block

    def gather(self, *gatherers: Gatherer, progress: Progress | None = None) -> None:
        """Give every frame to all the gatherers, in one pass."""
        done = 0
        for block in self.blocks(["t", *(name for each in gatherers for name in each.columns)]):
            for gatherer in gatherers:
                gatherer.add(block)
            done += len(block["t"])
            if progress:
                progress(done)

    def statistics(self, progress: Progress | None = None) -> Statistics:
        """Mean, rms, extremes, counts and the mean's error bar, in one pass and flat memory."""
        self.gather(gatherer := self.statistics_gatherer(), progress=progress)
        return gatherer.result()

    def spectrum(
        self,
        place: Place | None = None,
        *,
        quantity: str = "temperature",
        segment_s: float | None = None,
        progress: Progress | None = None,
    ) -> Spectrum:
        """Welch's spectrum at a place, or without one the mean of spectra all over the flame."""
        gatherer = self.spectra_gatherer(quantity, None if place is None else [place], segment_s)
        self.gather(gatherer, progress=progress)
        if spectrum := mean_spectrum(gatherer.result()):
            return spectrum
        raise UserError(
            f"a spectrum needs {FEWEST_FRAMES} frames in a row with rising times, at least half of "
            "them valid; choose a longer range, a shorter segment, or a place in the flame"
        )

    def oscillation(
        self,
        frequency_hz: float,
        *,
        bins: int = 8,
        reference: Place | None = None,
        progress: Progress | None = None,
    ) -> Oscillation:
        """Amplitude and phase at a frequency, and averages over `bins` parts of its cycle.

        Phase 0 is at the file's first frame and every period after it. With `reference`, it is at
        each crest of the temperature there, which follows a tone whose frequency wanders.
        """
        self.gather(
            gatherer := self.oscillation_gatherer(frequency_hz, bins, reference), progress=progress
        )
        return gatherer.result()

    def statistics_gatherer(self) -> StatisticsGatherer:
        return StatisticsGatherer(
            self.grid, self.radius_cm, self.shapes, self.cadence, self.rows.step
        )

    def spectra_gatherer(
        self, quantity: str, places: Sequence[Place] | None, segment_s: float | None = None
    ) -> SpectraGatherer:
        """Without `places`, at some that are spread over the region."""
        frames = usual_segment(len(self))
        if segment_s is not None:
            rate_hz = self.cadence.rate_hz or 1.0
            if not FEWEST_FRAMES - 0.5 <= segment_s * rate_hz <= MOST_FRAMES:
                raise UserError(
                    f"a segment of {segment_s:g} s is out of range; give {FEWEST_FRAMES} to "
                    f"{MOST_FRAMES} frames, which is {FEWEST_FRAMES / rate_hz:.3g} to "
                    f"{MOST_FRAMES / rate_hz:.3g} s"
                )
            frames = round(segment_s * rate_hz)
        located = [self.locate(quantity, place) for place in places or self.spread_places()]
        indices = np.array([index for _, index in located])
        return SpectraGatherer(located[0][0], indices, self.cadence, frames)

    def oscillation_gatherer(
        self, frequency_hz: float, bins: int, reference: Place | None
    ) -> OscillationGatherer:
        if not 0 < frequency_hz < self.cadence.rate_hz / 2:
            raise UserError(
                f"{frequency_hz:g} Hz cannot be seen at {self.cadence.rate_hz:.5g} frames/s; give "
                "a frequency above 0 and below half that rate"
            )
        if not 0 <= bins <= MAX_PHASE_BINS:
            raise UserError(f"{bins} phase bins are out of range; give 0 to {MAX_PHASE_BINS}")
        t, seq, run = (np.asarray(column) for column in (self.t, self.seq, self.run))
        elapsed_s = self.cadence.even_times(t - self.origin_t, seq, run)
        if np.ptp(elapsed_s) * frequency_hz < 0.9:
            raise UserError(
                f"{np.ptp(elapsed_s):.3g} s is less than a cycle of {frequency_hz:g} Hz; choose a "
                "longer range or a higher frequency"
            )
        phase = 2 * np.pi * frequency_hz * elapsed_s
        if reference is not None:
            column, index = self.locate(self.leading_quantity, reference)
            values = [
                b[column].reshape(len(b[column]), -1)[:, index].copy()
                for b in self.blocks([column])
            ]
            phase = tracked_phase(elapsed_s, np.concatenate(values), frequency_hz)
            if np.isnan(phase).all():
                raise UserError("the reference has no valid value; choose a place in the flame")
        return OscillationGatherer(frequency_hz, phase, self.shapes, bins)

    def comparison_gatherer(
        self, thermocouples: Sequence[Thermocouple], offset_s: float = 0.0
    ) -> ComparisonGatherer:
        if self.leading_quantity != "temperature":
            raise UserError(
                f"the temperature in {self.path} was given as known, not measured, so there is "
                "nothing to compare"
            )
        if not math.isfinite(offset_s):
            raise UserError("--offset-s must be a number of seconds")
        for each in thermocouples:
            if isinstance(each.place, int):
                self.locate("temperature", each.place)
            elif not self.has_maps:
                raise UserError(
                    "this rig has too few beams for a map; in place of x and y, give the table a "
                    "column 'beam', to compare with that beam's path average"
                )
        return ComparisonGatherer(thermocouples, self.grid, self.origin_t, offset_s)

    def trend_gatherer(
        self, columns: Sequence[str], read: Callable[[Block], Reading]
    ) -> TrendGatherer:
        """Of what `read` takes from blocks of those columns, and of their error bars."""
        columns = [*columns, *(f"{name}_sd" for name in columns)]
        return TrendGatherer(columns, read, self.origin_t, self._trend_edges_s)

    @property
    def span_s(self) -> tuple[float, float]:
        """The elapsed times of the first and the last frame."""
        return (
            self.series.t(self.rows[0]) - self.origin_t,
            self.series.t(self.rows[-1]) - self.origin_t,
        )

    @cached_property
    def _trend_edges_s(self) -> Floats:
        """From the earliest time to the latest, which a clock that was set may put anywhere."""
        ends = [end for block in self.blocks(["t"]) for end in (block["t"].min(), block["t"].max())]
        period_s = self.cadence.step * self.cadence.seq_s
        return even_edges(min(ends) - self.origin_t, max(ends) - self.origin_t, period_s)

    @property
    def leading_quantity(self) -> str:
        """The temperature, unless the rig takes that as known."""
        known = self.instrument and self.instrument.known_temperature_K is not None
        return "mole_fraction" if known else "temperature"

    def locate(self, quantity: str, place: Place) -> tuple[str, int]:
        """The column that holds a quantity at a place, and the place's index in a flattened row."""
        if quantity not in ("temperature", "mole_fraction"):
            mend = suggest(quantity, ["temperature", "mole_fraction"])
            raise UserError(f"there is no quantity '{quantity}'; {mend}")
        if not isinstance(place, int | np.integer):
            if not self.has_maps:
                raise UserError("this rig has too few beams for a map; give a beam's number")
            row, column = pixel_at(self.grid, place)
            return quantity, row * self.grid.shape[1] + column
        (beams,) = self.shapes.get(f"path_{quantity}", (0,))
        if not 0 <= place < beams:
            mend = f"give 0 to {beams - 1}" if beams else "give a place as x and y in cm"
            raise UserError(f"{self.path} has no path average for beam {place}; {mend}")
        return f"path_{quantity}", place

    def spread_places(self) -> list[Place]:
        """A lattice of pixels over the region, or the beams of a rig that has no map."""
        if not self.has_maps:
            return list(range(self.shapes["path_temperature"][0]))
        region = self.grid.region
        step = math.ceil(math.sqrt(region.sum() / _SPECTRUM_PLACES))
        chosen = np.zeros_like(region)
        chosen[step // 2 :: step, step // 2 :: step] = True
        chosen = chosen & region if (chosen & region).any() else region
        x, y = self.grid.centres_cm()
        return list(zip(x[chosen].tolist(), y[chosen].tolist(), strict=True))

    def _supported_radii(self, block: Columns) -> Flags:
        """[frames, radii]: whether the map is supported there, along any of eight spokes."""
        assert self.radius_cm is not None
        grid, frames = self.grid, np.arange(len(block["supported"]))[:, None, None]
        axis_cm = block.get("axis_cm", np.array([grid.middle_cm]))
        axis_cm = np.where(np.isnan(axis_cm), grid.middle_cm, axis_cm)
        spokes = np.outer(self.radius_cm, np.exp(2j * np.pi * np.arange(8) / 8))
        x, y = axis_cm.T[..., None, None]
        rows = ((y + spokes.imag - grid.y_cm[0]) // grid.pixel_cm[1]).astype(int)
        columns = ((x + spokes.real - grid.x_cm[0]) // grid.pixel_cm[0]).astype(int)
        near = rows.clip(0, grid.shape[0] - 1), columns.clip(0, grid.shape[1] - 1)
        on_grid = (near[0] == rows) & (near[1] == columns)
        supported: Flags = ((block["supported"][(frames, *near)] != 0) & on_grid).any(2)
        return supported

    def _of(self, rows: range) -> "Result":
        other = copy.copy(self)
        other.rows = rows
        for of_these_rows in "cadence", "_trend_edges_s":
            vars(other).pop(of_these_rows, None)
        return other

    def _shown(self, name: str, values: NDArray[Any]) -> NDArray[Any]:
        return (
            np.ma.masked_invalid(values, copy=False)
            if self.masked and _is_measured(name)
            else values
        )


class FrameArray:
    """A dataset [frames, ...] that reads the frames that it is indexed with, and no others."""

    def __init__(self, result: Result, name: str) -> None:
        self._result, self._name = result, name
        self.shape = (len(result), *result.shapes[name])
        self.ndim = len(self.shape)

    def __repr__(self) -> str:
        return f"<{self._name} {list(self.shape)} of {self._result.path}; index it to read it>"

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any) -> Any:
        frames, *within = index if isinstance(index, tuple) else (index,)
        if isinstance(frames, int | np.integer):
            row = range(len(self))[frames]
            return self[row : row + 1][(0, *within)]
        if not isinstance(frames, slice) or (frames.step or 1) < 0:
            return self[:][index]
        result, name = self._result, self._name
        if not result.rows[frames]:
            return self[:1][(slice(0), *within)]
        blocks = result[frames].blocks([name], masked=result.masked)
        parts = [block[name][(slice(None), *within)].copy() for block in blocks]
        return result._shown(name, np.concatenate(parts))

    def at(self, x_cm: float, y_cm: float) -> Any:
        """[frames]: the values of the pixel that holds a point, as a probe reads them."""
        return self[(slice(None), *pixel_at(self._result.grid, (x_cm, y_cm)))]


def _is_measured(name: str) -> bool:
    return name == "monitor" or name.removesuffix("_sd").endswith(("temperature", "mole_fraction"))
