"""What is known of a stream. One writer puts it here; pages and tools read the newest."""

from __future__ import annotations

import dataclasses
import math
import time
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from pydantic import ValidationError

from tasstream.display.reports import (
    Alarm,
    Layout,
    Note,
    Status,
    read_counters,
    read_values,
)
from tasstream.display.trends import Trends
from tasstream.model.settings.monitor import MAX_ALARMS
from tasstream.pipeline.freshness import Freshness
from tasstream.wire.codec import Message
from tasstream.wire.messages import Field

if TYPE_CHECKING:
    from aiohttp import web

LATENCY_BOUNDS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 5.0)
_HISTORY = 30  # alarm changes and notes kept for the pages
_SAME_CLOCK_S = 2.0  # frames that come sooner after their `t` are stamped by a clock like ours


class Extra(Protocol):
    """What a page can do only where it is served by the service itself."""

    def routes(self, prefix: str) -> list[web.RouteDef]: ...

    def report(self) -> dict[str, Any]:
        """Keys for the page's report."""


class Board:
    def __init__(
        self,
        healthy: Callable[[], bool],
        counters: Callable[[], dict[str, int]] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """Without `counters`, those of the newest status stand."""
        self.healthy = healthy
        self.counters = counters or (lambda: self._reported_counters)
        self.clock = clock
        self.field: Field | None = None
        self.shown: Field | None = None  # the same, as pages get it
        self.qualities = {"good": 0, "degraded": 0, "bad": 0}
        self.latencies = [0] * (len(LATENCY_BOUNDS_S) + 1)
        self.latency_sum_s = 0.0
        self.trends = Trends()
        self.status = Status()
        self.layout: Layout | None = None
        self.alarms: dict[str, Alarm] = {}  # the last word on each
        self.times_raised: Counter[str] = Counter()
        self.history: deque[Alarm | Note] = deque(maxlen=_HISTORY)  # the newest first
        self.malformed = 0
        self.extras: list[Extra] = []
        self.replay = False  # whether the frames are played from a file
        self._values: Any = None
        self._mapless = False
        self._latency_s = math.inf
        self._rises: dict[str, int] = {}
        self._levels: dict[str, int] = {}
        self._freshness = Freshness(clock)
        self._reported_counters: dict[str, int] = {}
        self._reported_layout: Any = None

    def take_field(self, field: Field, extras: Message) -> None:
        self.take(field, extras.get("values"))

    def take(self, field: Field, values: Any) -> None:
        """A field, and the values of its probes and zones, which are read only on demand."""
        self._latency_s = latency_s = time.time() - field.t
        self.field, self._values = field, values
        self.shown = shown = beams_as_pixels(field) if self._mapless else field
        self._freshness.arrive()
        self.qualities[field.quality] += 1
        self.latencies[bisect_left(LATENCY_BOUNDS_S, latency_s)] += 1
        if latency_s > 0:
            self.latency_sum_s += latency_s
        if self.trends.tracks:
            self.trends.add(shown, latency_s)

    def take_status(self, message: Message) -> None:
        self.status = Status.model_validate(message)
        self.replay = bool(self.status.replay)
        self._reported_counters = read_counters(message)
        self.rises()
        if (layout := message.get("layout")) != self._reported_layout:
            self._reported_layout = layout
            try:
                self.layout = None if layout is None else Layout.model_validate(layout)
            except ValidationError:
                self.layout = None
                self.malformed += 1
            self._mapless = bool(self.layout and self.layout.mapless)
            if self.field and self._mapless:
                self.shown = beams_as_pixels(self.field)
        if self.status.alarms is not None:
            self._take_active(self.status.alarms, message.get("acknowledged"))
        for name, count in (self.status.alarm_counts or {}).items():
            self._keep(self.alarms.get(name) or Alarm(name=name, active=False))
            if name in self.alarms:
                self.times_raised[name] = count

    def _take_active(self, active: list[Alarm], acknowledged: Any) -> None:
        before, on_our_clock = dict(self.alarms), abs(self._latency_s) < _SAME_CLOCK_S
        for name in before:
            self.alarms[name] = Alarm(name=name, active=False)
        for alarm in active:
            known = before.get(alarm.name)
            if not (known and known.active and known.t == alarm.t):  # we missed its rise
                known = None
                self.times_raised[alarm.name] += alarm.active
            alarm.at = (known and known.at) or (alarm.t if on_our_clock else None)
            alarm.acknowledged = bool(known and known.acknowledged) or (
                isinstance(acknowledged, list) and alarm.name in acknowledged
            )
            self._keep(alarm)

    def take_alarm(self, message: Message) -> None:
        try:
            alarm = Alarm.model_validate(message)
        except ValidationError:
            self.malformed += 1
            return
        alarm.at, alarm.acknowledged = time.time(), False
        self.times_raised[alarm.name] += alarm.active
        self._keep(alarm)
        self.history.appendleft(alarm)

    def take_note(self, message: Message) -> None:
        try:
            note = Note.model_validate(message)
        except ValidationError:
            self.malformed += 1
            return
        note.at = time.time()
        self.history.appendleft(note)
        if note.kind == "acknowledgement" and (alarm := self.alarms.get(note.text)):
            alarm.acknowledged = True

    def _keep(self, alarm: Alarm) -> None:
        self.alarms[alarm.name] = alarm
        if len(self.alarms) > MAX_ALARMS:  # only a foreign service names so many
            name = min(self.alarms, key=lambda name: self.alarms[name].active)
            del self.alarms[name], self.times_raised[name]

    def rises(self) -> dict[str, int]:
        """For each count that can fall, the sum of its rises, which cannot.

        `lost` falls back after a wild `seq`, and each recording counts from nought.
        """
        recording = self.status.recording
        levels = {
            "lost": self.counters().get("lost"),
            "recording_frames": recording and recording.frames,
            "recording_dropped": recording and recording.dropped,
        }
        known = {key: level for key, level in levels.items() if isinstance(level, int)}
        for key, level in known.items():
            self._rises[key] = self._rises.get(key, 0) + max(0, level - self._levels.get(key, 0))
        self._levels = known
        return self._rises

    @property
    def values(self) -> dict[str, float]:
        """Of the probes and zones, in the newest field."""
        return read_values(self._values)

    @property
    def age_s(self) -> float:
        """Since the newest field came; infinite before the first."""
        return self._freshness.age_s

    @property
    def stale_after_s(self) -> float:
        return self._freshness.stale_after_s

    @property
    def stream_time(self) -> float:
        """Now, by the clock of the frames; by our own until one has come."""
        return self.field.t + self.age_s if self.field else time.time()


def beams_as_pixels(field: Field) -> Field:
    """For a rig with no map: a field of one row, which holds each beam's path average."""
    rows: dict[str, Any] = {
        name.removeprefix("path_"): values[None]
        for name, values in field.arrays().items()
        if name.startswith("path_")
    }
    if not {"temperature", "mole_fraction"} <= rows.keys():
        return field
    unknown: dict[str, Any] = dict.fromkeys(["supported", "temperature_sd", "mole_fraction_sd"])
    return dataclasses.replace(field, **unknown | rows)
