"""A scenario: a timeline of flames and faults, and the limits that a service must keep."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sim_device.detectors import Detectors
from sim_device.faults import parse_fault
from sim_device.faults.base import Fault
from sim_device.flaws import Flaws
from sim_device.limits import Limits, Seconds, Share
from tasstream.errors import UserError
from tasstream.model.settings.table import Table

MAX_RATE = 50_000
MAX_EVENTS = 1000

Scale = Annotated[float, Field(ge=0, le=10)]
Rate = Annotated[float, Field(ge=0.001, le=MAX_RATE)]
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
    flaws: Flaws | None = None  # in place of all the earlier ones, at once


class Step(Change):
    at_s: Seconds


class FlameFile(Table):
    """A `[flames.NAME]` table: a user's own fields, or a radial profile."""

    file: str
    mole_fraction_file: str | None = None
    temperature: str | None = None  # these three are names of arrays or columns
    mole_fraction: str | None = None
    radius: str | None = None
    radius_scale: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    rate: Rate = 100.0
    x_cm: tuple[Shift, Shift] | None = None
    y_cm: tuple[Shift, Shift] | None = None
    axes: Literal["yx", "xy"] = "yx"

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if any(span and span[0] == span[1] for span in (self.x_cm, self.y_cm)):
            raise ValueError("x_cm and y_cm must each be [first edge, last edge]")
        return self

    def refuse_keys(self, path: Path, content: str, *keys: str) -> None:
        if unfit := self.model_fields_set.intersection(keys):
            raise UserError(f"{path} holds {content}, so '{min(unfit)}' does not apply; remove it")


class Scenario(Table):
    version: Literal[1] = 1
    name: str = Field("scenario", max_length=200)
    instrument: str | None = None
    phantom: str = "swirl"
    rate: Rate = 100.0
    duration_s: Annotated[Seconds, Field(gt=0)] | None = None
    noise: Share = 0.02
    detector_noise: Annotated[float, Field(ge=0, le=1e3)] = 0.0
    seed: Annotated[int, Field(ge=0)] = 0
    flaws: Flaws = Flaws()
    scans: bool = False  # send raw scans in place of frames
    detectors: Detectors = Detectors()
    flames: dict[str, FlameFile] = Field({}, max_length=32)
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

    def end_of(self, fault: Fault, start: int) -> float:
        """The first tick after a fault that starts at tick `start`; it may be infinite."""
        return min(start + fault.ticks(self.rate), self.ticks or float("inf"))
