"""The solver's thread."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import TYPE_CHECKING

from tasstream.pipeline.stages import Pipeline
from tasstream.service.backlog import Backlog
from tasstream.wire.messages import Field

if TYPE_CHECKING:
    from tasstream.solvers.reconstructor import Reconstructor

log = logging.getLogger(__name__)

_TURN_S = 0.002  # after this long, a turn ends with the frame in hand
_QUIET_S = 0.005  # the longest that the loop leaves frames unread for a turn
_STUCK_S = 120.0


class Worker:
    """Solves the backlog in turns with the event loop.

    Two busy threads pass the interpreter lock to and fro at every socket call, which costs more
    than a solve. So the loop reads all that has come, and is quiet while the solver takes a turn.
    """

    def __init__(
        self,
        reconstructor: Pipeline | Reconstructor,
        backlog: Backlog,
        answer: Callable[[list[Field]], None],
    ) -> None:
        """`answer` is called on the loop after each turn."""
        self.failed = 0
        self._pipeline = (
            reconstructor if isinstance(reconstructor, Pipeline) else Pipeline(reconstructor)
        )
        self._backlog, self._answer = backlog, answer
        self._orders: SimpleQueue[asyncio.AbstractEventLoop | None] = SimpleQueue()
        self._turn_began: float | None = None
        self._idle = asyncio.Event()
        self._idle.set()
        self._stopped = False
        self._thread = threading.Thread(target=self._work, name="solver", daemon=True)

    @property
    def healthy(self) -> bool:
        began = self._turn_began
        return self._thread.is_alive() and (began is None or time.monotonic() - began < _STUCK_S)

    def start(self) -> None:
        self._thread.start()

    async def stop(self, timeout_s: float) -> None:
        """Go on with the backlog for at most that long."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._idle.wait(), timeout_s)
        self._stopped = True
        self._orders.put(None)

    def wait_s(self) -> float:
        return 0.0 if self._turn_began is None else self._turn_began + _QUIET_S - time.monotonic()

    def hand_over(self) -> None:
        if self._turn_began is None and len(self._backlog):
            self._turn_began = time.monotonic()
            self._idle.clear()
            self._orders.put(asyncio.get_running_loop())

    def _work(self) -> None:
        while loop := self._orders.get():
            fields = self._take_turn()
            with contextlib.suppress(RuntimeError):  # the loop closed during a slow solve
                loop.call_soon_threadsafe(self._end_turn, fields)

    def _take_turn(self) -> list[Field]:
        fields: list[Field] = []
        end = time.monotonic() + _TURN_S
        while frame := self._backlog.take():
            try:
                fields.append(self._pipeline(frame))
            except Exception:
                self.failed += 1
                if self.failed.bit_count() == 1:
                    log.exception("the solver failed on frame %d; it counts as dropped", frame.seq)
                self._pipeline.reset()
            if time.monotonic() > end:
                break
        return fields

    def _end_turn(self, fields: list[Field]) -> None:
        self._turn_began = None
        if not self._stopped:
            self._answer(fields)
            self.hand_over()
        if self._turn_began is None:
            self._idle.set()
