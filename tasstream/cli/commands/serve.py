import contextlib
import gc
import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import options
from tasstream.console import endpoints
from tasstream.console.running import run_until_signalled

log = logging.getLogger(__name__)


def serve(
    instrument: options.InstrumentArgument,
    source: Annotated[str, typer.Option(help="Where the instrument publishes.")] = endpoints.SOURCE,
    publish: Annotated[str, typer.Option(help="Where to publish fields.")] = endpoints.PUBLISH,
    http: Annotated[str, typer.Option(help="HOST:PORT of the display, or off.")] = options.HTTP,
    record: Annotated[Path | None, typer.Option(help="Record the frames to this file.")] = None,
    overwrite: options.OverwriteOption = False,
    rotate_mb: options.RotateSizeOption = None,
    rotate_s: options.RotateTimeOption = None,
    max_age_ms: Annotated[
        float, typer.Option(min=0, help="Shed frames that have waited this long for the solver.")
    ] = 100.0,
    key: endpoints.KeyOption = None,
    peer: endpoints.PeerOption = "instrument",
    http_token_file: options.HttpTokenOption = None,
    http_host: options.HttpHostOption = None,
) -> None:
    """Reconstruct a live stream of frames and publish the fields."""

    async def work() -> None:
        async with contextlib.AsyncExitStack() as stack:
            sockets = stack.enter_context(Sockets(keys))
            service = Service(
                reconstructor,
                sockets,
                source,
                publish,
                max_age_s=max_age_ms / 1000,
                source_peer=peer,
            )
            service.observers.append(MonitoringObserver(service))
            if record:
                recording = RecordingObserver(
                    record,
                    service.instrument,
                    overwrite=overwrite,
                    rotate_mb=rotate_mb,
                    rotate_s=rotate_s,
                )
            if http != "off":
                await stack.enter_async_context(
                    host_display(service, http, token_file=http_token_file, hosts=http_host or [])
                )
            if record:  # last to start, so that a refused start leaves no file behind
                service.observers.insert(0, stack.enter_context(recording))
            service.observers.append(SystemdNotifier(service))
            gc.freeze()  # a full collection of the imported modules would stall the stream
            sys.setswitchinterval(0.0005)  # how long the loop may keep the solver waiting
            log.info("ready: frames from %s, fields on %s", source, service.endpoint)
            await service.run()

    with contextlib.suppress(KeyboardInterrupt):
        from threadpoolctl import threadpool_limits

        from tasstream.config.instrument_file import load_instrument
        from tasstream.service.monitoring import MonitoringObserver
        from tasstream.service.server import Service
        from tasstream.service.systemd import SystemdNotifier
        from tasstream.solvers.reconstructor import Reconstructor
        from tasstream.transport.sockets import Sockets

        if record:
            from tasstream.service.recording import RecordingObserver
        if http != "off":
            from tasstream.display.hosting import host_display

        keys = endpoints.load_keys(key)
        with threadpool_limits(1):
            reconstructor = Reconstructor(load_instrument(instrument))
            run_until_signalled(work())
