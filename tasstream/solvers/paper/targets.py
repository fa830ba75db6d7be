"""Target functions φ for superiorization. They take a field flattened row by row."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.paper.runs import Operator


class Target(NamedTuple):
    value: Callable[[Floats], float]
    gradient: Operator  # or any direction against which the value does not rise


def total_variation(
    shape: tuple[int, int], region: Flags | None = None, epsilon: float = 1e-5
) -> Target:
    """ψ_TV = Σ √(Δx² + Δy² + ε), by forward differences; those that leave the region are 0."""
    inside = np.ones(shape, bool) if region is None else region
    upward, rightward = inside[1:] & inside[:-1], inside[:, 1:] & inside[:, :-1]

    def slopes(z: Floats) -> tuple[Floats, Floats, Floats]:
        field = z.reshape(shape)
        dy, dx = np.zeros(shape), np.zeros(shape)
        dy[:-1] = (field[1:] - field[:-1]) * upward
        dx[:, :-1] = (field[:, 1:] - field[:, :-1]) * rightward
        return dy, dx, np.sqrt(dy * dy + dx * dx + epsilon)

    def value(z: Floats) -> float:
        return float(slopes(z)[2].sum(where=True if region is None else region))

    def gradient(z: Floats) -> Floats:
        dy, dx, size = slopes(z)
        dy, dx = dy / size, dx / size
        total = -dy - dx
        total[1:] += dy[:-1]
        total[:, 1:] += dx[:, :-1]
        return total.reshape(z.shape)

    return Target(value, gradient)


def tikhonov(shape: tuple[int, int], region: Flags | None = None) -> Target:
    """ψ_Tik = Σ (Z − the mean of its neighbours)², over up to eight neighbours in the region.

    The paper's printed form subtracts Z twice, and so is not zero on a constant field.
    """
    matrix = roughness(shape, region)
    transposed = matrix.T.tocsr()
    return Target(
        lambda z: float(np.square(matrix @ z).sum()), lambda z: 2 * (transposed @ (matrix @ z))
    )


def roughness(shape: tuple[int, int], region: Flags | None = None) -> sparse.csr_array:
    """R, for which ψ_Tik(z) = ‖R z‖²."""
    inside = sparse.diags_array(np.ones(shape).ravel() if region is None else 1.0 * region.ravel())
    rows, columns = (sum(sparse.eye_array(n, k=k) for k in (-1, 0, 1)) for n in shape)
    neighbours = inside @ sparse.kron(rows, columns) @ inside - inside
    counts = neighbours.sum(axis=1)
    mean = sparse.diags_array(1 / counts.clip(1)) @ neighbours
    return sparse.csr_array(sparse.diags_array(counts.clip(0, 1)) - mean)


TARGETS: dict[str, Callable[[tuple[int, int], Flags | None], Target]] = {
    "tv": total_variation,
    "tikhonov": tikhonov,
}
