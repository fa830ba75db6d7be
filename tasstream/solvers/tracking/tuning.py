"""The streaming solver's constants, chosen for the least error on `benchmarks/flames.py`.

Slopes and bends are in the prior's variables, by pixel. Noise is relative to a reading.
"""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Tuning:
    finest_pixel: float = 1.3  # of the working grid, in the area over the beams' total length

    # The prior
    edges: float = 0.25  # the weight of total variation
    least_slope: float = 0.003  # below this it is quadratic
    isotropy: float = 0.008  # the share of an edge's slope that also counts along it
    bends: float = 0.7  # the weight of the curvature's total variation
    least_bend: float = 0.0024
    sharp_bend: float = 0.04  # above this a bend is an edge, and costs little more
    shrinkage: float = 0.4  # of the fields' covariance, toward this usual one:
    usual_coupling: float = 0.73  # the correlation of the slopes of heat and water
    usual_water_spread: float = 2.4  # and the ratio of their sizes

    # Stage 1
    damping: float = 4.2  # μ
    lead: float = 0.24  # the share of the last frame's change that is expected again
    anchor: float = 0.0  # the share of μ that pulls a frame's later passes toward that guess
    directions: int = 3
    memory: float = 0.75  # the share of λ that the next step starts from
    slope_margin: float = 1.9
    bend_margin: float = 4.2
    typical_stiffness: float = 2.5  # these two shape only the preconditioner
    typical_gain: float = 0.1

    # Stage 2
    eta: float = 0.0005
    settled: float = 0.03  # rms change of log T
    sweeps: int = 3

    # Noise
    caution: float = 4.0  # multiplies its variance, for what the model leaves out
    noise_floor_share: float = 0.33  # of a feature's mean square, in each reading's variance
    least_noise: float = 0.0027
    first_noise: float = 0.016
    inflation: float = 0.23  # the variance is at least this share of the present misfit,
    misfit_share: float = 0.1  # and of its running mean,
    most_hidden: float = 25.0  # and at most this multiple of that mean

    # Wrong beams
    gate: float = 25.0  # times the usual square misfit
    tolerance: float = 0.15  # of the reading
    edge_tolerance: float = 0.5  # pixels by which the flame may have moved

    # Passes
    unsettled: float = 3.0  # the square misfit, over the noise's, that calls for another
    least_passes: int = 1
    most_passes: int = 8
    cold_passes: int = 30
    bold_share: float = 0.6  # of those, in which `inflation` is divided by up to
    boldness: float = 70.0
    calm: float = 0.6  # and after which it is divided by this

    def for_density(self, density: float) -> Tuning:
        """For pixels that hold `density` times as much beam as in the paper's layout."""
        s = min(density, 1.2)
        return replace(
            self,
            edges=self.edges * s**1.6,
            least_slope=self.least_slope * s**0.5,
            bends=self.bends * s**1.6,
            least_bend=self.least_bend * s**0.5,
            sharp_bend=self.sharp_bend * s**-1.6,
            damping=self.damping * s**1.6,
        )


# The joint solver's second fit, which expects the flame to keep moving as it did.
STEADY = Tuning(
    edges=0.31,
    bends=1.0,
    least_bend=0.006,
    sharp_bend=0.027,
    usual_water_spread=1.9,
    damping=8.2,
    lead=0.83,
    anchor=0.75,
    directions=4,
    slope_margin=5.0,
    bend_margin=5.0,
    typical_stiffness=8.0,
    typical_gain=0.04,
    caution=3.4,
    noise_floor_share=0.18,
    least_noise=0.004,
    least_passes=2,
    most_passes=12,
)
