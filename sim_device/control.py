"""The control socket: requests that change a running simulator, and the client that makes them."""

from __future__ import annotations

import time
from typing import Any, Self

import zmq

from sim_device.device import sleep
from sim_device.faults import KINDS, parse_fault
from sim_device.scenario import Change
from sim_device.simulator import Simulator
from tasstream.errors import UserError
from tasstream.transport.keys import Keys
from tasstream.transport.sockets import Socket, Sockets
from tasstream.wire.codec import VERSION, MalformedMessage, Message, pack, unpack

MAX_REQUEST_BYTES = 2**16
_POLL_S = 0.005


def answer(simulator: Simulator, parts: list[bytes]) -> bytes:
    """The reply to one request. A request that is refused changes nothing."""
    try:
        if len(parts) != 1 or len(parts[0]) > MAX_REQUEST_BYTES:
            raise UserError(f"a request is one ZeroMQ part of at most {MAX_REQUEST_BYTES} bytes")
        _obey(simulator, unpack(parts[0]))
    except (UserError, MalformedMessage) as error:
        return pack("error", {"error": str(error)})
    except RecursionError:
        return pack("error", {"error": "the request is nested too deeply"})
    return pack("state", _state(simulator))


def _obey(simulator: Simulator, request: Message) -> None:
    kind = request.pop("type")
    if request.pop("v", None) != VERSION:
        raise UserError(f"'v' must be {VERSION}")
    if kind == "set":
        simulator.change(Change.parse(request, "set"))
    elif kind == "inject":
        simulator.inject(parse_fault(request))
    elif kind == "clear":
        simulator.clear()
    elif kind != "get":
        raise UserError(f"there is no request {kind!r:.60}; choose from get, set, inject, clear")


def _state(simulator: Simulator) -> Message:
    true = simulator.built.calibration
    return {
        "phantom": simulator.phantom,
        "phantoms": list(simulator.flames),
        **simulator.burner._asdict(),
        "faults": [
            spell.fault.model_dump(exclude={"limits", "at_s"}, exclude_none=True)
            for spell in simulator.spells
        ],
        "flaws": simulator.flaws.model_dump(exclude_none=True),
        "true_calibration": {
            "feature_gain": true.feature_gain.tolist(),
            "beam_gain": true.beam_gain.tolist(),
            "beam_shift_cm": true.beam_shift_cm.tolist(),
            "air_factor": true.air_factor,
        },
        "fault_kinds": list(KINDS),
        "run": simulator.run,
        "seq": simulator.seq,
        "rate": simulator.scenario.rate,
    }


class ControlServer:
    """Answers requests between frames, so nothing changes in the middle of one."""

    def __init__(self, simulator: Simulator, sockets: Sockets, endpoint: str) -> None:
        self._simulator = simulator
        self._socket = sockets.bind(zmq.REP, endpoint, queue=16)
        self._polled_at = 0.0

    def idle(self, wait_s: float) -> None:
        """Pass the time, with a look at the socket every few milliseconds however short it is."""
        now = time.monotonic()
        until = now + wait_s
        while until - now >= _POLL_S or now - self._polled_at >= _POLL_S:
            if self._socket.poll(max(0, int(1000 * min(until - now, 1.0)) - 1)):
                self._reply()
            now = self._polled_at = time.monotonic()
        sleep(max(0.0, until - now))

    def _reply(self) -> None:
        try:
            parts = self._socket.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:  # ZeroMQ threw away a message that was no request
            return
        self._socket.send(answer(self._simulator, parts))


class Control:
    """A client of `sim-device run --control`. Each call returns the simulator's state."""

    def __init__(
        self,
        endpoint: str,
        *,
        keys: Keys | None = None,
        peer: str = "instrument",
        timeout_s: float = 5.0,
    ) -> None:
        self._endpoint, self._peer, self._timeout_s = endpoint, peer, timeout_s
        self._sockets = Sockets(keys)
        self._socket: Socket | None = None

    def get(self) -> Message:
        return self.ask("get", {})

    def set(self, **settings: Any) -> Message:
        return self.ask("set", settings)

    def inject(self, kind: str, **settings: Any) -> Message:
        return self.ask("inject", {"kind": kind, **settings})

    def clear(self) -> Message:
        return self.ask("clear", {})

    def ask(self, kind: str, body: Message) -> Message:
        """Raises `UserError` on a refusal, and `TimeoutError` if nothing answers."""
        if self._socket is None:
            self._socket = self._sockets.connect(zmq.REQ, self._endpoint, self._peer)
        socket, timeout_ms = self._socket, int(1000 * self._timeout_s)
        if socket.poll(timeout_ms, zmq.POLLOUT):
            socket.send(pack(kind, body))
            if socket.poll(timeout_ms):
                return self._state_in(socket.recv())
        socket.close()  # so that the request is not obeyed later, when nobody expects it
        self._socket = None
        raise TimeoutError(
            f"no answer from {self._endpoint} in {self._timeout_s:g} s; is 'sim-device run' "
            "there with --control, and do the keys match?"
        )

    def _state_in(self, data: bytes) -> Message:
        try:
            reply = unpack(data)
        except MalformedMessage as error:
            raise UserError(f"{self._endpoint} is no simulator: its answer is {error}") from None
        if reply["type"] != "state":
            raise UserError(str(reply.get("error", f"{self._endpoint} is no simulator")))
        return reply

    def close(self) -> None:
        self._sockets.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
