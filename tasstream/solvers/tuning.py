"""The streaming solver's constants."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Tuning:
    # The working grid
    finest_pixel: float = 1.6  # in units of the area over the beams' total length
    # The prior
    edges: float = 0.35
    least_slope: float = 0.02
    isotropy: float = 0.02
    bends: float = 0.3
    least_bend: float = 0.006
    shrinkage: float = 0.1
    usual_coupling: float = 0.5
    usual_water_spread: float = 1.4
    # Stage 1
    damping: float = 4.0
    directions: int = 4
    memory: float = 0.85
    lead: float = 0.0
    anchor: float = 0.0
    slope_margin: float = 1.5
    bend_margin: float = 2.0
    typical_stiffness: float = 11.0
    typical_gain: float = 1.0
    # Stage 2
    eta: float = 0.0005
    settled: float = 0.03
    sweeps: int = 3
    # Noise
    caution: float = 4.0
    noise_floor_share: float = 1.0
    least_noise: float = 0.004
    first_noise: float = 0.006
    inflation: float = 0.5
    # Wrong beams
    gate: float = 25.0
    tolerance: float = 0.15
    edge_tolerance: float = 0.5
    # Passes
    unsettled: float = 1.7
    least_passes: int = 1
    most_passes: int = 6
    cold_passes: int = 30
    boldness: float = 50.0
    bold_share: float = 0.75
    calm: float = 0.5
    misfit_share: float = 0.2
    most_hidden: float = 25.0
    s_edges: float = 3.0
    s_bends: float = 3.0
    s_slope: float = 1.0
    s_bend: float = 0.0
    s_damping: float = 0.0
    s_shrink: float = 0.0

    def for_density(self, density: float) -> "Tuning":
        s = min(density, 1.2)
        return replace(
            self,
            edges=self.edges * s**self.s_edges,
            bends=self.bends * s**self.s_bends,
            least_slope=self.least_slope * s**self.s_slope,
            least_bend=self.least_bend * s**self.s_bend,
            damping=self.damping * s**self.s_damping,
            shrinkage=min(0.9, self.shrinkage * s**self.s_shrink),
        )


JOINT = Tuning(directions=8, least_passes=6, most_passes=12, anchor=1.0, cold_passes=40)
