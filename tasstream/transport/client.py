"""Reading a service's fields from Python."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Iterator
from typing import Self

from tasstream.transport.keys import Keys
from tasstream.transport.sockets import Sockets
from tasstream.transport.subscriber import Subscriber
from tasstream.wire.codec import MalformedMessage, Message, decode_field, unpack
from tasstream.wire.messages import Field

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"


class _Reader:
    def __init__(self, endpoint: str, keys: Keys | None, peer: str) -> None:
        self.status: Message | None = None  # the newest one read
        self.malformed = 0
        self._sockets = Sockets(keys)
        try:
            self._subscriber = Subscriber(self._sockets, endpoint, peer)
        except BaseException:
            self._sockets.close()
            raise

    def _decode(self, parts: list[bytes]) -> Field | Message | None:
        try:
            message = unpack(parts[0])
            if message["type"] == "field":
                return decode_field(message)
        except MalformedMessage:
            self.malformed += 1
            return None
        if message["type"] == "status":
            self.status = message
        return message

    def _close(self) -> None:
        self._subscriber.close()
        self._sockets.close()


class Client(_Reader):
    """Iterate for fields; `receive` gives status and alarm messages too, as maps."""

    def __init__(
        self, endpoint: str = DEFAULT_ENDPOINT, *, keys: Keys | None = None, peer: str = "service"
    ) -> None:
        super().__init__(endpoint, keys, peer)

    def receive(self, timeout_s: float | None = None) -> Field | Message:
        """The next message of any type; raises `TimeoutError` once the time is up."""
        deadline = time.monotonic() + (float("inf") if timeout_s is None else timeout_s)
        while parts := self._subscriber.receive(deadline - time.monotonic()):
            if (message := self._decode(parts)) is not None:
                return message
        raise TimeoutError("no message came in time")

    def next_field(self, timeout_s: float | None = None) -> Field:
        deadline = time.monotonic() + (float("inf") if timeout_s is None else timeout_s)
        while not isinstance(message := self.receive(deadline - time.monotonic()), Field):
            pass
        return message

    def __iter__(self) -> Iterator[Field]:
        while True:
            yield self.next_field()

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Reader):
    """`Client` for `async with` and `async for`; set time limits with `asyncio.timeout`.

    It holds `backlog` unread messages, then lets go of the oldest and counts them in `dropped`.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        keys: Keys | None = None,
        peer: str = "service",
        backlog: int = 1000,
    ) -> None:
        super().__init__(endpoint, keys, peer)
        self.dropped = 0
        self._unread: deque[list[bytes]] = deque(maxlen=backlog)
        self._arrived = asyncio.Event()

    def _keep(self, parts: list[bytes]) -> None:
        self.dropped += len(self._unread) == self._unread.maxlen
        self._unread.append(parts)
        self._arrived.set()

    async def receive(self) -> Field | Message:
        while True:
            while not self._unread:
                self._arrived.clear()
                await self._arrived.wait()
            if (message := self._decode(self._unread.popleft())) is not None:
                return message

    async def next_field(self) -> Field:
        while not isinstance(message := await self.receive(), Field):
            pass
        return message

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Field:
        return await self.next_field()

    async def __aenter__(self) -> Self:
        self._pump = asyncio.create_task(self._subscriber.pump(self._keep))
        return self

    async def __aexit__(self, *_: object) -> None:
        self._pump.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._pump
        self._close()
