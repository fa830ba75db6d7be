"""The instrument's end of the wire."""

from __future__ import annotations

import time
from typing import Self

import zmq

from tasstream.transport.keys import Keys
from tasstream.transport.sockets import Sockets
from tasstream.wire.codec import encode_frame
from tasstream.wire.messages import Measurement


class Sender:
    """Binds `endpoint` and publishes frames; closing waits a second for those still unsent."""

    def __init__(self, endpoint: str, *, keys: Keys | None = None, queue: int = 5000) -> None:
        self._sockets = Sockets(keys)
        try:
            self._socket = self._sockets.bind(zmq.XPUB, endpoint, queue=queue, linger_ms=1000)
        except BaseException:
            self._sockets.close()
            raise
        self._subscribed = False
        self.endpoint = self._socket.get_string(zmq.LAST_ENDPOINT)

    def wait_for_subscriber(self, timeout_s: float | None = None) -> bool:
        """Whether someone listens. What is sent before that is lost."""
        deadline = time.monotonic() + (float("inf") if timeout_s is None else timeout_s)
        while True:
            wait_s = 0 if self._subscribed else min(0.2, max(0, deadline - time.monotonic()))
            if self._socket.poll(int(1000 * wait_s)):
                self._subscribed = self._socket.recv().startswith(b"\x01")
            elif self._subscribed or time.monotonic() >= deadline:
                return self._subscribed

    def send(self, message: Measurement | bytes) -> None:
        """Publish a frame, a scan, or a message that is encoded already."""
        self._socket.send(encode_frame(message) if isinstance(message, Measurement) else message)

    def close(self) -> None:
        self._sockets.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
