"""The one-step problem, by simulated annealing."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import dual_annealing

from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.solvers.paper.runs import Bounds, Operator, Pair

MAX_PIXELS = 100


def anneal(
    paths: sparse.csr_array,
    readings: ArrayLike,
    strengths: Operator,
    bounds_x: Bounds,
    bounds_y: Bounds,
    *,
    start: Pair | None = None,
    penalty: Callable[[Floats, Floats], float] | None = None,
    evaluations: int = 30_000,
    seed: int = 0,
) -> tuple[Pair, int]:
    """Minimise Σ_k ‖b^k − L β̃_k(x) y‖² / Σ_k ‖b^k‖² + penalty(x, y) with SciPy's `dual_annealing`.

    `readings` is [W, beams], with NaN for those to leave out, and `strengths(x)` is [W, M].
    `evaluations` is a soft limit: a local search that has begun is finished. Returns the best
    fields seen, and the number of evaluations.
    """
    pixels = paths.shape[1]
    refuse_large(pixels)
    b = np.asarray(readings, dtype=float)
    if b.ndim != 2 or b.shape[1] != paths.shape[0]:
        raise UserError(f"the readings have shape {b.shape}; give [features, {paths.shape[0]}]")
    used = np.isfinite(b)
    b = np.where(used, b, 0)
    back, size = sparse.csr_array(paths).toarray().T, np.square(b).sum() or 1.0
    low, high = np.transpose([bounds_x, bounds_y])[:, :, None]

    def fields(unit: Floats) -> Pair:
        return Pair(*(low + (high - low) * unit.reshape(2, pixels)))

    def cost(unit: Floats) -> float:
        x, y = fields(unit)
        misfit = ((strengths(x) * y) @ back - b) * used
        return float(np.vdot(misfit, misfit) / size) + (penalty(x, y) if penalty else 0.0)

    box = [(0, 1)] * (2 * pixels)
    first = None if start is None else ((start - low) / (high - low)).clip(0, 1).ravel()
    local = {"method": "L-BFGS-B", "bounds": box, "options": {"ftol": 1e-12, "gtol": 1e-9}}
    best = dual_annealing(
        cost, box, maxfun=evaluations, minimizer_kwargs=local, seed=seed, x0=first
    )
    return fields(best.x), int(best.nfev)


def refuse_large(pixels: int) -> None:
    if pixels > MAX_PIXELS:
        raise UserError(
            f"annealing takes at most {MAX_PIXELS} pixels, and there are {pixels}; use a grid such "
            'as shape = [8, 8], or method = "joint"'
        )
