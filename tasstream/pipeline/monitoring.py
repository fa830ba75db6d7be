"""The monitor on a live stream, where silence takes a clock to notice."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import asdict

import tasstream.analysis.kernels  # noqa: F401  (compiled now, so that no frame waits for it)
from tasstream.analysis.monitor import AlarmEvent, Monitor, Update
from tasstream.model.instrument import Instrument
from tasstream.pipeline.layout import describe_layout
from tasstream.wire.codec import Message
from tasstream.wire.messages import Field

log = logging.getLogger(__name__)

_LOG_BURST = 50  # changes logged between two statuses; all are published
_NOTHING = Update({}, [])


class LiveMonitor:
    """The stage from a field to its values and its changes of alarms, which it also logs."""

    def __init__(self, instrument: Instrument, clock: Callable[[], float] = time.monotonic) -> None:
        self._monitor = Monitor(instrument)
        self._layout = describe_layout(instrument)
        self._idle = not (instrument.settings.monitor.alarms or self._monitor.names)
        self._clock = clock
        self._heard_at: float | None = None
        self._changes = 0
        self._raised = dict.fromkeys(instrument.settings.monitor.alarms, 0)

    def __call__(self, field: Field, replay: bool = False) -> Update:
        if self._idle:
            return _NOTHING
        now = self._clock()
        waited_s, self._heard_at = 0.0 if self._heard_at is None else now - self._heard_at, now
        update = self._monitor.update(field, waited_s, replay)
        self._log(update.events)
        return update

    def listen(self) -> list[AlarmEvent]:
        """The alarms that the wait for a field has raised by now. Call it often."""
        now = self._clock()
        if self._heard_at is None:
            self._heard_at = now
        waited_s = now - self._heard_at
        events = self._monitor.silent_for(waited_s, time.time() - waited_s)
        self._log(events)
        return events

    def status_sections(self) -> Message:
        if self._changes > _LOG_BURST:
            log.warning(
                "%d more alarm changes in a second; add hysteresis or hold_s",
                self._changes - _LOG_BURST,
            )
        self._changes = 0
        return {
            "alarms": [asdict(event) for event in self._monitor.active],
            "alarm_counts": dict(self._raised),
            "layout": self._layout,
        }

    def _log(self, events: list[AlarmEvent]) -> None:
        for event in events:
            self._raised[event.name] += event.active
            self._changes += 1
            if self._changes <= _LOG_BURST:
                level = logging.WARNING if event.active else logging.INFO
                what = "raised" if event.active else "cleared"
                log.log(level, "alarm '%s' %s: %s", event.name, what, event.text)
