"""Lasting differences between the simulated instrument and its description."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from sim_device.flames import ROOM_K
from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.model.beams import moved_left
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.model.settings.table import Table

Spread = Annotated[float, Field(ge=0, le=0.5)]

NAMED: dict[str, dict[str, float]] = {
    "none": {},
    "typical": {
        "strength_sd": 0.03,
        "beam_gain_sd": 0.02,
        "reading_gain_sd": 0.01,
        "offset_sd": 0.005,
        "position_sd_cm": 0.05,
    },
}


class Flaws(Table):
    """The sizes of the flaws. Each `_sd` is a standard deviation, as under `[calibration]`."""

    strength_sd: Spread = 0.0  # of each feature's line strength
    beam_gain_sd: Spread = 0.0  # of each beam, in all features alike
    reading_gain_sd: Spread = 0.0  # of each beam in each feature
    offset_sd: Spread = 0.0  # of each reading, as a share of its feature's mean in the first flame
    position_sd_cm: float = Field(default=0.0, ge=0, le=100)  # of each end of each beam, sideways
    air_factor: float = Field(default=1.0, ge=0, le=100)  # on the background in `[ambient]`
    undeclared_air: float = Field(default=0.0, ge=0, le=1)  # a mole fraction, outside the region
    seed: int | None = Field(default=None, ge=0)  # by default the scenario's

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        """Text such as "typical,air_factor=1.4" stands for a table."""
        return _read_words(data) if isinstance(data, str) else data

    def check(self, instrument: Instrument) -> None:
        ambient = instrument.settings.ambient
        if self.air_factor != 1 and (ambient is None or ambient.mole_fraction == 0):
            raise UserError(
                "the flaw air_factor scales the instrument's [ambient], and it declares no air; "
                "fill in that table, or give undeclared_air, a mole fraction such as 0.01"
            )


def _read_words(text: str) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for word in text.replace(",", " ").split():
        key, equals, value = word.partition("=")
        if equals:
            table[key] = value
        elif word in NAMED:
            table = NAMED[word] | table
        else:
            raise ValueError(
                f"{word!r:.60} is no flaw; give {' or '.join(NAMED)}, or sizes as in "
                "strength_sd=0.03,position_sd_cm=0.05"
            )
    return table


class AsBuilt(NamedTuple):
    """One instrument drawn from `Flaws`."""

    instrument: Instrument  # as described
    beams: Floats  # where they really run
    calibration: Calibration  # what a service should learn
    undeclared: Floats  # [features, beams], cm⁻¹: the air that the description leaves out

    @classmethod
    def draw(cls, instrument: Instrument, flaws: Flaws, seed: int, typical: Floats) -> "AsBuilt":
        """`typical` is each feature's mean reading, [features, 1], which sizes the offsets.

        The random numbers depend on the seed alone, so a flaw's pattern stays as its size changes.
        A flaw that `flaws` leaves out is as the instrument's stored calibration says. One that it
        gives takes that one's place, so an instrument stays the same once it is calibrated.
        """
        _, beams = shape = instrument.frame_shape
        # The second word keeps these numbers apart from the noise, which has the same seed.
        normal = np.random.default_rng([seed if flaws.seed is None else flaws.seed, 1]).normal
        shifts_cm = flaws.position_sd_cm * normal(size=(beams, 2))
        stored = Calibration.of(instrument.settings.calibration.known, shape)
        if not flaws.position_sd_cm:
            shifts_cm = np.column_stack([stored.beam_shift_cm] * 2)

        def gains(sd: float, otherwise: Floats) -> Floats:
            drawn = np.exp(sd * normal(size=otherwise.shape))
            return drawn if sd else otherwise

        calibration = Calibration(
            feature_gain=gains(flaws.strength_sd, stored.feature_gain),
            beam_gain=gains(flaws.beam_gain_sd, stored.beam_gain),
            reading_gain=gains(flaws.reading_gain_sd, stored.reading_gain),
            offset=(
                flaws.offset_sd * typical * normal(size=shape)
                if flaws.offset_sd or flaws.undeclared_air  # stored offsets may hold that air
                else stored.offset
            ),
            beam_shift_cm=shifts_cm.mean(axis=1),
            air_factor=stored.air_factor if flaws.air_factor == 1 else flaws.air_factor,
        )
        air = flaws.undeclared_air * np.outer(
            instrument.lines.strengths(ROOM_K), instrument.outside_cm
        )
        return cls(instrument, moved_left(instrument.beams, shifts_cm), calibration, air)

    def outside(self, pressure_atm: float) -> Floats:
        """What is really absorbed outside the region."""
        declared = self.instrument.background(pressure_atm)
        return self.calibration.air_factor * declared + self.undeclared

    def read(self, absorbance: Floats) -> Floats:
        """What the instrument makes of a true absorbance, before noise."""
        return self.calibration.gain * absorbance + self.calibration.offset
