"""The time that alarms' holds run on: the frames' own, as far as it can be believed."""

import logging
from dataclasses import dataclass

from tasstream.wire.faults import seconds_per_unit

log = logging.getLogger(__name__)

_ASSUMED_PERIOD_S = 0.01  # of frames in a file whose `t` has never moved
_WARN_AFTER = 20  # such frames
_LONGEST_STEP_S = 1e6  # so that one wild `t` does not use up the digits of `now_s`
_LEAP_S = 0.5  # a live `t` that gains this much at once, beyond its usual ticks, has been set
_USUAL_TICKS = 3
_EARLIEST_UNIX_S = 1e9  # the year 2001; a lower `t` counts from some start of its own
_TOO_FAST = 300.0  # times the pace of arrivals; a count of milliseconds has 1000
_MEMORY = 0.99  # of that pace, from one field to the next


@dataclass(slots=True)
class HoldClock:
    """Never goes back, and goes on while `t` stands still.

    It then takes the time between arrivals or, in a file, the frames' usual period. What it has
    so advanced comes off the next step of `t`, which suits a clock that ticks once a second.
    Live, it also takes the time between arrivals where `t` leaps, or counts in too small a unit.
    """

    now_s: float = 0.0
    advanced_s: float = 0.0
    frames_since_tick: int = 0
    period_s: float | None = None
    tick_s: float | None = None  # the last step forward of `t`
    lately_ticked_s: float = 0.0
    lately_waited_s: float = 0.0

    def step(self, last_t: float, t: float, waited_s: float | None, replay: bool = False) -> float:
        """Move on to the next field, and return the seconds that it took."""
        self.frames_since_tick += 1
        if waited_s is not None:
            self.lately_ticked_s *= _MEMORY
            self.lately_waited_s = self.lately_waited_s * _MEMORY + waited_s
        if t > last_t:
            ticked_s = min(seconds_between(last_t, t), _LONGEST_STEP_S)
            step_s = max(0.0, ticked_s - self.advanced_s)
            if waited_s is not None and not replay:
                self.lately_ticked_s += ticked_s
                if self._leaps(step_s - waited_s) or self._races(t):
                    step_s = waited_s
            self.tick_s, self.period_s = ticked_s, ticked_s / self.frames_since_tick
            self.advanced_s, self.frames_since_tick = 0.0, 0
        else:
            step_s = (self.period_s or _ASSUMED_PERIOD_S) if waited_s is None else waited_s
            self.advanced_s += step_s
            if waited_s is None and not self.period_s and self.frames_since_tick == _WARN_AFTER:
                log.warning("'t' stands still, so alarms take a frame to last %g s", step_s)
        self.now_s += step_s
        return step_s

    def _leaps(self, gained_s: float) -> bool:
        """A steady gain is no leap: a file may be played faster than it was recorded."""
        return self.tick_s is not None and gained_s > _LEAP_S + _USUAL_TICKS * self.tick_s

    def _races(self, t: float) -> bool:
        too_fast = self.lately_ticked_s > _LEAP_S + _TOO_FAST * self.lately_waited_s
        return too_fast and t < _EARLIEST_UNIX_S


def seconds_between(last_t: float, t: float) -> float:
    """Also for Unix times in milliseconds and the like."""
    return (t - last_t) * seconds_per_unit(t)
