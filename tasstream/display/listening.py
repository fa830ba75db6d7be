"""Opening and closing the HTTP port."""

import contextlib
import errno
import logging
import socket
from collections.abc import AsyncIterator, Iterable, Sequence
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from tasstream.display.assets import POLICY
from tasstream.display.board import Board
from tasstream.display.guard import Guard, reached_from_network, read_token
from tasstream.display.routes import Routes, plane_routes
from tasstream.display.simulator import Simulator
from tasstream.errors import UserError
from tasstream.transport.addresses import join_address, split_address

log = logging.getLogger(__name__)
# What is not HTTP gets a 400, and is no reason for a traceback in the log.
log.addFilter(lambda record: not isinstance((record.exc_info or [0, 0])[1], HttpProcessingError))

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": POLICY,
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def parse_address(address: str) -> tuple[str, int]:
    """HOST:PORT, or a port alone for loopback."""
    return split_address(address, "--http", "127.0.0.1:8080")


def listen(
    board: Board | Sequence[Board],
    address: str,
    *,
    token_file: Path | None = None,
    hosts: Iterable[str] = (),
    simulator: Simulator | None = None,
) -> contextlib.AbstractAsyncContextManager[str]:
    """Serve a board, or those of several planes, over HTTP; yields the page's URL."""
    boards = [board] if isinstance(board, Board) else board
    routes = plane_routes(boards) if len(boards) > 1 else Routes(boards[0], simulator).table()
    return serve_routes(routes, address, token_file=token_file, hosts=hosts)


@contextlib.asynccontextmanager
async def serve_routes(
    routes: Iterable[web.RouteDef],
    address: str,
    *,
    token_file: Path | None = None,
    hosts: Iterable[str] = (),
) -> AsyncIterator[str]:
    """Serve the routes behind the guard; yields the page's URL."""
    (host, port), hosts = parse_address(address), list(hosts)
    guard = Guard(host, hosts, read_token(token_file) if token_file else None)
    app = web.Application(middlewares=[guard.check], client_max_size=2**14)
    app.add_routes(routes)
    app.on_response_prepare.append(_add_headers)
    runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=0.1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise UserError(f"cannot serve HTTP on {address}: {_explain(error)}") from None
        shown = {"0.0.0.0": socket.gethostname(), "::": socket.gethostname()}.get(host, host)
        url = f"http://{join_address(shown, runner.addresses[0][1])}/"
        log.info("the display is at %s", url)
        if not token_file and reached_from_network(host, hosts):
            log.warning("anyone on the network can see the display; see --http-token-file")
        yield url
    finally:
        await runner.cleanup()


def _explain(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code == errno.EADDRINUSE:
        return "the port is in use; stop the program that holds it, or choose another with --http"
    if code == errno.EACCES:
        return "permission denied; choose a port above 1023 with --http"
    return "give --http an address of this machine, like 127.0.0.1:8080"


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
