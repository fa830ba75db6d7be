"""Readiness and watchdog notification for systemd (sd_notify)."""

import contextlib
import os
import socket
import sys

from tasstream.pipeline.sinks import Sink, StatusEvent
from tasstream.service.observer import Observer
from tasstream.service.plane import Plane
from tasstream.wire.codec import Message


class SystemdNotifier(Sink, Observer):
    """Speaks with each status, so the watchdog bites when the loop or the solver stops."""

    def __init__(self, service: Plane) -> None:
        self._service = service
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        if self._address.startswith("@"):
            self._address = "\0" + self._address[1:]

    def status_published(self, event: StatusEvent) -> None:
        if self._address:
            self.on_status(event.message())

    def on_status(self, status: Message) -> None:
        if sys.platform == "win32":
            return
        if not (self._address and self._service.healthy):
            return
        counts = ", ".join(f"{key} {status[key]}" for key in ("published", "dropped", "lost"))
        if not status["source_connected"]:
            counts += "; the instrument is not connected"
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            out.setblocking(False)
            out.sendto(f"READY=1\nWATCHDOG=1\nSTATUS={counts}".encode(), self._address)
