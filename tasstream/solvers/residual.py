"""How well a field's predicted readings match the frame."""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import lean_kernel
from tasstream.jit.padded_grid import Float32Array
from tasstream.model.arrays import Flags, Floats

BAD_RESIDUAL, DOUBTFUL_RESIDUAL = 0.3, 0.08
NO_FIT = "no field fits the readings; check the order of beams and features, and the units"
POOR_FIT = "the field fits the readings poorly"


class Misfit(NamedTuple):
    residual: float  # ‖read − fitted‖ / ‖read‖ over the readings used
    by_beam: Floats  # (read − fitted) / fitted; NaN without a reading


def find_misfit(values: Floats, background: Floats, predicted: Floats, left_out: Flags) -> Misfit:
    """The arrays are those of `Readings` and `Fit`."""
    usable, by_beam = np.isfinite(values), np.empty((2, len(left_out)))
    unit = np.abs(predicted).max(axis=1).clip(1e-30)  # so that float32 holds them
    values, air, fitted = (
        np.where(usable, array / unit[:, None], 0.0) for array in (values, background, predicted)
    )
    residual = compare(
        values, usable * 1.0, air, fitted.astype(np.float32), unit, left_out, by_beam
    )
    return Misfit(residual, by_beam[0])


@lean_kernel
def compare(
    values: Floats,
    usable: Floats,
    air: Floats,
    predicted: Float32Array,
    unit: Floats,
    left_out: Flags,
    beam_misfit: Floats,
) -> float:
    """Return ‖read − fitted‖ / ‖read‖ over the readings used, with their `air` in both.

    The first four are [features, beams], in each feature's `unit`. `beam_misfit` is [2, beams]:
    its first row becomes each beam's (read − fitted) / fitted, and the second is scratch.
    """
    features, beams = values.shape
    difference, fitted = beam_misfit[0], beam_misfit[1]
    for i in range(beams):
        difference[i] = fitted[i] = 0
    square = power = 0.0
    for q in range(features):
        own_unit = unit[q]
        for i in range(beams):
            scale, counts = usable[q, i] * own_unit, 1.0 - left_out[i]
            miss = (values[q, i] - predicted[q, i]) * scale
            read = (values[q, i] + air[q, i]) * scale
            difference[i] += miss
            fitted[i] += read - miss
            square += counts * miss * miss
            power += counts * read * read
    for i in range(beams):
        difference[i] = difference[i] / fitted[i] if fitted[i] else np.nan
    return float(np.sqrt(square / power)) if power else 1.0
