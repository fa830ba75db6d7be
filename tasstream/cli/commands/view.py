import contextlib
import logging
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tasstream.cli import file_options, options
from tasstream.cli.import_options import Importing, with_import_options
from tasstream.console import endpoints
from tasstream.console.running import run_until_signalled
from tasstream.errors import UserError

if TYPE_CHECKING:
    from tasstream.display.browsing.recorded import RecordedFields
    from tasstream.display.browsing.stored import StoredFields

log = logging.getLogger(__name__)


@with_import_options
def view(
    source: Annotated[
        str,
        typer.Argument(
            metavar="[FILE.h5 | ENDPOINT]",
            help="A result, a recording or another file of frames, or where a service publishes.",
        ),
    ] = endpoints.PUBLISH,
    http: Annotated[
        str | None,
        typer.Option(help=f"HOST:PORT of the display.  [default: {options.HTTP}]"),
    ] = None,
    instrument: file_options.InstrumentOption = None,
    browser: Annotated[bool, typer.Option(help="Open a file's page, if there is a screen.")] = True,
    key: endpoints.KeyOption = None,
    peer: endpoints.PeerOption = "service",
    http_token_file: options.HttpTokenOption = None,
    http_host: options.HttpHostOption = None,
    *,
    importing: Importing,
) -> None:
    """Browse a result or a recording, or show a service that runs elsewhere."""
    if _is_file(source):
        _end_on_hang_up()
        with (
            contextlib.suppress(KeyboardInterrupt),
            _open_fields(Path(source), instrument, importing) as fields,
        ):
            _browse(fields, http, http_token_file, http_host or [], browser)
        return
    if instrument or importing != Importing():
        raise UserError(f"{source} is a service; leave out the options that describe a file")

    from tasstream.display.following import Follower
    from tasstream.display.listening import listen
    from tasstream.transport.sockets import Sockets
    from tasstream.transport.subscriber import Subscriber

    async def work(subscriber: Subscriber) -> None:
        follower, address = Follower(), http or options.HTTP
        async with listen(
            follower.board, address, token_file=http_token_file, hosts=http_host or []
        ):
            await subscriber.pump(follower.take)

    with (
        Sockets(endpoints.load_keys(key)) as sockets,
        contextlib.closing(Subscriber(sockets, source, peer)) as subscriber,
    ):
        run_until_signalled(work(subscriber))


def _is_file(source: str) -> bool:
    """Not an endpoint, nor one that lacks its tcp://, such as cell3:5556 or 5556."""
    return "://" not in source and (Path(source).exists() or not source.split(":")[-1].isdigit())


def _end_on_hang_up() -> None:
    """A closed terminal then ends it as SIGTERM does, so that its temporary files are deleted."""
    hang_up = getattr(signal, "SIGHUP", None)  # Windows has none
    if hang_up and signal.getsignal(hang_up) is not signal.SIG_IGN:  # as `nohup` leaves it
        signal.signal(hang_up, lambda *_: signal.raise_signal(signal.SIGTERM))


def _browse(
    fields: "StoredFields | RecordedFields",
    http: str | None,
    token_file: Path | None,
    hosts: list[str],
    browser: bool,
) -> None:
    import asyncio

    from tasstream.cli.desktop import free_address, open_browser
    from tasstream.display.browsing.routes import FileRoutes
    from tasstream.display.listening import serve_routes

    async def work(routes: FileRoutes) -> None:
        with contextlib.ExitStack() as held:  # a service may well have the usual port
            address = http or free_address(options.HTTP, held)
        async with serve_routes(routes.table(), address, token_file=token_file, hosts=hosts) as url:
            if browser:
                open_browser(url)
            await asyncio.Event().wait()

    run_until_signalled(work(FileRoutes(fields)))


@contextlib.contextmanager
def _open_fields(
    path: Path, instrument: str | None, importing: Importing
) -> "Iterator[StoredFields | RecordedFields]":
    from tasstream.display.browsing.stored import StoredFields
    from tasstream.storage.stored import Stored

    given = file_options.load_optional_instrument(instrument)
    with importing.open(path, given) as series:
        if isinstance(series, Stored) and series.kind == "result":
            if given:
                raise UserError(f"{path} is a result, and has its fields; leave out --instrument")
            yield StoredFields(series)
            return
        if not (known := given or series.instrument):
            raise UserError(f"{path} does not hold its instrument; give --instrument")
        series.rows()  # refuses an empty file before the solver loads

        from tasstream.display.browsing.recorded import RecordedFields

        log.info("loading the solver; the very first start compiles it")
        with (
            importing.open(path, given) as again,
            contextlib.closing(RecordedFields(series, again, known)) as fields,
        ):
            yield fields
