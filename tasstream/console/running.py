"""What every command shares: errors without tracebacks, logging, and stopping on a signal."""

import asyncio
import atexit
import contextlib
import gc
import io
import logging
import signal
import sys
from collections.abc import Coroutine
from typing import Annotated, Any

import typer

from tasstream import __version__
from tasstream.errors import UserError


def make_app(description: str) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback(help=description)
    def program(
        version: Annotated[
            bool,
            typer.Option(
                "--version", callback=_show_version, is_eager=True, help="Show the version."
            ),
        ] = False,
    ) -> None:
        """Options that stand before any command."""

    return app


def _show_version(context: typer.Context, wanted: bool) -> None:
    if wanted:
        print(context.info_name, __version__)
        raise typer.Exit


def run_app(app: typer.Typer, name: str) -> None:
    """Run a command. SIGTERM raises `KeyboardInterrupt` as SIGINT does, so cleanup runs."""
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    for package in ("tasstream", "sim_device"):
        logging.getLogger(package).setLevel(logging.INFO)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console in a code page lacks "⁻¹" and the like
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name=name)
    except (UserError, OSError) as error:
        print(f"{name}: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        atexit.register(gc.freeze)  # collecting the imported modules would delay the exit by 0.4 s


def run_until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run `work` on a selector loop (which pyzmq needs); SIGINT or SIGTERM cancels it, once."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        loop = runner.get_loop()
        task = loop.create_task(work)

        def stop(*_: object) -> None:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.SIG_IGN)
            if not loop.is_closed():
                loop.call_soon_threadsafe(task.cancel)

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, stop)
        with contextlib.suppress(asyncio.CancelledError):
            loop.run_until_complete(task)
