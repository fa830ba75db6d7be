import secrets
from pathlib import Path
from typing import Annotated

import typer

from tasstream.transport.keys import make_keys
from tasstream.transport.secret_files import write_secret


def keygen(
    folder: Annotated[Path, typer.Argument(help="Where the keys go.")],
    names: Annotated[
        list[str] | None, typer.Argument(help="By default: instrument, service and display.")
    ] = None,
) -> None:
    """Make CURVE keys, and an HTTP token if the folder has none."""
    names = names or ["instrument", "service", "display"]
    make_keys(folder, names)
    for name in names:
        print(f"{folder / name}.key_secret stays with {name}; give {name}.key to its peers")
    token = folder / "http.token"
    if not token.exists():
        write_secret(token, secrets.token_urlsafe(32).encode() + b"\n")
        print(f"{token} is for --http-token-file")
