"""What each HTTP path answers."""

import asyncio
from collections.abc import Sequence

from aiohttp import web

from tasstream.display.assets import page_routes
from tasstream.display.board import Board
from tasstream.display.budget import Budget
from tasstream.display.bulletin import Bulletin
from tasstream.display.encoding import describe, dump_with_arrays
from tasstream.display.feed import feed_page
from tasstream.display.metrics import MetricsText
from tasstream.display.simulator import Simulator
from tasstream.errors import UserError
from tasstream.wire.codec import VERSION

_SIMULATOR_S = 5.0


class Routes:
    def __init__(
        self, board: Board, simulator: Simulator | None, budget: Budget | None = None
    ) -> None:
        self._board = board
        self._simulator = simulator
        self._bulletin = Bulletin(board, simulator)
        self._budget = budget or Budget([board])
        self._metrics_text = MetricsText([board])

    def table(self, prefix: str = "") -> list[web.RouteDef]:
        return [
            *page_routes("index.html", prefix),
            web.get(f"{prefix}/feed", self._feed),
            web.get(f"{prefix}/healthz", self._health),
            web.get(f"{prefix}/metrics", self._metrics),
            web.get(f"{prefix}/api/latest", self.latest),
            web.post(f"{prefix}/phantom", self._phantom),
            *(route for extra in self._board.extras for route in extra.routes(prefix)),
        ]

    async def _feed(self, request: web.Request) -> web.WebSocketResponse:
        return await feed_page(request, self._board, self._simulator, self._bulletin, self._budget)

    async def _health(self, _: web.Request) -> web.Response:
        if not self._board.healthy():
            raise web.HTTPServiceUnavailable(text="the service does not answer\n")
        return web.Response(text="ok\n")

    async def _metrics(self, _: web.Request) -> web.Response:
        return await _metrics_of(self._metrics_text)

    async def latest(self, _: web.Request) -> web.Response:
        board = self._board
        if (field := board.field) is None:
            return web.json_response({"error": "no field has come yet"}, status=404)
        head = {"type": "field", "v": VERSION, **describe(field)}
        head |= {"age_s": board.age_s, "values": board.values}
        body = await dump_with_arrays(head, field.arrays())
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


def plane_routes(boards: Sequence[Board]) -> list[web.RouteDef]:
    """Each plane's own paths under /planes/N, and above them a page and metrics of all."""

    async def health(_: web.Request) -> web.Response:
        """One plane's failure is no reason to restart the others, so only all together fail it."""
        failed = [number for number, board in enumerate(boards, 1) if not board.healthy()]
        text = "".join(f"plane {number} does not answer\n" for number in failed)
        return web.Response(text=text or "ok\n", status=503 if len(failed) == len(boards) else 200)

    async def metrics(_: web.Request) -> web.Response:
        return await _metrics_of(metrics_text)

    async def names(_: web.Request) -> web.Response:
        return web.json_response([board.status.name for board in boards])

    budget, metrics_text = Budget(boards), MetricsText(boards)
    planes = [Routes(board, None, budget) for board in boards]
    return [
        *page_routes("planes/index.html"),
        web.get("/healthz", health),
        web.get("/metrics", metrics),
        web.get("/api/planes", names),
        web.get("/api/latest", planes[0].latest),
        *(route for n, plane in enumerate(planes, 1) for route in plane.table(f"/planes/{n}")),
    ]


async def _metrics_of(text: MetricsText) -> web.Response:
    headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    return web.Response(body=await text.read(), headers=headers)
