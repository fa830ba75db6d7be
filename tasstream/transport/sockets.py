"""ZeroMQ sockets that close promptly, notice dead links and, given keys, refuse strangers."""

from __future__ import annotations

import logging
from functools import cache
from socket import AF_INET6, getaddrinfo
from typing import Self

import zmq
from zmq.auth.thread import ThreadAuthenticator

from tasstream.errors import UserError
from tasstream.transport.keys import Keys

log = logging.getLogger(__name__)

Socket = zmq.Socket[bytes]

# Past this, libzmq cuts the connection. The decoder's own, counted limit is far lower.
MAX_TRANSPORT_BYTES = 64 * 2**20


class Sockets:
    """A ZeroMQ context; closing it closes every socket that it made.

    ZeroMQ's heartbeats stay off: they abort the process when a receive queue stays full.
    """

    def __init__(self, keys: Keys | None = None) -> None:
        self._keys = keys
        self._context: zmq.Context[Socket] = zmq.Context()
        self._authenticator: ThreadAuthenticator | None = None

    def bind(self, kind: int, endpoint: str, *, queue: int = 1000, linger_ms: int = 0) -> Socket:
        socket = self._make(kind, queue, linger_ms)
        if self._keys:
            self._start_allow_list(self._keys)
            socket.curve_server = True
        socket.ipv6 = _needs_ipv6(endpoint)
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            socket.close()
            mend = "write it like tcp://127.0.0.1:5556, with an address of this machine"
            if error.errno == zmq.EADDRINUSE:
                mend = "stop the program that holds it, or choose another port"
            raise UserError(
                f"cannot bind {endpoint}: {zmq.strerror(error.errno or 0)}; {mend}"
            ) from None
        return socket

    def connect(self, kind: int, endpoint: str, peer: str, *, queue: int = 1000) -> Socket:
        """With keys, the other end must hold the key named `peer`."""
        socket = self.unconnected(kind, peer, queue)
        connect(socket, endpoint)
        return socket

    def unconnected(self, kind: int, peer: str, queue: int) -> Socket:
        server_key = self._keys and self._keys.peer(peer)
        socket = self._make(kind, queue, 0)
        if server_key:
            socket.curve_serverkey = server_key
        return socket

    def _make(self, kind: int, queue: int, linger_ms: int) -> Socket:
        socket = self._context.socket(kind)
        socket.linger = linger_ms
        socket.sndhwm = socket.rcvhwm = queue
        socket.maxmsgsize = MAX_TRANSPORT_BYTES
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = 2
        socket.tcp_keepalive_intvl = 1
        socket.tcp_keepalive_cnt = 3
        socket.connect_timeout = 2000
        if self._keys:
            socket.curve_publickey = self._keys.public
            socket.curve_secretkey = self._keys.secret
        return socket

    def _start_allow_list(self, keys: Keys) -> None:
        if self._authenticator is None:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=_AllowList(keys))

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(socket: Socket, endpoint: str) -> None:
    socket.ipv6 = _needs_ipv6(endpoint)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise UserError(
            f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}; "
            "write it like tcp://127.0.0.1:5555"
        ) from None


@cache
def _needs_ipv6(endpoint: str) -> bool:
    """With IPv6 on, ZeroMQ tries no other address of a name, so it stays off where IPv4 will do."""
    scheme, _, address = endpoint.partition("://")
    host = address.rpartition(";")[2].rpartition(":")[0]
    if scheme != "tcp" or ":" in host or host == "*":
        return ":" in host
    try:
        return all(family == AF_INET6 for family, *_ in getaddrinfo(host, None))
    except (OSError, ValueError):  # an interface's name, or one that ZeroMQ will look up again
        return False


class _AllowList:
    def __init__(self, keys: Keys) -> None:
        self._allowed = {keys.public, *keys.trusted.values()}
        self._reported: set[bytes] = set()

    def callback(self, _domain: str, key: bytes) -> bool:
        if key not in self._allowed and key not in self._reported and len(self._reported) < 100:
            self._reported.add(key)
            log.warning("refused a peer whose key %s is not in the allow-list", key.decode())
        return key in self._allowed
