"""A subscription that outlives restarts, cut links and oversized messages."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Protocol

import zmq
from zmq.utils.monitor import recv_monitor_message

from tasstream.transport.sockets import Socket, Sockets, connect

log = logging.getLogger(__name__)

_BATCH = 192  # messages read before the event loop gets a turn
_TEND_S = 0.2
SILENCE_S = 2.0
_SPARE_LIFE_S = 5.0
_NOBLOCK, _EVENTS, _POLLIN = int(zmq.NOBLOCK), int(zmq.EVENTS), int(zmq.POLLIN)
_WATCHED = zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.DISCONNECTED | zmq.Event.CONNECT_RETRIED


class Turns(Protocol):
    """Whoever works off what `pump` delivers, perhaps in another thread."""

    def wait_s(self) -> float:
        """For how much longer to leave messages unread."""

    def hand_over(self) -> None:
        """What had come is delivered."""


class _Link:
    """A SUB socket, and the last thing that happened to its connection."""

    def __init__(self, sockets: Sockets, endpoint: str, peer: str, queue: int) -> None:
        self.socket = sockets.unconnected(zmq.SUB, peer, queue)
        self._monitor: Socket = self.socket.get_monitor_socket(_WATCHED)
        self.state = zmq.Event.CONNECT_RETRIED
        self.opened_at = time.monotonic()
        self.socket.subscribe(b"")
        connect(self.socket, endpoint)

    def update_state(self) -> None:
        while self._monitor.poll(0):
            self.state = zmq.Event(recv_monitor_message(self._monitor)["event"])

    @property
    def readable(self) -> bool:
        return bool(int(self.socket.get(_EVENTS)) & _POLLIN)

    def close(self) -> None:
        self.socket.disable_monitor()
        self._monitor.close()
        self.socket.close()


class Subscriber:
    """Yields whole ZeroMQ messages, as lists of parts.

    ZeroMQ reconnects by itself after most breaks. Two need help. After a protocol error it gives
    up, so the socket is rebuilt. And a link can look connected while nothing gets through, so
    during silence a spare socket listens too, and takes over if it alone hears something. An
    instrument that is merely slow therefore loses no frame to a rebuild.
    """

    def __init__(self, sockets: Sockets, endpoint: str, peer: str, queue: int = 2000) -> None:
        self.reconnections = 0
        self.drain: Callable[[], None] | None = None  # while pumping: read what has come, now
        self._open = partial(_Link, sockets, endpoint, peer, queue)
        self._endpoint = endpoint
        self._link = self._open()
        self._spare: _Link | None = None
        self._suspect = False
        self._heard_at = self._tended_at = time.monotonic()

    @property
    def connected(self) -> bool:
        return self._link.state == zmq.Event.HANDSHAKE_SUCCEEDED

    def receive(self, timeout_s: float | None = None) -> list[bytes] | None:
        """The next message, or None once the time is up."""
        deadline = time.monotonic() + (float("inf") if timeout_s is None else timeout_s)
        while (parts := self._read()) is None:
            now = time.monotonic()
            if now - self._tended_at >= _TEND_S and (better := self._tend()):
                self._switch(better)
            elif now >= deadline:
                break
            else:
                self._link.socket.poll(max(1, int(1000 * min(_TEND_S, deadline - now))))
        if parts is not None:
            self._drop_spare()
        return parts

    async def pump(
        self, deliver: Callable[[list[bytes]], None], turns: Turns | None = None
    ) -> None:
        """Hand every message to `deliver` until cancelled; cancelling loses none that was read."""
        loop = asyncio.get_running_loop()
        again: asyncio.Handle | None = None

        def drain() -> None:
            nonlocal again
            if again is not None:
                again.cancel()
            if turns and (wait_s := turns.wait_s()) > 0:
                if self._link.readable:  # asking also quiets the descriptor
                    again = loop.call_later(wait_s, drain)
                return
            for _ in range(_BATCH):
                if (parts := self._read()) is None:
                    break
                deliver(parts)
            else:
                again = loop.call_soon(drain)  # the descriptor signals edges, not levels
            if turns:
                turns.hand_over()

        self.drain = drain
        loop.add_reader(self._link.socket.FD, drain)
        try:
            while True:
                drain()
                await asyncio.sleep(_TEND_S)
                if better := self._tend():
                    loop.remove_reader(self._link.socket.FD)
                    self._switch(better)
                    loop.add_reader(self._link.socket.FD, drain)
        finally:
            self.drain = None
            loop.remove_reader(self._link.socket.FD)
            if again is not None:
                again.cancel()

    def _read(self) -> list[bytes] | None:
        try:
            part = self._link.socket.recv(_NOBLOCK, copy=False)
        except zmq.Again:
            return None
        self._heard_at = time.monotonic()
        if part.more:
            return [part.bytes, *self._link.socket.recv_multipart(_NOBLOCK)]
        return [part.bytes]

    def _tend(self) -> _Link | None:
        """Look after the connection; returns a link that should replace the present one."""
        now = self._tended_at = time.monotonic()
        link, was_connected = self._link, self.connected
        link.update_state()
        if link.readable or (self.connected and not was_connected):
            self._heard_at = now
        if self._spare and now - self._spare.opened_at > _SPARE_LIFE_S and not self._spare.readable:
            self._drop_spare()
        if not self.connected or now - self._heard_at < SILENCE_S:
            self._drop_spare()
        elif self._spare is None:
            self._spare = self._open()
        abandoned = link.state == zmq.Event.DISCONNECTED and not link.readable
        suspect = abandoned or (self._spare is not None and self._spare.readable)
        confirmed, self._suspect = suspect and self._suspect, suspect and not self._suspect
        return (self._spare or self._open()) if confirmed else None

    def _switch(self, link: _Link) -> None:
        self._link.close()
        self._link, self._spare = link, None
        self.reconnections += 1
        if self.reconnections.bit_count() == 1:  # ever more rarely, where it keeps failing
            log.warning(
                "the link to %s broke or was refused (%d so far); connecting anew",
                self._endpoint,
                self.reconnections,
            )

    def _drop_spare(self) -> None:
        if self._spare is not None:
            self._spare.close()
            self._spare = None

    def close(self) -> None:
        self._drop_spare()
        self._link.close()
