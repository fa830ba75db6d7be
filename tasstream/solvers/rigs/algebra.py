"""Dense linear algebra that the rigs' methods share."""

import numpy as np
from scipy.linalg import lapack

from tasstream.model.arrays import Floats

ERROR_MODES = 32  # draws from a posterior, which tell how its pixels' errors are correlated


def invert(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix; raises `LinAlgError` for any other."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    root = lapack.dtrtri(factor, lower=True)[0]
    inverse: Floats = root.T @ root
    return inverse


def draw_from(covariance: Floats) -> Floats:
    """[ERROR_MODES, size]: Gaussian draws with that covariance, the same at every call."""
    normal = np.random.default_rng(0).standard_normal((ERROR_MODES, len(covariance)))
    draws: Floats = normal @ np.linalg.cholesky(covariance).T
    return draws
