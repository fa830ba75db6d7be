"""Readings at a known temperature, as each beam's mean mole fraction."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import Readings

_FAINT = 0.05  # of the strongest feature: weaker ones count for less


class PathFractions(NamedTuple):
    """Each is [beams], as a mole fraction; NaN for a beam without a reading."""

    values: Floats
    stated_variance: Floats  # 0 where the instrument states none
    background: Floats


class KnownPaths:
    """With T known, b = ∫ X S(T) dl is linear in X, and every feature says the same of it.

    So each reading is divided by that of the pure species, and a beam's features are averaged.
    """

    def __init__(self, instrument: Instrument) -> None:
        known, known_sd = instrument.known_temperature_K, instrument.known_temperature_sd_K
        assert known is not None and known_sd is not None
        self.temperature_K, self.temperature_sd_K = known, known_sd
        self.lengths_cm = np.where(instrument.inside_cm > 0, instrument.inside_cm, np.nan)
        self.strengths = instrument.lines.strengths(known.ravel()).clip(
            1e-150
        )  # [features, pixels]
        usual = self.strengths[:, instrument.grid.region.ravel()].mean(axis=1)
        weights = 1 / (1 + (_FAINT * usual.max() / usual) ** 2)
        self.weights: Floats = weights / weights.sum()
        self._pooled = self.weights / usual @ self.strengths
        self._pure = (instrument.paths @ self.strengths.T).T + 0 * self.lengths_cm

        # [ny, nx]: the relative error of X from line strengths and T, which all pixels share.
        warmer = instrument.lines.strengths((known + known_sd).ravel()).clip(1e-150)
        by_temperature = self.weights @ np.log(warmer / self.strengths)
        by_strength = instrument.settings.calibration.strength_sd * np.linalg.norm(self.weights)
        self.common_sd: Floats = np.hypot(by_temperature, by_strength).reshape(known.shape)

    def averaging(self, paths: sparse.csr_array) -> sparse.csr_array:
        """[beams, pixels]: from X to the beams' means, along `paths`; each row adds up to 1."""
        weighted = paths.multiply(self._pooled)
        return sparse.csr_array(weighted.multiply(1 / weighted.sum(axis=1).clip(1e-300)[:, None]))

    def fractions(self, readings: Readings) -> PathFractions:
        each = readings.values / self._pure
        read = np.isfinite(each)
        weights = self.weights[:, None] * read
        weights /= np.where(read.any(axis=0), weights.sum(axis=0), np.nan)
        per_reading = weights / self._pure
        return PathFractions(
            (weights * np.where(read, each, 0)).sum(axis=0),
            np.fmax((per_reading * readings.sd) ** 2, 0).sum(axis=0),
            (per_reading * readings.background).sum(axis=0),
        )
