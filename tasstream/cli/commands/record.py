import contextlib
import logging
import math
import signal
import time
from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import file_options, options
from tasstream.console import endpoints
from tasstream.errors import UserError

log = logging.getLogger(__name__)

_DRAIN_S = 0.5  # for the frames that have arrived unread when the signal comes


def record(
    endpoint: Annotated[str, typer.Argument(help="Where the instrument publishes.")],
    file: Annotated[Path, typer.Argument(help="The recording to write, such as fire.h5.")],
    instrument: file_options.InstrumentOption = None,
    overwrite: options.OverwriteOption = False,
    rotate_mb: options.RotateSizeOption = None,
    rotate_s: options.RotateTimeOption = None,
    keep_mb: options.KeepOption = None,
    frames: Annotated[int | None, typer.Option(min=1, help="Stop after this many frames.")] = None,
    duration_s: Annotated[
        float | None, typer.Option(min=0, help="Stop this long after the first message.")
    ] = None,
    key: endpoints.KeyOption = None,
    peer: endpoints.PeerOption = "instrument",
) -> None:
    """Record a live stream of frames or raw scans, until Ctrl-C."""
    from tasstream.scans.shape import scan_check
    from tasstream.service.recording import Recorder
    from tasstream.transport.sockets import Sockets
    from tasstream.transport.subscriber import Subscriber
    from tasstream.wire.intake import Intake
    from tasstream.wire.messages import Frame

    known = file_options.load_optional_instrument(instrument)
    if known and known.settings.scans:  # a wrong axis or line list is named before the firing
        from tasstream.scans.fitter import ScanFitter

        ScanFitter(known).warm_up()
    recording = Recorder(
        file, known, overwrite=overwrite, rotate_mb=rotate_mb, rotate_s=rotate_s, keep_mb=keep_mb
    )
    intake = Intake(known.frame_shape if known else None, check_scan=scan_check(known))
    taken, deadline, signalled = 0, math.inf, False

    def stop(*_: object) -> None:
        nonlocal deadline, signalled
        deadline, signalled = min(deadline, time.monotonic() + _DRAIN_S), True

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    with (
        Sockets(endpoints.load_keys(key)) as sockets,
        contextlib.closing(Subscriber(sockets, endpoint, peer)) as source,
        recording,
    ):
        log.info("ready: recording frames from %s to %s", endpoint, file)
        while taken != frames and time.monotonic() < deadline and not recording.failure:
            parts = source.receive(0.1)
            if parts is None and signalled:
                break
            if parts is None:
                continue
            if not intake.received and duration_s is not None:
                deadline = min(deadline, time.monotonic() + duration_s)
            if frame := intake.take(parts):
                if isinstance(frame, Frame):
                    intake.shape = frame.absorbance.shape
                recording.frame_received(frame)
                taken += 1
    print(
        f"{file}: {recording.frames} frames recorded, {taken - recording.frames} not written, "
        f"{intake.sequence.lost} lost on the way; {intake.rejected} messages rejected, "
        f"{intake.ignored} of another type"
    )
    if recording.frames < taken or (recording.last_failure and not taken):
        raise UserError(recording.last_failure or "not every frame was written; use a faster disk")
    if intake.rejected and not taken:
        raise UserError(f"every frame from {endpoint} was refused: {intake.last_rejection}")
    if intake.ignored and not taken:
        raise UserError(f"{endpoint} sent no frames; name the instrument's port, not the service's")
