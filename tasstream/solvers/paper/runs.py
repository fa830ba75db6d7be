"""The paper's stopping rule, and what an iterative algorithm returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from tasstream.model.arrays import Floats

ITERATIONS = 50
TOLERANCE = 1e-3
_BLOW_UP = 1e6

Bounds = tuple[float, float]
Operator = Callable[[Floats], Floats]
Stop = Literal["converged", "iterations", "diverged"]


class Pair(NamedTuple):
    x: Floats
    y: Floats


State = TypeVar("State", Floats, Pair)


@dataclass(frozen=True, eq=False)
class Run(Generic[State]):
    """`history[ℓ]` is iterate ℓ, from the start on, and `residuals[ℓ]` its stopping function."""

    history: tuple[State, ...]
    residuals: tuple[float, ...]
    stop: Stop

    @property
    def solution(self) -> State:
        """The last finite iterate; it solves nothing if `stop` is "diverged"."""
        return self.history[-1]

    @property
    def iterations(self) -> int:
        return len(self.history) - 1


def iterate(
    step: Callable[[State], State],
    start: State,
    residual: Callable[[State], float],
    iterations: int,
    tolerance: float,
    harmless: float = 0.0,
) -> Run[State]:
    """Repeat `step` until `residual` falls below `tolerance`, or `iterations` times.

    A run has diverged if it leaves the finite numbers, or if its residual ends above both its
    first value and `harmless`. It is cut short once the residual is a million times that.
    """
    with np.errstate(all="ignore"):
        history, residuals = [start], [residual(start)]
        ceiling = max(residuals[0], harmless, tolerance)
        stop: Stop = "iterations"
        while stop == "iterations" and len(history) <= iterations:
            state = step(history[-1])
            value = residual(state)
            if not (np.isfinite(value) and np.isfinite(state).all()):
                stop = "diverged"
                break
            history.append(state)
            residuals.append(value)
            if value < tolerance:
                stop = "converged"
            elif value > _BLOW_UP * ceiling:
                stop = "diverged"
    if residuals[-1] > ceiling:
        stop = "diverged"
    return Run(tuple(history), tuple(residuals), stop)


def norm_sum(vectors: Floats | list[Floats]) -> float:
    """Σ_k ‖vectors[k]‖, the form of the paper's stopping function."""
    return float(sum(np.linalg.norm(vector) for vector in vectors))
