"""The newest state of a plane, gathered at almost no cost to the stream."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tasstream.analysis.places import Flame
from tasstream.model.settings.monitor import FLAME_OUT
from tasstream.outputs.opcua.state import PlaneLayout, PlaneState
from tasstream.pipeline.freshness import Freshness
from tasstream.pipeline.sinks import AlarmEvent, FieldEvent, Sink
from tasstream.service.plane import Plane
from tasstream.wire.messages import Field, Measurement

_MAX_CHANGES = 256  # of alarms between two samples; `count` covers any more


class Sampler(Sink):
    def __init__(self, plane: Plane, clock: Callable[[], float] = time.monotonic) -> None:
        self._plane = plane
        self._newest: FieldEvent | None = None
        self._freshness = Freshness(clock)
        self._frame_replayed = self._field_replayed = False
        self._unsent = False
        self._alarms: dict[str, AlarmEvent] = {}
        self._changes: deque[AlarmEvent] = deque(maxlen=_MAX_CHANGES)
        self._rises: Counter[str] = Counter()
        instrument, self._flame = plane.instrument, None
        if any(alarm.on == FLAME_OUT for alarm in instrument.settings.monitor.alarms.values()):
            self._flame = Flame(len(instrument.beams), instrument.kind != "line-of-sight")

    def frame_received(self, frame: Measurement) -> None:
        self._frame_replayed = frame.replay

    def field_published(self, event: FieldEvent) -> None:
        self._newest, self._unsent = event, True
        self._field_replayed = self._frame_replayed
        self._freshness.arrive()

    def alarm_changed(self, event: AlarmEvent) -> None:
        self._alarms[event.name] = event
        self._changes.append(event)
        self._rises[event.name] += event.active

    def layout(self) -> PlaneLayout:
        instrument = self._plane.instrument
        monitor, grid = instrument.settings.monitor, instrument.grid
        return PlaneLayout(
            name=instrument.name,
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
            flame_known=event is not None and self._tells_of_flame(event.field),
            replay=self._field_replayed,
            stale=self._freshness.age_s > self._freshness.stale_after_s,
            alarms=dict(self._alarms),
            alarm_changes=changes,
            alarm_rises=dict(self._rises),
            counters=self._plane.counters(),
        )

    def _tells_of_flame(self, field: Field) -> bool:
        if self._flame is None:
            return False
        region = self._plane.instrument.grid.region if field.supported is None else field.supported
        maps = np.ravel(field.temperature).astype(np.float32), np.ravel(region).astype(bool)
        for flat in maps:
            flat.setflags(write=False)  # the kernel is compiled for that
        return not math.isnan(self._flame.peak_K(field, *maps))
