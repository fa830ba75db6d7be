"""The solver's thread, and when the event loop does without it."""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
import logging
import math
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import TYPE_CHECKING

from tasstream.pipeline.grouping import Group, members_of
from tasstream.pipeline.stages import Pipeline
from tasstream.service.backlog import Backlog
from tasstream.wire.messages import Field, Measurement

if TYPE_CHECKING:
    from tasstream.solvers.reconstructor import Reconstructor

log = logging.getLogger(__name__)

_TURN_S = 0.002  # about how long the solver works before the loop gets its fields
_MOST_AT_ONCE = 16  # frames
_QUIET_S = 0.005  # the longest that the loop leaves frames unread for a turn
_STUCK_S = 120.0
_LIGHT_S = 0.01  # of waiting work, up to which the loop does it itself
_READ_S = 25e-6  # about what reading a frame costs the loop
_SHORT_RUN = 16  # fields; a run of fewer costs more for its cold start than for all the rest


class Worker:
    """Solves the backlog, several frames at a time where several wait.

    The default solver leaves the interpreter lock free for a whole batch, and the event loop reads
    and publishes meanwhile. Other stages make many short calls, and handing the lock from thread
    to thread at each costs more than it gains. With those, the loop is quiet during a turn.

    Waking the thread and being woken by it cost a third of a frame, and each wake can wait some
    milliseconds for a core. So while the default solver's frames are quick and few wait, the loop
    takes the turns itself.
    """

    def __init__(
        self,
        reconstructor: Pipeline | Reconstructor,
        backlog: Backlog,
        answer: Callable[[list[Field]], None],
    ) -> None:
        """`answer` is called on the loop after each turn."""
        self.failed = 0  # frames
        self._pipeline = (
            reconstructor if isinstance(reconstructor, Pipeline) else Pipeline(reconstructor)
        )
        self._backlog, self._answer = backlog, answer
        self._orders: SimpleQueue[asyncio.AbstractEventLoop | None] = SimpleQueue()
        self._idle = asyncio.Event()
        self._idle.set()
        self._stopped = False
        self._answering = False
        self._failures = self._shed = 0
        self.runs_beside = self._pipeline.runs_beside
        self._most_at_once = _MOST_AT_ONCE if self._pipeline.takes_batches else 1
        self._frame_s = math.inf  # what each took in the last turn,
        self._usual_frame_s = math.inf  # and what one of this run takes that is solved
        self._run: str | None = None
        self._run_length = self._last_run_length = _SHORT_RUN
        self._next_turn: asyncio.Handle | None = None  # on the loop
        self._thread: threading.Thread | None = None
        # Shared by the two threads, under the backlog's lock.
        self._turn_began: float | None = None  # None while the solver waits for an order
        self._in_hand = 0  # frames
        self._solved: list[Field] = []
        self._called = False  # whether the loop has yet to come for `_solved`

    @property
    def healthy(self) -> bool:
        began, thread = self._turn_began, self._thread
        if self._stopped or thread is None or not thread.is_alive():
            return False
        return began is None or time.monotonic() - began < _STUCK_S

    def tally(self) -> tuple[int, int]:
        """The frames dropped, and those still to be answered, at one moment."""
        with self._backlog.lock:
            solved = sum(field.averaged for field in self._solved)
            return self._backlog.dropped + self.failed, len(self._backlog) + self._in_hand + solved

    def start(self) -> None:
        run = contextvars.copy_context().run
        self._thread = threading.Thread(target=run, args=[self._work], name="solver", daemon=True)
        self._thread.start()

    async def stop(self, timeout_s: float) -> None:
        """Go on with the backlog for at most that long."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._idle.wait(), timeout_s)
        self._stopped = True
        self._orders.put(None)

    def wait_s(self) -> float:
        began = self._turn_began
        if began is None or self._answering or self.runs_beside:
            return 0.0
        return began + _QUIET_S - time.monotonic()

    def hand_over(self) -> None:
        """Begin a turn, unless one is under way or nothing waits."""
        with self._backlog.lock:
            if self._turn_began is not None or self._called or not len(self._backlog):
                return
            self._turn_began = time.monotonic()
        self._idle.clear()
        if self._is_light():
            self._take_turn_here()
        else:
            self._orders.put(asyncio.get_running_loop())

    def _is_light(self) -> bool:
        """Whether the loop can do what waits. A new run's cold start is no light work."""
        if not self.runs_beside or self._usual_frame_s > _TURN_S:
            return False
        count, run = self._backlog.peek()
        # Where means are quicker to solve than their frames to read, the thread only hinders.
        most_s = max(_LIGHT_S, len(self._backlog) * _READ_S)
        return run == self._run and count * self._usual_frame_s <= most_s

    def _take_turn_here(self) -> None:
        if items := self._take(first=True):
            self._solve(items, lambda: None)
        self._turn_began = None
        self._deliver()
        if self._next_turn:  # one at a time, or turns would crowd out reading
            self._next_turn.cancel()
        if len(self._backlog) and not self._stopped:
            self._next_turn = asyncio.get_running_loop().call_soon(self.hand_over)
        else:
            self._idle.set()

    def _work(self) -> None:
        while loop := self._orders.get():
            call_loop, items = partial(self._call, loop), self._take(first=True)
            while items:
                self._solve(items, call_loop)
                items = self._take(first=False)
            call_loop()

    def _take(self, first: bool) -> list[Measurement | Group]:
        """After taking none, the solver waits for an order."""
        at_once = max(1, min(int(_TURN_S / self._frame_s), self._most_at_once))
        with self._backlog.lock:
            now = time.monotonic()
            if first or self.runs_beside:
                self._turn_began = now
            is_over = self._stopped or now - (self._turn_began or now) >= _TURN_S
            # A loop that lags must catch up, so that overload is shed here, where it is counted.
            is_over |= self._called and len(self._solved) >= 2 * _MOST_AT_ONCE
            items = [] if is_over else self._backlog.take_many(at_once)
            self._in_hand = _count_frames(items)
            if not items:
                self._turn_began = None
        return items

    def _solve(self, items: list[Measurement | Group], call_loop: Callable[[], None]) -> None:
        began, done, all_solved = time.monotonic(), 0, True
        try:
            self._follow_run(items)
            self._hurry_if_behind()
            fields = self._pipeline.many(items)
            if self.runs_beside and self._solved:  # it can publish those during the long call
                call_loop()
            for field in fields:
                done += 1
                all_solved &= field.quality != "bad"
                with self._backlog.lock:
                    self._solved.append(field)
                    self._in_hand -= field.averaged
        except Exception:
            if len(items) == 1:
                self._count_failure(members_of(items[0]))
            else:
                log.warning("a batch of frames failed, and is solved again singly", exc_info=True)
            with contextlib.suppress(Exception):  # the next frame will show it, and be counted
                self._pipeline.reset()
            self._usual_frame_s = math.inf
            for item in items[done:] if len(items) > 1 else ():  # to drop only the one that fails
                self._solve([item], call_loop)
            return
        self._frame_s = (time.monotonic() - began) / len(items) + 1e-9
        if all_solved:  # a refused frame costs next to nothing, and one stall says little
            self._usual_frame_s = min(self._frame_s, 2 * self._usual_frame_s)

    def _follow_run(self, items: list[Measurement | Group]) -> None:
        if (run := members_of(items[0])[0].run) != self._run:
            self._run, self._last_run_length, self._run_length = run, self._run_length, 0
            self._usual_frame_s = math.inf
        self._run_length += len(items)

    def _hurry_if_behind(self) -> None:
        """If frames have been shed, or are about to be for one cold start after another."""
        shed_before, self._shed = self._shed, self._backlog.dropped
        runs_are_short = max(self._run_length, self._last_run_length) < _SHORT_RUN
        if self._shed != shed_before or (runs_are_short and self._backlog.is_late):
            getattr(self._pipeline.reconstructor, "hurry", lambda: None)()

    def _count_failure(self, frames: tuple[Measurement, ...]) -> None:
        self._failures += 1
        if self._failures.bit_count() == 1:
            log.exception("the solver failed on frame %d; it counts as dropped", frames[-1].seq)
        with self._backlog.lock:
            self.failed += len(frames)
            self._in_hand -= len(frames)

    def _call(self, loop: asyncio.AbstractEventLoop) -> None:
        """Have the loop come for the fields, unless it is on its way."""
        with self._backlog.lock:
            called, self._called = self._called, True
        if not called:
            with contextlib.suppress(RuntimeError):  # the loop closed during a slow solve
                loop.call_soon_threadsafe(self._end_turn)

    def _end_turn(self) -> None:
        if self._stopped:
            return
        self._deliver()
        self.hand_over()
        with self._backlog.lock:
            if self._turn_began is None and not (self._solved or self._called or self._backlog):
                self._idle.set()

    def _deliver(self) -> None:
        with self._backlog.lock:
            fields, self._solved, self._called = self._solved, [], False
        self._answering = True
        try:
            self._answer(fields)
        finally:
            self._answering = False


def _count_frames(items: list[Measurement | Group]) -> int:
    return sum(map(len, map(members_of, items)))
