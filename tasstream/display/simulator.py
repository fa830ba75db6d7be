"""The demo's line to the simulator: its truth, and its choice of phantom."""

import contextlib
from collections import OrderedDict
from typing import Any

import zmq

from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.transport.sockets import Sockets
from tasstream.transport.subscriber import Subscriber
from tasstream.wire.codec import Message, pack, unpack, unpack_array
from tasstream.wire.messages import Field

_KEPT_BYTES = 16 * 2**20  # of truths that wait for their field


class Simulator:
    def __init__(self, truth: str, control: str) -> None:
        self.state: dict[str, Any] = {"phantom": None, "phantoms": [], "true_calibration": None}
        self._truth = truth
        self._control = control
        self._truths: OrderedDict[tuple[str, int], Message] = OrderedDict()  # by run and seq

    async def follow(self) -> None:
        """Gather the truth until cancelled."""
        with (
            Sockets() as sockets,
            contextlib.closing(Subscriber(sockets, self._truth, "instrument")) as subscriber,
        ):
            await subscriber.pump(self._keep)

    def _keep(self, parts: list[bytes]) -> None:
        message = unpack(parts[0])
        self._truths[message["run"], message["seq"]] = message
        self.state["phantom"] = message["phantom"]
        if len(self._truths) * len(parts[0]) > _KEPT_BYTES:
            self._truths.popitem(last=False)

    def truth(self, field: Field) -> dict[str, Floats]:
        """The true fields of that very frame, if they are at hand."""
        if (message := self._truths.get((field.run, field.seq))) is None:
            return {}
        keys = ("temperature", "mole_fraction")
        return {f"true_{key}": unpack_array(message, key) for key in keys}

    def ask(self, kind: str, timeout_s: float, **body: str) -> None:
        """Send `get` or `set`; raises `TimeoutError` if the simulator says nothing."""
        with zmq.Context() as context, context.socket(zmq.REQ) as socket:
            socket.linger = 0
            socket.connect(self._control)
            socket.send(pack(kind, body))
            if not socket.poll(int(1000 * timeout_s)):
                raise TimeoutError
            answer = unpack(socket.recv())
        if answer["type"] == "error":
            raise UserError(answer["error"])
        self.state = {key: answer[key] for key in self.state}
