"""Faults of single beams: lasers, windows and detectors."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sim_device.faults.base import Fault, Spell, Tick
from sim_device.limits import Seconds, Share
from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument

Factor = Annotated[float, Field(ge=-1e6, le=1e6)]
_DARK = 0.02  # below this transmission a detector gives no reading


class BeamFault(Fault):
    beams: tuple[Annotated[int, Field(ge=0)], ...] | None = Field(None, min_length=1)

    @property
    def columns(self) -> list[int] | slice:
        return slice(None) if self.beams is None else sorted(set(self.beams))

    def check(self, instrument: Instrument) -> None:
        count = len(instrument.beams)
        if self.beams and max(self.beams) >= count:
            raise UserError(
                f"the fault '{self.kind}' names beam {max(self.beams)}, but the instrument's "
                f"beams are 0 to {count - 1}"
            )

    def on_readings(self, tick: Tick, spell: Spell) -> None:
        with np.errstate(all="ignore"):  # another fault may have left absurd values
            spoiled = self.spoil(tick.absorbance[:, self.columns], tick, spell)
            tick.absorbance[:, self.columns] = spoiled

    def spoil(self, readings: Floats, tick: Tick, spell: Spell) -> Floats | float:
        """What the chosen beams read in place of `readings`, [features, chosen]."""
        raise NotImplementedError


def _typical(tick: Tick) -> Floats:
    """Each feature's mean true reading, as a column."""
    means: Floats = tick.pressure_atm * tick.moment.absorbance().mean(axis=1, keepdims=True)
    return means


class Dead(BeamFault):
    def spoil(self, readings: Floats, tick: Tick, spell: Spell) -> float:
        return np.nan


class Zero(BeamFault):
    def spoil(self, readings: Floats, tick: Tick, spell: Spell) -> float:
        return 0.0


class Stuck(BeamFault):
    def spoil(self, readings: Floats, tick: Tick, spell: Spell) -> Floats:
        if spell.remembered is None:
            spell.remembered = readings.copy()
        return spell.remembered


class Gain(BeamFault):
    factor: Factor = 3.0

    def spoil(self, readings: Floats, tick: Tick, spell: Spell) -> Floats:
        return readings * self.factor


class Drift(BeamFault):
    per_s: Factor = 0.2

    def spoil(self, readings: Floats, tick: Tick, spell: Spell) -> Floats:
        return readings * (1 + self.per_s * spell.age_s(tick))


class Missing(BeamFault):
    share: Share = 0.1

    def spoil(self, readings: Floats, tick: Tick, spell: Spell) -> Floats:
        return np.where(spell.rng.random(readings.shape) < self.share, np.nan, readings)


class Spikes(BeamFault):
    """Beam steering: light that misses the detector for a frame looks like absorption."""

    share: Share = 0.02
    size: Factor = 2.0

    def spoil(self, readings: Floats, tick: Tick, spell: Spell) -> Floats:
        hit, height = spell.rng.random((2, readings.shape[1]))
        spiked: Floats = readings + (hit < self.share) * (0.5 + height) * self.size * _typical(tick)
        return spiked


class Fouling(BeamFault):
    """Soot dims the windows: noise grows, some of the loss leaks into the baseline, then dark."""

    transmission: Annotated[float, Field(ge=1e-6, le=1)] = 0.1
    ramp_s: Seconds = 1.0

    def spoil(self, readings: Floats, tick: Tick, spell: Spell) -> Floats | float:
        passed: float = self.transmission ** spell.progress(tick, self.ramp_s)
        if passed < _DARK:
            return np.nan
        noise = spell.rng.normal(0, 0.005 * (1 / passed - 1), readings.shape)
        fouled: Floats = readings + _typical(tick) * (noise - 0.05 * np.log(passed))
        return fouled


class Absurd(BeamFault):
    """What a confused digitiser gives: any bits at all."""

    def spoil(self, readings: Floats, tick: Tick, spell: Spell) -> Floats:
        return np.frombuffer(spell.rng.bytes(4 * readings.size), "<f4").reshape(readings.shape)


KINDS = (Dead, Zero, Stuck, Gain, Drift, Missing, Spikes, Fouling, Absurd)
