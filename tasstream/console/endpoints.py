"""The default endpoints, and the options that put keys on them."""

from pathlib import Path
from typing import Annotated

import typer

from tasstream.transport.keys import Keys

SOURCE = "tcp://127.0.0.1:5555"
PUBLISH = "tcp://127.0.0.1:5556"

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


def load_keys(secret_file: Path | None) -> Keys | None:
    return Keys.load(secret_file) if secret_file else None
