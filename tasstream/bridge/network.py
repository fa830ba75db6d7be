"""Listening on a plain TCP or UDP port."""

import errno
import logging
import os
import re
import selectors
import socket
from functools import partial
from typing import Protocol

import numpy as np

from tasstream.bridge.arrivals import Arrival, Item, Refusal, RowLayout
from tasstream.bridge.flattened import ArrayDecoder
from tasstream.bridge.text import LineDecoder
from tasstream.errors import UserError
from tasstream.transport.addresses import is_loopback, join_address, split_address

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 16
_READ_BYTES = 2**16  # also the largest datagram
_UDP_BUFFER_BYTES = 4 * 2**20
_WEB_REQUEST = re.compile(rb"(GET|POST|PUT|HEAD|OPTIONS) [/*]")


class Decoder(Protocol):
    def feed(self, data: bytes) -> list[Item]: ...

    def finish(self) -> list[Item]: ...


class Stream:
    """One sender's bytes: text, unless the zero bytes of an array's size come before any frame."""

    def __init__(self, layout: RowLayout, dtype: np.dtype[np.generic]) -> None:
        self._decoder: Decoder = LineDecoder(layout)
        self._arrays = ArrayDecoder(layout, dtype)
        self._settled = False
        self._held = b""  # a zero byte that may be the first of two

    def feed(self, data: bytes) -> list[Item]:
        if not self._settled:
            data, self._held = self._held + data, b""
            if b"\0\0" in data:
                self._decoder, self._settled = self._arrays, True
            elif data.startswith(b"\0") and len(data) < 6:
                self._held = data
                return []
        items = self._decoder.feed(data)
        self._settled = self._settled or any(isinstance(item, Arrival) for item in items)
        return items

    def finish(self) -> list[Item]:
        return self._decoder.feed(self._held) + self._decoder.finish()

    def whole(self, datagram: bytes) -> list[Item]:
        """A datagram comes whole or not at all, so its last line needs no end."""
        items = self.feed(datagram)
        return items + (self.finish() if self._decoder is self._arrays else self.feed(b"\n"))


class TcpInput:
    """Senders may come and go. One that left without a word is dropped to make room for others."""

    can_wait = False

    def __init__(self, address: str, layout: RowLayout, dtype: np.dtype[np.generic]) -> None:
        self._new_stream = partial(Stream, layout, dtype)
        self._listener = _bound("--tcp", address, socket.SOCK_STREAM)
        self._listener.listen()
        self.address = self._listener.getsockname()[:2]
        self.description = f"TCP on {join_address(*self.address)}"
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._streams: dict[socket.socket, Stream] = {}  # the longest silent first
        self._senders: list[socket.socket] = []  # the last two that sent frames
        self._warned = False

    def read(self, timeout_s: float) -> list[Item]:
        ready = {key.fileobj for key, _ in self._selector.select(timeout_s)}
        items = [item for peer in list(self._streams) if peer in ready for item in self._take(peer)]
        return items + (self._accept() if self._listener in ready else [])

    def close(self) -> None:
        for peer in *self._streams, self._listener:
            peer.close()
        self._selector.close()

    def _accept(self) -> list[Item]:
        try:
            peer, _ = self._listener.accept()
        except (BlockingIOError, ConnectionError):  # it has left again
            return []
        peer.setblocking(False)
        self._streams[peer] = self._new_stream()
        self._selector.register(peer, selectors.EVENT_READ)
        return self._drop(next(iter(self._streams))) if len(self._streams) > MAX_CONNECTIONS else []

    def _take(self, peer: socket.socket) -> list[Item]:
        try:
            data = peer.recv(_READ_BYTES)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        if not data:
            return self._drop(peer)
        if _WEB_REQUEST.match(data):  # else any web page could post frames to this port
            self._drop(peer)
            return [Refusal("a web request came; this port takes plain TCP, not HTTP")]
        stream = self._streams[peer] = self._streams.pop(peer)
        items = stream.feed(data)
        if any(isinstance(item, Arrival) for item in items):
            self._note_sender(peer)
        return items

    def _note_sender(self, peer: socket.socket) -> None:
        if self._senders[-1:] != [peer]:
            if peer in self._senders and not self._warned:
                log.warning("two programs send at once, and their frames are mixed; stop one")
                self._warned = True
            self._senders = [*self._senders[-1:], peer]

    def _drop(self, peer: socket.socket) -> list[Item]:
        self._selector.unregister(peer)
        peer.close()
        return self._streams.pop(peer).finish()


class UdpInput:
    """Each datagram stands alone, and holds one frame or several."""

    can_wait = False

    def __init__(self, address: str, layout: RowLayout, dtype: np.dtype[np.generic]) -> None:
        self._new_stream = partial(Stream, layout, dtype)
        self._socket = _bound("--udp", address, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)
        self.address = self._socket.getsockname()[:2]
        self.description = f"UDP on {join_address(*self.address)}"

    def read(self, timeout_s: float) -> list[Item]:
        self._socket.settimeout(timeout_s)
        try:
            return self._new_stream().whole(self._socket.recv(_READ_BYTES))
        except (TimeoutError, BlockingIOError):
            return []

    def close(self) -> None:
        self._socket.close()


def _bound(flag: str, address: str, kind: int) -> socket.socket:
    host, port = split_address(address, flag, "127.0.0.1:5554")
    bound = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)
    try:
        if kind == socket.SOCK_STREAM and os.name == "posix":  # on Windows it shares the port
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind((host, port))
    except (OSError, TypeError) as error:
        bound.close()
        mend = "give an address of this machine, and a port above 1023"
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            mend = "the port is in use; stop the program that holds it, or choose another"
        raise UserError(f"cannot listen on {flag} {address}: {mend}") from None
    bound.setblocking(False)
    if not is_loopback(host):
        log.warning("anyone who reaches %s can send frames: it has no login", address)
    return bound
