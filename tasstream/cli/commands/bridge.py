import contextlib
import logging
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tasstream.cli import import_options, options
from tasstream.console import endpoints
from tasstream.errors import UserError

if TYPE_CHECKING:
    from tasstream.bridge.arrivals import Input

log = logging.getLogger(__name__)

TCP = "127.0.0.1:5554"


def bridge(
    instrument: options.InstrumentArgument,
    tcp: Annotated[
        str | None, typer.Option(help=f"HOST:PORT to take frames on. The default input: {TCP}.")
    ] = None,
    udp: Annotated[str | None, typer.Option(help="HOST:PORT to take datagrams on.")] = None,
    follow: Annotated[Path | None, typer.Option(help="A growing CSV, .lvm or TDMS file.")] = None,
    publish: Annotated[str, typer.Option(help="Where to publish frames.")] = endpoints.SOURCE,
    leading: Annotated[
        str | None,
        typer.Option(help="Values before the readings, among seq, t and pressure_atm: seq,t."),
    ] = None,
    element: Annotated[
        str | None,
        typer.Option("--type", help="Of binary arrays: dbl (default), sgl, or for scans i16, u16."),
    ] = None,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Also send the frames that the file holds already.")
    ] = False,
    axes: import_options.AxesOption = None,
    variable: import_options.VariableOption = None,
    key: endpoints.KeyOption = None,
) -> None:
    """Publish frames that come over plain TCP or UDP, or in a growing file."""
    from tasstream.bridge.relay import Relay
    from tasstream.config.instrument_file import load_instrument
    from tasstream.transport.sender import Sender

    if sum(given is not None for given in (tcp, udp, follow)) > 1:
        raise UserError("a bridge has one input; give one of --tcp, --udp and --follow")
    if follow and (leading or element):
        raise UserError("--leading and --type are for TCP and UDP; a file names its own columns")
    if not follow and (from_start or axes or variable):
        raise UserError("--from-start, --axes and --variable need --follow")
    known = load_instrument(instrument)

    def open_input() -> "Input":
        if follow:
            from tasstream.bridge.following import FileInput
            from tasstream.storage.imports import ImportOptions

            return FileInput(follow, known, ImportOptions(axes, variable), from_start=from_start)
        from tasstream.bridge.arrivals import RowLayout
        from tasstream.bridge.flattened import element_type
        from tasstream.bridge.network import TcpInput, UdpInput

        layout = RowLayout(known.frame_shape, (leading or "").replace(",", " ").split())
        dtype = element_type(element or "dbl")
        if udp is not None:
            return UdpInput(udp, layout, dtype)
        return TcpInput(tcp or TCP, layout, dtype)

    signals: list[int] = []
    for number in signal.SIGINT, signal.SIGTERM:  # to end between two steps, with true counts
        signal.signal(number, lambda number, _: signals.append(number))
    with (
        contextlib.closing(open_input()) as source,
        Sender(publish, keys=endpoints.load_keys(key)) as sender,
    ):
        relay = Relay(source, sender)
        log.info("ready: frames from %s, published on %s", source.description, sender.endpoint)
        while not signals:
            relay.step()
        print(relay.counts)
