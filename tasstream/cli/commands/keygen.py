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
    opcua: Annotated[
        bool, typer.Option("--opcua", help="Make an OPC UA certificate and login instead.")
    ] = False,
) -> None:
    """Make CURVE keys, and an HTTP token if the folder has none."""
    if opcua:
        _make_opcua_keys(folder)
        if not names:
            return
    names = names or ["instrument", "service", "display"]
    make_keys(folder, names)
    for name in names:
        print(f"{folder / name}.key_secret stays with {name}; give {name}.key to its peers")
    token = folder / "http.token"
    if not token.exists():
        write_secret(token, secrets.token_urlsafe(32).encode() + b"\n")
        print(f"{token} is for --http-token-file")


def _make_opcua_keys(folder: Path) -> None:
    from tasstream.outputs.opcua.hosting import require_asyncua

    require_asyncua()
    from tasstream.outputs.opcua.credentials import CERTIFICATE, USERS, make_credentials

    make_credentials(folder)
    print(f"{folder} is for --opcua-keys; clients trust {CERTIFICATE} and log in as in {USERS}")
