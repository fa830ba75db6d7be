"""Giving each frame the run, number and time that the wire format asks for."""

import secrets
import time
from collections.abc import Callable

from tasstream.bridge.arrivals import Arrival
from tasstream.wire.codec import MAX_RUN_LENGTH

_LABVIEW_TO_UNIX_S = 2_082_844_800  # from 1904 to 1970
_REORDERED = 16  # frames; a number further back than this is a new start
_PAUSE_S = 1.0  # after which any number that does not rise is a new start


class Numbering:
    """Keeps the sender's numbers and times where it gives them, and makes them where it does not.

    A run lasts through reconnections, so that the solver stays warm. A new one begins when the
    sender's numbers or its clock start again.
    """

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._run = ""
        self._last: Arrival | None = None
        self._last_came = 0.0
        self._next_seq = 0
        self._offset_s: float | None = None  # from the sender's clock to Unix time

    def skip(self) -> None:
        """A refused message leaves a gap, so that the service counts it as lost."""
        self._next_seq += 1

    def label(self, arrival: Arrival) -> tuple[str, int, float]:
        """The frame's `run`, `seq` and `t`."""
        now = self._clock()
        if self._starts_again(arrival, now):
            name = (arrival.run or "bridge")[: MAX_RUN_LENGTH - 30]
            began = time.strftime("%Y%m%dT%H%M%S", time.localtime(now))
            self._run = f"{name} {began}-{secrets.token_hex(2)}"
            self._next_seq, self._offset_s = 0, None
        self._last, self._last_came = arrival, now
        seq = self._next_seq if arrival.seq is None else arrival.seq
        self._next_seq = seq + 1
        if arrival.t is None:
            return self._run, seq, now
        if self._offset_s is None:
            self._offset_s = _offset_s(arrival.t, now)
        return self._run, seq, arrival.t + self._offset_s

    def _starts_again(self, arrival: Arrival, now: float) -> bool:
        last = self._last
        if last is None or arrival.run != last.run:
            return True
        if arrival.seq is None or last.seq is None:
            return arrival.t is not None and last.t is not None and arrival.t < last.t - _PAUSE_S
        paused = now - self._last_came > _PAUSE_S
        back = last.seq - arrival.seq
        return back > _REORDERED or (back >= 0 and paused) or (back > 1 >= arrival.seq)


def _offset_s(t: float, now: float) -> float:
    """Judged by a run's first time: LabVIEW's, Unix's, or seconds from a start of its own."""
    if t > 3e9:  # 1999 for LabVIEW, and 2065 for Unix
        return -_LABVIEW_TO_UNIX_S
    return 0.0 if t > 1e9 else now - t
