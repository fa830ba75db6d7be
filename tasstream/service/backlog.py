"""The frames that wait for the solver."""

import threading
import time
from collections import deque
from collections.abc import Callable

from tasstream.pipeline.grouping import Group, members_of
from tasstream.wire.messages import Measurement

MAX_BYTES = 64 * 2**20
_OVERHEAD_BYTES = 1024  # of the Python objects round one frame


class Backlog:
    """A queue between two threads, bounded by the time that a frame has waited.

    It sheds the oldest frames and counts them in `dropped`. The newest is never shed, however slow
    the solver is. A group waits and is shed as one, and counts as its frames.
    """

    def __init__(self, max_age_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.dropped = 0
        self.lock = threading.RLock()
        self.max_age_s = max_age_s
        self._clock = clock
        self._waiting: deque[tuple[float, int, int, Measurement | Group]] = deque()
        self._frames = self._bytes = 0

    def __len__(self) -> int:
        return self._frames

    @property
    def waited_s(self) -> float:
        """For how long the oldest has been here."""
        with self.lock:
            return self._clock() - self._waiting[0][0] if self._waiting else 0.0

    def put(self, frame: Measurement | Group) -> None:
        now, frames = self._clock(), len(members_of(frame))
        size = frame.nbytes + frames * _OVERHEAD_BYTES
        with self.lock:
            self._waiting.append((now, frames, size, frame))
            self._frames += frames
            self._bytes += size
            self._shed(now)

    def take(self) -> Measurement | Group | None:
        with self.lock:
            self._shed(self._clock())
            return self._pop()[1] if self._waiting else None

    def take_many(self, most: int) -> list[Measurement | Group]:
        """The oldest, and up to `most` in all of those that follow it in the same run."""
        with self.lock:
            if (first := self.take()) is None:
                return []
            taken, run, waiting = [first], members_of(first)[0].run, self._waiting
            while len(taken) < most and waiting and members_of(waiting[0][-1])[0].run == run:
                taken.append(self._pop()[1])
            return taken

    def peek(self) -> tuple[int, str | None]:
        """How many frames or groups wait, and the run of the oldest."""
        with self.lock:
            waiting = self._waiting
            return len(waiting), members_of(waiting[0][-1])[0].run if waiting else None

    def _shed(self, now: float) -> None:
        waiting, oldest_kept = self._waiting, now - self.max_age_s
        while len(waiting) > 1 and (waiting[0][0] < oldest_kept or self._bytes > MAX_BYTES):
            self.dropped += self._pop()[0]

    def _pop(self) -> tuple[int, Measurement | Group]:
        _, frames, size, frame = self._waiting.popleft()
        self._frames -= frames
        self._bytes -= size
        return frames, frame
