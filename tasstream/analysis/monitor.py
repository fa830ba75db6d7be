"""Fields in, values and alarm events out; the same for a live stream and for a file."""

from __future__ import annotations

import logging
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tasstream.analysis.alarms import Alarm, AlarmEvent
from tasstream.analysis.clock import HoldClock, seconds_between
from tasstream.analysis.places import Flame, Probe, Zone, read_beams
from tasstream.model.arrays import Flags, Floats
from tasstream.model.instrument import Instrument
from tasstream.model.settings.monitor import DEAD_BEAMS, FLAME_OUT, SILENCE
from tasstream.wire.messages import Field

__all__ = ["AlarmEvent", "Monitor", "Update"]

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Update:
    values: dict[str, float]  # by `Monitor.names`; all NaN for a bad field
    events: list[AlarmEvent]


class Monitor:
    """Follows the instrument's `[monitor]` table. Hold times run on the frames' own clock."""

    def __init__(self, instrument: Instrument) -> None:
        settings, grid = instrument.settings.monitor, instrument.grid
        inlet_K = settings.inlet_temperature_K
        self.names = settings.value_names
        self._places: list[Probe | Zone] = [
            *(Probe(name, table, grid) for name, table in settings.probes.items()),
            *(Zone(name, table, grid, inlet_K) for name, table in settings.zones.items()),
        ]
        self._beams = settings.followed_beams
        self._alarms = [Alarm(name, table) for name, table in settings.alarms.items()]
        watched = {alarm.on for alarm in self._alarms}
        has_map = instrument.kind != "line-of-sight"
        if self._places and not has_map:
            log.warning(
                "so few beams support no pixel, so probes and zones give no temperature and raise "
                "no alarm on it; follow the beams instead, as in beam0.T"
            )
        self._flame = Flame(len(instrument.beams), has_map) if FLAME_OUT in watched else None
        self._region, self._size = grid.region, grid.size
        self._last: tuple[float, str, int] | None = None  # t, run and seq
        self._clock = HoldClock()

    @property
    def active(self) -> list[AlarmEvent]:
        """The events that raised the alarms now active."""
        return [alarm.raised for alarm in self._alarms if alarm.raised]

    def update(self, field: Field, waited_s: float | None = None, replay: bool = False) -> Update:
        """On a live stream, give the time since the last field: silence then goes by that.

        In a `replay`, holds keep to `t` however fast it is played.
        """
        temperature, fraction = self._flat(field.temperature), self._flat(field.mole_fraction)
        supported = self._flat(self._region if field.supported is None else field.supported, bool)
        if field.quality == "bad":
            values = dict.fromkeys(self.names, math.nan)
        else:
            readings = []
            for place in self._places:
                readings += place.read(temperature, fraction, supported)
            readings += read_beams(field, self._beams)
            readings += self._error_bars(field, supported)
            bars = field.path_temperature_sd, field.path_mole_fraction_sd
            readings += [math.nan if a is None else a.item(b) for b in self._beams for a in bars]
            values = dict(zip(self.names, readings, strict=True))
        if not self._alarms:
            return Update(values, [])
        return Update(values, self._judge(field, temperature, supported, values, waited_s, replay))

    def silent_for(self, seconds: float, since: float) -> list[AlarmEvent]:
        """Raise the alarms that this long a wait for a field calls for.

        The wait began at the last field's time or, if none has come, at `since`.
        """
        t, run, seq = self._last or (since, "", -1)
        events = []
        for alarm in self._alarms:
            limit_s = alarm.above + alarm.hold_s
            if alarm.on == SILENCE and not alarm.raised and seconds > limit_s:
                events.append(alarm.change(limit_s, t + limit_s, run, seq))
        return events

    def snapshot(self) -> dict[str, Any]:
        """The alarms' state, fit for JSON."""
        alarms = {
            alarm.name: [alarm.raised and asdict(alarm.raised), alarm.changing_since]
            for alarm in self._alarms
        }
        return {
            "last": self._last and list(self._last),
            "alarms": alarms,
            "restarted": [alarm.name for alarm in self._alarms if alarm.restarted],
            "clock": asdict(self._clock),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on exactly as the monitor of that snapshot would."""
        self._last = state["last"] and tuple(state["last"])
        self._clock = HoldClock(**state.get("clock", {"now_s": self._last[0] if self._last else 0}))
        for alarm in self._alarms:
            raised, alarm.changing_since = state["alarms"].get(alarm.name, (None, None))
            alarm.raised = raised and AlarmEvent(**raised)
            alarm.restarted = alarm.name in state.get("restarted", ())

    def _error_bars(self, field: Field, supported: Flags) -> list[float]:
        """Two for each place; NaN where the field has none."""
        if not self._places or field.temperature_sd is None or field.mole_fraction_sd is None:
            return [math.nan] * (2 * len(self._places))
        sd = self._flat(field.temperature_sd), self._flat(field.mole_fraction_sd)
        modes = field.error_modes
        return [bar for place in self._places for bar in place.error_bars(sd, modes, supported)]

    def _flat(self, values: NDArray[Any], dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """As on the wire and in results. The reshape also keeps the kernels within bounds."""
        flat = np.ascontiguousarray(values, dtype).reshape(self._size)
        flat.setflags(write=False)  # on this view alone: the kernels are compiled for that
        return flat

    def _judge(
        self,
        field: Field,
        temperature: Floats,
        supported: Flags,
        values: dict[str, float],
        waited_s: float | None,
        replay: bool,
    ) -> list[AlarmEvent]:
        last_t, last_run, _ = self._last or (field.t, field.run, 0)
        step_s = self._clock.step(last_t, field.t, waited_s, replay) if self._last else 0.0
        if field.t < last_t or field.run != last_run:
            for alarm in self._alarms:
                alarm.restart_hold()
        gap_s = seconds_between(last_t, field.t) if waited_s is None else waited_s
        events = self.silent_for(gap_s, last_t)
        self._last = float(field.t), field.run, int(field.seq)
        for alarm in self._alarms:
            if alarm.on == SILENCE:
                if not alarm.raised:
                    continue
                if gap_s > alarm.above:  # this field ends a gap: the hold time starts here
                    alarm.changing_since = None
                value = step_s if 0 < step_s <= alarm.above else 0.0
            elif alarm.on == DEAD_BEAMS:
                value = float(len(field.dead_beams))
            elif alarm.on == FLAME_OUT and self._flame:
                value = self._flame.peak_K(field, temperature, supported)
            else:
                value = values[alarm.on]
            if alarm.judge(value, self._clock.now_s, step_s):
                events.append(alarm.change(value, *self._last))
        return events
