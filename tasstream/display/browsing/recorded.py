"""The fields of a recording, reconstructed in the background into a temporary result.

Fields take ten to a hundred times the room of their frames, so of a long recording only a window
is reconstructed: it starts at the range that was last asked for. A frame with no field yet is
solved at once from the few before it, and marked as a preview.
"""

import contextlib
import logging
import math
import shutil
import tempfile
import threading
import time
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from tasstream.analysis.monitor import Monitor
from tasstream.batch.engines import InOrder, bytes_per_frame
from tasstream.batch.job import Job
from tasstream.display.browsing.stored import Solved, Waiting
from tasstream.display.browsing.timeline import Timeline
from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.pipeline.stages import Pipeline
from tasstream.storage.result_reader import Result
from tasstream.storage.series import Series
from tasstream.storage.stored import Stored
from tasstream.wire.messages import Field

log = logging.getLogger(__name__)

MAX_WINDOW_BYTES = 2 * 10**9  # or a quarter of the free room, if that is less
_PREVIEW_FRAMES = 30
_LOOK_S = 0.2
_SHOW_S = 0.5  # between openings of the growing result
_STOP_S = 5.0


class _Window:
    """A thread that reconstructs some rows. `solved` grows as it goes."""

    def __init__(self, owner: "RecordedFields", rows: range, path: Path) -> None:
        self.rows, self.path = rows, path
        self.solved: Solved | None = None
        self.failure: str | None = None
        self.stopping = threading.Event()
        self._owner, self._shown_at = owner, -math.inf
        self.thread = threading.Thread(target=self._run, name="reconstruction", daemon=True)
        self.thread.start()

    @property
    def done(self) -> int:
        return len(self.solved.rows) if self.solved else 0

    def _run(self) -> None:
        series, instrument = self._owner.series, self._owner.instrument
        try:
            Job(series, self.rows, instrument, InOrder(instrument), self.path).run(self._advance)
        except CancelledError:
            pass
        except Exception as error:
            self.failure = str(error)
            log.error("cannot reconstruct: %s", error, exc_info=not isinstance(error, UserError))

    def _advance(self, done: int) -> None:
        if self.stopping.is_set():
            raise CancelledError
        if done < len(self.rows) and time.monotonic() - self._shown_at < _SHOW_S:
            return
        self._shown_at = time.monotonic()
        solved = Solved(Stored(self.path), self.rows.start)
        solved.mark(self._owner.timeline, self.done)
        self.solved = solved


class RecordedFields:
    """Has the methods of `StoredFields`. Any thread may call them."""

    def __init__(
        self, series: Series, again: Series, instrument: Instrument, most_frames: int | None = None
    ) -> None:
        """Loads the solver.

        `again` is the same file, opened once more for previews: not every reader suits two threads.
        """
        self._again = again
        self.series, self.instrument, self.grid = series, instrument, instrument.grid
        self.timeline, self.has_maps = Timeline(series), instrument.kind != "line-of-sight"
        with threadpool_limits(1):
            self._previewer = Pipeline.of(instrument)
        self._previewed = -_PREVIEW_FRAMES  # the row that it solved last
        self._monitor = Monitor(instrument)
        self._previewing, self._moving = threading.Lock(), threading.Lock()
        self._folder = tempfile.TemporaryDirectory(prefix="tasstream-", ignore_cleanup_errors=True)
        room = min(MAX_WINDOW_BYTES, shutil.disk_usage(self._folder.name).free // 4)
        self._most_frames = most_frames or max(1, room // bytes_per_frame(instrument))
        self._windows = 0
        self._window = self._open_window(0)

    def _open_window(self, first: int) -> _Window:
        self._windows += 1
        rows = range(first, min(len(self.timeline), first + self._most_frames))
        return _Window(self, rows, Path(self._folder.name, f"{self._windows}.h5"))

    def field(self, row: int) -> tuple[Field, dict[str, float], bool]:
        if (solved := self._window.solved) and row in solved.rows:
            with contextlib.suppress(FileNotFoundError):  # the window has just moved
                return *solved.field(row), False
        with self._previewing:
            first = self._previewed + 1
            if not 0 <= row - first < _PREVIEW_FRAMES:
                first = max(0, row + 1 - _PREVIEW_FRAMES)
                self._previewer.reset()
            *_, field = map(self._previewer, self._again.frames(range(max(0, first), row + 1)))
            self._previewed = row
            return field, self._monitor.update(field).values, True

    def cover(self, rows: range, waiting: Waiting) -> tuple[Result, range]:
        rows = rows[: self._most_frames]
        with self._moving:
            window = self._window
            if rows[0] not in window.rows or rows[-1] not in window.rows:
                waiting(0, len(rows))  # it may have been cancelled while it waited for its turn
                window.stopping.set()
                window.thread.join()
                with contextlib.suppress(OSError):  # Windows, while it is read; `close` sees to it
                    window.path.unlink()
                self.timeline.forget_fields()
                window = self._window = self._open_window(rows.start)
        needed = rows.stop - window.rows.start
        while window.done < needed and window.thread.is_alive():
            waiting(window.done, needed)
            window.thread.join(_LOOK_S)
        if not (window.solved and window.done >= needed):
            raise UserError(window.failure or "another page has chosen another range; choose again")
        return window.solved.part(rows)

    def learnt(self) -> dict[str, Any] | None:
        return solved.learnt if (solved := self._window.solved) else None

    def progress(self) -> dict[str, Any] | None:
        window = self._window
        return {"done": window.done, "frames": len(window.rows), "failure": window.failure}

    def close(self) -> None:
        self._window.stopping.set()
        self._window.thread.join(_STOP_S)
        self._folder.cleanup()
