"""Naming a sender's mistakes with `run`, `seq` and `t`, which the service works round."""

import logging
import time
from collections.abc import Callable

from tasstream.wire.messages import Measurement

log = logging.getLogger(__name__)

SHOWN_S = 30.0  # how long a mistake stays in the status after it was last made
_LATEST_UNIX_S = 1e11  # the year 5138 in seconds, and 1973 in milliseconds
_STILL_FRAMES = 20  # in a row with one `t`; a coarse clock gives a few
_COARSEST_TICK_S = 0.1  # at a high rate, a sound clock gives many frames one `t` too
_STEP_S = 2.0
_TOO_FAST = 100.0


def seconds_per_unit(t: float) -> float:
    """1 for Unix seconds; less where the size of `t` shows milli-, micro- or nanoseconds."""
    if not _LATEST_UNIX_S < t < 1e9 * _LATEST_UNIX_S:
        return 1.0
    return 1e-3 if t < 1e3 * _LATEST_UNIX_S else 1e-6 if t < 1e6 * _LATEST_UNIX_S else 1e-9


class SourceFaults:
    """The recent mistakes, one of each kind. Each is logged when it begins."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._seen: dict[str, tuple[float, str]] = {}

    def note(self, kind: str, text: str) -> None:
        now = self._clock()
        if kind not in self._seen or now - self._seen[kind][0] > SHOWN_S:
            log.warning("the sender errs: %s", text)
        self._seen[kind] = now, text

    def current(self) -> list[str]:
        now = self._clock()
        return [text for at, text in self._seen.values() if now - at <= SHOWN_S]


class ClockCheck:
    """Holds the `t` of accepted frames against the times at which they arrive."""

    def __init__(self, faults: SourceFaults, clock: Callable[[], float] = time.monotonic) -> None:
        self._note, self._clock = faults.note, clock
        self._last: Measurement | None = None
        self._moved_at = 0.0  # when the present value of `t` first came
        self._still = 0
        self._window = (0.0, 0.0)  # the arrival and the `t` of a frame up to a second back

    def take(self, frame: Measurement) -> None:
        last, now = self._last, self._clock()
        self._last = frame
        if last is not None and frame.t == last.t:
            self._still += 1
            limit_s = _COARSEST_TICK_S if self._still >= _STILL_FRAMES else 1.5
            if self._still >= 2 and now - self._moved_at > limit_s:
                self._note("still", "'t' stands still; send the time at which each frame was taken")
            return
        waited_s, self._moved_at, self._still = now - self._moved_at, now, 0
        if (unit := seconds_per_unit(frame.t)) != 1:
            prefix = {1e-3: "milli", 1e-6: "micro", 1e-9: "nano"}[unit]
            self._note("unit", f"'t' seems to be in {prefix}seconds; send Unix seconds")
        elif last is None or frame.replay or frame.run != last.run:
            self._window = now, frame.t
        elif frame.seq == last.seq + 1 and not -_STEP_S < frame.t - last.t < waited_s + _STEP_S:
            self._note(
                "step",
                f"'t' stepped by {frame.t - last.t:.4g} from one frame to the next; send Unix "
                "seconds, from a clock that is not set during a run",
            )
            self._window = now, frame.t
        elif (window_s := now - self._window[0]) >= 1:
            ratio = (frame.t - self._window[1]) / window_s
            if ratio > _TOO_FAST:
                self._note("unit", f"'t' runs {ratio:.3g} times too fast; send Unix seconds")
            self._window = now, frame.t
