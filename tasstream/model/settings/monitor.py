"""The `[monitor]` table: probes, zones and alarms, each a table under its own name."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from tasstream.errors import suggest
from tasstream.model import limits
from tasstream.model.settings.table import Table

MAX_PLACES = 32  # probes, and zones
MAX_ALARMS = 64
MAX_NAME_LENGTH = 64

PROBE_QUANTITIES = ("T", "X")  # of beams too, averaged along them
ZONE_QUANTITIES = ("mean_T", "peak_T", "spread_T", "hot_x_cm", "hot_y_cm", "mean_X", "peak_X")
# Error bars: the standard deviations of those values. They stand after all the others.
PROBE_BARS, ZONE_BARS = ("T_sd", "X_sd"), ("mean_T_sd", "mean_X_sd")
FLAME_OUT, DEAD_BEAMS, SILENCE = "flame_out", "dead_beams", "silence"

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
BeamNumber = Annotated[int, Field(ge=0, lt=limits.MAX_BEAMS)]


class ProbeSettings(Table):
    x_cm: float
    y_cm: float


class ZoneSettings(Table):
    """The pixels of the region whose centres meet every bound that is given."""

    x_cm: tuple[float, float] | None = None
    y_cm: tuple[float, float] | None = None
    centre_cm: tuple[float, float] | None = None
    radius_cm: Positive | None = None

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if any(span and span[0] >= span[1] for span in (self.x_cm, self.y_cm)):
            raise ValueError("x_cm and y_cm must each be [lowest, highest]")
        if (self.centre_cm is None) != (self.radius_cm is None):
            raise ValueError("a circle needs both centre_cm = [x, y] and radius_cm")
        return self


class AlarmSettings(Table):
    on: str
    above: float | None = None
    below: float | None = None
    hysteresis: NotNegative = 0.0
    hold_s: NotNegative = 0.0

    @model_validator(mode="after")
    def _can_rise_and_clear(self) -> Self:
        above, below = self.above, self.below
        if self.on == FLAME_OUT and (below is None or above is not None):
            raise ValueError("give 'below' alone: the peak temperature in K of a flame that is out")
        if self.on in (DEAD_BEAMS, SILENCE):
            if above is None or below is not None:
                unit = "seconds" if self.on == SILENCE else "beams"
                raise ValueError(f"give 'above' alone: the number of {unit} to put up with")
            if self.hysteresis > above or (self.on == SILENCE and self.hysteresis == above):
                raise ValueError("it could never clear; raise 'above' or lower 'hysteresis'")
        if above is None and below is None:
            raise ValueError("give a limit: 'above', 'below' or both")
        if above is not None and below is not None and above - below <= 2 * self.hysteresis:
            raise ValueError("'above' must exceed 'below' by more than twice the hysteresis")
        return self


class MonitorSettings(Table):
    inlet_temperature_K: Positive | None = None
    beams: tuple[BeamNumber, ...] | None = Field(default=None, max_length=MAX_PLACES)
    probes: dict[str, ProbeSettings] = Field(default_factory=dict)
    zones: dict[str, ZoneSettings] = Field(default_factory=dict)
    alarms: dict[str, AlarmSettings] = Field(default_factory=dict)

    @property
    def zone_quantities(self) -> tuple[str, ...]:
        return (*ZONE_QUANTITIES, *(["pattern_factor"] if self.inlet_temperature_K else []))

    @property
    def followed_beams(self) -> tuple[int, ...]:
        """Those in `beams`, and those that an alarm is on. A probe may take a beam's name."""
        matches = (re.fullmatch(r"beam(\d{1,4})\.[TX](_sd)?", a.on) for a in self.alarms.values())
        numbers = {*(self.beams or ()), *(int(match[1]) for match in matches if match)}
        return tuple(number for number in sorted(numbers) if f"beam{number}" not in self.probes)

    @property
    def value_names(self) -> tuple[str, ...]:
        return (
            *(f"{name}.{what}" for name in self.probes for what in PROBE_QUANTITIES),
            *(f"{name}.{what}" for name in self.zones for what in self.zone_quantities),
            *(f"beam{beam}.{what}" for beam in self.followed_beams for what in PROBE_QUANTITIES),
            *(f"{name}.{what}" for name in self.probes for what in PROBE_BARS),
            *(f"{name}.{what}" for name in self.zones for what in ZONE_BARS),
            *(f"beam{beam}.{what}" for beam in self.followed_beams for what in PROBE_BARS),
        )

    @field_validator("probes", "zones", "alarms", mode="before")
    @classmethod
    def _named_tables(cls, tables: Any, info: ValidationInfo) -> Any:
        if not isinstance(tables, dict) or not all(
            isinstance(table, dict | Table) for table in tables.values()
        ):
            raise ValueError(f"write each as a table of its own: [monitor.{info.field_name}.NAME]")
        if len(tables) > (most := MAX_ALARMS if info.field_name == "alarms" else MAX_PLACES):
            raise ValueError(f"there are {len(tables)}; give at most {most}")
        for name in map(str, tables):
            if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
                raise ValueError(
                    f"rename {name!r:.80}: a name is 1 to {MAX_NAME_LENGTH} printable characters"
                )
        return tables

    @model_validator(mode="after")
    def _alarms_watch_something(self) -> Self:
        if shared := sorted(self.probes.keys() & self.zones.keys()):
            raise ValueError(f"'{shared[0]}' names both a probe and a zone; rename one")
        known = (*self.value_names, FLAME_OUT, DEAD_BEAMS, SILENCE)
        for name, alarm in self.alarms.items():
            if alarm.on not in known:
                mend = suggest(alarm.on, known)
                if alarm.on.removesuffix(".pattern_factor") in self.zones.keys() - {alarm.on}:
                    mend = "give inlet_temperature_K under [monitor]"
                raise ValueError(f"alarm '{name}' is on the unknown value {alarm.on!r:.80}; {mend}")
        return self
