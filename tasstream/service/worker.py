"""The solver's thread."""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
import logging
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import TYPE_CHECKING

from tasstream.pipeline.averaging import Group, members_of
from tasstream.pipeline.stages import Pipeline
from tasstream.service.backlog import Backlog
from tasstream.wire.messages import Field, Measurement

if TYPE_CHECKING:
    from tasstream.solvers.reconstructor import Reconstructor

log = logging.getLogger(__name__)

_TURN_S = 0.002  # after this long, a turn ends with the frame in hand
_QUIET_S = 0.005  # the longest that the loop leaves frames unread for a turn
_STUCK_S = 120.0


class Worker:
    """Solves the backlog in turns, after each of which the event loop publishes and reads.

    Handing the interpreter lock from thread to thread is dear, so the loop is quiet during a
    turn. Letting the two work side by side is slower.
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
        return 0.0 if began is None or self._answering else began + _QUIET_S - time.monotonic()

    def hand_over(self) -> None:
        with self._backlog.lock:
            if self._turn_began is not None or self._called or not len(self._backlog):
                return
            self._turn_began = time.monotonic()
        self._idle.clear()
        self._orders.put(asyncio.get_running_loop())

    def _work(self) -> None:
        while loop := self._orders.get():
            with contextlib.suppress(RuntimeError):  # the loop closed during a slow solve
                self._solve_all(loop)

    def _solve_all(self, loop: asyncio.AbstractEventLoop) -> None:
        with self._backlog.lock:
            item = self._take(True)
        while item is not None:
            field = self._solve(item)
            now = time.monotonic()
            with self._backlog.lock:
                if field is None:
                    self.failed += self._in_hand
                else:
                    self._solved.append(field)
                turn_is_over = now - (self._turn_began or now) >= _TURN_S
                item = self._take(not turn_is_over)
                call = item is None and not self._called
                self._called |= call
            if call:
                loop.call_soon_threadsafe(self._end_turn)

    def _take(self, go_on: bool) -> Measurement | Group | None:
        """With the lock held. After None, the solver waits for an order."""
        go_on = go_on and not self._stopped
        item = self._backlog.take() if go_on else None
        self._in_hand = 0 if item is None else len(members_of(item))
        if item is None:
            self._turn_began = None
        return item

    def _solve(self, item: Measurement | Group) -> Field | None:
        try:
            if self._shed != (shed := self._backlog.dropped):
                self._shed = shed
                getattr(self._pipeline.reconstructor, "hurry", lambda: None)()
            return self._pipeline(item)
        except Exception:
            self._failures += 1
            if self._failures.bit_count() == 1:
                seq = members_of(item)[-1].seq
                log.exception("the solver failed on frame %d; it counts as dropped", seq)
            with contextlib.suppress(Exception):  # the next frame will show it, and be counted
                self._pipeline.reset()
            return None

    def _end_turn(self) -> None:
        if self._stopped:
            return
        with self._backlog.lock:
            fields, self._solved, self._called = self._solved, [], False
        self._answering = True
        try:
            self._answer(fields)
        finally:
            self._answering = False
        self.hand_over()
        with self._backlog.lock:
            if self._turn_began is None and not self._solved:
                self._idle.set()
