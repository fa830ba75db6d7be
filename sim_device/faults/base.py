"""What a fault is, and the frame in the making on which it acts."""

from __future__ import annotations

import math
import uuid
from collections import deque
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sim_device.flames import Burner
from sim_device.footage import Moment
from sim_device.limits import FaultLimits, Seconds
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.model.settings.table import Table


def new_run() -> str:
    return f"sim-{uuid.uuid4().hex[:8]}"


class Packet(NamedTuple):
    tick: int
    data: bytes
    owed: bool = True  # whole, new and in order, so a service owes it a field


@dataclass(slots=True)
class Tick:
    """One beat of the instrument's clock: the frame that it takes, and what it sends."""

    index: int
    run: str
    seq: int
    phantom: str
    burner: Burner
    pressure_atm: float
    reported_atm: float | None = None
    acquired: bool = True  # whether there is a frame; `t`, `moment` and `absorbance` need one
    online: bool = True  # whether the socket is open
    t: float = field(init=False)
    moment: Moment = field(init=False)
    absorbance: Floats = field(init=False)
    packets: list[Packet] = field(default_factory=list)
    sent_at: float = math.nan  # on the monotonic clock


class Fault(Table):
    """Settings, and what they do at each stage of a tick. What must be remembered is in a Spell."""

    breaks_link: ClassVar[bool] = False  # frames that follow it may reach nobody for a while

    kind: str
    at_s: Seconds = 0.0
    for_s: Seconds | None = None
    for_frames: Annotated[int, Field(ge=1, le=10**12)] | None = None
    limits: FaultLimits = FaultLimits()

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if self.for_s is not None and self.for_frames is not None:
            raise ValueError("give for_s or for_frames, not both")
        if self.limits.named_share is not None and not getattr(self, "beams", None):
            raise ValueError("named_share needs a fault that lists its beams")
        if self.limits.reason is not None and self.limits.doubted_share is None:
            raise ValueError("reason needs a doubted_share: how many fields must give it")
        return self

    def ticks(self, rate: float) -> float:
        """How long it lasts: at least one tick, and without end unless a length is given."""
        if self.for_s is not None:
            return max(1, round(self.for_s * rate))
        return self.for_frames or math.inf

    def check(self, instrument: Instrument) -> None:
        """Raise `UserError` if it cannot happen to this instrument."""

    def before_reading(self, tick: Tick, spell: Spell) -> None:
        """Change the flame, or the state of the instrument."""

    def on_gas(self, tick: Tick, spell: Spell) -> None:
        """Change the noise-free readings."""

    def on_readings(self, tick: Tick, spell: Spell) -> None:
        """Change the noisy readings."""

    def on_link(self, tick: Tick, spell: Spell) -> None:
        """Change what is sent."""


@dataclass(slots=True)
class Spell:
    """A fault from tick `start` up to, but not including, tick `end`."""

    fault: Fault
    start: int
    end: float
    rate: float
    instrument: Instrument
    rng: np.random.Generator
    remembered: Floats | None = None
    held: list[Packet] = field(default_factory=list)
    buffer: deque[tuple[float, Floats]] = field(default_factory=deque)  # times and readings

    def age_s(self, tick: Tick) -> float:
        return (tick.index + 1 - self.start) / self.rate

    def progress(self, tick: Tick, ramp_s: float) -> float:
        """From 0 to 1 over the first `ramp_s` of the fault."""
        return min(1.0, self.age_s(tick) / ramp_s) if ramp_s else 1.0

    def ends_with(self, tick: Tick) -> bool:
        return tick.index + 1 >= self.end
