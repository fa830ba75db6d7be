"""Flames with known fields.

A phantom maps (u, v, time in s) to temperature in K and mole fraction; u and v run from -1 to 1
across the grid, so a phantom fits any instrument.
"""

from collections.abc import Callable

import numpy as np

from tasstream.model.arrays import Floats

Fields = tuple[Floats, Floats]
Phantom = Callable[[Floats, Floats, float], Fields]


def _peak(u: Floats, v: Floats, width: float) -> Floats:
    return np.exp(-(u * u + v * v) / (2 * width**2))


def _disc(u: Floats, v: Floats, radius: float, edge: float) -> Floats:
    return 0.5 - 0.5 * np.tanh((np.hypot(u, v) - radius) / edge)


def flat(u: Floats, v: Floats, time_s: float) -> Fields:
    """The paper's phantom 1: a McKenna burner's flat flame in a warm shroud."""
    burning = _disc(u, v, 0.62, 0.07)
    return 550 + 1250 * burning, 0.025 + 0.125 * burning


def gaussians(u: Floats, v: Floats, time_s: float) -> Fields:
    """The paper's phantom 2: two smooth peaks."""
    first, second = _peak(u + 0.35, v - 0.3, 0.28), _peak(u - 0.35, v + 0.25, 0.22)
    return 900 + 1300 * first + 900 * second, 0.04 + 0.12 * first + 0.09 * second


PHANTOMS: dict[str, Phantom] = {"flat": flat, "gaussians": gaussians}
