import contextlib
import logging
from typing import Annotated

import typer

from tasstream.cli import file_options, import_options
from tasstream.console import endpoints

log = logging.getLogger(__name__)


@import_options.with_import_options
def replay(
    file: file_options.FramesArgument,
    instrument: file_options.InstrumentOption = None,
    publish: Annotated[str, typer.Option(help="Where to publish frames.")] = endpoints.SOURCE,
    speed: Annotated[
        float | None, typer.Option(help="A multiple of the recorded pace; 0 for no pauses.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="Frames a second, whatever their times.")
    ] = None,
    start_s: file_options.StartOption = None,
    stop_s: file_options.StopOption = None,
    loop: Annotated[
        bool, typer.Option("--loop", help="Go round until Ctrl-C, with a new run each time.")
    ] = False,
    as_new: Annotated[
        bool, typer.Option("--as-new", help="Send under new run names, with the present time.")
    ] = False,
    key: endpoints.KeyOption = None,
    *,
    importing: import_options.Importing,
) -> None:
    """Publish a file's frames or raw scans as the instrument did."""
    from tasstream.storage.inputs import require_frames
    from tasstream.transport.replay import Pace, Player, looped

    pace = Pace(speed, rate)
    known = file_options.load_optional_instrument(instrument)
    with importing.open(file, known) as series:
        require_frames(series)
        rows = series.rows(start_s, stop_s)
        frames = looped(lambda: series.measurements(rows)) if loop else series.measurements(rows)
        shape = series.shape
        if series.holds_scans:  # a frame of this shape is as large as a scan, which sizes the queue
            shape = (1, min(next(series.measurements(rows[:1])).nbytes, 2**22) // 8 + 1)
        with Player(publish, shape, endpoints.load_keys(key)) as player:
            with contextlib.suppress(KeyboardInterrupt):
                log.info("%d frames on %s; waiting for a subscriber", len(rows), player.endpoint)
                player.wait_for_subscriber()
                player.play(frames, pace, as_new=as_new)
            print(f"{player.sent} frames sent")
