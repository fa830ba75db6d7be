"""A scenario: a timeline of flames and faults, and the limits that a service must keep."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from sim_device.faults import parse_fault
from sim_device.faults.base import Fault
from sim_device.limits import Limits, Seconds, Share
from tasstream.model.settings.table import Table

MAX_RATE = 50_000
MAX_EVENTS = 1000

Scale = Annotated[float, Field(ge=0, le=10)]
Shift = Annotated[float, Field(ge=-1e6, le=1e6)]


class Change(Table):
    """New settings; those left out stay. The burner's move to theirs over `ramp_s`."""

    phantom: str | None = None
    heat: Scale | None = None
    concentration: Scale | None = None
    size: Annotated[float, Field(ge=0.01, le=100)] | None = None
    x_cm: Shift | None = None
    y_cm: Shift | None = None
    ramp_s: Seconds = 0.0


class Step(Change):
    at_s: Seconds


class Scenario(Table):
    version: Literal[1] = 1
    name: str = Field("scenario", max_length=200)
    instrument: str | None = None
    phantom: str = "swirl"
    rate: Annotated[float, Field(ge=0.001, le=MAX_RATE)] = 100.0
    duration_s: Annotated[Seconds, Field(gt=0)] | None = None
    noise: Share = 0.02
    detector_noise: Annotated[float, Field(ge=0, le=1e3)] = 0.0
    seed: Annotated[int, Field(ge=0)] = 0
    step: tuple[Step, ...] = Field((), max_length=MAX_EVENTS)
    fault: tuple[Annotated[Fault, BeforeValidator(parse_fault)], ...] = Field(
        (), max_length=MAX_EVENTS
    )
    limits: Limits = Limits()

    def tick_at(self, time_s: float) -> int:
        return round(time_s * self.rate)

    @property
    def ticks(self) -> int | None:
        """How many beats of the clock it lasts; None is without end."""
        return None if self.duration_s is None else max(1, self.tick_at(self.duration_s))
