"""Finding beams that stand out from their neighbours in a view.

A gain that drifts never shows as misfit, because the field follows it with a streak. But across
the view it makes a spike one beam wide, which an edge or a smooth ridge does not. Views with few
beams cannot be judged so, since the flame itself is then one beam wide. A
turbulent flame makes spikes too, but they come and go, so a spike must also stand in the mean.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import Float32Array, aligned_zeros
from tasstream.model.arrays import Flags, Floats, Ints
from tasstream.model.instrument import Instrument
from tasstream.solvers.noise.model import Measured

_WIDEST_SPACING = 0.07  # of the grid's width
_HEIGHT = 0.06  # of the reading
_FLOOR = 0.02  # of the mean reading
_EDGE = 0.5  # of the rise across the spike; a thin ring's tangent is a spike on an edge
_RETURN = 0.6  # a spike must fall to this share of its limit
_MEMORY = 16  # frames


class Spikes(NamedTuple):
    rows: Ints  # [rows, 5]; each judges its middle beam
    per_cm: Floats  # 1 / each beam's length in the region
    profiles: Floats  # scratch, [2, beams]
    mean_height: Floats  # [beams]: the running mean of a spike's height over its limit
    found: Flags


def make_spikes(instrument: Instrument) -> Spikes:
    beams = len(instrument.beams)
    per_cm, profiles = 1 / instrument.inside_cm.clip(1e-9), aligned_zeros(2, beams, dtype=float)
    return Spikes(
        find_even_rows(instrument), per_cm, profiles, np.zeros(beams), np.zeros(beams, bool)
    )


def find_even_rows(instrument: Instrument) -> Ints:
    """Rows of five beams that follow one another evenly, whatever their order in the stream."""
    grid, crossing = instrument.grid, np.flatnonzero(instrument.inside_cm > 0)
    width = max(grid.extent_cm)
    start, end = (instrument.beams[crossing, k : k + 2] - grid.middle_cm for k in (0, 2))
    along = (end - start) / np.hypot(*(end - start).T)[:, None]
    offset = start[:, 0] * along[:, 1] - start[:, 1] * along[:, 0]
    lines = np.column_stack([offset / width, 0.3 * along])  # a line reversed is its negative
    both = np.vstack([lines, -lines])
    tree, count = KDTree(both), len(lines)
    distance, nearest = (found[:, -1] for found in tree.query(lines, 2))
    row = [np.arange(count), nearest]
    even = (distance > 0) & (distance < _WIDEST_SPACING)
    for _ in range(3):  # reflect to find the next: one more ahead, then two behind
        miss, beyond = tree.query(2 * both[row[-1]] - both[row[-2]])
        even &= miss < 0.25 * distance
        row = [*row, beyond][:: -1 if len(row) == 2 else 1]
    neighbours: Ints = np.ascontiguousarray(crossing[np.transpose(row)[even] % count])
    return neighbours


@inner_kernel
def find_spikes(
    spikes: Spikes,
    frame: Measured,
    predicted: Float32Array,
    variance: Floats,
    wrong: Flags,
    beam_gain: Floats,
    age: float,
) -> None:
    """Update `found`, in the `age`-th frame since the cold start. `variance` is by feature.

    A beam is judged with the `beam_gain` that was learnt put back, so that learning hides no drift.
    """
    rows, per_cm, profiles, mean_height, found = spikes
    features, beams = predicted.shape
    read, fitted = profiles[0], profiles[1]  # all features together, per centimetre
    information = mean = 0.0
    for i in range(beams):
        read[i] = fitted[i] = 0
    for q in range(features):
        level = 1e-60
        for i in range(beams):
            level += predicted[q, i] + frame.air[q, i]
        information += 1 / variance[q]
        weight = 1 / (level * variance[q])
        for i in range(beams):
            filled = frame.values[q, i] + (1 - frame.usable[q, i]) * predicted[q, i]
            read[i] += weight * per_cm[i] * filled
            fitted[i] += weight * per_cm[i] * predicted[q, i]
    air = information / beams  # its mean share in a profile, before `per_cm`
    for i in range(beams):
        mean += fitted[i] / per_cm[i] / beams
    air -= mean
    noise = 3 / np.sqrt(information)
    for row in range(len(rows)):
        h, i, j, k, m = rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4]
        a, b = profiles[int(wrong[h]), h], profiles[int(wrong[i]), i]
        c = read[j] * (1 + beam_gain[j])
        d, e = profiles[int(wrong[k]), k], profiles[int(wrong[m]), m]
        middle, left, right = c - (b + d) / 2, a - 2 * b + c, c - 2 * d + e
        peak, dip = min(middle, left, right), -max(middle, left, right)
        floor = ((_FLOOR + noise) * mean + (_HEIGHT + noise) * air) * per_cm[j]
        limit = (_HEIGHT + noise) * abs(b + d) / 2 + floor + _EDGE * abs(b - d)
        height = min(max(peak, 0.0) / limit, 3.0) - min(max(dip, 0.0) / limit, 3.0)
        mean_height[j] += (height - mean_height[j]) / min(age + 1, _MEMORY)
        needed = _RETURN if found[j] else 1.0
        found[j] = abs(height) > needed and height * mean_height[j] > _RETURN * abs(height)
