"""Playing a file's frames as the instrument that measured them."""

import logging
import math
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import zmq

from tasstream.errors import UserError
from tasstream.transport.keys import Keys
from tasstream.transport.sender import Sender
from tasstream.wire.codec import MAX_RUN_LENGTH
from tasstream.wire.messages import Measurement

log = logging.getLogger(__name__)

_BETWEEN_RUNS_S = 2.0  # the longest pause, in the recording's time
_JITTER_S = 1.0  # a longer step back is a clock that was reset
_LONG_PAUSE_S = 10.0
_MAX_LAG_S = 1.0  # further behind than this, the pace is taken up afresh rather than caught up
_QUEUE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Pace:
    speed: float | None = None  # times the recorded pace; 0 for as fast as frames are taken
    rate_hz: float | None = None

    def __post_init__(self) -> None:
        if self.speed is not None and self.rate_hz is not None:
            raise UserError("give --speed or --rate, not both")
        if self.speed is not None and not self.speed >= 0:
            raise UserError(f"--speed is {self.speed:g}; give a multiple such as 0.5 or 10")
        if self.rate_hz is not None and not self.rate_hz > 0:
            raise UserError(f"--rate is {self.rate_hz:g}; give frames a second, above zero")

    def wait_s(self, previous: Measurement, frame: Measurement) -> float:
        """From the time at which one frame is due to the time of the next."""
        if self.rate_hz:
            return 1 / self.rate_hz
        step_s = frame.t - previous.t
        if self.speed == 0 or not -_JITTER_S < step_s < math.inf:
            return 0.0
        if frame.run != previous.run:
            step_s = min(step_s, _BETWEEN_RUNS_S)
        return step_s / (self.speed or 1)


class Player(Sender):
    """A sender that drops nothing: it goes no faster than its slowest subscriber."""

    def __init__(self, endpoint: str, shape: tuple[int, int], keys: Keys | None = None) -> None:
        super().__init__(
            endpoint, keys=keys, queue=min(1000, _QUEUE_BYTES // 8 // math.prod(shape))
        )
        self._socket.set(zmq.XPUB_NODROP, 1)
        self.sent = 0

    def play(self, frames: Iterable[Measurement], pace: Pace, *, as_new: bool = False) -> None:
        """Returns once the last frame has left. `as_new` gives new run names and present times."""
        mark = f" (replay {secrets.token_hex(3)})"
        previous, due = None, 0.0
        for frame in frames:
            if previous is None:
                due = time.monotonic()
            else:
                due = max(due + pace.wait_s(previous, frame), time.monotonic() - _MAX_LAG_S)
                _sleep_until(due)
            previous = frame
            named = _renamed(frame, mark, time.time()) if as_new else frame
            self.send(replace(named, replay=True))
            self.sent += 1
        self._socket.linger = -1
        self.close()


def looped(frames: Callable[[], Iterable[Measurement]]) -> Iterator[Measurement]:
    """Lap after lap, each under new run names, with times that go on from the lap before."""
    shift_s = 0.0
    for lap in count(1):
        first_t = last_t = 0.0
        step_s = 0.01  # for a single frame
        for index, frame in enumerate(frames()):
            if not index:
                first_t = frame.t
            elif frame.t > last_t:
                step_s = frame.t - last_t
            last_t = frame.t
            yield frame if lap == 1 else _renamed(frame, f" (lap {lap})", frame.t + shift_s)
        shift_s += last_t - first_t + step_s


def _renamed(frame: Measurement, mark: str, t: float) -> Measurement:
    return replace(frame, run=frame.run[: MAX_RUN_LENGTH - len(mark)] + mark, t=t)


def _sleep_until(due: float) -> None:
    if (wait_s := due - time.monotonic()) > _LONG_PAUSE_S:
        log.info("the next frame is due in %.0f s; --rate leaves pauses out", wait_s)
    while (wait_s := due - time.monotonic()) > 0:
        time.sleep(min(wait_s, 60))
