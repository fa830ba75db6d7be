"""How far readings stray from any field's: fresh noise, and the instrument's lasting flaws."""

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.model.settings.calibration import CalibrationSettings
from tasstream.solvers.method import State

_FIRST_NOISE = 0.015  # as a share of a reading, until the readings tell
_FIRST_FLOOR = 0.005  # as a share of its feature's mean
_LEAST_NOISE = 2e-3
_INERTIA = 0.2  # in readings: keeps a level that the readings say nothing of where it is


def likelihood_step(seen: Floats, due: Floats, share: float) -> Floats:
    """The factor that takes a variance that `share` of the way to its greatest likelihood.

    `seen` is how much of the readings' squares it accounts for, and `due` how much it should.
    """
    return np.asarray(1 - share + share * (seen + _INERTIA) / (due + _INERTIA))


class ReadingNoise:
    """The variance that each reading has by itself, apart from what it shares with others.

    It is what the instrument states, plus the reading's own gain and offset, plus two levels that
    are learnt from the misfit: a share of the reading, and each feature's floor.
    """

    def __init__(self, flaws: CalibrationSettings, features: int) -> None:
        self._flaws = flaws
        self.relative, self.floor = np.zeros(()), np.zeros(features)  # variances
        self.state: State = {"noise_relative": self.relative, "noise_floor": self.floor}

    def start(self) -> None:
        self.relative[...], self.floor[:] = _FIRST_NOISE**2, _FIRST_FLOOR**2

    def variance(self, expected: Floats, means: Floats, stated_sd: Floats) -> Floats:
        """[beams, features], for `expected` readings whose features have those `means`."""
        flaws = self._flaws
        relative = self.relative + flaws.reading_gain_sd**2
        floor = (self.floor + flaws.offset_sd**2) * means**2
        variance: Floats = relative * expected**2 + floor + stated_sd**2
        return variance

    def learn(
        self,
        expected: Floats,
        means: Floats,
        surprise: Floats,
        precision: Floats,
        share: float,
    ) -> None:
        """Move that `share` of the way to the levels of greatest restricted likelihood.

        With C the covariance of the readings under the prior, `surprise` is C⁻¹ (readings − prior
        mean) and `precision` the diagonal of C⁻¹. At the right levels, surprise² averages to it.
        """
        for level, shape, axis in (
            (self.relative, expected**2, (1, 2)),
            (self.floor, means**2, 1),
        ):
            seen, due = np.sum(level * shape * np.array([surprise**2, precision]), axis)
            level *= likelihood_step(seen, due, share)
            np.clip(level, _LEAST_NOISE**2, 1e2, out=level)
