"""How an instrument differs from its description."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from tasstream.errors import UserError
from tasstream.model.arrays import Flags, Floats
from tasstream.model.beams import say_of_beams
from tasstream.model.settings.calibration import CalibrationSettings, KnownCalibration

if TYPE_CHECKING:
    from tasstream.model.instrument import Instrument

FLAME_K, FLAME_FRACTION = 1500.0, 0.1  # a usual flame, for which figures are quoted
DEFAULTS = CalibrationSettings()

_PLAUSIBLE_SDS = 4.0
_PLAUSIBLE_READING_SDS = 5.0  # since there are many more of them
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Calibration:
    """A reading is `gain` × (the region's absorbance + `air_factor` × the background) + `offset`,
    along a beam that lies `beam_shift_cm` to the left of its description, seen from its start.
    """

    feature_gain: Floats  # [features]
    beam_gain: Floats  # [beams]
    reading_gain: Floats  # [features, beams]
    offset: Floats  # [features, beams], cm⁻¹
    beam_shift_cm: Floats  # [beams]
    air_factor: float = 1.0
    frames: int = 0  # that it was learnt from

    @property
    def gain(self) -> Floats:
        """[features, beams]: the three gains together."""
        return self.feature_gain[:, None] * self.beam_gain * self.reading_gain

    def doubts(
        self, instrument: Instrument, known: Calibration | None = None, usual: Floats | None = None
    ) -> list[str]:
        """What is further from the instrument's description than `[calibration]` makes plausible.

        `known` saves reading that table's values again. `usual` is each feature's mean reading,
        [features, 1], which sizes the offsets; by default it is the most that any gas could give.
        """
        given = instrument.settings.calibration
        known, doubts = known or Calibration.of(given.known, instrument.frame_shape), []
        strengths = self.feature_gain / known.feature_gain - 1
        if (
            abs(strengths[worst := np.abs(strengths).argmax()])
            > _PLAUSIBLE_SDS * given.strength_sd + _ROUNDING
        ):
            doubts.append(
                f"feature {instrument.lines.features[worst]} reads {abs(strengths[worst]):.0%} too "
                f"{'high' if strengths[worst] > 0 else 'low'}; check its line data, and room air"
            )
        beams, readings = self.beam_gain / known.beam_gain, self.reading_gain / known.reading_gain
        # A shift changes a short chord's length by a large share, which is learnt as gain too.
        of_length = given.position_sd_cm / instrument.inside_cm.clip(1e-9)
        drifted = (
            np.abs(beams - 1) > _PLAUSIBLE_SDS * np.hypot(given.beam_gain_sd, of_length) + _ROUNDING
        )
        drifted |= (
            np.abs(readings - 1).max(axis=0)
            > _PLAUSIBLE_READING_SDS * given.reading_gain_sd + 0.002
        )
        if drifted.any():
            tail = "drifted further than [calibration] allows"
            doubts.append(say_of_beams(drifted, f"has {tail}", f"have {tail}"))
        usual = _largest_readings(instrument) if usual is None else usual
        offsets = _beyond(self.offset - known.offset, given.offset_sd * usual)
        if offsets.any():
            tail = "a larger offset than [calibration] allows; check the baseline"
            doubts.append(say_of_beams(offsets.max(axis=0), f"has {tail}", f"have {tail}"))
        moved = _beyond(self.beam_shift_cm - known.beam_shift_cm, shift_sd_cm(given))
        if moved.any():
            tail = "further aside than [calibration] allows; check the alignment"
            doubts.append(say_of_beams(moved, f"lies {tail}", f"lie {tail}"))
        least = max(least_air(given.air_sd) * known.air_factor, least_stored_air(given))
        most = (1 + _PLAUSIBLE_SDS * given.air_sd) * known.air_factor
        if not least - _ROUNDING <= self.air_factor <= most + _ROUNDING:
            doubts.append(
                f"the room air absorbs {self.air_factor:.2g} times what [ambient] says; "
                "check that table"
            )
        return doubts

    @classmethod
    def of(cls, known: KnownCalibration | None, shape: tuple[int, int]) -> Calibration:
        """What is `known` of an instrument with those features and beams."""
        known = known or KnownCalibration()

        def array(name: str, axes: tuple[int, ...], default: float) -> Floats:
            if (values := getattr(known, name)) is None:
                return np.full(axes, default)
            if len(values) != axes[0] or any(np.shape(row) != axes[1:] for row in values):
                raise UserError(
                    f"the calibration's {name} must have shape {list(axes)}, for {shape[0]} "
                    f"features and {shape[1]} beams; calibrate this instrument again"
                )
            return np.array(values, float)

        return cls(
            feature_gain=array("feature_gain", shape[:1], 1.0),
            beam_gain=array("beam_gain", shape[1:], 1.0),
            reading_gain=array("reading_gain", shape, 1.0),
            offset=array("offset", shape, 0.0),
            beam_shift_cm=array("beam_shift_cm", shape[1:], 0.0),
            air_factor=known.air_factor,
        )


def shift_sd_cm(settings: CalibrationSettings) -> float:
    """Of a beam's middle, which lies between two ends that err apart."""
    return settings.position_sd_cm / math.sqrt(2)


def least_air(air_sd: float) -> float:
    """The smallest plausible share of the expected air; in log, since none is negative."""
    return math.exp(-_PLAUSIBLE_SDS * air_sd)


def least_stored_air(settings: CalibrationSettings) -> float:
    """The smallest air factor that is plausible even where it is `known`."""
    return least_air(max(settings.air_sd, DEFAULTS.air_sd))


def _beyond(errors: Floats, sd: Floats | float) -> Flags:
    """Errors that are implausible even as the largest of so many."""
    sds = math.sqrt(_PLAUSIBLE_SDS**2 + 2 * math.log(errors.size))
    return np.abs(errors) > sds * sd + _ROUNDING


@lru_cache(maxsize=4)
def _largest_readings(instrument: Instrument) -> Floats:
    """[features, 1]: the mean reading of the pure absorber, at the temperature where it is most."""
    known = instrument.known_temperature_K
    span = instrument.settings.solver.temperature_K if known is None else known
    strengths = instrument.lines.strengths(np.geomspace(np.nanmin(span), np.nanmax(span), 8))
    pressure = instrument.pressure_atm
    inside = strengths.max(axis=1) * pressure * instrument.inside_cm.mean()
    return np.asarray(inside + np.abs(instrument.background(pressure)).mean(axis=1))[:, None]
