import contextlib
from typing import Annotated

import typer

from tasstream.cli import options
from tasstream.console import endpoints
from tasstream.console.running import run_until_signalled


def view(
    endpoint: Annotated[str, typer.Argument(help="Where a service publishes.")] = endpoints.PUBLISH,
    http: Annotated[str, typer.Option(help="HOST:PORT of the display.")] = options.HTTP,
    key: endpoints.KeyOption = None,
    peer: endpoints.PeerOption = "service",
    http_token_file: options.HttpTokenOption = None,
    http_host: options.HttpHostOption = None,
) -> None:
    """Serve the display for a service that runs elsewhere."""
    from tasstream.display.following import Follower
    from tasstream.display.listening import listen
    from tasstream.transport.sockets import Sockets
    from tasstream.transport.subscriber import Subscriber

    async def work(subscriber: Subscriber) -> None:
        follower = Follower()
        async with listen(follower.board, http, token_file=http_token_file, hosts=http_host or []):
            await subscriber.pump(follower.take)

    with (
        Sockets(endpoints.load_keys(key)) as sockets,
        contextlib.closing(Subscriber(sockets, endpoint, peer)) as subscriber,
    ):
        run_until_signalled(work(subscriber))
