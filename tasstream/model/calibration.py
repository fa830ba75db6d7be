"""How an instrument differs from its description."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.model.settings.calibration import KnownCalibration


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
