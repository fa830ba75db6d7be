"""DPA and SUP-DPA, Algorithms 2 and 4 of the paper, for diag(β̃_k(x)) y = b^k."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.solvers.paper.perturbation import Perturbation, Search, shrink_by_bisection
from tasstream.solvers.paper.runs import (
    ITERATIONS,
    TOLERANCE,
    Bounds,
    Operator,
    Pair,
    Run,
    iterate,
    norm_sum,
)
from tasstream.solvers.paper.system import checked_system
from tasstream.solvers.paper.targets import Target

StepLength = float | Callable[[int, Floats], Floats | float]  # a number, or (q, x) -> by pixel

LAMBDA_X = 1000.0
LAMBDA_Y = 2.0
ETA_X = {"tv": 5e6, "tikhonov": 5e4}


def _unperturbed(vector: Floats) -> Floats:
    return vector


def dpa(
    beta: Sequence[Operator],
    b: ArrayLike,
    x0: ArrayLike,
    y0: ArrayLike,
    *,
    t: int = 0,
    lambda_x: StepLength = LAMBDA_X,
    lambda_y: StepLength = LAMBDA_Y,
    bounds_x: Bounds | None = None,
    bounds_y: Bounds | None = None,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    perturb_x: Operator = _unperturbed,
    perturb_y: Operator = _unperturbed,
) -> Run[Pair]:
    """The descent pairs algorithm. `beta[k]` is β̃_k, and `b` is [W, M].

    Each ratio f_q = β̃_q/β̃_t must rise with x; in spectroscopy, t is the line of lowest energy.
    The steps are stable where λx·f_q′ < 2 and λy·β̃_q < 2. A step length may be a function of q and
    the current x (for λy too, since no good λy depends on y). Bounds clip after every step, and
    `perturb_x` and `perturb_y` act before it. The stopping function is Σ_k ‖b^k − β̃_k(x) y‖.
    """
    sides, start = checked_system(len(beta), b, x0, y0)
    if not 0 <= t < len(sides):
        raise UserError(f"t is {t}; give the index of an equation, from 0 to {len(sides) - 1}")
    if not sides[t].all():
        raise UserError(f"b[{t}] holds zeros, and DPA divides by it; raise them to a small floor")
    ratios = sides / sides[t]

    def sweep(state: Pair) -> Pair:
        x, y = state
        for q in range(len(beta)):
            z = perturb_x(x)
            x = _clip(z + _length(lambda_x, q, z) * (ratios[q] - beta[q](z) / beta[t](z)), bounds_x)
        for q in range(len(beta)):
            z = perturb_y(y)
            y = _clip(z + _length(lambda_y, q, x) * (sides[q] - beta[q](x) * z), bounds_y)
        return Pair(x, y)

    def residual(state: Pair) -> float:
        return norm_sum([sides[k] - beta[k](state.x) * state.y for k in range(len(beta))])

    return iterate(sweep, start, residual, iterations, tolerance, harmless=norm_sum(sides))


def sup_dpa(
    beta: Sequence[Operator],
    b: ArrayLike,
    x0: ArrayLike,
    y0: ArrayLike,
    target: Target,
    *,
    target_y: Target | None = None,
    eta_x: float = ETA_X["tv"],
    eta_y: float = 10.0,
    gamma: float = 0.999,
    search: Search = shrink_by_bisection,
    t: int = 0,
    lambda_x: StepLength = LAMBDA_X,
    lambda_y: StepLength = LAMBDA_Y,
    bounds_x: Bounds | None = None,
    bounds_y: Bounds | None = None,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
) -> Run[Pair]:
    """`dpa`, with a perturbation that does not raise `target` before each of its steps.

    y has the same target unless `target_y` is given. The paper starts η_x at 5e6 with total
    variation and at 5e4 with the Tikhonov target. A perturbation is also shortened while it would
    take x out of the domain of β̃_t, that is, to where β̃_t is 0 or not finite.
    """

    def value_in_domain(x: Floats) -> float:
        divisor = beta[t](x)
        return target.value(x) if np.isfinite(divisor).all() and np.all(divisor) else np.inf

    return dpa(
        beta,
        b,
        x0,
        y0,
        t=t,
        lambda_x=lambda_x,
        lambda_y=lambda_y,
        bounds_x=bounds_x,
        bounds_y=bounds_y,
        iterations=iterations,
        tolerance=tolerance,
        perturb_x=Perturbation(Target(value_in_domain, target.gradient), eta_x, gamma, search),
        perturb_y=Perturbation(target_y or target, eta_y, gamma, search),
    )


def _length(step: StepLength, q: int, x: Floats) -> Floats | float:
    return step(q, x) if callable(step) else step


def _clip(vector: Floats, bounds: Bounds | None) -> Floats:
    return vector if bounds is None else vector.clip(*bounds)
