"""Publishing what an input gives, and counting all of it."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from tasstream.bridge.arrivals import Arrival, Input, Refusal
from tasstream.bridge.numbering import Numbering
from tasstream.formats.text import printable
from tasstream.transport.sender import Sender
from tasstream.wire.messages import Frame, Measurement, Scan

log = logging.getLogger(__name__)

_WAIT_S = 0.05
_REPORT_S = 10.0


@dataclass
class Counts:
    published: int = 0
    unheard: int = 0  # valid, but nobody had subscribed
    refused: int = 0
    last_refusal: str | None = None

    def __str__(self) -> str:
        last = f"; the last refusal: {self.last_refusal}" if self.last_refusal else ""
        return (
            f"{self.published} frames published, {self.unheard} with nobody subscribed, "
            f"{self.refused} messages refused{last}"
        )


class Relay:
    def __init__(
        self, source: Input, sender: Sender, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.counts = Counts()
        self._source, self._sender, self._clock = source, sender, clock
        self._numbering = Numbering()
        self._reported, self._reported_at = (0, 0), -math.inf

    def step(self, timeout_s: float = _WAIT_S) -> None:
        """Pass on what comes within this time."""
        if self._source.can_wait and not self._sender.wait_for_subscriber(timeout_s):
            return
        items = self._source.read(timeout_s)
        heard = self._sender.wait_for_subscriber(0)
        for item in items:
            if isinstance(item, Refusal):
                self._numbering.skip()
                self.counts.refused += 1
                self.counts.last_refusal = printable(item.reason)
                continue
            self._sender.send(self._message(item))
            if heard and not self.counts.published:
                log.info("the first frame is published")
            self.counts.published += heard
            self.counts.unheard += not heard
        self._report_trouble()

    def _message(self, arrival: Arrival) -> Measurement:
        run, seq, t = self._numbering.label(arrival)
        values = arrival.values
        if values.ndim == 2:
            return Frame(run, seq, t, values, arrival.pressure_atm, arrival.absorbance_sd)
        return Scan(run, seq, t, values.astype(values.dtype.newbyteorder("<")))

    def _report_trouble(self) -> None:
        """At once, and then at most every ten seconds while it goes on."""
        trouble = self.counts.refused, self.counts.unheard
        if trouble != self._reported and self._clock() - self._reported_at >= _REPORT_S:
            log.warning("%s", self.counts)
            self._reported, self._reported_at = trouble, self._clock()
