"""The features' residuals, pooled into the bands that stage 1 fits."""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import lean_kernel
from tasstream.jit.padded_grid import Float32Array, aligned_zeros, round_up
from tasstream.jit.transposing import transpose_four
from tasstream.model.arrays import Floats, Ints
from tasstream.solvers.operators.line_strengths import BANDS, BEAM_PADDING, LineStrengthTable


class Bands(NamedTuple):
    """The first three are [beams, BANDS], with beams padded to a multiple of `BEAM_PADDING`."""

    residuals: Float32Array  # in units of their noise
    scales: Float32Array  # 1 / that noise
    signal_to_noise: Float32Array
    band_of: Ints  # each feature's
    shares: Floats  # each feature's share in its band
    sums: Floats  # scratch, [3, beams]
    by_band: Float32Array  # scratch: the first three, each [BANDS, beams]


def make_bands(table: LineStrengthTable, beams: int) -> Bands:
    residuals, scales, signal_to_noise = aligned_zeros(3, round_up(beams, BEAM_PADDING), BANDS)
    shares = table.pooling.sum(axis=0)
    sums = aligned_zeros(3, beams, dtype=float)
    by_band = aligned_zeros(3, BANDS, len(residuals))
    return Bands(residuals, scales, signal_to_noise, table.band_of, shares, sums, by_band)


@lean_kernel
def pool(
    bands: Bands,
    values: Floats,
    predicted: Float32Array,
    weights: Floats,
    variance_inflation: float,
) -> None:
    """A band's relative residual is the weighted mean of its features'.

    The arguments are [features, beams], and `weights` is 1 / each reading's variance.
    """
    (features, beams), by_band = values.shape, bands.by_band
    signal, information, pull = bands.sums[0], bands.sums[1], bands.sums[2]
    for band in range(min(BANDS, features)):
        for i in range(beams):
            signal[i] = information[i] = pull[i] = 0
        for q in range(features):
            if bands.band_of[q] == band:
                share = bands.shares[q]
                for i in range(beams):
                    fitted = np.float64(predicted[q, i])
                    weighted = weights[q, i] * fitted * (1 / variance_inflation)
                    signal[i] += share * fitted
                    information[i] += weighted * fitted
                    pull[i] += weighted * (values[q, i] - fitted)
        for i in range(beams):
            information[i] = ratio = np.sqrt(information[i])
            pull[i], signal[i] = pull[i] / (ratio + 1e-60), ratio / (signal[i] + 1e-60)
        for i in range(beams):
            by_band[0, band, i], by_band[1, band, i] = pull[i], signal[i]
            by_band[2, band, i] = information[i]
    for k, out in enumerate((bands.residuals, bands.scales, bands.signal_to_noise)):
        transpose_four(by_band[k], out)
