"""Finding the beams that read wrongly without saying so.

A beam is wrong if its misfit is far above the other beams' and its own usual one, and more than a
shift of the flame's edges would explain, unless the beams that cross it bear it out.
"""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid, aligned_zeros
from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.noise.model import TINY, Measured, NoiseModel
from tasstream.solvers.operators.forward import Paths

_GATE = 25.0  # times the usual square misfit
_TOLERANCE = 0.15  # of the reading
_EDGE_TOLERANCE = 0.5  # pixels by which the flame may have moved
_RETURN = 0.3  # a wrong beam's square misfit must fall to this share of the limits
_WITNESSES = 3  # wrong beams that must meet in a pixel, to show that something is there
_MAJORITY = 0.7  # of that pixel's beams
_DARK = 0.8  # the share of a reading that is gone
_MEMORY = 30  # frames


class Outliers(NamedTuple):
    paths: Paths
    layout: Layout
    crossing_cm: float  # the length that counts as crossing a pixel
    beams_in_pixel: Float32Array
    wrong_in_pixel: Float32Array  # scratch
    misfit: Floats  # each beam's mean square, in units of the noise
    signal: Floats  # likewise, of its prediction
    shortfall: Floats  # by how much it reads under its prediction, times that, in the same units
    counts: Floats  # of its readings
    surprise: Floats  # the running mean of `misfit` under the last frame's fields
    was_wrong: Flags
    wrong: Flags


def make_outliers(paths: Paths, grid: PaddedGrid) -> Outliers:
    crossing_cm = 0.25 * float(np.percentile(paths.lengths, 90))
    beams, crossings = len(paths.starts) - 1, grid.new()
    np.add.at(crossings, paths.pixels[paths.lengths > crossing_cm], 1)
    by_beam = *aligned_zeros(5, beams, dtype=float), *np.zeros((2, beams), bool)
    return Outliers(paths, grid.layout, crossing_cm, crossings, grid.new(), *by_beam)


@inner_kernel
def flag_outliers(
    outliers: Outliers,
    noise: NoiseModel,
    frame: Measured,
    predicted: Float32Array,
    fields: Float32Array,
    suspects: Flags,
) -> int:
    """Update `wrong`; `suspects` are so whatever their misfit. Returns how many were taken back."""
    misfit, signal, counts, wrong = (
        outliers.misfit,
        outliers.signal,
        outliers.counts,
        outliers.wrong,
    )
    shortfall = outliers.shortfall
    features, beams = predicted.shape
    for i in range(beams):
        misfit[i] = signal[i] = shortfall[i] = counts[i] = 0
    for q in range(features):
        precision = 1 / noise.variance[q]
        for i in range(beams):
            weight = noise.inverse_scales[q, i] * precision
            miss, whole = frame.values[q, i] - predicted[q, i], frame.air[q, i] + predicted[q, i]
            misfit[i] += weight * miss * miss
            signal[i] += weight * whole * whole
            shortfall[i] -= weight * miss * whole
            counts[i] += frame.usable[q, i]
    for i in range(beams):
        share = 1 / (counts[i] + TINY)
        misfit[i], signal[i] = misfit[i] * share, signal[i] * share
        shortfall[i] *= share
    usual = np.inf  # the beams' mean square misfit, with the worst of them clipped
    for _ in range(5):
        clipped = 0.0
        for i in range(beams):
            clipped += misfit[i] if misfit[i] < 3 * usual else 3 * usual
        usual = clipped / beams
    count = 0
    for i in range(beams):
        outliers.was_wrong[i], share = wrong[i], _RETURN if wrong[i] else 1.0
        wrong[i] = misfit[i] > share * _GATE * max(usual, 0.25, outliers.surprise[i])
        if wrong[i]:
            steepness = _steepness(outliers.paths, outliers.layout, fields, i)
            wrong[i] = (
                misfit[i] > share * (_TOLERANCE + _EDGE_TOLERANCE * steepness) ** 2 * signal[i]
            )
        wrong[i] |= suspects[i]
        count += wrong[i]
    if count >= _WITNESSES:
        _acquit(outliers)
    returned = 0
    for i in range(beams):
        returned += outliers.was_wrong[i] and not wrong[i]
    return returned


@inner_kernel
def note_surprise(outliers: Outliers, age: float) -> None:
    """Call it once a frame, when the beams have been judged by the last frame's fields."""
    for i in range(len(outliers.wrong)):
        if not outliers.wrong[i]:
            usual = outliers.surprise[i]
            outliers.surprise[i] += (min(outliers.misfit[i], 9 * usual + 9) - usual) / min(
                age + 3, _MEMORY
            )


@inner_kernel
def _steepness(paths: Paths, layout: Layout, fields: Float32Array, beam: int) -> float:
    """About how much a beam's reading could change, relatively, if the flame moved by a pixel."""
    starts, pixels, lengths = paths
    x, y = fields[0], fields[1]
    change = amount = 0.0
    for entry in range(starts[beam], starts[beam + 1]):
        i = np.int64(pixels[entry])
        amount += lengths[entry] * y[i]
        for link, step in (layout.right, 1), (layout.up, layout.stride):
            for j in i - step, i:
                rise = abs(x[j + step] - x[j]) * y[i] + abs(y[j + step] - y[j])
                change += 0.5 * link[j] * lengths[entry] * rise
    return change / (amount + TINY)


@inner_kernel
def _acquit(outliers: Outliers) -> None:
    """A small hot spot surprises every beam through it; a fault spares the beams that cross.

    No small spot takes most of a reading away, so such a beam stays wrong.
    """
    (starts, pixels, lengths), _, crossing_cm, beams_in_pixel, wrong_in_pixel = outliers[:5]
    wrong = outliers.wrong
    for pixel in range(len(wrong_in_pixel)):
        wrong_in_pixel[pixel] = 0
    for beam in range(len(wrong)):
        for entry in range(starts[beam], starts[beam + wrong[beam]]):
            wrong_in_pixel[pixels[entry]] += lengths[entry] > crossing_cm
    for beam in range(len(wrong)):
        for entry in range(starts[beam], starts[beam + wrong[beam]]):
            needed = max(_WITNESSES, _MAJORITY * beams_in_pixel[pixels[entry]])
            if wrong_in_pixel[pixels[entry]] >= needed:
                wrong[beam] = outliers.shortfall[beam] > _DARK * outliers.signal[beam]
