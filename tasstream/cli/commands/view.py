import contextlib
from typing import Annotated

import typer

from tasstream.cli import options
from tasstream.cli.running import run_until_signalled


def view(
    endpoint: Annotated[str, typer.Argument(help="Where a service publishes.")] = options.PUBLISH,
    http: Annotated[str, typer.Option(help="HOST:PORT of the display.")] = options.HTTP,
    key: options.KeyOption = None,
    peer: options.PeerOption = "service",
    http_token_file: options.HttpTokenOption = None,
    http_host: options.HttpHostOption = None,
) -> None:
    """Serve the display for a service that runs elsewhere."""
    from tasstream.display.following import Follower
    from tasstream.display.listening import listen
    from tasstream.service.sockets import Sockets
    from tasstream.service.subscriber import Subscriber

    async def work(subscriber: Subscriber) -> None:
        follower = Follower()
        async with listen(follower.board, http, token_file=http_token_file, hosts=http_host or []):
            await subscriber.pump(follower.take)

    with (
        Sockets(options.load_keys(key)) as sockets,
        contextlib.closing(Subscriber(sockets, endpoint, peer)) as subscriber,
    ):
        run_until_signalled(work(subscriber))
