"""Recording beside a live stream, which never waits for the disk."""

import logging
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.pipeline.sinks import Sink
from tasstream.service.observer import Observer
from tasstream.storage.notes import Note
from tasstream.storage.outputs import DiskError
from tasstream.storage.recording import RecordingWriter
from tasstream.wire.codec import Message
from tasstream.wire.messages import Frame, Measurement, Scan

log = logging.getLogger(__name__)

MAX_WAITING_BYTES = 192 * 2**20
_OVERHEAD_BYTES = 1024  # of the Python objects round one frame
_TOO_SLOW = "the disk is too slow for this stream; record to a faster one"
_COMMIT_S = 0.2
_FIT_S = 2.0  # how long a scan may wait for its fit, as it does for the end of its average
_RETRY_S = 2.0
_STOP_S = 10.0  # for a disk that hangs; a working one takes milliseconds


class Recorder(Sink):
    """A thread commits what has arrived, five times a second.

    Frames wait for a slow disk up to `MAX_WAITING_BYTES`. Those that find no room, and those that
    come while the disk refuses writes, are counted in `dropped`; writing is tried again and again.
    That holds from the start, too: a full disk is shown in the status, and ends nothing.
    """

    def __init__(
        self,
        path: Path,
        instrument: Instrument | None,
        *,
        overwrite: bool = False,
        rotate_mb: float | None = None,
        rotate_s: float | None = None,
        keep_mb: float | None = None,
    ) -> None:
        self._writer = RecordingWriter(
            path,
            instrument,
            overwrite=overwrite,
            rotate_mb=rotate_mb,
            rotate_s=rotate_s,
            keep_mb=keep_mb,
        )
        self.failure: str | None = None  # why the disk refuses writes, while it does
        self.last_failure: str | None = None
        self.fits: Mapping[Scan, Frame] | None = None  # a plane's, so that no scan is fitted twice
        self._waiting: list[tuple[float, Any]] = []  # each frame, after its time of arrival
        self._notes: list[Note] = []
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._write_all, name="recorder", daemon=True)
        self._retry_at = 0.0
        self._overflowing = False
        self._loss: str | None = None  # how frames that had been written were lost
        self._arrived = self._shed = self._unwritten = 0

    @property
    def frames(self) -> int:
        return self._writer.frames - self._writer.lost

    @property
    def dropped(self) -> int:
        return self._shed + self._unwritten + self._writer.lost

    def frame_received(self, frame: Measurement) -> None:
        self._arrived += 1
        held = self._arrived - self._writer.frames - self._shed - self._unwritten
        self._overflowing = held * (frame.nbytes + _OVERHEAD_BYTES) > MAX_WAITING_BYTES
        if self._overflowing:
            if not self._shed:
                log.error("not recording every frame: %s", _TOO_SLOW)
            self._shed += 1
            return
        with self._lock:
            self._waiting.append((time.monotonic(), frame))

    def note_added(self, note: Note) -> None:
        self._notes.append(note)

    def status_sections(self) -> Message:
        writer = self._writer
        section = {
            "file": str(writer.path),
            "frames": self.frames,
            "dropped": self.dropped,
            "error": self.failure or (_TOO_SLOW if self._overflowing else self._loss),
        }
        news = {"warning": writer.warning, "discarded": writer.discarded}
        return {"recording": section | {key: value for key, value in news.items() if value}}

    def _write_all(self) -> None:
        began = time.monotonic()
        while not self._stopping.wait(began + _COMMIT_S - time.monotonic()):
            began = time.monotonic()
            self._write_waiting(began >= self._retry_at)
        self._write_waiting(True)
        self._writer.close()
        self._note_loss()

    def _write_waiting(self, try_the_disk: bool) -> None:
        with self._lock:
            ready = self._count_ready()
            taken, self._waiting = self._waiting[:ready], self._waiting[ready:]
        frames = [frame for _, frame in taken]
        expected = self._writer.frames + len(frames)
        if try_the_disk:
            try:
                self._writer.write(frames, self.fits)
                if notes := self._notes[:]:  # they wait for as long as the disk refuses
                    self._writer.write_notes(notes)
                    del self._notes[: len(notes)]
            except Exception as error:
                self._fail(error)
            else:
                if frames or not self._arrived:  # else nothing has put the disk to the test
                    self._recover()
        self._unwritten += expected - self._writer.frames
        self._note_loss()

    def _count_ready(self) -> int:
        """All that wait, but for the newest scans while the plane is yet to fit them."""
        ready, overdue = len(self._waiting), time.monotonic() - _FIT_S
        if self.fits is not None and not self._stopping.is_set():
            for arrived_at, frame in reversed(self._waiting):
                if arrived_at <= overdue or not isinstance(frame, Scan) or frame in self.fits:
                    break
                ready -= 1
        return ready

    def _fail(self, error: Exception) -> None:
        if self.failure is None:
            log.error("not recording: %s", error, exc_info=not isinstance(error, UserError))
        self.failure = self.last_failure = str(error)
        self._retry_at = time.monotonic() + _RETRY_S

    def _recover(self) -> None:
        if self.failure is not None:
            log.warning("recording again; %d frames were not written", self.dropped)
        self.failure = None

    def _note_loss(self) -> None:
        if self._writer.lost and not self._loss:
            self._loss = self.last_failure = self._writer.warning

    def __enter__(self) -> Self:
        try:
            self._writer.start()
        except DiskError as error:
            self._fail(error)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        if self._thread.is_alive():  # it is not if the start was cut short
            self._thread.join(_STOP_S)
        for note in self._notes:
            log.error("this note could not be written: %r", note.text)
        if missing := self._arrived - self.frames:
            log.error("%d frames are recorded, and %d could not be written", self.frames, missing)


class RecordingObserver(Recorder, Observer):
    """A `Recorder` for `Service.observers`."""

    def on_frame(self, frame: Frame) -> None:
        self.frame_received(frame)

    def on_status(self, status: Message) -> None:
        status.update(self.status_sections())
