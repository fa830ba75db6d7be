"""What has come down a stream, whoever sends it."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tasstream.display.reports import Alarm, Status, read_counters
from tasstream.model.arrays import Floats
from tasstream.model.settings.monitor import MAX_ALARMS
from tasstream.pipeline.freshness import SERVICE_SILENT_S, Freshness
from tasstream.wire.codec import (
    MalformedMessage,
    Message,
    decode_field,
    decode_frame,
    identify,
    unpack,
    unpack_array,
)
from tasstream.wire.messages import Field, Frame
from tasstream.wire.sequence import SequenceTracker

WINDOW_S = 2.0  # over which rate and latency are taken
_MAX_ARRIVALS = 20_000


class Truth(NamedTuple):
    """A simulator's true fields."""

    run: str
    seq: int
    t: float
    temperature: Floats
    mole_fraction: Floats


def _decode_truth(message: Message) -> Truth:
    if not isinstance(t := message.get("t"), float | int) or not math.isfinite(t):
        raise MalformedMessage("'t' must be a finite number")
    arrays = (unpack_array(message, key) for key in ("temperature", "mole_fraction"))
    return Truth(*identify(message), t, *arrays)


Item = Field | Frame | Truth
_DECODERS: dict[str, Callable[[Message], Item]] = {
    "field": decode_field,
    "frame": decode_frame,
    "truth": _decode_truth,
}


class Tally:
    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.kind = "message"  # the type of `newest`
        self.newest: Item | None = None
        self.counts: Counter[str] = Counter()
        self.last_fault: str | None = None
        self.status = Status()
        self.counters: dict[str, int] = {}  # the service's own
        self.alarms: dict[str, Alarm] = {}
        self._clock = clock
        self._sequence = SequenceTracker()
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=_MAX_ARRIVALS)  # when, how late
        self._freshness = Freshness(clock)
        self._status_at: float | None = None

    def take(self, parts: list[bytes]) -> None:
        try:
            if len(parts) != 1:
                raise MalformedMessage(f"{len(parts)} ZeroMQ parts; send one, with no topic")
            message = unpack(parts[0])
            kind = message["type"]
            if kind in _DECODERS:
                self._take_item(kind, _DECODERS[kind](message))
            elif kind == "status":
                self._take_status(message)
            elif kind == "alarm":
                self._take_alarm(message)
            else:
                self.counts["of other types"] += 1
        except MalformedMessage as error:
            self.counts["malformed"] += 1
            self.last_fault = str(error)

    def _take_item(self, kind: str, item: Item) -> None:
        averaged = max(1, item.averaged) if isinstance(item, Field) else 1
        in_order = self._sequence.accept(Frame(item.run, item.seq, item.t, np.empty(0)), averaged)
        self.kind, self.newest = kind, item
        self.counts[item.quality if isinstance(item, Field) else f"{kind}s"] += 1
        self.counts["missing"] = self._sequence.lost
        self.counts["out of order"] += not in_order
        self._freshness.arrive()
        now = self._clock()
        self._arrivals.append((now, now - item.t))

    def _take_status(self, message: Message) -> None:
        self.status = Status.model_validate({key: message.get(key) for key in Status.model_fields})
        self.counters = read_counters(message)
        self._status_at = self._clock()
        if self.status.alarms is not None:
            self.alarms = {alarm.name: alarm for alarm in self.status.alarms if alarm.active}

    def _take_alarm(self, message: Message) -> None:
        try:
            alarm = Alarm.model_validate({key: message.get(key) for key in Alarm.model_fields})
        except ValueError:
            raise MalformedMessage("an alarm needs a 'name' and 'active'") from None
        if not alarm.active:
            self.alarms.pop(alarm.name, None)
        elif len(self.alarms) < MAX_ALARMS:
            self.alarms[alarm.name] = alarm

    def pace(self) -> tuple[float | None, list[float]]:
        """Items a second, once two have come, and the recent latencies in s, in rising order."""
        arrivals, since = self._arrivals, self._clock() - WINDOW_S
        while len(arrivals) > 2 and arrivals[0][0] < since:
            arrivals.popleft()
        span_s = arrivals[-1][0] - arrivals[0][0] if arrivals else 0
        rate = (len(arrivals) - 1) / span_s if span_s > 0 else None
        return rate, sorted(late_s for _, late_s in arrivals)

    @property
    def stopped_for_s(self) -> float | None:
        """The time since the newest item, once that is too long."""
        age_s = self._freshness.age_s
        return age_s if self.newest and age_s > self._freshness.stale_after_s else None

    @property
    def service_alive(self) -> bool:
        return self._status_at is not None and self._clock() - self._status_at < SERVICE_SILENT_S
