"""What is known of a stream. One writer puts it here; pages and tools read the newest."""

import math
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from typing import Any

from pydantic import ValidationError

from tasstream.display.reports import Alarm, Layout, Status, read_counters, read_values
from tasstream.display.trends import Trends
from tasstream.model.settings.monitor import MAX_ALARMS
from tasstream.wire.codec import Message
from tasstream.wire.messages import Field

LATENCY_BOUNDS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 5.0)
_HISTORY = 8  # alarm changes kept for the pages
_STALE_S = (1.5, 30.0)  # the least and the most that a field may be called live for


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
        self.qualities = {"good": 0, "degraded": 0, "bad": 0}
        self.latencies = [0] * (len(LATENCY_BOUNDS_S) + 1)
        self.latency_sum_s = 0.0
        self.trends = Trends()
        self.status = Status()
        self.layout: Layout | None = None
        self.alarms: dict[str, Alarm] = {}  # the last word on each
        self.history: deque[Alarm] = deque(maxlen=_HISTORY)
        self.malformed = 0
        self._extras: Message = {}
        self._arrivals = deque([-math.inf] * 3, maxlen=3)
        self._reported_counters: dict[str, int] = {}
        self._reported_layout: Any = None

    def take_field(self, field: Field, extras: Message) -> None:
        latency_s = time.time() - field.t
        self.field, self._extras = field, extras
        self._arrivals.append(self.clock())
        self.qualities[field.quality] += 1
        self.latencies[bisect_left(LATENCY_BOUNDS_S, latency_s)] += 1
        self.latency_sum_s += max(0.0, latency_s)
        self.trends.add(field, latency_s)

    def take_status(self, message: Message) -> None:
        self.status = Status.model_validate(message)
        self._reported_counters = read_counters(message)
        if (layout := message.get("layout")) != self._reported_layout:
            self._reported_layout = layout
            try:
                self.layout = None if layout is None else Layout.model_validate(layout)
            except ValidationError:
                self.layout = None
                self.malformed += 1
        if self.status.alarms is not None:
            for name in self.alarms:
                self.alarms[name] = Alarm(name=name, active=False)
            for alarm in self.status.alarms:
                self._keep(alarm)

    def take_alarm(self, message: Message) -> None:
        try:
            alarm = Alarm.model_validate(message)
        except ValidationError:
            self.malformed += 1
        else:
            self._keep(alarm)
            self.history.appendleft(alarm)

    def _keep(self, alarm: Alarm) -> None:
        self.alarms[alarm.name] = alarm
        if len(self.alarms) > MAX_ALARMS:  # only a foreign service names so many
            del self.alarms[min(self.alarms, key=lambda name: self.alarms[name].active)]

    @property
    def values(self) -> dict[str, float]:
        """Of the probes and zones, in the newest field."""
        return read_values(self._extras.get("values"))

    @property
    def age_s(self) -> float:
        """Since the newest field came; infinite before the first."""
        return self.clock() - self._arrivals[-1]

    @property
    def stale_after_s(self) -> float:
        """The age past which a field is old: three of the stream's own intervals, within bounds."""
        first, second, third = self._arrivals
        if math.isinf(first):
            return _STALE_S[0]
        return min(max(3 * min(second - first, third - second), _STALE_S[0]), _STALE_S[1])
