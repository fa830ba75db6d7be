"""The WebSocket of one page.

Browsers give WebSockets no backpressure, so a page asks for each update once it has drawn the
last. One that stalls is sent nothing, and is let go after a while; it reconnects when it wakes.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from aiohttp import WSMsgType, web
from pydantic import BaseModel, Field, ValidationError

from tasstream.display.board import Board
from tasstream.display.encoding import arrays_of, describe, pack_for_page
from tasstream.display.guard import is_loopback
from tasstream.display.simulator import Simulator
from tasstream.display.trends import Track

MAX_PAGES = 32
MAX_PROBES = 6
_PERIOD_S = 1 / 30
_HEARTBEAT_S = 0.25
_BUSY_FRAMES = 15
_PATIENCE_S = 30.0


class _Ask(BaseModel):
    pixels: list[Annotated[int, Field(ge=0, lt=2**31)]] = Field(max_length=MAX_PROBES)
    quantities: list[Literal["temperature", "mole_fraction"]] = Field(["temperature"], max_length=2)


class Feed:
    """What one page has yet to be told."""

    def __init__(self, board: Board, simulator: Simulator | None, local: bool = False) -> None:
        """A `local` page is drawn on this machine."""
        self.track = Track(local)
        self._board = board
        self._simulator = simulator
        self._sent_field: object = None
        self._sent_layout: object = None
        self._sent_at = self._reported_at = -math.inf

    async def wait_for_news(self) -> None:
        """Until there is a new field, or a heartbeat is due."""
        board = self._board
        await asyncio.sleep(max(0, self._sent_at + self._period_s() - board.clock()))
        heartbeat_in_s = max(0, self._sent_at + _HEARTBEAT_S - board.clock())
        for _ in range(round(heartbeat_in_s / _PERIOD_S)):
            if board.shown is not self._sent_field:
                break
            await asyncio.sleep(_PERIOD_S)

    def _period_s(self) -> float:
        """Frames come before pages. Those that are drawn on this machine take its processors, so
        they share one page's updates; and all slow down while frames wait for the solver.
        """
        if self._board.counters().get("queued", 0) > _BUSY_FRAMES:
            return _HEARTBEAT_S
        sharing = sum(track.local for track in self._board.trends.tracks) if self.track.local else 1
        return min(sharing * _PERIOD_S, _HEARTBEAT_S)

    def update(self, pixels: list[int], quantities: Sequence[str] = ("temperature",)) -> bytes:
        """The news; from the next update on, the rows hold these probes and quantities."""
        board, track = self._board, self.track
        self._sent_at = now = board.clock()
        head: dict[str, Any] = {
            "now_s": now,
            "age_s": board.age_s,
            "stale_after_s": board.stale_after_s,
            "qualities": board.qualities,
            "pixels": track.pixels,
            "quantities": track.quantities,
        }
        arrays = {}
        if board.layout is not self._sent_layout:
            self._sent_layout = head["layout"] = board.layout
        if (field := board.shown) is not None and field is not self._sent_field:
            self._sent_field = field
            head["field"] = describe(field) | {
                "shape": field.temperature.shape,
                "averaged": field.averaged,
                "values": board.values,
            }
            arrays = arrays_of(field) | (self._simulator.truth(field) if self._simulator else {})
        if now - self._reported_at >= _HEARTBEAT_S - _PERIOD_S:
            self._reported_at = now
            head["report"] = self._report()
        board.trends.flush()
        rows, track.pixels, track.quantities = track.take(), pixels, quantities
        return pack_for_page(head, rows, arrays)

    def _report(self) -> dict[str, Any]:
        board = self._board
        report = board.status.model_dump(exclude={"alarms", "alarm_counts"}) | {
            "healthy": board.healthy(),
            "counters": board.counters(),
            "malformed": board.malformed,
            "skipped": self.track.skipped,
            "alarms": [alarm for alarm in board.alarms.values() if alarm.active],
            "history": list(board.history),
            "demo": self._simulator and self._simulator.state,
        }
        for extra in board.extras:
            report |= extra.report()
        return report


async def feed_page(
    request: web.Request, board: Board, simulator: Simulator | None
) -> web.WebSocketResponse:
    if len(board.trends.tracks) >= MAX_PAGES:
        raise web.HTTPServiceUnavailable(text=f"{MAX_PAGES} pages are open; close one")
    socket = web.WebSocketResponse(compress=False, max_msg_size=1024, timeout=0.2)
    feed = Feed(board, simulator, local=is_loopback(request.remote or ""))
    board.trends.tracks.add(feed.track)
    try:
        await socket.prepare(request)
        with contextlib.suppress(TimeoutError, ConnectionError, ValidationError):
            while await _answer(socket, feed):
                pass
    finally:
        board.trends.flush()
        board.trends.tracks.remove(feed.track)
        if socket.prepared and request.transport:
            request.transport.abort()  # a polite close would wait on a page that reads nothing
    return socket


async def _answer(socket: web.WebSocketResponse, feed: Feed) -> bool:
    async with asyncio.timeout(_PATIENCE_S):
        message = await socket.receive()
        if message.type is not WSMsgType.TEXT:
            return False
        ask = _Ask.model_validate_json(message.data)
        await feed.wait_for_news()
        await socket.send_bytes(feed.update(ask.pixels, ask.quantities))
    return True
