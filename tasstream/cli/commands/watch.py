import contextlib
import math
from typing import Annotated

import typer

from tasstream.console import endpoints


def watch(
    endpoint: Annotated[
        str, typer.Argument(help="Where a service publishes fields, or an instrument frames.")
    ] = endpoints.PUBLISH,
    plain: Annotated[
        bool, typer.Option("--plain", help="Print a line a second, as when there is no terminal.")
    ] = False,
    duration_s: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    key: endpoints.KeyOption = None,
    peer: endpoints.PeerOption = "service",
) -> None:
    """Show any stream in the terminal: rate, latency, counters, alarms and a coloured picture."""
    with contextlib.suppress(KeyboardInterrupt):
        from tasstream.cli.terminal.showing import show
        from tasstream.transport.sockets import Sockets
        from tasstream.transport.subscriber import Subscriber

        with (
            Sockets(endpoints.load_keys(key)) as sockets,
            contextlib.closing(Subscriber(sockets, endpoint, peer)) as subscriber,
        ):
            show(subscriber, endpoint, plain, math.inf if duration_s is None else duration_s)
