"""The time that alarms' holds run on: the frames' own, as far as it can be believed."""

import logging
from dataclasses import dataclass

from tasstream.wire.faults import seconds_per_unit

log = logging.getLogger(__name__)

_ASSUMED_PERIOD_S = 0.01  # of frames in a file whose `t` has never moved
_WARN_AFTER = 20  # such frames
_LONGEST_STEP_S = 1e6  # so that one wild `t` does not use up the digits of `now_s`


@dataclass(slots=True)
class HoldClock:
    """Never goes back, and goes on while `t` stands still.

    It then takes the time between arrivals or, in a file, the frames' usual period. What it has
    so advanced comes off the next step of `t`, which suits a clock that ticks once a second.
    """

    now_s: float = 0.0
    advanced_s: float = 0.0
    frames_since_tick: int = 0
    period_s: float | None = None

    def step(self, last_t: float, t: float, waited_s: float | None) -> float:
        """Move on to the next field, and return the seconds that it took."""
        self.frames_since_tick += 1
        if t > last_t:
            ticked_s = min(seconds_between(last_t, t), _LONGEST_STEP_S)
            step_s = max(0.0, ticked_s - self.advanced_s)
            self.period_s = ticked_s / self.frames_since_tick
            self.advanced_s, self.frames_since_tick = 0.0, 0
        else:
            step_s = (self.period_s or _ASSUMED_PERIOD_S) if waited_s is None else waited_s
            self.advanced_s += step_s
            if waited_s is None and not self.period_s and self.frames_since_tick == _WARN_AFTER:
                log.warning("'t' stands still, so alarms take a frame to last %g s", step_s)
        self.now_s += step_s
        return step_s


def seconds_between(last_t: float, t: float) -> float:
    """Also for Unix times in milliseconds and the like."""
    return (t - last_t) * seconds_per_unit(t)
