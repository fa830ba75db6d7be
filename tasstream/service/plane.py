"""One instrument's live stream: frames in, through the stages, and fields out."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from dataclasses import asdict
from typing import TYPE_CHECKING

import zmq

from tasstream.errors import UserError
from tasstream.pipeline.grouping import Grouper
from tasstream.pipeline.sinks import AlarmEvent, FieldEvent, Sink, Sinks, StatusEvent
from tasstream.pipeline.stages import Pipeline
from tasstream.service.backlog import Backlog
from tasstream.service.worker import Worker
from tasstream.transport.sockets import Sockets
from tasstream.transport.subscriber import Subscriber
from tasstream.wire.codec import Message, encode_field, pack
from tasstream.wire.intake import Intake
from tasstream.wire.messages import Field, Measurement

if TYPE_CHECKING:
    from tasstream.pipeline.monitoring import LiveMonitor
    from tasstream.service.recording import Recorder
    from tasstream.storage.notes import Note

log = logging.getLogger(__name__)

TICK_S = 0.05  # how often silence is looked for
_SUBSCRIBER_BYTES = 32 * 2**20  # what a stalled subscriber may hold before it misses fields
_STOP_S = 0.6
_FIRST_PAUSE_S = 10.0  # how long a lone frame waits for its group, while no period is known


class Plane:
    """The event loop reads, counts, monitors and publishes; a `Worker` runs the pipeline.

    Call every method on the event loop. Sinks may come and go while it runs.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        sockets: Sockets,
        source: str,
        publish: str,
        *,
        monitor: LiveMonitor | None = None,
        average: int = 1,
        max_age_s: float = 0.1,
        source_peer: str = "instrument",
    ) -> None:
        self.instrument = pipeline.instrument
        self.pipeline = pipeline
        self.source = source
        self.recorder: Recorder | None = None
        self.failure: str | None = None  # why it has stopped, if by itself
        self._monitor = monitor
        self._sinks = Sinks()
        check_scan = pipeline.scans.check if pipeline.scans else None
        self._intake = Intake(self.instrument.frame_shape, check_scan=check_scan)
        self._grouper = Grouper(average) if average > 1 else None
        self._backlog = Backlog(max_age_s)
        queue = min(4000, _SUBSCRIBER_BYTES // (16 * self.instrument.grid.size))
        self._out = sockets.bind(zmq.PUB, publish, queue=queue, linger_ms=200)
        self.endpoint = self._out.get_string(zmq.LAST_ENDPOINT)
        self._source = Subscriber(sockets, source, source_peer)
        self._worker = Worker(pipeline, self._backlog, self._answer)
        self._published = self._unsent = 0
        self._outbox: list[tuple[bytes, FieldEvent]] = []
        self._replay = False
        self._started_at = time.monotonic()

    @property
    def healthy(self) -> bool:
        """Whether a frame that came now would be answered."""
        return self._worker.healthy

    def counters(self) -> dict[str, int]:
        """Each is counted by itself, so `received` is their sum only if no frame went astray."""
        intake, (dropped, queued) = self._intake, self._worker.tally()
        return {
            "received": intake.received,
            "published": self._published,
            "rejected": intake.rejected,
            "dropped": dropped + self._unsent,
            "ignored": intake.ignored,
            "queued": queued + (len(self._grouper) if self._grouper is not None else 0),
            "lost": intake.sequence.lost,
            "restarts": intake.sequence.restarts,
            "reconnections": self._source.reconnections,
        }

    def add_sink(self, sink: Sink) -> None:
        self._sinks.add(sink)

    def remove_sink(self, sink: Sink) -> None:
        self._sinks.remove(sink)

    async def start_recording(self, recorder: Recorder) -> None:
        """Create its file, and give it every frame from now until `stop_recording`."""
        if self.recorder is not None:
            raise UserError("a recording is running; stop it first")
        self.recorder, recorder.fits = recorder, self.pipeline.fits
        self.add_sink(recorder)
        try:
            await asyncio.to_thread(recorder.__enter__)
        except Exception:
            self.recorder = None
            self.remove_sink(recorder)
            raise

    async def stop_recording(self) -> None:
        """Write what waits and close the file, if a recording is running."""
        if (recorder := self.recorder) is not None:
            self.recorder = None
            self.remove_sink(recorder)
            await asyncio.to_thread(recorder.__exit__)

    def publish(self, kind: str, body: Message) -> None:
        """Send a message of another type to the displays."""
        self._send_fields()  # those before it
        self._out.send(pack(kind, body))

    def announce(self, event: AlarmEvent) -> None:
        """Tell the displays and the sinks that an alarm rose or cleared."""
        self.publish("alarm", asdict(event))
        self._sinks.tell("alarm_changed", event)

    def add_note(self, note: Note) -> None:
        """Tell the displays and the sinks of a note or an acknowledgement."""
        self.publish("note", asdict(note))
        self._sinks.tell("note_added", note)

    async def run(self) -> None:
        """Serve until cancelled; then answer what is queued, end a recording and report again."""
        self._worker.start()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._source.pump(self._take, self._worker))
                tasks.create_task(self._report_each_second())
                tasks.create_task(self._watch_the_clock())
        except ExceptionGroup as errors:
            self.failure = f"this plane has stopped ({errors.exceptions[0]!r:.200}); see the log"
            raise
        finally:
            self._close_group()
            await self._worker.stop(_STOP_S)
            if (recorder := self.recorder) is not None:  # so that the last status counts it all
                self.recorder = None
                await asyncio.to_thread(recorder.__exit__)
            self._source.close()
            self._report()

    def _take(self, parts: list[bytes]) -> None:
        if (frame := self._intake.take(parts)) is not None:
            self._accept(frame)

    def _accept(self, frame: Measurement) -> None:
        self._replay = frame.replay
        if self._grouper is None:
            self._backlog.put(frame)
        else:
            for group in self._grouper.add(frame):
                self._backlog.put(group)
        self._sinks.tell("frame_received", frame)

    def _close_group(self) -> None:
        if self._grouper is not None:
            for group in self._grouper.flush():
                self._backlog.put(group)
            self._worker.hand_over()

    def _answer(self, fields: list[Field]) -> None:
        for field in fields:
            try:
                extras = self._extras(field)
                event = FieldEvent.of(field, extras.get("values", {}))
                self._outbox.append((encode_field(field, extras), event))
            except Exception:
                self._count_unsent(field)
        self._send_fields()
        if self._source.drain and not self._worker.runs_beside:
            self._source.drain()

    def _send_fields(self) -> None:
        """One straight after another, so that ZeroMQ's thread is woken once for them all."""
        waiting, self._outbox, sent = self._outbox, [], []
        for packed, event in waiting:
            try:
                self._out.send(packed)
            except Exception:
                self._count_unsent(event.field)
            else:
                self._published += event.field.averaged
                sent.append(event)
        for event in sent:
            self._sinks.tell("field_published", event)

    def _count_unsent(self, field: Field) -> None:
        if not self._unsent:
            log.exception("field %d could not be sent; it counts as dropped", field.seq)
        self._unsent += field.averaged

    def _extras(self, field: Field) -> Message:
        """What the field's message holds beside the field. Alarms go out ahead of it."""
        if self._monitor is None:
            return {}
        update = self._monitor(field, self._replay)
        for event in update.events:
            self.announce(event)
        return {"values": update.values} if update.values else {}

    async def _watch_the_clock(self) -> None:
        heard, heard_at = 0, time.monotonic()
        while True:
            for event in self._monitor.listen() if self._monitor else ():
                self.announce(event)
            intake = self._intake
            if heard != (accepted := intake.received - intake.ignored - intake.rejected):
                heard, heard_at = accepted, time.monotonic()
            elif self._grouper is not None:
                pause_s = self._grouper.pause_s  # infinite until the frames' times tell it
                if time.monotonic() - heard_at > (
                    pause_s if pause_s < math.inf else _FIRST_PAUSE_S
                ):
                    self._close_group()
            await asyncio.sleep(TICK_S)

    async def _report_each_second(self) -> None:
        while True:
            self._report()
            await asyncio.sleep(1 - (time.monotonic() - self._started_at) % 1)

    def _report(self) -> None:
        packed = pack("status", self._status())
        self._out.send(packed)
        self._sinks.tell("status_published", StatusEvent(packed))

    def _status(self) -> Message:
        status: Message = {
            "name": self.instrument.name,
            "t": time.time(),
            "uptime_s": time.monotonic() - self._started_at,
            "source_connected": self._source.connected,
            "last_rejection": self._intake.last_rejection,
            "source_faults": self._intake.faults.current(),
            "average": 1 if self._grouper is None else self._grouper.size,
            "failure": self.failure,
            "replay": self._replay,
            **self.counters(),
        }
        self._sinks.add_sections(status, self.pipeline, self._monitor)
        return status
