"""What the service tells the OPC UA server's process."""

from dataclasses import dataclass
from pathlib import Path

from tasstream.analysis.alarms import AlarmEvent
from tasstream.model.arrays import Floats
from tasstream.wire.messages import Field


@dataclass(frozen=True, slots=True, kw_only=True)
class PlaneLayout:
    name: str
    x_cm: Floats
    y_cm: Floats
    probes: tuple[str, ...]
    value_names: tuple[str, ...]  # such as "tip.T"
    alarms: dict[str, str]  # what each is on
    counters: tuple[str, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Setup:
    """The first message. Each later one is a list of `PlaneState`, in the order of `planes`."""

    host: str
    port: int
    keys: Path | None
    planes: list[PlaneLayout]


@dataclass(frozen=True, slots=True, kw_only=True)
class PlaneState:
    field: Field | None  # None if there is no newer one
    values: dict[str, float]  # of that field
    flame_known: bool  # whether that field tells if the flame is out, where an alarm asks
    replay: bool  # whether the newest field was played from a file
    stale: bool
    alarms: dict[str, AlarmEvent]  # the last change of each that has had one
    alarm_changes: list[AlarmEvent]  # since the last state
    alarm_rises: dict[str, int]
    counters: dict[str, int]
