"""Checking a system β_k(x, y) = b^k before it is solved."""

import numpy as np
from numpy.typing import ArrayLike

from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.solvers.paper.runs import Pair


def checked_system(
    equations: int | None, b: ArrayLike, x0: ArrayLike, y0: ArrayLike
) -> tuple[Floats, Pair]:
    """The right-hand sides as [W, M], and a start of length M; a number stands for M equal ones."""
    sides = np.asarray(b, dtype=float)
    if sides.ndim != 2 or not sides.size or equations not in (None, len(sides)):
        raise UserError(
            f"the right-hand sides have shape {sides.shape}; give [{equations or 'W'}, M], "
            "one flat row for each function"
        )
    starts = [np.asarray(start, dtype=float) for start in (x0, y0)]
    if any(start.shape not in ((), sides.shape[1:]) for start in starts):
        raise UserError(f"give x0 and y0 as numbers, or as flat vectors of {sides.shape[1]}")
    if not all(np.isfinite(values).all() for values in (sides, *starts)):
        raise UserError("the right-hand sides or the start hold NaN or infinity; leave those out")
    return sides, Pair(*(np.full(sides.shape[1], start) for start in starts))
