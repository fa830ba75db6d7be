"""A trial's record set against the scenario's limits."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sim_device.scenario import Scenario
from sim_device.verify.record import Record
from sim_device.verify.timeline import Event, Timeline
from tasstream.model.arrays import Flags, Floats, Ints

NORMAL_RATIO = 1.5  # an error up to this many times the calm error is back to normal
_SETTLED = 3  # fields in a row that must be normal
_LEAST_ERROR = 1e-4  # so that ratios mean something for a service that is exact
_WIDEST = 1e6  # so that a limit is a number even beside an infinite error
_SETTLED_COUNTERS = ("published", "rejected", "dropped", "ignored")
_WHOLE_RUN = "whole run"
_BEAM_LIST = re.compile(r"\bbeams?\b[\s:#\[(]*(\d(?:[\d\s,#–-]|\band\b|\bto\b)*)", re.IGNORECASE)
_BEAM_SPAN = re.compile(r"(\d{1,9})(?:\s*(?:-|–|to)\s*(\d{1,9}))?")


@dataclass(frozen=True, slots=True)
class Check:
    """A value that could not be measured is NaN, and misses."""

    subject: str
    name: str
    value: float
    limit: float
    at_least: bool = False
    detail: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.value >= self.limit if self.at_least else self.value <= self.limit)


def score(scenario: Scenario, record: Record) -> list[Check]:
    if record.refusal is not None:
        return [Check(_WHOLE_RUN, "answers", 0, 1, at_least=True, detail=record.refusal)]
    return list(_Judge(scenario, record).checks())


def names_beams(reasons: tuple[str, ...], beams: tuple[int, ...]) -> bool:
    """Whether words such as "beams 3, 7 and 20-24" cover all of `beams`."""
    spans = [
        (int(first), int(last or first))
        for reason in reasons
        for listed in _BEAM_LIST.findall(reason)
        for first, last in _BEAM_SPAN.findall(listed)
    ]
    return all(any(first <= beam <= last for first, last in spans) for beam in beams)


def _mean(values: Floats | Flags) -> float:
    return float(values.mean()) if values.size else math.nan


class _Judge:
    def __init__(self, scenario: Scenario, record: Record) -> None:
        self._rate, self._limits, self._record = scenario.rate, scenario.limits, record
        self._timeline = Timeline(scenario, len(record.owed))
        self._answered = record.answered
        limits = scenario.limits
        self._error_limits = np.array([limits.temperature_error, limits.mole_fraction_error])
        wrong = record.errors > [limits.wrong_temperature_error, limits.wrong_mole_fraction_error]
        self._wrong_good = record.good & wrong.any(axis=1)

    def checks(self) -> Iterator[Check]:
        yield from self._accuracy()
        yield from self._error_bars()
        yield from self._delivery()
        yield from self._conduct()
        for event in self._timeline.events:
            yield from self._during(event)
            yield from self._after(event)

    def _answers(self, ticks: Ints) -> Ints:
        return ticks[self._answered[ticks]]

    def _when(self, ticks: Ints) -> str:
        return f"from {ticks[0] / self._rate:g} s to {ticks[-1] / self._rate:g} s"

    def _accuracy(self) -> Iterator[Check]:
        record, limits = self._record, self._limits
        stretches = [s for s in map(self._answers, self._timeline.calm_stretches()) if s.size]
        for column, name in enumerate(("temperature_error", "mole_fraction_error")):
            means = [(_mean(record.errors[s, column]), f"worst {self._when(s)}") for s in stretches]
            value, detail = max(means, default=(math.nan, "no calm frame was answered"))
            yield Check(_WHOLE_RUN, name, value, self._error_limits[column], detail=detail)
        good = _mean(record.good[self._timeline.calm & self._answered])
        yield Check(_WHOLE_RUN, "good_share", good, limits.good_share, at_least=True)
        ticks = np.flatnonzero(self._wrong_good)
        yield Check(
            _WHOLE_RUN, "wrong_good", ticks.size, limits.wrong_good, detail=self._blame(ticks)
        )

    def _error_bars(self) -> Iterator[Check]:
        """Over the calm fields: they must hold the truth, and not by being very wide."""
        record, limits = self._record, self._limits
        sent = ~np.isnan(record.covered[:, 0])
        if not (sent.any() or limits.require_error_bars):
            return
        yield Check(_WHOLE_RUN, "error_bars_sent", _mean(sent[self._answered]), 1, at_least=True)
        calm = self._timeline.calm & sent
        stretches = [s[sent[s]] for s in self._timeline.calm_stretches() if sent[s].any()]
        for column, name in enumerate(("temperature", "mole_fraction")):
            shares = [
                (_mean(record.covered[s, column]), f"worst {self._when(s)}") for s in stretches
            ]
            covered, detail = min(shares, default=(math.nan, ""))
            yield Check(_WHOLE_RUN, f"{name}_covered", covered, limits.covered_share, True, detail)
            width, error = (_mean(v[calm, column]) for v in (record.widths, record.errors))
            widest = max(self._error_limits[column], min(limits.sd_ratio * error, _WIDEST))
            detail = f"beside an error of {error:.3g}" if calm.any() else ""
            yield Check(_WHOLE_RUN, f"{name}_sd", width, round(widest, 6), detail=detail)

    def _blame(self, ticks: Ints) -> str:
        if not ticks.size:
            return ""
        events = self._timeline.events
        latest = np.searchsorted([event.start for event in events], ticks, side="right")
        counts = zip(*np.unique(latest, return_counts=True), strict=True)
        where = [f"{count} since {events[i - 1].name if i else 'the start'}" for i, count in counts]
        t, x = self._record.errors[ticks].max(axis=0)
        return f"errors up to {t:.3g} and {x:.3g}; {', '.join(where[:20])}"

    def _delivery(self) -> Iterator[Check]:
        record, limits = self._record, self._limits
        latencies_ms = 1000 * record.latency_s[self._answered]
        median, high = np.percentile(latencies_ms, [50, 99]) if latencies_ms.size else [np.nan] * 2
        yield Check(
            _WHOLE_RUN, "latency_ms", high, limits.latency_ms, detail=f"median {median:.3g}"
        )
        owed = record.owed.copy()
        for event in self._timeline.events:
            if event.fault and event.fault.breaks_link:  # that wait is judged as recovery
                after = self._timeline.aftermath(event)
                if (heard := self._answers(after)).size:
                    owed[event.start : heard[0]] = False
        lost = np.flatnonzero(owed & ~self._answered)
        detail = f"{lost.size} of {owed.sum()} frames, {self._when(lost)}" if lost.size else ""
        yield Check(_WHOLE_RUN, "loss", _mean(~self._answered[owed]), limits.loss, detail=detail)

    def _conduct(self) -> Iterator[Check]:
        record = self._record
        causes = "; ".join(f"{cause} ({count}×)" for cause, count in record.breaches.items())
        yield Check(_WHOLE_RUN, "wire_breaches", record.breaches.total(), 0, detail=causes)
        status = {"queued": 0} | (record.status or {})
        counts = [status.get(key) for key in ("received", "queued", *_SETTLED_COUNTERS)]
        numbers = [count for count in counts if isinstance(count, int | float)]
        if len(numbers) == len(counts):
            yield Check(_WHOLE_RUN, "uncounted", abs(numbers[0] - sum(numbers[1:])), 0)
        else:
            yield Check(_WHOLE_RUN, "uncounted", math.nan, 0, detail="no status with all counters")
        detail = "the bench fell behind its rate; use a quieter machine" if record.slips else ""
        yield Check(_WHOLE_RUN, "bench_slips", record.slips, 0, detail=detail)

    def _calm_errors(self, event: Event) -> Floats:
        """With the same flame, before the event if possible, and never over the limits."""
        timeline = self._timeline
        same = timeline.flame == timeline.flame[event.start]
        ticks = np.flatnonzero(timeline.calm & same & self._answered)
        before = ticks[ticks < event.start]
        if not ticks.size:
            return self._error_limits
        errors = self._record.errors[before if before.size else ticks].mean(axis=0)
        return np.asarray(np.minimum(np.maximum(errors, _LEAST_ERROR), self._error_limits))

    def _during(self, event: Event) -> Iterator[Check]:
        record, limits = self._record, event.limits
        ticks = self._answers(np.arange(event.start, min(event.end, len(record.owed))))
        if limits.error_ratio is not None:
            ratios = [
                _mean(column) for column in (record.errors[ticks] / self._calm_errors(event)).T
            ]
            detail = "temperature {:.3g}, mole fraction {:.3g}".format(*ratios)
            yield Check(event.name, "error_ratio", max(ratios), limits.error_ratio, detail=detail)
        if limits.covered_share is not None:
            shares = [_mean(column) for column in record.covered[ticks].T]
            detail = "temperature {:.3g}, mole fraction {:.3g}".format(*shares)
            least = float(np.min(shares))
            yield Check(event.name, "covered_share", least, limits.covered_share, True, detail)
        reasons = [record.reasons.get(int(tick), ()) for tick in ticks]
        detail = f"last reasons: {'; '.join(reasons[-1]) or 'none':.200}" if reasons else ""
        if limits.named_share is not None:
            beams = getattr(event.fault, "beams", ())
            share = _mean(np.array([names_beams(texts, beams) for texts in reasons]))
            yield Check(event.name, "named_share", share, limits.named_share, True, detail)
        if limits.doubted_share is not None:
            words = (limits.reason or "").casefold()
            said = np.array([words in " ".join(texts).casefold() for texts in reasons], bool)
            share = _mean(said & ~record.good[ticks])
            yield Check(event.name, "doubted_share", share, limits.doubted_share, True, detail)

    def _after(self, event: Event) -> Iterator[Check]:
        record, limits = self._record, event.limits
        after = self._timeline.aftermath(event)
        ticks = self._answers(after)
        normal = np.all(record.errors[ticks] <= NORMAL_RATIO * self._calm_errors(event), axis=1)
        frames, seconds = self._wait_for(normal, ticks, after)
        detail = "" if after.size else "no frame follows it"
        if limits.recovery_frames is not None:
            yield Check(
                event.name, "recovery_frames", frames, limits.recovery_frames, False, detail
            )
        if after.size or limits.recovery_s is not None:
            limit_s = self._limits.recovery_s if limits.recovery_s is None else limits.recovery_s
            yield Check(event.name, "recovery_s", seconds, limit_s, False, detail)
        if limits.good_again_s is not None:
            _, seconds = self._wait_for(record.good[ticks], ticks, after)
            yield Check(event.name, "good_again_s", seconds, limits.good_again_s, False, detail)

    def _wait_for(self, holds: Flags, ticks: Ints, after: Ints) -> tuple[float, float]:
        """Frames and seconds up to and with the first of some answers in a row that all hold."""
        if not after.size:
            return math.nan, math.nan
        for first in np.flatnonzero(holds):
            if holds[first : first + _SETTLED].all():
                frames = int(ticks[first] - after[0])
                return frames + 1, frames / self._rate + self._record.latency_s[ticks[first]]
        return math.inf, math.inf
