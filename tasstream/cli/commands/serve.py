import contextlib
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tasstream.cli import options
from tasstream.cli.planes import lay_out_planes
from tasstream.console import endpoints
from tasstream.console.running import run_until_signalled
from tasstream.errors import UserError

if TYPE_CHECKING:
    from tasstream.service.plane import Plane

log = logging.getLogger(__name__)

_EACH = " Repeat it for each plane.  [default: {}, and two ports on for each further plane]"


def serve(
    instruments: Annotated[
        list[str],
        typer.Argument(help="An instrument file or a preset; give several for several planes."),
    ],
    source: Annotated[
        list[str] | None,
        typer.Option(help="Where the instrument publishes." + _EACH.format(endpoints.SOURCE)),
    ] = None,
    publish: Annotated[
        list[str] | None,
        typer.Option(help="Where to publish fields." + _EACH.format(endpoints.PUBLISH)),
    ] = None,
    http: Annotated[str, typer.Option(help="HOST:PORT of the display, or off.")] = options.HTTP,
    record: Annotated[
        list[Path] | None,
        typer.Option(help="Record the frames to this file; each plane gets its own."),
    ] = None,
    record_folder: Annotated[
        Path | None,
        typer.Option(help="Let the page record into this folder; turns --controls on."),
    ] = None,
    controls: Annotated[
        bool, typer.Option("--controls", help="Let the page add notes and acknowledge alarms.")
    ] = False,
    overwrite: options.OverwriteOption = False,
    rotate_mb: options.RotateSizeOption = None,
    rotate_s: options.RotateTimeOption = None,
    keep_mb: options.KeepOption = None,
    average: Annotated[
        list[int] | None,
        typer.Option(min=1, max=options.MAX_AVERAGE, help="Solve the mean of this many frames."),
    ] = None,
    max_age_ms: Annotated[
        float, typer.Option(min=0, help="Shed frames that have waited this long for the solver.")
    ] = 100.0,
    key: endpoints.KeyOption = None,
    peer: Annotated[
        list[str] | None,
        typer.Option(help="With --key: the name of the instrument's key.  [default: instrument]"),
    ] = None,
    http_token_file: options.HttpTokenOption = None,
    http_host: options.HttpHostOption = None,
    opcua: Annotated[
        str | None, typer.Option(help="Serve OPC UA on HOST:PORT, such as 127.0.0.1:4840.")
    ] = None,
    opcua_keys: Annotated[
        Path | None,
        typer.Option(help="Encrypt OPC UA and require a login: a folder from `keygen --opcua`."),
    ] = None,
) -> None:
    """Reconstruct a live stream of frames and publish the fields."""

    def announce(planes: "Sequence[Plane]") -> None:
        for plane in planes:
            name = f" ({plane.instrument.name})" if len(planes) > 1 else ""
            log.info("ready: frames from %s, fields on %s%s", plane.source, plane.endpoint, name)

    with contextlib.suppress(KeyboardInterrupt):
        from tasstream.config.instrument_file import load_instrument
        from tasstream.service.builder import Output, PlanePlan, RecordingPlan, build_service

        keys = endpoints.load_keys(key)
        layout = lay_out_planes(len(instruments), source, publish, record, average, peer)
        plans = [
            PlanePlan(
                load_instrument(instrument),
                one.source,
                one.publish,
                recording=RecordingPlan(one.record, overwrite, rotate_mb, rotate_s, keep_mb)
                if one.record
                else None,
                max_age_s=max_age_ms / 1000,
                source_peer=one.peer,
                average=one.average,
            )
            for instrument, one in zip(instruments, layout, strict=True)
        ]
        outputs: list[Output] = []
        if opcua or opcua_keys:
            from tasstream.outputs.opcua.hosting import opcua_output

            outputs.append(opcua_output(opcua, opcua_keys))
        allowed = None
        if controls or record_folder:
            from tasstream.display.controls import ControlPlan

            if http == "off":
                raise UserError(
                    "--controls and --record-folder need the page; leave out --http off"
                )
            if record and record_folder:
                raise UserError(
                    "give --record to record from the start, or --record-folder to record from "
                    "the page, not both; --record with --controls keeps notes too"
                )
            allowed = ControlPlan(
                record_folder, lambda path: RecordingPlan(path, False, rotate_mb, rotate_s, keep_mb)
            )
        if http != "off":
            from tasstream.display.hosting import host_display

            outputs.append(
                lambda planes: host_display(
                    planes,
                    http,
                    token_file=http_token_file,
                    hosts=http_host or [],
                    controls=allowed,
                )
            )
        run_until_signalled(build_service(plans, outputs, keys=keys, on_ready=announce))
