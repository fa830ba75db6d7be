"""Stage 2 one pixel at a time: nonlinear fitting, and the ratio of two lines."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from tasstream.errors import UserError
from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.paper.runs import Bounds, Operator, Pair
from tasstream.solvers.paper.system import checked_system

_X_BOUNDS = (800.0, 2400.0)
_TABLE_SIZE = 4000


def nonlinear_fit(
    strengths: Callable[[float], Floats],
    a: ArrayLike,
    x0: ArrayLike,
    y0: ArrayLike,
    *,
    bounds_x: Bounds = _X_BOUNDS,
    bounds_y: Bounds = (0.005, 0.2),
    tolerance: float = 5e-10,
) -> tuple[Pair, Flags]:
    """NF: minimise ‖a_j − strengths(x_j) y_j‖² in each pixel j, by trust-region-reflective steps.

    `strengths` gives all W values of β̃ at one x, and `a` is [W, M]. Derivatives are finite
    differences. Returns the fields, and which pixels' fits converged.
    """
    sides, start = checked_system(None, a, x0, y0)
    low, high = np.transpose([bounds_x, bounds_y])
    found = np.column_stack(start).clip(low, high)
    converged = np.zeros(len(found), bool)
    for j, pixel in enumerate(sides.T):
        fit = least_squares(
            lambda p, pixel=pixel: strengths(p[0]) * p[1] - pixel,
            found[j],
            bounds=(low, high),
            method="trf",
            ftol=tolerance,
            xtol=tolerance,
            gtol=tolerance,
        )
        found[j], converged[j] = fit.x, fit.success
    return Pair(*found.T), converged


def two_line(
    beta: tuple[Operator, Operator], a: ArrayLike, *, bounds_x: Bounds = _X_BOUNDS
) -> Pair:
    """x from the ratio of two lines' coefficients `a` [2, M], then y from their sum.

    A ratio that no x within the bounds explains gives the nearer bound.
    """
    sides = checked_system(2, a, 0, 0)[0].clip(0)
    table = np.geomspace(*bounds_x, _TABLE_SIZE)
    sense = ratio_sense(beta, bounds_x)
    if not sense:
        raise UserError(
            f"the two lines' ratio does not rise or fall all the way from {bounds_x[0]:g} to "
            f"{bounds_x[1]:g}; narrow that range, or take lines whose lower energies differ more"
        )
    low, high = (0, 1) if sense > 0 else (1, 0)
    angles = np.arctan2(beta[high](table), beta[low](table))  # rise with the ratio, and stay finite
    x = np.interp(np.arctan2(sides[high], sides[low]), angles, table)
    return Pair(x, sides.sum(0) / (beta[0](x) + beta[1](x)))


def ratio_sense(beta: tuple[Operator, Operator], bounds_x: Bounds) -> int:
    """1 if β̃_1/β̃_0 rises throughout the bounds, -1 if it falls throughout, and else 0."""
    table = np.geomspace(*bounds_x, _TABLE_SIZE // 20)
    change = np.diff(np.log(beta[1](table)) - np.log(beta[0](table)))
    return int((change > 1e-12).all()) - int((change < -1e-12).all())
