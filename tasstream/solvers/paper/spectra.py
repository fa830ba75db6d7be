"""A frame's features, scaled so that the methods behave alike on any lines and any gas."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from tasstream.model.arrays import Floats, Ints
from tasstream.solvers.paper.runs import Bounds, Operator
from tasstream.solvers.paper.strengths import StrengthTable

TYPICAL_Y = 0.1  # the paper's η_y and ε suit mole fractions of about this size
_FAINTEST = 1e-30  # cm⁻²: a mean coefficient under this is no signal


@dataclass(frozen=True, eq=False)
class Spectra:
    """The features that carry signal, each divided by its mean coefficient.

    The mole fraction is `unit` · y, and the best uniform gas has `temperature_K` and y = TYPICAL_Y.
    """

    table: StrengthTable
    features: Ints
    levels: Floats
    temperature_K: float
    unit: float

    @classmethod
    def fit(cls, table: StrengthTable, levels: Floats, bounds_K: Bounds) -> "Spectra | None":
        """From every feature's mean coefficient; None unless two carry signal."""
        features = np.flatnonzero(levels > _FAINTEST)
        if len(features) < 2:
            return None
        trials = np.geomspace(*bounds_K, 200)
        shapes = table(trials)[features] / levels[features, None]
        fractions = shapes.sum(0) / np.square(shapes).sum(0)
        best = np.argmin(np.square(shapes * fractions - 1).sum(0))
        return cls(table, features, levels[features], trials[best], fractions[best] / TYPICAL_Y)

    def scale(self, values: Floats) -> Floats:
        """Coefficients or readings, [features, n], in the scaled form."""
        return values[self.features] / self.levels[:, None]

    def strengths(self, temperature_K: ArrayLike) -> Floats:
        scaled: Floats = self.table(temperature_K)[self.features].T * (self.unit / self.levels)
        return scaled.T

    @property
    def beta(self) -> list[Operator]:
        return [partial(self._strength, k) for k in range(len(self.features))]

    def _strength(self, k: int, temperature_K: Floats) -> Floats:
        line = self.table.beta[int(self.features[k])]
        return line(temperature_K) * float(self.unit / self.levels[k])
