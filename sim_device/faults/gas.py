"""Faults of the flame and of the air round it. The readings stay true."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sim_device.faults.base import Fault, Spell, Tick
from sim_device.flames import ROOM_K
from sim_device.limits import Seconds, Share
from tasstream.model import limits


class Flameout(Fault):
    def before_reading(self, tick: Tick, spell: Spell) -> None:
        tick.burner = tick.burner._replace(heat=0.0, concentration=0.0)


class Cooling(Fault):
    """A cold draught takes a share of the heat, whatever the burner is set to."""

    share: Share = 0.2

    def before_reading(self, tick: Tick, spell: Spell) -> None:
        tick.burner = tick.burner._replace(heat=tick.burner.heat * (1 - self.share))


class Ambient(Fault):
    """Room air along every beam, of which the instrument file knows nothing."""

    mole_fraction: Share = 0.01
    length_cm: Annotated[float, Field(gt=0, le=limits.MAX_COORDINATE_CM)] = 30.0
    ramp_s: Seconds = 0.0

    def on_gas(self, tick: Tick, spell: Spell) -> None:
        if spell.remembered is None:
            strengths = spell.instrument.lines.strengths(ROOM_K)[:, np.newaxis]
            spell.remembered = strengths * self.mole_fraction * self.length_cm
        tick.absorbance += spell.remembered * spell.progress(tick, self.ramp_s)


class Pressure(Fault):
    to_atm: Annotated[float, Field(ge=limits.MIN_PRESSURE_ATM, le=limits.MAX_PRESSURE_ATM)] = 3.0
    ramp_s: Seconds = 1.0
    reported: bool = True

    def before_reading(self, tick: Tick, spell: Spell) -> None:
        share = spell.progress(tick, self.ramp_s)
        tick.pressure_atm = (1 - share) * tick.pressure_atm + share * self.to_atm
        if self.reported:
            tick.reported_atm = tick.pressure_atm


KINDS = (Flameout, Cooling, Ambient, Pressure)
