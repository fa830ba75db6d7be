"""What the page shows of a range: mean and rms maps, and trends and spectra, from one pass."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from tasstream.analysis.gathering import QUANTITIES, Block, Statistics
from tasstream.analysis.moments import ratio
from tasstream.analysis.spectra import RunningSpectra, Spectrum, usual_segment
from tasstream.display.encoding import pack_for_page
from tasstream.display.trends import peak_and_mean
from tasstream.model.arrays import Floats
from tasstream.storage.result_reader import Progress, Result

POINTS = 1000  # of a trend; with more frames, each stands for a slice of time


class Traces:
    """Gathers the peak, the mean and some pixels of each quantity, as trends and spectra.

    Arrays are [points, series], with the series of temperature before those of mole fraction.
    """

    def __init__(self, result: Result, elapsed_s: Floats, pixels: Sequence[int]) -> None:
        """`elapsed_s` is of each frame to come."""
        self._names = [name if result.has_maps else f"path_{name}" for name in QUANTITIES]
        self.columns = ["t", "seq", "run", *self._names]
        self._pixels = list(pixels)
        span_s = elapsed_s[-1] - elapsed_s[0]
        slices = np.arange(len(elapsed_s))
        if len(elapsed_s) > 2 * POINTS and span_s > 0:
            slices = (
                ((elapsed_s - elapsed_s[0]) * (POINTS / span_s)).astype(int).clip(0, POINTS - 1)
            )
        # Points are numbered with a blank one at each pause, where the line is to break.
        steps_s = np.diff(elapsed_s, prepend=elapsed_s[0])
        paused = steps_s > max(4 * np.median(steps_s), 3 * span_s / POINTS)
        self._points = np.cumsum((np.diff(slices, prepend=0) > 0) * (1 + paused))
        frames = np.bincount(self._points)
        self.at_s = np.bincount(self._points, elapsed_s) / frames.clip(1)
        self.at_s[frames == 0] = np.roll(self.at_s, 1)[frames == 0]
        shape = len(frames), len(QUANTITIES) * (2 + len(pixels))
        self.low, self.high = np.full((2, *shape), np.nan)
        self._sum, self._count = np.zeros((2, *shape))
        self.spectra = RunningSpectra(result.cadence, shape[1], usual_segment(len(result)))

    def add(self, block: Block) -> None:
        maps = [block[name].reshape(len(block["t"]), -1) for name in self._names]
        parts = ((peak_and_mean(one), one.take(self._pixels, 1, mode="clip")) for one in maps)
        values = np.hstack(list(chain.from_iterable(parts)))
        self.spectra.add(block["t"], block["seq"], block["run"], values)
        points, self._points = np.split(self._points, [len(values)])
        points, starts = np.unique(points, return_index=True)
        self.low[points] = np.fmin(self.low[points], np.fmin.reduceat(values, starts))
        self.high[points] = np.fmax(self.high[points], np.fmax.reduceat(values, starts))
        self._sum[points] += np.add.reduceat(np.nan_to_num(values).astype(float), starts)
        self._count[points] += np.add.reduceat(~np.isnan(values), starts, dtype=int)

    @property
    def mean(self) -> Floats:
        return ratio(self._sum, self._count)


def survey(
    result: Result,
    elapsed_s: Floats,
    pixels: Sequence[int],
    progress: Progress,
    statistics: Statistics | None = None,
) -> tuple[Traces, Statistics]:
    """With `statistics` from an earlier pass over these frames, less than half is read."""
    traces = Traces(result, elapsed_s, pixels)
    if statistics:
        result.gather(traces, progress=progress)
        return traces, statistics
    result.gather(traces, gatherer := result.statistics_gatherer(), progress=progress)
    return traces, gatherer.result()


def pack_survey(
    head: dict[str, Any], traces: Traces, statistics: Statistics, *, has_maps: bool, spectra: bool
) -> bytes:
    """The message for the page; page/file/survey.js reads it."""
    arrays: dict[str, Any] = {"low": traces.low.T, "mean": traces.mean.T, "high": traces.high.T}
    for name in QUANTITIES:
        moments = getattr(statistics, name if has_maps else f"path_{name}")
        arrays |= {f"{name}_{key}": values for key, values in moments.arrays().items()}
    found = traces.spectra.result() if spectra else []
    arrays |= {f"density_{index}": one.density for index, one in enumerate(found) if one}
    head = head | {
        "coverage": str(statistics.coverage),
        "spectra": [one and _describe(one) for one in found],
        "field": {},
    }
    return pack_for_page(head, traces.at_s[None], arrays)


def _describe(spectrum: Spectrum) -> dict[str, Any]:
    return {
        "step_hz": float(spectrum.frequency_hz[1]),
        "segments": spectrum.segments,
        "missing": spectrum.missing,
        "peak": spectrum.peak,
    }
