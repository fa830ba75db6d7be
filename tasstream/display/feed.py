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
from tasstream.display.budget import HEARTBEAT_S, PERIOD_S, Budget
from tasstream.display.bulletin import Bulletin
from tasstream.display.encoding import PagePart, join_for_page, members
from tasstream.display.simulator import Simulator
from tasstream.display.trends import Track

MAX_PAGES = 32
MAX_PROBES = 6
_PATIENCE_S = 30.0
_NO_FIELD = PagePart.of({}, {})
_BRIEF = ("run", "quality", "averaged")  # what a page is told of a field that it does not get


class _Ask(BaseModel):
    pixels: list[Annotated[int, Field(ge=0, lt=2**31)]] = Field(max_length=MAX_PROBES)
    quantities: list[Literal["temperature", "mole_fraction"]] = Field(["temperature"], max_length=2)
    maps: bool = True  # not while the page is hidden or paused


class Feed:
    """What one page has yet to be told."""

    def __init__(
        self,
        board: Board,
        simulator: Simulator | None,
        bulletin: Bulletin | None = None,
        budget: Budget | None = None,
    ) -> None:
        """The pages of a plane share a `bulletin`, and those of a server a `budget`."""
        self.track = Track()
        self._board = board
        self._bulletin = bulletin or Bulletin(board, simulator)
        self._budget = budget or Budget([board])
        self._sent_field: object = None
        self._sent_shape: object = None
        self._sent_layout: object = None
        self._sent_report: object = None
        self._sent_at = -math.inf

    def open(self) -> None:
        self._board.trends.flush()
        self._board.trends.tracks.add(self.track)

    def close(self) -> None:
        self._board.trends.flush()
        self._board.trends.tracks.remove(self.track)
        self._budget.leave(self)

    async def wait_for_news(self, maps: bool = True) -> None:
        """Until it is this page's turn, and there is a new field or a heartbeat is due."""
        board, now = self._board, self._board.clock()
        await asyncio.sleep(self._budget.due_at(self, maps, self._sent_at, now) - now)
        heartbeat_in_s = max(0, self._sent_at + HEARTBEAT_S - board.clock())
        for _ in range(round(heartbeat_in_s / PERIOD_S)):
            if board.shown is not self._sent_field:
                break
            await asyncio.sleep(PERIOD_S)

    def update(
        self, pixels: list[int], quantities: Sequence[str] = ("temperature",), maps: bool = True
    ) -> bytes:
        """The news; from the next update on, the rows hold these probes and quantities.

        Without `maps` a field is sent only if its grid is new to the page.
        """
        board, track, part = self._board, self.track, _NO_FIELD
        self._sent_at = now = board.clock()
        head: dict[str, Any] = {
            "now_s": now,
            "age_s": board.age_s,
            "stale_after_s": board.stale_after_s,
            "qualities": board.qualities,
            "replay": board.replay,
            "pixels": track.pixels,
            "quantities": track.quantities,
        }
        if board.layout is not self._sent_layout:
            self._sent_layout = head["layout"] = board.layout
            self._sent_shape = None
        if (field := board.shown) is not None and field is not self._sent_field:
            if maps or field.temperature.shape != self._sent_shape:
                self._sent_field, self._sent_shape = field, field.temperature.shape
                part = self._bulletin.field(field)
            else:
                head["withheld"] = {key: getattr(field, key) for key in _BRIEF}
        if pixels == track.pixels and list(quantities) == list(track.quantities):
            board.trends.hand_over(track)
        else:
            board.trends.flush()
        rows, track.pixels, track.quantities = track.take(), pixels, quantities
        heads = [members(head)]
        if (report := self._bulletin.report(now)) is not self._sent_report:
            self._sent_report = report
            heads.append(b'"report":{%b,"skipped":%d}' % (report, track.skipped))
        return join_for_page(heads, rows, part)


async def feed_page(
    request: web.Request,
    board: Board,
    simulator: Simulator | None,
    bulletin: Bulletin | None = None,
    budget: Budget | None = None,
) -> web.WebSocketResponse:
    if len(board.trends.tracks) >= MAX_PAGES:
        raise web.HTTPServiceUnavailable(text=f"{MAX_PAGES} pages are open; close one")
    socket = web.WebSocketResponse(compress=False, max_msg_size=1024, timeout=0.2)
    feed = Feed(board, simulator, bulletin, budget)
    feed.open()
    try:
        await socket.prepare(request)
        with contextlib.suppress(TimeoutError, ConnectionError, ValidationError):
            while await _answer(socket, feed):
                pass
    finally:
        feed.close()
        if socket.prepared and request.transport:
            request.transport.abort()  # a polite close would wait on a page that reads nothing
    return socket


async def _answer(socket: web.WebSocketResponse, feed: Feed) -> bool:
    async with asyncio.timeout(_PATIENCE_S):
        message = await socket.receive()
        if message.type is not WSMsgType.TEXT:
            return False
        ask = _Ask.model_validate_json(message.data)
        await feed.wait_for_news(ask.maps)
        await socket.send_bytes(feed.update(ask.pixels, ask.quantities, ask.maps))
    return True
