"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from tasstream.service.keys import Keys

SOURCE = "tcp://127.0.0.1:5555"
PUBLISH = "tcp://127.0.0.1:5556"
HTTP = "127.0.0.1:8080"

InstrumentArgument = Annotated[
    str, typer.Argument(help="An instrument file, or a preset: paper, two-line or fan.")
]
KeyOption = Annotated[
    Path | None,
    typer.Option(
        "--key",
        envvar="TASSTREAM_KEY",
        help="Use CURVE with this .key_secret file, trusting the .key files beside it.",
    ),
]
PeerOption = Annotated[
    str, typer.Option("--peer", help="With --key: the name of the key at the end we connect to.")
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
RotateTimeOption = Annotated[
    float | None, typer.Option("--rotate-s", help="Start a new recording file after this time.")
]


def load_keys(secret_file: Path | None) -> Keys | None:
    return Keys.load(secret_file) if secret_file else None
