"""The default method's constants, by component.

Each component states its own, and `benchmarks/search.py` chose them for the least error on the
flames and instruments of `benchmarks/flames.py`. They hold for the paper's density of beams.
"""

from __future__ import annotations

from typing import NamedTuple

from tasstream.solvers.noise.learning import LearningConstants
from tasstream.solvers.noise.model import NoiseConstants
from tasstream.solvers.tracking.passes import PassConstants
from tasstream.solvers.tracking.prior import PriorConstants
from tasstream.solvers.tracking.stage1 import Stage1Constants
from tasstream.solvers.tracking.sup_dpa import SupDpaConstants


class GridConstants(NamedTuple):
    """The working grid, and the powers of its density of beams that scale other constants."""

    finest_pixel: float = 1.3  # in the beams' mean spacing
    tv_power: float = 1.8
    second_order_power: float = 1.8
    damping_power: float = 1.6
    shrinkage_power: float = 0.27
    evidence_power: float = 2.5


class Tuning(NamedTuple):
    grid: GridConstants = GridConstants()
    prior: PriorConstants = PriorConstants()
    stage1: Stage1Constants = Stage1Constants()
    stage2: SupDpaConstants = SupDpaConstants()
    noise: NoiseConstants = NoiseConstants()
    learning: LearningConstants = LearningConstants()
    passes: PassConstants = PassConstants()

    def for_density(self, density: float) -> Tuning:
        """For pixels that hold `density` times as much beam as in the paper's layout."""
        d, grid, prior, learning = min(density, 1.2), self.grid, self.prior, self.learning
        return self._replace(
            prior=prior._replace(
                tv_weight=prior.tv_weight * d**grid.tv_power,
                least_slope=prior.least_slope * d**0.5,
                second_order_tv_weight=prior.second_order_tv_weight * d**grid.second_order_power,
                least_bend=prior.least_bend * d**0.5,
                sharp_bend=prior.sharp_bend * d**-1.6,
                shrinkage=min(prior.shrinkage * d**-grid.shrinkage_power, 0.9),
            ),
            learning=learning._replace(
                beam_evidence=learning.beam_evidence * d**grid.evidence_power,
                reading_evidence=learning.reading_evidence * d**grid.evidence_power,
            ),
            passes=self.passes._replace(damping=self.passes.damping * d**grid.damping_power),
        )
