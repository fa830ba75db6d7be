"""The simulator on the wire, in real time."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Self

from sim_device.faults.base import Tick
from sim_device.simulator import Simulator
from tasstream.transport.keys import Keys
from tasstream.transport.sender import Sender
from tasstream.wire.codec import pack, pack_array

log = logging.getLogger(__name__)

MAX_BEHIND_S = 1.0
_TRUTH_BYTES = 32 * 2**20  # what a stalled subscriber may hold before it misses truths


class Pacer:
    """Beat n is due at n / rate, so late beats are made up for, unless they are a second late."""

    def __init__(self, rate: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.slips = 0
        self._rate, self._clock = rate, clock
        self._start = clock()
        self._beats = 0

    def next_wait_s(self) -> float:
        """The time until the next beat; 0 if it is due."""
        self._beats += 1
        wait_s = self._start + self._beats / self._rate - self._clock()
        if wait_s < -MAX_BEHIND_S:
            self._start -= wait_s
            self.slips += 1
            if self.slips.bit_count() == 1:
                log.warning(
                    "fell a second behind %g frames/s (%d so far); is the machine busy, or the "
                    "rate too high for this instrument?",
                    self._rate,
                    self.slips,
                )
        return max(0.0, wait_s)


def sleep(wait_s: float) -> None:
    if wait_s:
        time.sleep(wait_s)


class Device:
    """Binds the sockets for frames and for the truth."""

    def __init__(
        self, simulator: Simulator, publish: str, truth: str | None = None, keys: Keys | None = None
    ) -> None:
        self.simulator = simulator
        self.sent = 0
        self.slips = 0
        self._keys = keys
        with ExitStack() as stack:
            sender = stack.enter_context(Sender(publish, keys=keys))
            queue = min(5000, math.ceil(_TRUTH_BYTES / (8 * simulator.instrument.grid.size)))
            self._truth = Sender(truth, keys=keys, queue=queue) if truth else None
            stack.pop_all()
        self._frames: Sender | None = sender
        self.endpoint = sender.endpoint

    def wait_for_subscriber(self, timeout_s: float | None = None) -> bool:
        return self._frames is not None and self._frames.wait_for_subscriber(timeout_s)

    def play(self, idle: Callable[[float], None] = sleep) -> Iterator[Tick]:
        """Send each tick on time, then yield it. `idle` passes the time between, even none."""
        pacer = Pacer(self.simulator.scenario.rate)
        while not self.simulator.finished:
            tick = self.simulator.tick()
            self.send(tick)
            yield tick
            idle(pacer.next_wait_s())
            self.slips = pacer.slips

    def send(self, tick: Tick) -> None:
        if not tick.online:
            self._hang_up()
            return
        if self._frames is None:
            self._frames = Sender(self.endpoint, keys=self._keys)
        if self._truth and tick.acquired:
            self._truth.send(_encode_truth(tick))
        tick.sent_at = time.monotonic()
        for packet in tick.packets:
            self._frames.send(packet.data)
        self.sent += len(tick.packets)

    def _hang_up(self) -> None:
        if self._frames is not None:
            self._frames.close()
            self._frames = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._hang_up()
        if self._truth:
            self._truth.close()


def _encode_truth(tick: Tick) -> bytes:
    temperature, fraction = tick.moment.truth()
    body = {
        "run": tick.run,
        "seq": tick.seq,
        "t": tick.t,
        "temperature": pack_array(temperature),
        "mole_fraction": pack_array(fraction),
        "phantom": tick.phantom,
    }
    return pack("truth", body)
