"""Telling new frames from repeated ones, and counting those that never came."""

from collections import deque

from tasstream.wire.messages import Measurement

# Frames in a row, each behind the newest `seq` and each ahead of the last, that mean the
# instrument has restarted its count. Fewer are needed where their times are new as well.
RESTART_WITH_NEW_TIMES = 3
RESTART_WITH_OLD_TIMES = 6


class SequenceTracker:
    def __init__(self) -> None:
        self.lost = 0
        self.restarts = 0
        self._newest: Measurement | None = None
        self._behind: list[int] = []
        self._refused: deque[int] = deque(maxlen=1024)

    def accept(self, frame: Measurement) -> bool:
        """Whether the frame is new, rather than repeated or out of order."""
        newest = self._newest
        if newest is not None and frame.run == newest.run:
            if frame.seq > newest.seq + 1:
                arrived = {seq for seq in self._refused if newest.seq < seq < frame.seq}
                self.lost += frame.seq - newest.seq - 1 - len(arrived)
            elif frame.seq <= newest.seq and not self._restarted(frame, newest):
                return False
        self._newest = frame
        self._behind.clear()
        self._refused.clear()
        return True

    def arrived_malformed(self, run: str, seq: int) -> None:
        """Note a frame that came and was refused, so that its gap is not counted as loss too."""
        if self._newest is not None and run == self._newest.run:
            self._refused.append(seq)

    def _restarted(self, frame: Measurement, newest: Measurement) -> bool:
        if self._behind and frame.seq <= self._behind[-1]:
            self._behind.clear()
        self._behind.append(frame.seq)
        needed = RESTART_WITH_NEW_TIMES if frame.t > newest.t else RESTART_WITH_OLD_TIMES
        restarted = len(self._behind) >= needed
        self.restarts += restarted
        return restarted
