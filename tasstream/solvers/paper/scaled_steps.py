"""Step lengths with which DPA is stable, and quick, on any set of lines."""

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.solvers.paper.runs import Bounds, Operator

_LARGEST_MOVE = 0.25  # of x, in one step
_TINY = 1e-300


class ScaledSteps:
    """λx and λy by line and pixel, for equations that have been scaled to like noise.

    One sweep then adds up to about one Gauss-Newton step. The ratios' slopes are finite
    differences of a table, so β̃ is still never differentiated.
    """

    def __init__(self, beta: list[Operator], b: Floats, t: int, bounds_x: Bounds) -> None:
        self._table = np.geomspace(*bounds_x, 200)
        strengths = np.array([line(self._table) for line in beta])
        ratios = strengths / strengths[t]
        slopes = np.gradient(ratios, self._table, axis=1)
        self._ratios, self._measured = ratios, b / b[t]
        self._x = slopes / (np.square(slopes).sum(0) + _TINY)
        self._y = strengths / (np.square(strengths).sum(0) + _TINY)

    def x(self, q: int, x: Floats) -> Floats:
        """Capped, since a ratio is far from straight where the gas is cold."""
        misfit = np.abs(self._measured[q] - np.interp(x, self._table, self._ratios[q]))
        cap = _LARGEST_MOVE * np.abs(x) / (misfit + 1e-100)
        length: Floats = np.interp(x, self._table, self._x[q]).clip(-cap, cap)
        return length

    def y(self, q: int, x: Floats) -> Floats:
        length: Floats = np.interp(x, self._table, self._y[q])
        return length
