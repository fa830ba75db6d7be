"""Fitting in on the user's machine: ports that are free, and a browser if there is a screen."""

import os
import socket
import sys
import threading
import webbrowser
from contextlib import ExitStack


def free_address(address: str, held: ExitStack) -> str:
    """A loopback address as it is or, if its port is 0 or taken, with a free port.

    The port stays bound until `held` closes, so that the next call finds another.
    """
    probe = held.enter_context(socket.socket())
    start, _, port = address.rpartition(":")
    if sys.platform == "linux":  # elsewhere this would pass for a port that is in use
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        probe.bind(("127.0.0.1", int(port)))
    except OSError:
        probe.bind(("127.0.0.1", 0))
    return f"{start}:{probe.getsockname()[1]}"


def open_browser(url: str) -> None:
    """With no screen do nothing, since `webbrowser` would fill the terminal with a text browser."""
    wanted = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if wanted or sys.platform in ("win32", "darwin"):
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()  # it may block
