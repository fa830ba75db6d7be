"""Running the monitor on the live stream."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING

import tasstream.analysis.kernels  # noqa: F401  (compiled now, so that no frame waits for it)
from tasstream.analysis.monitor import AlarmEvent, Monitor
from tasstream.model.settings.monitor import SILENCE
from tasstream.service.server import Observer, Service
from tasstream.wire.codec import Message
from tasstream.wire.messages import Field

if TYPE_CHECKING:
    from tasstream.model.instrument import Instrument

log = logging.getLogger(__name__)

_LISTEN_S = 0.05  # how often silence is looked for
_LOG_BURST = 50  # changes logged between two statuses; all are published


class MonitoringObserver(Observer):
    """Adds values to fields, and alarms and the layout to status; publishes `alarm` messages."""

    def __init__(self, service: Service) -> None:
        self.listeners: list[Callable[[Message], None]] = []  # each is told of every alarm
        self._service = service
        self._monitor = Monitor(service.instrument)
        self._layout = describe_layout(service.instrument)
        alarms = service.instrument.settings.monitor.alarms.values()
        self._idle = not (alarms or self._monitor.names)
        self._should_listen = any(alarm.on == SILENCE for alarm in alarms)
        self._heard_at: float | None = None
        self._changes = 0

    def on_field(self, field: Field, extras: Message) -> None:
        if self._idle:
            return
        self._heard_at = time.monotonic()
        update = self._monitor.update(field)
        if update.values:
            extras["values"] = update.values
        for event in update.events:
            self._announce(event)

    def on_status(self, status: Message) -> None:
        status["alarms"] = [asdict(event) for event in self._monitor.active]
        status["layout"] = self._layout
        if self._changes > _LOG_BURST:
            log.warning(
                "%d more alarm changes in a second; add hysteresis or hold_s",
                self._changes - _LOG_BURST,
            )
        self._changes = 0
        if self._should_listen and self._service.healthy:
            self._should_listen = False
            self._listen()

    def _listen(self) -> None:
        """Look for silence for as long as the service works."""
        now = time.monotonic()
        self._heard_at = self._heard_at or now
        if not self._service.healthy:
            self._should_listen = True
            return
        waited_s = now - self._heard_at
        for event in self._monitor.silent_for(waited_s, time.time() - waited_s):
            self._announce(event)
        asyncio.get_running_loop().call_later(_LISTEN_S, self._listen)

    def _announce(self, event: AlarmEvent) -> None:
        message = asdict(event)
        self._service.publish("alarm", message)
        for listener in self.listeners:
            listener(message)
        self._changes += 1
        if self._changes <= _LOG_BURST:
            level, what = (logging.WARNING, "raised") if event.active else (logging.INFO, "cleared")
            log.log(level, "alarm '%s' %s: %s", event.name, what, event.text)


def describe_layout(instrument: Instrument) -> Message:
    """What a display needs in order to draw fields in their place."""
    monitor = instrument.settings.monitor
    return {
        "x_cm": list(instrument.grid.x_cm),
        "y_cm": list(instrument.grid.y_cm),
        "species": instrument.settings.lines.species,
        "beams": instrument.beams.round(4).tolist(),
        **monitor.model_dump(mode="json", include={"probes", "zones"}, exclude_none=True),
    }
