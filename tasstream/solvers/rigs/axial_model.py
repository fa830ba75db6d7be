"""The readings that a round flame causes, and their derivatives."""

from typing import NamedTuple

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.rigs.chords import Chords

_NODES = 400


class Linearised(NamedTuple):
    """Arrays are [beams, features], in the readings' unit."""

    gas: Floats  # what the profiles alone absorb
    expected: Floats  # with the features' gains, and the error of the room air
    jacobian: Floats  # of `expected`: [beams, features, unknowns]
    per_shift_cm: Floats  # how `expected` changes as each beam moves sideways


class AxialModel:
    """b = gain × ∫ X S(T) dl + (air's error) × background, about an axis near the grid's middle.

    The unknowns are one vector: log T and log(X + pedestal) at each radius, the axis's x and y from
    the middle, each feature's log gain, and the air's relative error. The pedestal lets X fall to
    zero at a finite slope, as it does with T at a flame's edge.
    """

    def __init__(self, instrument: Instrument) -> None:
        self.chords = Chords(instrument)
        radii, features = len(instrument.radii_cm), len(instrument.lines.features)
        self.log_temperature, self.log_fraction = slice(0, radii), slice(radii, 2 * radii)
        self.profiles, self.axis = slice(0, 2 * radii), slice(2 * radii, 2 * radii + 2)
        self.gains = slice(self.axis.stop, self.axis.stop + features)
        self.size = self.gains.stop + 1  # the air comes last
        self._nodes = np.linspace(np.log(100.0), np.log(5000.0), _NODES)
        self._log_strengths = np.log(instrument.lines.strengths(np.exp(self._nodes)).clip(1e-300))
        self._log_slopes = np.diff(self._log_strengths) / np.diff(self._nodes)

    def strengths(self, log_temperature: Floats) -> tuple[Floats, Floats]:
        """S and d log S / d log T, each [features, radii]."""
        node = np.searchsorted(self._nodes[1:-1], log_temperature)
        slopes = self._log_slopes[:, node]
        rise = slopes * (log_temperature - self._nodes[node])
        return np.exp(self._log_strengths[:, node] + rise), slopes

    def linearise(self, unknowns: Floats, pedestal: float, background: Floats) -> Linearised:
        chords = self.chords
        chords.move_axis(unknowns[self.axis])
        strengths, slopes = self.strengths(unknowns[self.log_temperature])
        gains, raised = np.exp(unknowns[self.gains]), np.exp(unknowns[self.log_fraction])
        strengths *= gains[:, None]
        coefficients = strengths * (raised - pedestal)
        absorbed = chords.lengths @ coefficients.T
        by_axis = (chords.slopes @ coefficients.T).transpose(1, 2, 0)

        jacobian = np.empty((*absorbed.shape, self.size))
        jacobian[..., self.log_temperature] = chords.lengths[:, None] * (coefficients * slopes)
        jacobian[..., self.log_fraction] = chords.lengths[:, None] * (strengths * raised)
        jacobian[..., self.axis] = by_axis
        jacobian[..., self.gains] = absorbed[..., None] * np.eye(len(gains))
        jacobian[..., -1] = background
        return Linearised(
            gas=absorbed / gains,
            expected=absorbed + unknowns[-1] * background,
            jacobian=jacobian,
            per_shift_cm=-np.einsum("bfa,ba->bf", by_axis, chords.normals),
        )
