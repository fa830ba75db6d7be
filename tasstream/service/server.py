"""The live service: frames in, fields out."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import zmq

from tasstream.service.backlog import Backlog
from tasstream.service.worker import Worker
from tasstream.transport.sockets import Sockets
from tasstream.transport.subscriber import Subscriber
from tasstream.wire.codec import Message, encode_field, pack
from tasstream.wire.intake import Intake
from tasstream.wire.messages import Field, Frame

if TYPE_CHECKING:
    from tasstream.solvers.reconstructor import Reconstructor

log = logging.getLogger(__name__)

_SUBSCRIBER_BYTES = 32 * 2**20  # what a stalled subscriber may hold before it misses fields
_STOP_S = 0.6


class Observer:
    """Sees what passes through the service. Every call comes on the event loop: be quick."""

    def on_frame(self, frame: Frame) -> None:
        """A valid frame arrived; it may yet be shed."""

    def on_field(self, field: Field, extras: Message) -> None:
        """A field is about to be published, with whatever observers add to `extras`."""

    def on_status(self, status: Message) -> None:
        """A status is about to be published, with whatever observers add to it."""


class Service:
    """The event loop reads, counts and publishes; one thread solves."""

    def __init__(
        self,
        reconstructor: Reconstructor,
        sockets: Sockets,
        source: str,
        publish: str,
        *,
        max_age_s: float = 0.1,
        source_peer: str = "instrument",
    ) -> None:
        self.instrument = reconstructor.instrument
        self.observers: list[Observer] = []
        self._intake = Intake(self.instrument.frame_shape)
        self._backlog = Backlog(max_age_s)
        queue = min(4000, _SUBSCRIBER_BYTES // (8 * self.instrument.grid.size))
        self._out = sockets.bind(zmq.PUB, publish, queue=queue, linger_ms=200)
        self.endpoint = self._out.get_string(zmq.LAST_ENDPOINT)
        self._source = Subscriber(sockets, source, source_peer)
        self._worker = Worker(reconstructor, self._backlog, self._answer)
        self._published = 0
        self._faulty_observers: set[Observer] = set()
        self._started_at = time.monotonic()

    @property
    def healthy(self) -> bool:
        """Whether a frame that came now would be answered."""
        return self._worker.healthy

    def counters(self) -> dict[str, int]:
        intake, dropped = self._intake, self._backlog.dropped + self._worker.failed
        settled = self._published + intake.rejected + dropped + intake.ignored
        return {
            "received": intake.received,
            "published": self._published,
            "rejected": intake.rejected,
            "dropped": dropped,
            "ignored": intake.ignored,
            "queued": intake.received - settled,
            "lost": intake.sequence.lost,
            "restarts": intake.sequence.restarts,
            "reconnections": self._source.reconnections,
        }

    def publish(self, kind: str, body: Message) -> None:
        """Send a message of another type to the displays."""
        self._out.send(pack(kind, body))

    async def run(self) -> None:
        """Serve until cancelled; then answer what is queued and publish a last status."""
        self._worker.start()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._source.pump(self._take, self._worker))
                tasks.create_task(self._report_each_second())
        finally:
            await self._worker.stop(_STOP_S)
            self._report()
            self._source.close()

    def _take(self, parts: list[bytes]) -> None:
        if (frame := self._intake.take(parts)) is not None:
            self._backlog.put(frame)
            self._tell(lambda observer: observer.on_frame(frame))

    def _answer(self, fields: list[Field]) -> None:
        for field in fields:
            self._publish_field(field)
        if self._source.drain:
            self._source.drain()

    def _publish_field(self, field: Field) -> None:
        extras: Message = {}
        self._tell(lambda observer: observer.on_field(field, extras))
        self._out.send(encode_field(field, extras))
        self._published += 1

    async def _report_each_second(self) -> None:
        while True:
            self._report()
            await asyncio.sleep(1 - (time.monotonic() - self._started_at) % 1)

    def _report(self) -> None:
        status: Message = {
            "name": self.instrument.name,
            "t": time.time(),
            "uptime_s": time.monotonic() - self._started_at,
            "source_connected": self._source.connected,
            "last_rejection": self._intake.last_rejection,
            **self.counters(),
        }
        self._tell(lambda observer: observer.on_status(status))
        self.publish("status", status)

    def _tell(self, call: Callable[[Observer], None]) -> None:
        """An observer's fault is logged once, and never stops the stream."""
        for observer in self.observers:
            try:
                call(observer)
            except Exception:
                if observer not in self._faulty_observers:
                    self._faulty_observers.add(observer)
                    log.exception("%s failed", type(observer).__name__)
