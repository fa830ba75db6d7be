"""A check on the private parts of asyncua that the server builds on."""

import asyncua

from tasstream.errors import UserError


def require_internals(owner: object, *names: str) -> None:
    """Refuse to serve without them: a guard or a limit under a name that is gone does nothing."""
    if absent := [name for name in names if not hasattr(owner, name)]:
        raise UserError(
            f"OPC UA cannot be served safely with asyncua {asyncua.__version__}, which lacks "
            f"{', '.join(absent)}; pip install 'asyncua==2.1.*'"
        )
