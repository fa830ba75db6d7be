"""Telling new frames from repeated ones, and counting those that never came."""

import math
from collections import deque

from tasstream.wire.faults import SourceFaults
from tasstream.wire.messages import Measurement

# Frames in a row, each behind the newest `seq` and each ahead of the last, that mean the
# instrument has restarted its count. Fewer are needed where their times are new as well.
RESTART_WITH_NEW_TIMES = 3
RESTART_WITH_OLD_TIMES = 6

_JUMP = 100  # a longer step in `seq` is loss only if the count goes on from there
_JUMPS_OF_A_BROKEN_COUNT = 5  # in a row
_NEAR = 8  # a count that goes on this close to where it was has not moved
# A gap is no loss if it is longer than this many frames, and as many again for each second.
_MOST_FRAMES = 2**20
_MOST_LOST = 2**63 - 1  # what a status can carry
_SHORT_RUN = 4  # frames
_RUNS_OF_A_FAULT = 3  # short ones in a row, or returns to an earlier one
_RUNS_KEPT = 16


class _Count:
    """One counter of the sender's, which several runs share if it names them wrongly."""

    def __init__(self, frame: Measurement) -> None:
        self.seq, self.t = frame.seq, frame.t  # of the newest frame
        self.behind: list[int] = []  # the frames refused since
        self.malformed: deque[range] = deque(maxlen=1024)  # likewise, in unbroken spans
        # The gaps since the last step of one, which may yet prove to be wild values.
        self.before_gaps = frame.seq
        self.doubtful_loss = 0
        self.jumps = 0
        self.renamed = False  # whether it has gone on under a new run's name

    def goes_on_with(self, seq: int, flickers: bool) -> bool:
        """Whether a new run that starts at `seq` is this count. `flickers`: runs are short."""
        if flickers and self.renamed:  # also after an outage, and back from a wild value
            return seq > self.seq or bool(self.jumps and 0 < seq - self.before_gaps <= _NEAR)
        return 0 < seq - self.seq <= (_JUMP if flickers else 1)


class SequenceTracker:
    def __init__(self, faults: SourceFaults | None = None) -> None:
        """Without `faults`, it blames no one, and takes long gaps in a row for a thinned stream."""
        self.lost = 0
        self.restarts = 0
        self._note = faults.note if faults else lambda kind, text: None
        self._most_jumps = _JUMPS_OF_A_BROKEN_COUNT if faults else math.inf
        self._counts: dict[str, _Count] = {}  # by run, the present one last
        self._run: str | None = None
        self._run_frames = 0
        self._short_runs = 0
        self._returns = 0

    def accept(self, frame: Measurement, averaged: int = 1) -> bool:
        """Whether the frame, or the last of `averaged`, is new: not repeated or out of order."""
        if frame.run != self._run and self._begins_a_count(frame):
            return True
        self._run_frames += 1
        count = self._counts[frame.run]
        step = frame.seq - count.seq
        if 0 < step <= averaged:
            count.before_gaps, count.doubtful_loss, count.jumps = frame.seq, 0, 0
        elif step > 0:
            self._step_over_gap(count, frame, step - averaged)
        elif not self._step_back(count, frame):
            return False
        count.seq, count.t = frame.seq, frame.t
        count.behind.clear()
        count.malformed.clear()
        return True

    def arrived_malformed(self, run: str, seq: int) -> None:
        """Note a frame that came and was refused, so that its gap is not counted as loss too."""
        if run not in self._counts and self._run and self._short_runs >= _RUNS_OF_A_FAULT:
            run = self._run
        if run in self._counts:
            spans = self._counts[run].malformed
            if spans and seq == spans[-1].stop:
                spans[-1] = range(spans[-1].start, seq + 1)
            else:
                spans.append(range(seq, seq + 1))

    def _begins_a_count(self, frame: Measurement) -> bool:
        """Change to the frame's run; false if it goes on with a count that is known."""
        present = None if self._run is None else self._counts[self._run]
        self._short_runs = self._short_runs + 1 if 0 < self._run_frames <= _SHORT_RUN else 0
        flickers = self._short_runs >= _RUNS_OF_A_FAULT
        count = self._counts.pop(frame.run, None)
        if count and frame.seq <= count.seq:
            count = None
        self._returns = self._returns + 1 if count else 0
        if not count and present and present.goes_on_with(frame.seq, flickers):
            count, present.renamed = present, True
        if self._returns >= _RUNS_OF_A_FAULT:
            self._note(
                "run",
                "runs alternate, and each change starts the solver cold; "
                "give each instrument a port and a plane of its own",
            )
        elif flickers:
            self._note(
                "run",
                "'run' changes with nearly every frame, and each change starts the solver cold; "
                "keep one name for a whole run",
            )
        self._counts[frame.run] = count or _Count(frame)
        if len(self._counts) > _RUNS_KEPT:
            del self._counts[next(iter(self._counts))]
        self._run, self._run_frames = frame.run, 0 if count else 1
        return count is None

    def _step_over_gap(self, count: _Count, frame: Measurement, gap: int) -> None:
        counted_to = count.seq + 1
        for span in sorted(count.malformed, key=lambda span: span.start):
            start, stop = max(span.start, counted_to), min(span.stop, frame.seq)
            if start < stop:
                gap, counted_to = gap - (stop - start), stop
        gap = max(gap, 0)
        if gap < _JUMP:  # the count goes on, so any jump before this was a true gap
            count.before_gaps, count.doubtful_loss, count.jumps = count.seq, 0, 0
        else:
            count.before_gaps = count.before_gaps if count.jumps else count.seq
            count.jumps += 1
        if count.jumps >= self._most_jumps:
            self._take_back_loss(count)
            self._note(
                "seq",
                f"'seq' rises by {frame.seq - count.seq} a frame, so loss cannot be counted; "
                "send a count that rises by one, and check its byte order",
            )
        elif gap > _MOST_FRAMES * (1 + min(max(frame.t - count.t, 0), _MOST_FRAMES)):
            self._note_wild(frame.seq, count.seq)
        else:
            gap = min(gap, _MOST_LOST - self.lost)
            self.lost += gap
            count.doubtful_loss += gap

    def _step_back(self, count: _Count, frame: Measurement) -> bool:
        """Whether to follow a `seq` that is not ahead of the newest."""
        if frame.seq != count.seq and count.jumps >= self._most_jumps:
            return True
        if count.behind and frame.seq <= count.behind[-1]:
            count.behind.clear()
        count.behind.append(frame.seq)
        needed = RESTART_WITH_NEW_TIMES if frame.t > count.t else RESTART_WITH_OLD_TIMES
        certain = len(count.behind) >= needed or count.seq - frame.seq > _MOST_FRAMES
        missing = count.behind[0] - count.before_gaps - 1
        if 0 <= missing < _NEAR and (certain or (count.jumps and frame.t >= count.t)):
            self._take_back_loss(count)  # the newest `seq` was wild, and the count never moved
            self.lost += min(max(0, missing - max(1, count.jumps)), _MOST_LOST - self.lost)
            self._note_wild(count.seq, count.before_gaps)
        elif certain:
            self.restarts += 1
        else:
            return False
        count.before_gaps, count.doubtful_loss, count.jumps = frame.seq, 0, 0
        return True

    def _take_back_loss(self, count: _Count) -> None:
        self.lost -= count.doubtful_loss
        count.doubtful_loss = 0

    def _note_wild(self, seq: int, before: int) -> None:
        self._note(
            "seq",
            f"'seq' jumped from {before} to {seq}, which is not counted as loss; "
            "send a count that rises by one, and check its byte order",
        )
