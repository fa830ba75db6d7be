"""β̃ for a set of lines, in the forms that the algorithms take."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from tasstream.model.arrays import Floats
from tasstream.model.spectroscopy import LineSet
from tasstream.solvers.paper.runs import Operator

_LOWEST_K, _HIGHEST_K = 50, 20_000


class StrengthTable:
    """P·S(T) in cm⁻², interpolated between whole kelvins; NaN outside 50 to 20,000 K."""

    def __init__(self, lines: LineSet, pressure_atm: float = 1.0) -> None:
        known = pressure_atm * lines.strengths(np.arange(_LOWEST_K, _HIGHEST_K + 1))
        self._values = np.pad(known, ((0, 0), (_LOWEST_K, 1)), constant_values=np.nan)
        self._slopes = np.diff(self._values)
        self.beta: list[Operator] = [partial(self._look_up, k) for k in range(len(known))]
        self.reference = int(np.argmin(lines.energies))  # the paper's t

    def __call__(self, temperature_K: ArrayLike) -> Floats:
        """Every feature at once, as [features, *temperature's shape]."""
        return self._look_up(slice(None), temperature_K)

    def _look_up(self, features: int | slice, temperature_K: ArrayLike) -> Floats:
        kelvin = np.fmin(np.fmax(temperature_K, 0), _HIGHEST_K)
        whole = kelvin.astype(np.intp)
        below = self._values[features].take(whole, -1)
        found: Floats = below + (kelvin - whole) * self._slopes[features].take(whole, -1)
        return found
