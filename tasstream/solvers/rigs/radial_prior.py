"""What is expected of a round flame's profiles before any beam is read."""

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import State

# Lengths are shares of the profile's span, and slopes are changes of a logarithm over that span.
_SLOPE_CORRELATION_LENGTH = 0.15
_AMPLITUDE_BLUR = 0.06
_FIRST_AMPLITUDE, _LEAST_AMPLITUDE = 2.5, 0.15
_USUAL_COUPLING = np.array([[1.0, 0.97], [0.97, 1.1]])
_EVEN_TEMPERATURE = np.diag([0.1, 4.0])
_COUPLING_WEIGHT = 2.0  # the usual coupling counts as much as this many radii
_LEVEL_SD = np.array([1.0, 3.0])
_WALL_SD, _KNOWN_SD = 0.03, 0.002  # as shares of the temperature


class RadialPrior:
    """A Gaussian prior on two profiles of logarithms, of temperature and of mole fraction.

    Their slopes are smooth random functions of the radius. The slopes' `amplitude` is learnt radius
    by radius, so that plateaus stay flat and edges sharp. Their 2 × 2 covariance, `coupling`, is
    learnt too: in most flames the two rise and fall together, and each then tells of the other.
    """

    def __init__(self, instrument: Instrument) -> None:
        radii = instrument.radii_cm
        count = self._count = len(radii)
        self._slope = np.diff(np.eye(count), axis=0) * (count - 1)
        apart = np.abs(np.subtract.outer(*[np.arange(count - 1) / (count - 1)] * 2))
        self._decorrelate = np.linalg.inv(np.exp(-apart / _SLOPE_CORRELATION_LENGTH))
        self._blur = np.exp(-0.5 * (apart / _AMPLITUDE_BLUR) ** 2)
        self._blur /= self._blur.sum(axis=1, keepdims=True)
        self._level = np.kron(np.diag(_LEVEL_SD**-2.0), np.full((count, count), count**-2.0))
        self._known_weights, self._known_values = _known_temperatures(instrument)
        self._all_known = instrument.known_temperature_K is not None
        self.amplitude, self.coupling = np.zeros(count - 1), np.zeros((2, 2))
        self.state: State = {"slope_amplitude": self.amplitude, "slope_coupling": self.coupling}

    def start(self) -> None:
        """Let the mole fraction alone shape the first guess.

        Gas that absorbs little may be dry or very hot. A flame's hollow core is the former, but a
        fit that moves both profiles from the start can settle on the latter.
        """
        self.amplitude[:], self.coupling[:] = _FIRST_AMPLITUDE, _EVEN_TEMPERATURE

    def couple(self) -> None:
        self.coupling[:] = _USUAL_COUPLING

    def likely_log_temperatures(self, bounds: Floats) -> Floats:
        """Those to try for a first, uniform guess."""
        if self._all_known:
            return np.average(self._known_values, weights=self._known_weights, keepdims=True)
        return np.linspace(bounds[0], bounds[1], 40)[2:-2]

    def terms(self, profiles: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """The Hessian and the gradient of −log prior at `profiles` [2, radii], both flattened.

        `levels` [2] is a rough guess at each profile's mean.
        """
        count, scaled = self._count, self._slope / self.amplitude[:, None]
        roughness = scaled.T @ self._decorrelate @ scaled
        hessian = np.linalg.inv(self.coupling)[:, None, :, None] * roughness[:, None]
        hessian = hessian.reshape(2 * count, 2 * count) + self._level
        gradient = hessian @ (profiles - levels[:, None]).ravel()
        hessian[range(count), range(count)] += self._known_weights
        gradient[:count] += self._known_weights * (profiles[0] - self._known_values)
        return hessian, gradient

    def learn(self, profiles: Floats, covariance: Floats, share: float) -> None:
        """Move that `share` of the way to what the posterior says of the slopes (an EM step)."""
        count = self._count
        moments = (covariance + np.outer(profiles, profiles)).reshape(2, count, 2, count)
        moments = np.diff(np.diff(moments, axis=1), axis=3) * (count - 1) ** 2
        squares = np.einsum("ab,akbk->k", np.linalg.inv(self.coupling), moments) / 2
        standard = self._decorrelate / np.outer(self.amplitude, self.amplitude)
        coupling = np.einsum("kl,akbl->ab", standard, moments) + _COUPLING_WEIGHT * _USUAL_COUPLING
        size = np.trace(coupling) / np.trace(_USUAL_COUPLING)
        amplitude = np.sqrt(self._blur @ squares + _LEAST_AMPLITUDE**2)
        self.amplitude += share * (amplitude - self.amplitude)
        self.coupling += share * (coupling / size - self.coupling)


def _known_temperatures(instrument: Instrument) -> tuple[Floats, Floats]:
    """At each radius, the weight and the logarithm of a wall's or the gas's known temperature."""
    radii, known, sd = instrument.radii_cm, instrument.known_temperature_K, _KNOWN_SD
    if known is None:
        known, sd = instrument.wall_temperature_K, _WALL_SD
    if known is None:
        return np.zeros(len(radii)), np.zeros(len(radii))
    touching = np.isfinite(known) & instrument.grid.region
    nearest = np.abs(instrument.grid.radii_cm[touching][:, None] - radii).argmin(axis=1)
    pixels = np.bincount(nearest, minlength=len(radii))
    sums = np.bincount(nearest, np.log(known[touching]), len(radii))
    return (pixels > 0) / sd**2, sums / pixels.clip(1)
