"""Which variables a plane has, their values, and how far each can be trusted. No I/O."""

import enum
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from tasstream.analysis.alarms import AlarmEvent
from tasstream.model.reconstruction import FIELD_ARRAYS, MAP
from tasstream.model.settings.monitor import DEAD_BEAMS, FLAME_OUT, PROBE_QUANTITIES, SILENCE
from tasstream.outputs.opcua.state import PlaneLayout, PlaneState
from tasstream.wire.messages import Field


class Trust(enum.Enum):
    """The values name OPC UA's status codes."""

    GOOD = "Good"
    DEGRADED = "UncertainSensorNotAccurate"
    REPLAYED = "UncertainSubstituteValue"
    HELD = "UncertainLastUsableValue"  # an alarm that nothing can change for now
    BAD = "BadSensorFailure"
    UNKNOWN = "BadNoData"
    STALE = "BadNoCommunication"
    WAITING = "BadWaitingForInitialData"


_BY_QUALITY = {"good": Trust.GOOD, "degraded": Trust.DEGRADED, "bad": Trust.BAD}
_USABLE = (Trust.GOOD, Trust.DEGRADED, Trust.REPLAYED)
_ABOUT_THE_FIELD = {  # attributes of a field, which stay readable when it is bad
    "quality": "String",
    "reasons": "String",
    "residual": "Double",
    "run": "String",
    "seq": "Int64",
    "t": "Double",
}
_ARRAY_TYPES = {"f4": "Float", "u1": "Boolean"}


class Variable(NamedTuple):
    path: tuple[str, ...]  # below the plane's object
    kind: str  # the name of an OPC UA type
    value: Any  # an array stays NumPy's
    trust: Trust
    t: float | None = None  # when it was measured
    units: str | None = None
    rank: int = 0  # the number of its axes


class PlaneVariables:
    """Each method gives the variables that have changed."""

    def __init__(self, layout: PlaneLayout) -> None:
        self.layout = layout
        self._field: Field | None = None
        self._values = dict.fromkeys(layout.value_names, math.nan)
        self._stale, self._replay, self._flame_known = True, False, False
        self._shown: dict[tuple[str, ...], Variable] = {}
        self._arrays: set[tuple[str, ...]] = set()  # the optional ones, once a field had them

    def at_start(self) -> Iterator[Variable]:
        for name in "x_cm", "y_cm":
            yield Variable(
                ("Fields", name), "Double", getattr(self.layout, name), Trust.GOOD, None, "cm", 1
            )
        yield from self._of_field()
        for name in self.layout.alarms:
            yield from self._of_alarm(name, None, 0)
        for name in self.layout.counters:
            yield Variable(("Counters", name), "Int64", 0, Trust.GOOD)

    def after(self, state: PlaneState) -> Iterator[Variable]:
        if state.field is not None or state.stale != self._stale:
            if state.field is not None:
                self._field, self._values = state.field, state.values
                self._flame_known = state.flame_known
            self._stale, self._replay = state.stale, state.replay
            yield from self._of_field()
        alarms = [(event.name, event) for event in state.alarm_changes]
        for name, event in alarms + [(name, state.alarms.get(name)) for name in self.layout.alarms]:
            yield from self._changed(self._of_alarm(name, event, state.alarm_rises.get(name, 0)))
        yield from self._changed(
            Variable(("Counters", name), "Int64", min(count, 2**63 - 1), Trust.GOOD)
            for name, count in state.counters.items()
        )

    def without_service(self) -> Iterator[Variable]:
        """The service has stopped reporting, so nothing is known."""
        self._stale = True
        yield from self._of_field()
        yield from self._changed(v._replace(trust=Trust.STALE) for v in list(self._shown.values()))

    def _changed(self, variables: Iterator[Variable]) -> Iterator[Variable]:
        for variable in variables:
            if self._shown.get(variable.path) != variable:
                self._shown[variable.path] = variable
                yield variable

    def _trust(self) -> Trust:
        if self._field is None:
            return Trust.WAITING
        if self._stale:
            return Trust.STALE
        trust = _BY_QUALITY[self._field.quality]
        return Trust.REPLAYED if self._replay and trust in _USABLE else trust

    def _trust_in_source(self) -> Trust:
        """For what is known whatever the field's quality."""
        return Trust.REPLAYED if self._replay else Trust.GOOD

    def _of_field(self) -> Iterator[Variable]:
        field, trust = self._field, self._trust()
        t = field.t if field else None
        is_current = trust not in (Trust.WAITING, Trust.STALE)
        yield Variable(("replay",), "Boolean", self._replay, Trust.GOOD if is_current else trust, t)
        current = self._trust_in_source() if is_current else trust
        for name, kind in _ABOUT_THE_FIELD.items():
            value = getattr(field, name, None)
            yield Variable(
                (name,), kind, "\n".join(value or ()) if name == "reasons" else value, current, t
            )
        for name, value in self._values.items():
            place, _, quantity = name.rpartition(".")
            group = "Beams" if quantity.removesuffix("_sd") in PROBE_QUANTITIES else "Zones"
            group = "Probes" if place in self.layout.probes else group
            own = Trust.UNKNOWN if math.isnan(value) and trust in _USABLE else trust
            yield Variable((group, place, quantity), "Double", value, own, t, _units(quantity))
        for array in FIELD_ARRAYS:
            values = getattr(field, array.name, None)
            path = ("Fields", array.name)
            if values is not None or array.axes == MAP or path in self._arrays:
                self._arrays.add(path)
                own = Trust.UNKNOWN if field and values is None else trust
                kind = _ARRAY_TYPES[array.dtype]
                yield Variable(path, kind, values, own, t, array.units, len(array.axes))

    def _trust_in_alarm(self, on: str) -> Trust:
        """An alarm is held while the value that it is on is not known."""
        if on == SILENCE:
            return Trust.GOOD
        if self._field is None or self._stale:
            return Trust.HELD
        if on == FLAME_OUT:
            judged = self._flame_known
        else:
            known = self._trust() in _USABLE and not math.isnan(self._values.get(on, math.nan))
            judged = known or on == DEAD_BEAMS
        return self._trust_in_source() if judged else Trust.HELD

    def _of_alarm(self, name: str, event: AlarmEvent | None, rises: int) -> Iterator[Variable]:
        own, t = self._trust_in_alarm(self.layout.alarms.get(name, "")), event.t if event else None
        yield Variable(("Alarms", name, "active"), "Boolean", bool(event and event.active), own, t)
        yield Variable(("Alarms", name, "text"), "String", event.text if event else "", own, t)
        yield Variable(("Alarms", name, "count"), "Int64", rises, Trust.GOOD)


def _units(quantity: str) -> str:
    quantity = quantity.removesuffix("_sd")
    return "K" if quantity.endswith("T") else "cm" if quantity.endswith("_cm") else "1"
