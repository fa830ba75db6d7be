"""The frames that wait for the solver."""

import threading
import time
from collections import deque
from collections.abc import Callable

from tasstream.wire.messages import Measurement

MAX_BYTES = 64 * 2**20
_OVERHEAD_BYTES = 1024  # of the Python objects round one frame


class Backlog:
    """A queue between two threads, bounded by the time that a frame has waited.

    It sheds the oldest frames and counts them in `dropped`. The newest is never shed, however slow
    the solver is.
    """

    def __init__(self, max_age_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.dropped = 0
        self._max_age_s = max_age_s
        self._clock = clock
        self._waiting: deque[tuple[float, Measurement]] = deque()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, frame: Measurement) -> None:
        with self._lock:
            self._waiting.append((self._clock(), frame))
            self._shed(MAX_BYTES // (frame.nbytes + _OVERHEAD_BYTES))

    def take(self) -> Measurement | None:
        with self._lock:
            self._shed(len(self._waiting))
            return self._waiting.popleft()[1] if self._waiting else None

    def _shed(self, most: int) -> None:
        oldest_kept = self._clock() - self._max_age_s
        waiting = self._waiting
        while len(waiting) > 1 and (waiting[0][0] < oldest_kept or len(waiting) > most):
            waiting.popleft()
            self.dropped += 1
