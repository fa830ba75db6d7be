import contextlib
import logging
from typing import Annotated

import typer

from tasstream.cli import options
from tasstream.console import endpoints

log = logging.getLogger(__name__)

_ANY = "tcp://127.0.0.1:0"
_OR_FREE = "  [default: {}, or a free port]"


def demo(
    instrument: Annotated[
        str | None,
        typer.Argument(help="An instrument file or a preset.  [default: paper, or scans]"),
    ] = None,
    phantom: Annotated[
        str | None,
        typer.Option(
            help="The first flame; the page has others.  [default: one that suits the rig]"
        ),
    ] = None,
    rate: Annotated[float, typer.Option(help="Frames a second.")] = 200.0,
    noise: Annotated[
        float | None,
        typer.Option(help="Relative noise on the readings.  [default: 0.02, or 0 with --scans]"),
    ] = None,
    flaws: Annotated[
        str,
        typer.Option(
            help="How the instrument differs from its file, for the service to learn: "
            "typical, none, or sizes as in strength_sd=0.05."
        ),
    ] = "typical",
    browser: Annotated[bool, typer.Option(help="Open the page, if there is a screen.")] = True,
    source: Annotated[
        str | None, typer.Option(help="For frames." + _OR_FREE.format(endpoints.SOURCE))
    ] = None,
    publish: Annotated[
        str | None, typer.Option(help="For fields." + _OR_FREE.format(endpoints.PUBLISH))
    ] = None,
    http: Annotated[
        str | None, typer.Option(help="For the display." + _OR_FREE.format(options.HTTP))
    ] = None,
    scans: Annotated[
        bool, typer.Option("--scans", help="Simulate raw detector scans, and fit them live.")
    ] = False,
) -> None:
    """Run the simulator, the service and the display together."""

    def announce(url: str) -> None:
        print(f"The display is at {url}")
        print(f"Frames are on {source} and fields on {publish}. Ctrl-C stops it all.", flush=True)
        if browser:
            open_browser(url)

    with contextlib.suppress(KeyboardInterrupt):
        from tasstream.cli.demonstration import demonstrate, with_monitors
        from tasstream.cli.desktop import free_address, open_browser
        from tasstream.cli.tether import tethered
        from tasstream.config.instrument_file import load_instrument
        from tasstream.display.simulator import Simulator

        instrument = instrument or ("scans" if scans else "paper")
        loaded = with_monitors(load_instrument(instrument))
        with contextlib.ExitStack() as held:
            source = source or free_address(endpoints.SOURCE, held)
            publish = publish or free_address(endpoints.PUBLISH, held)
            http = http or free_address(options.HTTP, held)
            truth, control = free_address(_ANY, held), free_address(_ANY, held)
        flags = [f"--rate={rate}", f"--flaws={flaws}", "--wait", *["--scans"] * scans]
        flags += [] if noise is None else [f"--noise={noise}"]
        flags += [] if phantom is None else [f"--phantom={phantom}"]
        flags += [f"--publish={source}", f"--truth={truth}", f"--control={control}"]
        with tethered("sim_device", "run", *flags, "--", instrument) as child:
            simulator = Simulator(truth, control)
            demonstrate(loaded, child, simulator, source, publish, http, announce)
            status = child.poll() or 0
        if status not in (0, 2):  # with 2, it has said what was wrong
            log.error("the simulator ended with status %d", status)
        raise typer.Exit(status if status in (0, 2) else 1)
