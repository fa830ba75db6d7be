"""When a stream's newest field is too old to show as live: one rule for all that show it."""

import math
from collections import deque
from collections.abc import Callable

SERVICE_SILENT_S = 3.5  # a service that works sends a status each second
_STALE_S = (1.5, 30.0)  # the least and the most that a field may be called live for


class Freshness:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._arrivals = deque([-math.inf] * 3, maxlen=3)

    def arrive(self) -> None:
        self._arrivals.append(self._clock())

    @property
    def age_s(self) -> float:
        """Since the newest field came; infinite before the first."""
        return self._clock() - self._arrivals[-1]

    @property
    def stale_after_s(self) -> float:
        """The age past which a field is old: three of the stream's own intervals, within bounds.

        It takes the shorter of the last two intervals, so that one silence excuses no other.
        """
        first, second, third = self._arrivals
        if math.isinf(first):
            return _STALE_S[0]
        return min(max(3 * min(second - first, third - second), _STALE_S[0]), _STALE_S[1])
