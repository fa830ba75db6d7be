"""What each HTTP path answers."""

import asyncio
from pathlib import Path

from aiohttp import web
from prometheus_client import generate_latest

from tasstream.display.board import Board
from tasstream.display.encoding import arrays_of, describe, dump_with_arrays
from tasstream.display.feed import feed_page
from tasstream.display.metrics import Snapshot
from tasstream.display.simulator import Simulator
from tasstream.errors import UserError
from tasstream.wire.codec import VERSION

_PAGE = Path(__file__).with_name("page")
_SIMULATOR_S = 5.0
# Not from `mimetypes`: Windows' registry may call a module text/plain, which browsers refuse.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class Routes:
    def __init__(self, board: Board, simulator: Simulator | None) -> None:
        self._board = board
        self._simulator = simulator
        self._files = {
            file.name: (file.read_bytes(), _TYPES[file.suffix])
            for file in _PAGE.iterdir()
            if file.suffix in _TYPES
        }

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._file),
            web.get("/page/{name}", self._file),
            web.get("/feed", self._feed),
            web.get("/healthz", self._health),
            web.get("/metrics", self._metrics),
            web.get("/api/latest", self._latest),
            web.post("/phantom", self._phantom),
        ]

    async def _file(self, request: web.Request) -> web.Response:
        if (found := self._files.get(request.match_info.get("name", "index.html"))) is None:
            raise web.HTTPNotFound
        return web.Response(body=found[0], content_type=found[1], charset="utf-8")

    async def _feed(self, request: web.Request) -> web.WebSocketResponse:
        return await feed_page(request, self._board, self._simulator)

    async def _health(self, _: web.Request) -> web.Response:
        if not self._board.healthy():
            raise web.HTTPServiceUnavailable(text="the service does not answer\n")
        return web.Response(text="ok\n")

    async def _metrics(self, _: web.Request) -> web.Response:
        text = await asyncio.to_thread(generate_latest, Snapshot(self._board))
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=text, headers=headers)

    async def _latest(self, _: web.Request) -> web.Response:
        board = self._board
        if (field := board.field) is None:
            return web.json_response({"error": "no field has come yet"}, status=404)
        head = {"type": "field", "v": VERSION, **describe(field)}
        head |= {"age_s": board.age_s, "values": board.values}
        body = await dump_with_arrays(head, arrays_of(field))
        return web.Response(body=body, content_type="application/json")

    async def _phantom(self, request: web.Request) -> web.Response:
        if self._simulator is None:
            raise web.HTTPNotFound
        try:
            name = request.query.get("name", "")
            await asyncio.to_thread(self._simulator.ask, "set", _SIMULATOR_S, phantom=name)
        except UserError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        except TimeoutError:
            raise web.HTTPGatewayTimeout(text="the simulator does not answer") from None
        return web.Response(status=204)
