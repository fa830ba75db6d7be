"""Fields beside thermocouples.

A thermocouple is slow, so each of its readings is set against the field's mean over the frames
that are nearer to that reading than to any other, and a single value against the mean of them all.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tasstream.analysis.gathering import Block
from tasstream.analysis.moments import ratio
from tasstream.analysis.profiles import at_points
from tasstream.formats.dates import is_unix_time
from tasstream.formats.thermocouples import Thermocouple
from tasstream.model.arrays import Floats
from tasstream.model.grid import Grid

AGREEMENT_SD = 2  # standard deviations within which two temperatures agree
_DAY_S = 86400


@dataclass(frozen=True, eq=False)
class Comparison:
    """The arrays are [readings]: those that some valid frame was taken during."""

    thermocouple: Thermocouple
    elapsed_s: Floats | None  # None for a single value
    reference: Floats
    field: Floats
    field_sd: Floats  # NaN without error bars
    frames: int
    obstacle: str  # why nothing could be compared, if so
    valid_share: float = 1.0  # of the frames during its readings: not bad, and supported there

    @property
    def reference_K(self) -> float:
        return _mean(self.thermocouple.kelvin if self.obstacle else self.reference)

    @property
    def field_K(self) -> float:
        return _mean(self.field)

    @property
    def field_sd_K(self) -> float:
        return _mean(self.field_sd)

    @property
    def difference_K(self) -> float:
        """The field less the thermocouple."""
        return _mean(self.field - self.reference)

    @property
    def rms_difference_K(self) -> float:
        """Of a series: its offset and its scatter together."""
        squares = (self.field - self.reference) ** 2
        return math.nan if self.elapsed_s is None else math.sqrt(_mean(squares))

    @property
    def difference_sd_K(self) -> float:
        """Both error bars together. They are lasting errors, so more readings do not shrink it."""
        return math.hypot(self.field_sd_K, self.thermocouple.sd_K)

    @property
    def verdict(self) -> str:
        if self.obstacle:
            return self.obstacle
        if not self.difference_sd_K > 0:
            return "no error bar"
        if abs(self.difference_K) <= AGREEMENT_SD * self.difference_sd_K:
            return "agrees"
        side = "hotter" if self.difference_K > 0 else "colder"
        return f"field is {side} by {abs(self.difference_K) / self.difference_sd_K:.1f} sd"


class ComparisonGatherer:
    def __init__(
        self, thermocouples: Sequence[Thermocouple], grid: Grid, origin_t: float, offset_s: float
    ) -> None:
        """`origin_t` is the time of the file's first frame, and `offset_s` is added to theirs."""
        on_beams = any(isinstance(each.place, int) for each in thermocouples)
        column = "path_temperature" if on_beams else "temperature"
        self.columns = [column, f"{column}_sd"]
        self._origin_t = origin_t
        places = np.array([each.place for each in thermocouples])
        self._sample: Callable[[Floats], Floats] = lambda values: values[:, places]
        inside = np.ones(len(places), bool)
        if not on_beams:
            self._sample = at_points(grid, *places.T)
            inside = ~np.isnan(self._sample(np.where(grid.region, 0.0, np.nan)))
        self._pairings = [
            _Pairing(each, _elapsed_s(each, origin_t, offset_s), bool(within))
            for each, within in zip(thermocouples, inside, strict=True)
        ]

    def add(self, block: Block) -> None:
        values, bars = (block.get(name) for name in self.columns)
        assert values is not None
        values = self._sample(values)
        bars = np.full_like(values, np.nan) if bars is None else self._sample(bars)
        for index, pairing in enumerate(self._pairings):
            pairing.add(block["t"] - self._origin_t, values[:, index], bars[:, index])

    def result(self) -> list[Comparison]:
        return [pairing.result() for pairing in self._pairings]


class _Pairing:
    """The sums of the frames that fall to each reading of one thermocouple."""

    def __init__(self, thermocouple: Thermocouple, elapsed_s: Floats | None, inside: bool) -> None:
        self._thermocouple, self._elapsed_s, self._inside = thermocouple, elapsed_s, inside
        self._sums = np.zeros((len(thermocouple.kelvin), 4))
        self._frames_during = 0
        if elapsed_s is not None:
            self._borders_s = (elapsed_s[1:] + elapsed_s[:-1]) / 2
            steps_s = np.diff(np.unique(elapsed_s))
            self._reach_s = np.median(steps_s) / 2 if steps_s.size else 0.5

    def add(self, elapsed_s: Floats, values: Floats, bars: Floats) -> None:
        if not len(self._sums):
            return
        nearest, during = np.zeros(len(values), int), np.ones(len(values), bool)
        if self._elapsed_s is not None:
            nearest = np.searchsorted(self._borders_s, elapsed_s)
            during = abs(elapsed_s - self._elapsed_s[nearest]) <= self._reach_s + 1e-6
        self._frames_during += int(during.sum())
        counts = during & ~np.isnan(values)
        terms = np.stack([values, counts, np.nan_to_num(bars), ~np.isnan(bars)], 1)
        np.add.at(self._sums, nearest[counts], terms[counts])

    def result(self) -> Comparison:
        met = self._sums[:, 1] > 0
        total, count, bars, barred = self._sums[met].T
        return Comparison(
            self._thermocouple,
            None if self._elapsed_s is None else self._elapsed_s[met],
            self._thermocouple.kelvin[met],
            total / count,
            ratio(bars, barred),
            int(count.sum()),
            "" if met.any() else self._obstacle(),
            float(count.sum() / max(self._frames_during, 1)),
        )

    def _obstacle(self) -> str:
        if not self._inside:
            return "outside the region"
        if not len(self._sums):
            return "no reading"
        if self._frames_during or self._elapsed_s is None:
            return "no valid field there"
        first_s, last_s = self._elapsed_s[[0, -1]]
        return f"no frame during its readings, at {first_s:.6g} to {last_s:.6g} s"


def _elapsed_s(thermocouple: Thermocouple, origin_t: float, offset_s: float) -> Floats | None:
    """Its times as seconds after the first frame, which is what small numbers are taken for."""
    if (t := thermocouple.t) is None or not t.size:
        return t
    if thermocouple.time_of_day:  # of the day that brings its middle nearest
        days = round((origin_t - offset_s - float(np.median(t))) / _DAY_S)
        return t + (days * _DAY_S - origin_t) + offset_s
    return t - (origin_t if is_unix_time(t[0]) else 0) + offset_s


def _mean(values: Floats) -> float:
    values = values[~np.isnan(values)]
    return float(values.mean()) if values.size else math.nan
