"""Algorithm 1 of the paper, and the alternating common fixed points algorithm built on it."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.solvers.paper.runs import (
    ITERATIONS,
    TOLERANCE,
    Operator,
    Pair,
    Run,
    iterate,
    norm_sum,
)
from tasstream.solvers.paper.system import checked_system

Relaxation = float | Callable[[int], float]


def cyclic_sequential(
    operators: Sequence[Operator],
    x0: ArrayLike,
    *,
    relaxation: Relaxation = 1.0,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    residual: Callable[[Floats], float] | None = None,
) -> Run[Floats]:
    """Seek a common fixed point by x ← x + λ_ℓ (T_i(x) − x), with i = ℓ mod W.

    `relaxation` is λ in [0, 2], or a function of ℓ. An iteration is one cycle through the
    operators. The stopping function is Σ_k ‖T_k(x) − x‖ unless `residual` gives another.
    Convergence is proven for cutters, such as projections onto closed convex sets that meet.
    """
    if not len(operators):
        raise UserError("there are no operators; give at least one")
    steps = count()

    def cycle(x: Floats) -> Floats:
        for operator in operators:
            length = relaxation(next(steps)) if callable(relaxation) else relaxation
            if not 0 <= length <= 2:
                raise UserError(f"the relaxation is {length}; give one from 0 to 2")
            x = x + length * (operator(x) - x)
        return x

    def displacement(x: Floats) -> float:
        return norm_sum([operator(x) - x for operator in operators])

    start: Floats = np.array(x0, dtype=float)
    return iterate(cycle, start, residual or displacement, iterations, tolerance)


def alternating_fixed_points(
    beta: Sequence[Callable[[Floats, Floats], Floats]],
    b: ArrayLike,
    x0: ArrayLike,
    y0: ArrayLike,
    *,
    relaxation: Relaxation = 1.0,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
) -> Run[Pair]:
    """Seek β_k(x, y) = b^k as a common fixed point of T_k = (b^k, b^k) + Id − (β_k, β_k).

    Every step adds the same vector to x and y, so only solutions with x − y = x0 − y0 are in reach.
    """
    sides, start = checked_system(len(beta), b, x0, y0)

    def misfit(k: int, stacked: Floats) -> Floats:
        difference: Floats = sides[k] - beta[k](stacked[0], stacked[1])
        return difference

    def operator(k: int, stacked: Floats) -> Floats:
        return stacked + misfit(k, stacked)

    run = cyclic_sequential(
        [partial(operator, k) for k in range(len(beta))],
        np.stack(start),
        relaxation=relaxation,
        iterations=iterations,
        tolerance=tolerance,
        residual=lambda stacked: norm_sum([misfit(k, stacked) for k in range(len(beta))]),
    )
    return Run(tuple(Pair(*stacked) for stacked in run.history), run.residuals, run.stop)
