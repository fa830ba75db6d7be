"""The steps of superiorization, and the search for their length η."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.solvers.paper.targets import Target

Search = Callable[[Callable[[float], bool], float, float], float]  # (raises φ?, η, γ) -> η


def shrink_stepwise(raises: Callable[[float], bool], eta: float, gamma: float) -> float:
    """The paper's loop: multiply η by γ for as long as a step of that length raises φ."""
    while raises(eta):
        eta = gamma * eta if gamma * eta < eta else 0.0  # the smallest floats do not shrink
    return eta


def shrink_by_bisection(raises: Callable[[float], bool], eta: float, gamma: float) -> float:
    """Find the loop's η·γⁿ by doubling n and then bisecting, in about 2 log₂ n trials.

    For a convex φ the steps that raise it are those past one length, so the two agree. For any
    other φ the result may be shorter than the loop's, and still does not raise φ.
    """
    too_few, enough = -1, 0
    while raises(eta * gamma**enough):
        too_few, enough = enough, 2 * enough + 1
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if raises(eta * gamma**middle):
            too_few = middle
        else:
            enough = middle
    return eta * gamma**enough


@dataclass
class Perturbation:
    """z = x + η v along v = −∇φ/‖∇φ‖, with φ(z) ≤ φ(x). η is kept, and only ever shrinks."""

    target: Target
    eta: float
    gamma: float
    search: Search = shrink_by_bisection

    def __post_init__(self) -> None:
        if not (0 < self.gamma < 1 and 0 <= self.eta < np.inf):
            raise UserError(f"γ is {self.gamma} and η is {self.eta}; give 0 < γ < 1 and η ≥ 0")

    def __call__(self, x: Floats) -> Floats:
        gradient = self.target.gradient(x)
        norm = np.linalg.norm(gradient)
        if not 0 < norm < np.inf:
            return x
        v, level = -gradient / norm, self.target.value(x)

        def raises(eta: float) -> bool:
            return eta > 0 and not self.target.value(x + eta * v) <= level  # NaN counts as higher

        self.eta = self.search(raises, self.eta, self.gamma)
        return x + self.eta * v
