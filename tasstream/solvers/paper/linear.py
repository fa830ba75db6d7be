"""Stage 1: the coefficients a of one feature from its readings b = L a.

`paths` is L, [beams, pixels]. A reading that is not finite is left out, as is a beam that crosses
no pixel. The paper gives no settings for this stage.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu

from tasstream.errors import UserError
from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.paper.perturbation import Perturbation
from tasstream.solvers.paper.runs import Operator
from tasstream.solvers.paper.targets import Target


def art(
    paths: sparse.csr_array, readings: ArrayLike, *, sweeps: int = 20, relaxation: float = 1.0
) -> Floats:
    """Kaczmarz's projections, beam by beam, with negative values set to 0 after each sweep."""
    matrix, b, level = _prepare(paths, readings)
    a = np.ones(matrix.shape[1])
    if level:
        sweep = _kaczmarz_sweep(matrix, b / level, relaxation)
        for _ in range(sweeps):
            a = sweep(a)
    return level * a


def superiorized_art(
    paths: sparse.csr_array,
    readings: ArrayLike,
    target: Target,
    *,
    sweeps: int = 60,
    relaxation: float = 1.0,
    perturbations: int = 10,
    first_step: float = 0.1,
    last_step: float = 0.003,
) -> Floats:
    """`art`, with perturbations that do not raise `target` before each sweep.

    The target sees the field divided by its mean level. A perturbation's root mean square, as a
    share of that level, is capped by a bound that falls geometrically from `first_step` to
    `last_step`, and is halved while it would raise the target.
    """
    matrix, b, level = _prepare(paths, readings)
    a = np.ones(matrix.shape[1])
    if level:
        sweep = _kaczmarz_sweep(matrix, b / level, relaxation)
        for eta in np.sqrt(a.size) * np.geomspace(first_step, last_step, sweeps):
            perturb = Perturbation(target, eta, gamma=0.5)
            for _ in range(perturbations):
                a = perturb(a)
            a = sweep(a)
    return level * a


def mlem(paths: sparse.csr_array, readings: ArrayLike, *, iterations: int = 30) -> Floats:
    """Expectation maximization, a ← a · Lᵀ(b / L a) / Lᵀ1. Negative readings count as 0."""
    matrix, b, level = _prepare(paths, readings)
    a = np.full(matrix.shape[1], level)
    back, coverage = matrix.T, matrix.sum(axis=0)
    for _ in range(iterations):
        fitted = matrix @ a
        ratios = np.divide(b.clip(0), fitted, out=np.zeros_like(b), where=fitted > 0)
        a *= np.divide(back @ ratios, coverage, out=np.ones_like(a), where=coverage > 0)
    return a


class TikhonovInverse:
    """Minimises ‖L a − b‖² + α (‖R a‖² + ‖a − level‖² / M²) over M pixels, for a `penalty` R.

    α is `weight` · M · Σ (beam length)², so that with `roughness` as R a weight smooths alike on
    any grid. The last term only settles what neither L nor R sees. The work that does not depend
    on b is done once, and no matrix of pixels by pixels is ever dense.
    """

    def __init__(
        self, paths: sparse.csr_array, penalty: sparse.csr_array, weight: float = 1e-5
    ) -> None:
        if not weight > 0:
            raise UserError(f"the Tikhonov weight is {weight}; give one above 0")
        self._paths = sparse.csr_array(paths)
        self._lengths = self._paths.sum(axis=1)
        beams, pixels = self._paths.shape
        precision = penalty.T @ penalty + sparse.eye_array(pixels) / pixels**2
        self._spread = splu(sparse.csc_array(precision), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        blocks = (self._paths[i : i + 64].toarray().T for i in range(0, beams, 64))
        self._gram = np.hstack([self._paths @ self._spread(block) for block in blocks])
        self._gram += weight * pixels * np.square(self._lengths).sum() * np.eye(beams)

    def __call__(self, readings: ArrayLike) -> Floats:
        b, used = _usable(self._paths, readings)
        if not used.any():
            return np.zeros(self._paths.shape[1])
        level = b[used].sum() / self._lengths[used].sum()
        dual = np.zeros_like(b)
        rest = (b - level * self._lengths)[used]
        dual[used] = np.linalg.solve(self._gram[np.ix_(used, used)], rest)
        a: Floats = level + self._spread(self._paths.T @ dual)
        return a


def _usable(paths: sparse.csr_array, readings: ArrayLike) -> tuple[Floats, Flags]:
    b = np.asarray(readings, dtype=float)
    if b.shape != paths.shape[:1]:
        raise UserError(f"the readings have shape {b.shape}; give one feature's {paths.shape[0]}")
    return b, np.isfinite(b) & (paths.sum(axis=1) > 0)


def _prepare(
    paths: sparse.csr_array, readings: ArrayLike
) -> tuple[sparse.csr_array, Floats, float]:
    """The rows in use, and the uniform coefficient (0 or more) that explains their sum."""
    matrix = sparse.csr_array(paths)
    b, used = _usable(matrix, readings)
    matrix, b = matrix[np.flatnonzero(used)], b[used]
    return matrix, b, max(float(b.sum() / matrix.sum()), 0.0) if used.any() else 0.0


def _kaczmarz_sweep(matrix: sparse.csr_array, b: Floats, relaxation: float) -> Operator:
    """a ← a + ω (b_i − L_i a) L_i / ‖L_i‖² for each beam i in turn.

    Beam i's step depends on the earlier ones only through L Lᵀ, so one triangular solve gives all.
    """
    if not 0 < relaxation < 2:
        raise UserError(f"the relaxation is {relaxation}; give one between 0 and 2")
    back = matrix.T
    gram = (matrix @ back).toarray()
    np.fill_diagonal(gram, gram.diagonal() / relaxation)

    def sweep(a: Floats) -> Floats:
        steps = solve_triangular(gram, b - matrix @ a, lower=True, check_finite=False)
        moved: Floats = a + back @ steps
        return moved.clip(0)

    return sweep
