"""The monitor as an observer, for programs that put a `Service` together themselves."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict

from tasstream.analysis.alarms import AlarmEvent
from tasstream.pipeline.layout import describe_layout
from tasstream.pipeline.monitoring import LiveMonitor
from tasstream.service.plane import TICK_S
from tasstream.service.server import Observer, Service
from tasstream.wire.codec import Message
from tasstream.wire.messages import Field

__all__ = ["MonitoringObserver", "describe_layout"]


class MonitoringObserver(Observer):
    """Adds values to fields, and alarms and the layout to status; publishes `alarm` messages."""

    def __init__(self, service: Service) -> None:
        self.listeners: list[Callable[[Message], None]] = []  # each is told of every alarm
        self._service = service
        self._monitor = LiveMonitor(service.instrument)
        self._listening = False

    def on_field(self, field: Field, extras: Message) -> None:
        update = self._monitor(field)
        if update.values:
            extras["values"] = update.values
        self._announce(update.events)

    def on_status(self, status: Message) -> None:
        status.update(self._monitor.status_sections())
        if not self._listening:
            self._listen()

    def _listen(self) -> None:
        """Look for silence for as long as the service works."""
        self._listening = self._service.healthy
        if self._listening:
            self._announce(self._monitor.listen())
            asyncio.get_running_loop().call_later(TICK_S, self._listen)

    def _announce(self, events: list[AlarmEvent]) -> None:
        for event in events:
            self._service.announce(event)
            for listener in self.listeners:
                listener(asdict(event))
