"""How many frames make a turn of the solver, who takes it, and when to hurry."""

import math

from tasstream.pipeline.grouping import Group, members_of
from tasstream.service.backlog import Backlog
from tasstream.wire.messages import Measurement

TURN_S = 0.002  # about how long the solver works before the loop gets its fields
_CATCH_UP_TURNS = 32  # that the loop may take without emptying the queue
# Shares of the time that a frame may wait. Past them the loop gives up catching up, and cold starts
# that follow each other are cut short. The rest of that time is left for riding out a stall.
_LATE_FOR_THE_LOOP, _LATE_FOR_COLD_STARTS = 0.5, 0.25
_READ_S = 25e-6  # about what reading a frame costs the loop
_READING_S = 0.005  # about how long the loop reads between two turns, while messages pile up
_FORGETTING = 1.01  # by which the least cost of a frame rises with each turn
_SHORT_RUN = 16  # fields; a run of fewer costs more for its cold start than for all the rest


class Pace:
    """Plans each turn by what the last ones cost. Only whoever has the turn may call it."""

    def __init__(self, backlog: Backlog, most_at_once: int) -> None:
        self._backlog, self._most_at_once = backlog, most_at_once
        self._frame_s = math.inf  # what each took in the last turn;
        self._usual_frame_s = math.inf  # and what one of this run takes that is solved,
        self._least_frame_s = math.inf  # at the least, of late
        self._group_size = 1
        self._catch_up_turns = _CATCH_UP_TURNS  # left; each light turn restores one
        self._shed = 0
        self._run: str | None = None
        self._run_length = self._last_run_length = _SHORT_RUN

    @property
    def at_once(self) -> int:
        """How many frames or groups to take for the next turn."""
        turn_s, frame_s = TURN_S, self._frame_s
        if self._is_bound_by_reading:  # as many as the loop can have read since the last turn
            turn_s, frame_s = _READING_S, self._least_frame_s
        elif self._usual_frame_s < math.inf:
            frame_s = max(frame_s, self._usual_frame_s)
        return max(1, min(int(turn_s / frame_s), self._most_at_once))

    @property
    def _is_bound_by_reading(self) -> bool:
        """Whether a group is quicker to solve than its frames are to read.

        The thread then only hinders, and so would shorter turns. It goes by the quickest of the
        last few dozen turns, since a recorder that shares the interpreter makes many seem slow.
        """
        return self._least_frame_s <= self._group_size * _READ_S

    def suits_the_loop(self) -> bool:
        """Whether the event loop should take the next turn itself. Ask once for each turn.

        The thread gets a new run's cold start, frames that take longer than a turn, and a stream
        that outruns the loop. But a long queue may only follow a stall, and on a machine that
        stalls the two threads keep waiting for each other. So the loop first tries to catch up,
        while there is time.
        """
        count, run = self._backlog.peek()
        if run != self._run or self._usual_frame_s > TURN_S:
            return False
        if count <= self.at_once or self._is_bound_by_reading:
            self._catch_up_turns = min(self._catch_up_turns + 1, _CATCH_UP_TURNS)
            return True
        delay_s = max(self._backlog.waited_s, count * self._usual_frame_s)
        if delay_s > _LATE_FOR_THE_LOOP * self._backlog.max_age_s or not self._catch_up_turns:
            return False
        self._catch_up_turns -= 1
        return True

    def begin_turn(self, items: list[Measurement | Group]) -> bool:
        """Count these towards their run. Returns whether to hurry: frames have been shed since
        the last turn, or are piling up behind one cold start after another.
        """
        members = members_of(items[0])
        self._group_size = len(members)
        if (run := members[0].run) != self._run:
            self._run, self._last_run_length, self._run_length = run, self._run_length, 0
            self.expect_a_cold_start()
        self._run_length += len(items)
        shed_before, self._shed = self._shed, self._backlog.dropped
        runs_are_short = max(self._run_length, self._last_run_length) < _SHORT_RUN
        late_s = _LATE_FOR_COLD_STARTS * self._backlog.max_age_s
        return self._shed != shed_before or (runs_are_short and self._backlog.waited_s > late_s)

    def end_turn(self, frame_s: float, all_solved: bool) -> None:
        self._frame_s = frame_s + 1e-9
        if all_solved:  # a refused frame costs next to nothing, and one stall says little
            self._usual_frame_s = min(self._frame_s, 2 * self._usual_frame_s)
            self._least_frame_s = min(self._frame_s, _FORGETTING * self._least_frame_s)

    def expect_a_cold_start(self) -> None:
        self._usual_frame_s = self._least_frame_s = math.inf
