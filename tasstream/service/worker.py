"""The solver's thread, and when the event loop does without it."""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
import logging
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import TYPE_CHECKING

from tasstream.pipeline.grouping import Group, members_of
from tasstream.pipeline.stages import Pipeline
from tasstream.service.backlog import Backlog
from tasstream.service.pacing import TURN_S, Pace
from tasstream.wire.messages import Field, Measurement

if TYPE_CHECKING:
    from tasstream.solvers.reconstructor import Reconstructor

log = logging.getLogger(__name__)

_MOST_AT_ONCE = 16  # frames
_QUIET_S = 0.005  # the longest that the loop leaves frames unread for a turn
_STUCK_S = 120.0


class Worker:
    """Solves the backlog, several frames at a time where several wait.

    The default solver leaves the interpreter lock free for a whole batch, and the event loop reads
    and publishes meanwhile. Other stages make many short calls, and handing the lock from thread
    to thread at each costs more than it gains. With those, the loop is quiet during a turn.

    Waking the thread and being woken by it cost a third of a frame, and each wake can wait some
    milliseconds for a core. So while the loop can keep up with the default solver's frames, it
    takes the turns itself; `Pace` judges that.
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
        self._failures = 0
        self.runs_beside = self._pipeline.runs_beside
        self._pace = Pace(backlog, _MOST_AT_ONCE if self._pipeline.takes_batches else 1)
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
            if self._is_at_work or not self._backlog:
                return
            self._turn_began = time.monotonic()
        self._idle.clear()
        if self.runs_beside and self._pace.suits_the_loop():
            self._take_turn_here()
        else:
            self._orders.put(asyncio.get_running_loop())

    @property
    def _is_at_work(self) -> bool:
        """A turn is under way, or its fields wait for the loop. Hold the backlog's lock."""
        return self._turn_began is not None or self._called

    def _take_turn_here(self) -> None:
        if items := self._take(first=True):
            self._solve(items, lambda: None)
        self._turn_began = None
        self._deliver()
        if self._next_turn:  # one at a time, or turns would crowd out reading
            self._next_turn.cancel()
        if self._backlog and not self._stopped:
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
        with self._backlog.lock:
            now = time.monotonic()
            if first or self.runs_beside:
                self._turn_began = now
            is_over = self._stopped or now - (self._turn_began or now) >= TURN_S
            # A loop that lags must catch up, so that overload is shed here, where it is counted.
            is_over |= self._called and len(self._solved) >= 2 * _MOST_AT_ONCE
            items = [] if is_over else self._backlog.take_many(self._pace.at_once)
            self._in_hand = sum(map(len, map(members_of, items)))
            if not items:
                self._turn_began = None
        return items

    def _solve(self, items: list[Measurement | Group], call_loop: Callable[[], None]) -> None:
        began, done, all_solved = time.monotonic(), 0, True
        try:
            if self._pace.begin_turn(items):
                getattr(self._pipeline.reconstructor, "hurry", lambda: None)()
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
            self._pace.expect_a_cold_start()
            for item in items[done:] if len(items) > 1 else ():  # to drop only the one that fails
                self._solve([item], call_loop)
            return
        self._pace.end_turn((time.monotonic() - began) / len(items), all_solved)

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
            if not (self._is_at_work or self._solved or self._backlog):
                self._idle.set()

    def _deliver(self) -> None:
        with self._backlog.lock:
            fields, self._solved, self._called = self._solved, [], False
        self._answering = True
        try:
            self._answer(fields)
        finally:
            self._answering = False
