"""The mole fraction under a log-Gaussian prior, made linear about an earlier field."""

from typing import NamedTuple

import numpy as np

from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.rigs.algebra import ERROR_MODES, invert


class Anchor(NamedTuple):
    """All that a `FractionPosterior` depends on; mole fractions are at the nodes."""

    fraction: Floats  # the field that the prior is made linear about
    prior_mean: Floats  # of X, in that linear form
    amplitude: Floats  # d X / d log(X + pedestal) there
    spectrum: Floats  # [modes]: the variances of the modes of log(X + pedestal)
    noise: Floats  # [beams]: each one's own variance
    air: Floats  # [beams]: the error that all share, for one standard deviation of the room air


class Gain(NamedTuple):
    precision: Floats  # [beams, beams]: C⁻¹ among the beams in use, and zero for the others
    variance: Floats  # [nodes]: of X, given those beams
    samples: Floats  # [nodes, samples]: draws of the error of X


class FractionPosterior:
    """X = prior mean + K Aᵀ C⁻¹ (f − A × prior mean), with C = A K Aᵀ + R.

    f = A X + error are the beams' mean fractions, K is the prior's covariance and R the errors'.
    """

    def __init__(self, averaging: Floats, modes: Floats, anchor: Anchor) -> None:
        self.anchor = anchor
        self.expected: Floats = averaging @ anchor.prior_mean
        patterns = anchor.amplitude[:, None] * modes
        self.seen_modes: Floats = averaging @ patterns  # [beams, modes]
        self.cross_covariance: Floats = patterns @ (self.seen_modes * anchor.spectrum).T  # K Aᵀ
        self._covariance = averaging @ self.cross_covariance + np.outer(anchor.air, anchor.air)
        self._covariance += np.diag(anchor.noise)
        self._prior_variance = patterns**2 @ anchor.spectrum
        # A draw from the prior, less what would be found from its readings, errs as X does.
        normal = np.random.default_rng(0).standard_normal
        self._draws = patterns * np.sqrt(anchor.spectrum) @ normal((modes.shape[1], ERROR_MODES))
        self._read_draws = averaging @ self._draws + np.outer(anchor.air, normal(ERROR_MODES))
        self._read_draws += np.sqrt(anchor.noise)[:, None] * normal(self._read_draws.shape)
        self._last: tuple[Flags, Gain] | None = None

    def given(self, used: Flags) -> Gain:
        if self._last is None or not np.array_equal(used, self._last[0]):
            precision, among = np.zeros_like(self._covariance), np.ix_(used, used)
            precision[among] = invert(self._covariance[among])
            gain = self.cross_covariance @ precision
            variance = self._prior_variance - (gain * self.cross_covariance).sum(axis=1)
            samples = self._draws - gain @ self._read_draws
            self._last = used, Gain(precision, variance.clip(0), samples)
        return self._last[1]
