"""Recording beside a live stream, which never waits for the disk."""

import logging
import threading
import time
from pathlib import Path
from typing import Any, Self

from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.pipeline.sinks import Sink
from tasstream.service.observer import Observer
from tasstream.storage.notes import Note
from tasstream.storage.recording import RecordingWriter
from tasstream.wire.codec import Message
from tasstream.wire.messages import Frame, Measurement

log = logging.getLogger(__name__)

MAX_WAITING_BYTES = 256 * 2**20
_OVERHEAD_BYTES = 1024  # of the Python objects round one frame
_COMMIT_S = 0.2
_RETRY_S = 2.0
_STOP_S = 10.0  # for a disk that hangs; a working one takes milliseconds


class Recorder(Sink):
    """A thread commits what has arrived, five times a second.

    Frames wait for a slow disk up to `MAX_WAITING_BYTES`. Those that find no room, and those that
    come while the disk refuses writes, are counted in `dropped`; writing is tried again and again.
    """

    def __init__(
        self,
        path: Path,
        instrument: Instrument | None,
        *,
        overwrite: bool = False,
        rotate_mb: float | None = None,
        rotate_s: float | None = None,
    ) -> None:
        self._writer = RecordingWriter(
            path, instrument, overwrite=overwrite, rotate_mb=rotate_mb, rotate_s=rotate_s
        )
        self.failure: str | None = None  # why the disk refuses writes, while it does
        self.last_failure: str | None = None
        self._waiting: list[Any] = []
        self._notes: list[Note] = []
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._write_all, name="recorder", daemon=True)
        self._retry_at = 0.0
        self._overflowing = False
        self._arrived = self._shed = self._unwritten = 0

    @property
    def frames(self) -> int:
        return self._writer.frames

    @property
    def dropped(self) -> int:
        return self._shed + self._unwritten

    def frame_received(self, frame: Measurement) -> None:
        self._arrived += 1
        held = self._arrived - self.frames - self.dropped
        self._overflowing = held * (frame.nbytes + _OVERHEAD_BYTES) > MAX_WAITING_BYTES
        if self._overflowing:
            self._shed += 1
            return
        with self._lock:
            self._waiting.append(frame)

    def note_added(self, note: Note) -> None:
        self._notes.append(note)

    def status_sections(self) -> Message:
        slow = "the disk is too slow for this stream; record to a faster one"
        section = {
            "file": str(self._writer.path),
            "frames": self.frames,
            "dropped": self.dropped,
            "error": self.failure or (slow if self._overflowing else None),
        }
        return {"recording": section}

    def _write_all(self) -> None:
        began = time.monotonic()
        while not self._stopping.wait(began + _COMMIT_S - time.monotonic()):
            began = time.monotonic()
            self._write_waiting(began >= self._retry_at)
        self._write_waiting(True)
        self._writer.close()

    def _write_waiting(self, try_the_disk: bool) -> None:
        with self._lock:
            frames, self._waiting = self._waiting, []
        expected = self.frames + len(frames)
        if (frames or self._notes) and try_the_disk:
            try:
                self._writer.write(frames)
                if notes := self._notes[:]:  # they wait for as long as the disk refuses
                    self._writer.write_notes(notes)
                    del self._notes[: len(notes)]
            except Exception as error:
                if self.failure is None:
                    unforeseen = not isinstance(error, UserError)
                    log.error("not recording: %s", error, exc_info=unforeseen)
                self.failure = self.last_failure = str(error)
                self._retry_at = time.monotonic() + _RETRY_S
            else:
                if self.failure is not None:
                    log.warning("recording again; %d frames were not written", self.dropped)
                self.failure = None
        self._unwritten += expected - self.frames

    def __enter__(self) -> Self:
        self._writer.start()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(_STOP_S)
        if missing := self._arrived - self.frames:
            log.error("%d frames are recorded, and %d could not be written", self.frames, missing)


class RecordingObserver(Recorder, Observer):
    """A `Recorder` for `Service.observers`."""

    def on_frame(self, frame: Frame) -> None:
        self.frame_received(frame)

    def on_status(self, status: Message) -> None:
        status.update(self.status_sections())
