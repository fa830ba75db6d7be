"""The paper's experiment: its settings, and its three algorithms on the same coefficients."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sim_device import phantoms
from sim_device.optics import Optics, add_noise, relative_error
from tasstream.config.instrument_file import load_instrument
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers import paper
from tasstream.solvers.paper.descent_pairs import ETA_X
from tasstream.solvers.paper.targets import TARGETS

NOISE = 0.02  # the paper gives no level
FRACTION_RANGE = (0.005, 0.2)
FLOOR = 1e-3  # of a feature's mean coefficient, since DPA cannot divide by zero
NAMES = {"dpa": "DPA", "sup-dpa": "SUP-DPA", "nf": "NF"}


class Setting(NamedTuple):
    phantom: phantoms.Phantom
    prior: str
    range_K: tuple[float, float]


SETTINGS = {
    "flat": Setting(phantoms.flat, "tv", (400, 2000)),
    "gaussians": Setting(phantoms.gaussians, "tikhonov", (800, 2400)),
}


@dataclass(frozen=True)
class Outcome:
    phantom: str
    grid: int
    algorithm: str
    seconds: float
    fields: paper.Pair
    truth: paper.Pair
    run: paper.Run | None

    @property
    def errors(self) -> tuple[float, float]:
        temperature, fraction = map(relative_error, self.fields, self.truth)
        return temperature, fraction

    def row(self) -> dict[str, object]:
        return {
            "phantom": self.phantom,
            "grid": self.grid,
            "algorithm": self.algorithm,
            "seconds": self.seconds,
            "error_T": self.errors[0],
            "error_X": self.errors[1],
        }


def paper_instrument(grid: int) -> Instrument:
    """The `paper` preset with grid × grid pixels and 4 × grid beams."""
    tables = load_instrument("paper").to_dict()
    tables["grid"]["shape"] = [grid, grid]
    tables["beams"]["parallel"]["per_view"] = grid
    return Instrument.from_dict(tables)


def stage_one(instrument: Instrument, readings: Floats, target: paper.Target) -> Floats:
    a = np.array([paper.superiorized_art(instrument.paths, row, target) for row in readings])
    return np.maximum(a, FLOOR * a.mean(1, keepdims=True))


class Trial:
    """One phantom, grid and draw of the noise and the start, after stage 1."""

    def __init__(self, phantom: str, grid: int, seed: int = 0) -> None:
        self.phantom, self.grid = phantom, grid
        setting, rng = SETTINGS[phantom], np.random.default_rng(seed)
        instrument = paper_instrument(grid)
        optics = Optics(instrument)
        fields = optics.sample(setting.phantom)
        self._truth = paper.Pair(*(field.ravel() for field in optics.truth(fields)))
        target = TARGETS[setting.prior](instrument.grid.shape, None)
        a = stage_one(instrument, add_noise(optics.absorbance(fields), rng, NOISE), target)
        start = rng.uniform(*setting.range_K, grid**2), rng.uniform(*FRACTION_RANGE, grid**2)
        table = paper.StrengthTable(instrument.lines)
        system, t = (table.beta, a, *start), table.reference
        self._algorithms: dict[str, Callable[..., paper.Run | tuple]] = {
            "dpa": partial(paper.dpa, *system, t=t),
            "sup-dpa": partial(paper.sup_dpa, *system, target, t=t, eta_x=ETA_X[setting.prior]),
            "nf": partial(
                paper.nonlinear_fit,
                table,
                a,
                *start,
                bounds_x=setting.range_K,
                bounds_y=FRACTION_RANGE,
            ),
        }

    def solve(self, algorithm: str, **changes: object) -> Outcome:
        began = time.process_time()
        result = self._algorithms[algorithm](**changes)
        seconds = time.process_time() - began
        run = result if isinstance(result, paper.Run) else None
        fields = run.solution if run else result[0]
        return Outcome(self.phantom, self.grid, algorithm, seconds, fields, self._truth, run)
