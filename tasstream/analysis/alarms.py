"""One alarm: limits with hysteresis and a hold time."""

import math
from dataclasses import dataclass

from tasstream.model.settings.monitor import DEAD_BEAMS, FLAME_OUT, SILENCE, AlarmSettings

_ROUNDING_S = 1e-6  # a Unix time in a float is good to a quarter of this


@dataclass(frozen=True, slots=True)
class AlarmEvent:
    """An alarm rose (`active`) or cleared, at the frame of `run` and `seq`."""

    name: str
    active: bool
    t: float
    run: str
    seq: int
    value: float
    text: str


class Alarm:
    def __init__(self, name: str, table: AlarmSettings) -> None:
        self.name = name
        self.on = table.on
        self.above = math.inf if table.above is None else table.above
        self.below = -math.inf if table.below is None else table.below
        self.hold_s = table.hold_s
        self._hysteresis = table.hysteresis
        self.raised: AlarmEvent | None = None
        self.changing_since: float | None = None
        self.restarted = False  # whether the present hold has begun again already

    def restart_hold(self) -> None:
        """Only once a hold, so that a stream that keeps starting over cannot keep an alarm down."""
        if self.changing_since is not None and not self.restarted:
            self.changing_since, self.restarted = None, True

    def judge(self, value: float, t: float, step_s: float) -> bool:
        """Whether the alarm is due to change, given a value `step_s` after the one before.

        NaN says nothing either way, so the hold time stands still.
        """
        if math.isnan(value):
            if self.changing_since is not None:
                self.changing_since += step_s
            return False
        margin = self._hysteresis if self.raised else 0.0
        within = self.below + margin <= value <= self.above - margin
        if within == (self.raised is None):
            self.changing_since, self.restarted = None, False
            return False
        if self.changing_since is None:
            self.changing_since = t
        return t - self.changing_since >= self.hold_s - _ROUNDING_S

    def change(self, value: float, t: float, run: str, seq: int) -> AlarmEvent:
        """Raise the alarm if it is clear, and clear it if it is raised."""
        rising = self.raised is None
        event = AlarmEvent(self.name, rising, t, run, seq, value, self._words(value, rising))
        self.raised = event if rising else None
        self.changing_since, self.restarted = None, False
        return event

    def _words(self, value: float, rising: bool) -> str:
        if self.on == SILENCE:
            return f"no frame for {value:g} s" if rising else "frames arrive again"
        if self.on == FLAME_OUT and value == 0:
            return "the flame is out: nothing absorbs"
        if self.on == FLAME_OUT:
            return f"the flame is {'out' if rising else 'lit'}: the peak is {value:.0f} K"
        what = "the number of dead beams" if self.on == DEAD_BEAMS else self.on
        if not rising:
            return f"{what} is back at {value:.5g}"
        side, limit = ("above", self.above) if value > self.above else ("below", self.below)
        return f"{what} is {value:.5g}, {side} {limit:g}"
