"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

HTTP = "127.0.0.1:8080"
MAX_AVERAGE = 10_000

InstrumentArgument = Annotated[
    str, typer.Argument(help="An instrument file, or a preset: paper, two-line or fan.")
]
HttpTokenOption = Annotated[
    Path | None,
    typer.Option(
        "--http-token-file",
        envvar="TASSTREAM_HTTP_TOKEN_FILE",
        help="Require the token in this file for HTTP.",
    ),
]
HttpHostOption = Annotated[
    list[str] | None,
    typer.Option("--http-host", help="Also answer HTTP under this host name; may be repeated."),
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")]
RotateSizeOption = Annotated[
    float | None, typer.Option("--rotate-mb", help="Start a new recording file at this size.")
]
KeepOption = Annotated[
    float | None,
    typer.Option("--keep-mb", help="Delete the recording's oldest files to stay under this size."),
]
RotateTimeOption = Annotated[
    float | None, typer.Option("--rotate-s", help="Start a new recording file after this time.")
]
