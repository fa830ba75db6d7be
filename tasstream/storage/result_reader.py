"""A result for notebooks and for our own commands: its frames, and the figures made of them."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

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
from tasstream.model.arrays import Floats
from tasstream.storage.masked_frames import MaskedFrames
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


class Result(MaskedFrames):
    """Frames that can be averaged, and taken apart by frequency."""

    def gather(self, *gatherers: Gatherer, progress: Progress | None = None) -> None:
        """Give every frame to all the gatherers, in one pass."""
        done = 0
        for block in self.blocks(["t", *(name for each in gatherers for name in each.columns)]):
            self._checked(block["t"])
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
        return TrendGatherer(columns, read, self.origin_t, self._trend_edges_s())

    def _trend_edges_s(self) -> Floats:
        """From the earliest time to the latest, which a clock that was set may put anywhere."""
        ends = [end for block in self.blocks(["t"]) for end in (block["t"].min(), block["t"].max())]
        self._checked(np.array(ends))
        period_s = self.cadence.step * self.cadence.seq_s
        if period_s:  # with a coarse clock, a shorter span could be empty though no frame is lost
            period_s *= math.ceil(self.cadence.jitter_s / period_s)
        return even_edges(min(ends) - self.origin_t, max(ends) - self.origin_t, period_s)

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
