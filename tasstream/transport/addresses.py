"""HOST:PORT, as the options for plain TCP ports take it."""

import ipaddress

from tasstream.errors import UserError


def split_address(address: str, flag: str, example: str) -> tuple[str, int]:
    """A port alone means loopback, and `*` every address of this machine."""
    host, _, port = address.rpartition("://")[2].removesuffix("/").rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
        raise UserError(f"{flag} {address!r} is no address; write it like {example}")
    return {"": "127.0.0.1", "*": "0.0.0.0"}.get(host, host.strip("[]")), int(port)


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
