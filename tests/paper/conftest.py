from typing import NamedTuple

import numpy as np
import pytest

from sim_device import phantoms
from tasstream.solvers.paper import Pair, StrengthTable

SHAPE = (6, 6)


class Gas(NamedTuple):
    """Known fields on a small grid, their exact coefficients, and the paper's random start."""

    shape: tuple[int, int]
    truth: Pair
    a: np.ndarray
    start: Pair


@pytest.fixture(scope="session")
def table(paper):
    return StrengthTable(paper.lines)


@pytest.fixture
def gas(paper):
    u, v = np.meshgrid(*(np.linspace(-0.7, 0.7, n) for n in SHAPE))
    x, y = (field.ravel() for field in phantoms.gaussians(u, v, 0))
    rng = np.random.default_rng(0)
    start = Pair(rng.uniform(800, 2400, x.size), rng.uniform(0.005, 0.2, x.size))
    return Gas(SHAPE, Pair(x, y), paper.lines.strengths(x) * y, start)
