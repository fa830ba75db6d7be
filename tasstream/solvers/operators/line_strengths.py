"""Line strengths as tables over log T, and features pooled into bands."""

from typing import Any

import numpy as np

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import aligned_zeros, round_up
from tasstream.jit.simd import at_least, at_most
from tasstream.model.arrays import Floats
from tasstream.model.spectroscopy import LineSet

NODES = 512
BANDS = 4
BEAM_PADDING = 32  # arrays of [beams, BANDS] have a multiple of this many rows


class LineStrengthTable:
    """In the kernels x is log(T / the lowest T), and strengths are in units of `unit`.

    Features of neighbouring lower energy tell nearly the same about the gas, so the solver pools
    them into at most four bands. A band is a blended feature like any other. The prediction that
    readings are compared with still has every feature, so pooling biases nothing.
    """

    def __init__(self, lines: LineSet, bounds_K: tuple[float, float]) -> None:
        self.lowest_K = bounds_K[0]
        self.x_max = float(np.log(bounds_K[1] / bounds_K[0]))
        self.nodes_per_x = (NODES - 2) / self.x_max  # the last node only ends the last interval
        self.x = np.arange(NODES) / self.nodes_per_x
        self.unit = lines.strengths(np.clip(1200.0, *bounds_K))
        temperatures = self.temperature_K(self.x).clip(max=bounds_K[1])
        self.kelvins = temperatures.astype(np.float32)
        self.strengths = (lines.strengths(temperatures) / self.unit[:, None]).clip(1e-12, 1e12)
        count = len(self.unit)
        self.by_node = aligned_zeros(NODES, round_up(count))
        self.by_node[:, :count] = self.strengths.T

        self.band_count = min(BANDS, count)
        self.band_of = np.empty(count, np.int64)  # band 0 has the highest energy
        for band, members in enumerate(
            np.array_split(np.argsort(-lines.energies), self.band_count)
        ):
            self.band_of[members] = band
        self.pooling = np.eye(self.band_count)[:, self.band_of]
        self.pooling /= self.pooling.sum(axis=1, keepdims=True)
        self.bands = (self.pooling @ self.strengths).astype(np.float32)
        self.bands_by_node = aligned_zeros(NODES, BANDS)
        self.bands_by_node[:, : self.band_count] = self.bands.T

    def temperature_K(self, x: Floats) -> Floats:
        return self.lowest_K * np.exp(x)

    def x_of(self, temperature_K: Floats) -> Floats:
        x: Floats = np.log(np.maximum(temperature_K / self.lowest_K, 1)).clip(max=self.x_max)
        return x


@inner_kernel
def within_table(positions: Any) -> Any:
    """A vector of positions among the nodes, made safe to look up whatever they were."""
    return at_most(at_least(positions, 0), NODES - 2)
