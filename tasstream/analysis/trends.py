"""Series over time, thinned to what a chart can show without losing their extremes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasstream.analysis.gathering import Block
from tasstream.analysis.moments import ratio
from tasstream.model.arrays import Floats

POINTS = 600

Reading = tuple[Floats, Floats | None]  # values [frames, series], and their error bars


@dataclass(frozen=True, slots=True, eq=False)
class Trends:
    """Arrays are [points, series], over equal spans of time; NaN where a span has no value."""

    elapsed_s: Floats  # [points]
    mean: Floats
    min: Floats
    max: Floats
    sd: Floats  # the mean of the error bars


class TrendGatherer:
    """`edges_s` are evenly spaced, in seconds after `origin_t`."""

    def __init__(
        self,
        columns: Sequence[str],
        read: Callable[[Block], Reading],
        origin_t: float,
        edges_s: Floats,
    ) -> None:
        self.columns, self._read, self._origin_t, self._edges_s = columns, read, origin_t, edges_s
        self._sums: Any = np.empty(0)
        self._extremes: Any = np.empty(0)

    def add(self, block: Block) -> None:
        values, sd = self._read(block)
        spans = len(self._edges_s) - 1
        if not self._sums.size:
            self._sums = np.zeros((spans, 4, values.shape[1]))
            self._extremes = np.full((2, spans, values.shape[1]), np.nan)
        span = np.searchsorted(self._edges_s[1:-1], block["t"] - self._origin_t)
        sd = np.where(np.isnan(values), np.nan, np.nan if sd is None else sd)
        terms = [np.nan_to_num(values), ~np.isnan(values), np.nan_to_num(sd), ~np.isnan(sd)]
        np.add.at(self._sums, span, np.stack(terms, 1, dtype=np.float64))
        np.fmin.at(self._extremes[0], span, values)
        np.fmax.at(self._extremes[1], span, values)

    def result(self) -> Trends:
        total, count, sd_total, sd_count = self._sums.transpose(1, 0, 2)
        middles_s = (self._edges_s[:-1] + self._edges_s[1:]) / 2
        low, high = self._extremes
        return Trends(middles_s, ratio(total, count), low, high, ratio(sd_total, sd_count))


def even_edges(first_s: float, last_s: float, period_s: float) -> Floats:
    """Of up to `POINTS` spans, each of a whole number of frames so that none is empty by chance."""
    period_s = period_s or (last_s - first_s) / POINTS or 1.0
    frames = round((last_s - first_s) / period_s) + 1
    each = -(-frames // POINTS)
    return first_s + period_s * (each * np.arange(-(-frames // each) + 1.0) - 0.5)


def over_the_region(column: str) -> Callable[[Block], Reading]:
    """Each frame's mean and highest over its valid pixels. The mean's bar is the widest that it
    can be, with all pixels erring together."""

    def mean(maps: Floats) -> Floats:
        return ratio(np.nan_to_num(maps).sum((1, 2), np.float64), (~np.isnan(maps)).sum((1, 2)))

    def read(block: Block) -> Reading:
        maps, sd = block[column], block.get(f"{column}_sd")
        values = np.stack([mean(maps), np.fmax.reduce(maps, (1, 2))], 1)
        return values, None if sd is None else np.stack([mean(sd), np.full(len(sd), np.nan)], 1)

    return read


def as_stored(column: str) -> Callable[[Block], Reading]:
    """A column of [frames, series]."""
    return lambda block: (block[column], block.get(f"{column}_sd"))
