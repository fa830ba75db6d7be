"""The newest state of a plane, gathered at almost no cost to the stream."""

import statistics
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

from tasstream.outputs.opcua.state import PlaneLayout, PlaneState
from tasstream.pipeline.sinks import AlarmEvent, FieldEvent, Sink
from tasstream.service.plane import Plane

_STALE_S = 2.0  # without a field; a slow stream gets `_STALE_GAPS` of its usual gaps
_STALE_GAPS = 3
_MAX_CHANGES = 256  # of alarms between two samples; `count` covers any more


class Sampler(Sink):
    def __init__(self, plane: Plane, clock: Callable[[], float] = time.monotonic) -> None:
        self._plane, self._clock = plane, clock
        self._newest: FieldEvent | None = None
        self._came: deque[float] = deque(maxlen=6)
        self._unsent = False
        self._alarms: dict[str, AlarmEvent] = {}
        self._changes: deque[AlarmEvent] = deque(maxlen=_MAX_CHANGES)
        self._rises: Counter[str] = Counter()

    def field_published(self, event: FieldEvent) -> None:
        self._newest, self._unsent = event, True
        self._came.append(self._clock())

    def alarm_changed(self, event: AlarmEvent) -> None:
        self._alarms[event.name] = event
        self._changes.append(event)
        self._rises[event.name] += event.active

    def layout(self, name: str) -> PlaneLayout:
        instrument = self._plane.instrument
        monitor, grid = instrument.settings.monitor, instrument.grid
        return PlaneLayout(
            name=name,
            x_cm=grid.x_centres_cm,
            y_cm=grid.y_centres_cm,
            probes=tuple(monitor.probes),
            value_names=monitor.value_names,
            alarms={name: alarm.on for name, alarm in monitor.alarms.items()},
            counters=tuple(self._plane.counters()),
        )

    def send_all_again(self) -> None:
        """For a server that has just started."""
        self._unsent = True

    def sample(self) -> PlaneState:
        event = self._newest if self._unsent else None
        changes, self._unsent = list(self._changes), False
        self._changes.clear()
        return PlaneState(
            field=replace(event.field, error_modes=None, calibration=None) if event else None,
            values=dict(event.values) if event else {},
            stale=self._is_stale(),
            alarms=dict(self._alarms),
            alarm_changes=changes,
            alarm_rises=dict(self._rises),
            counters=self._plane.counters(),
        )

    def _is_stale(self) -> bool:
        if not self._came:
            return True
        came = list(self._came)
        gaps = [later - earlier for earlier, later in pairwise(came)]
        usual_s = statistics.median_low(gaps) if len(gaps) > 1 else 0.0
        return self._clock() - came[-1] > max(_STALE_S, _STALE_GAPS * usual_s)
