"""Finding beams that stand out from their neighbours in a view.

A gain that drifts never shows as misfit, because the field follows it with a streak. But across
the view it makes a spike one beam wide, which an edge or a smooth ridge does not. Views with few
beams cannot be judged so, since the flame itself is then one beam wide.
"""

import numpy as np
from scipy.spatial import KDTree

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import Singles
from tasstream.model.arrays import Flags, Floats, Ints
from tasstream.model.instrument import Instrument

_WIDEST_SPACING = 0.07  # of the grid's width
_HEIGHT = 0.06  # of the reading
_FLOOR = 0.02  # of the mean reading
_EDGE = 0.5  # of the rise across the spike; a thin ring's tangent is a spike on an edge
_RETURN = 0.6  # a spike must fall to this share of its limit


def find_neighbours(instrument: Instrument) -> Ints:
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


class Spikes:
    def __init__(self, instrument: Instrument) -> None:
        self._neighbours = find_neighbours(instrument)
        self._per_cm = 1 / instrument.inside_cm.clip(1e-9)
        self._profiles = np.zeros((2, len(self._per_cm)))
        self.found = np.zeros(len(self._per_cm), bool)

    def look(
        self, values: Floats, usable: Floats, predicted: Singles, variance: Floats, wrong: Flags
    ) -> Flags:
        profiles = self._profiles
        _profile(values, usable, predicted, variance, self._per_cm, profiles)
        _look(profiles, self._per_cm, self._neighbours, variance, wrong, self.found)
        return self.found


@kernel
def _profile(
    values: Floats,
    usable: Floats,
    predicted: Singles,
    variance: Floats,
    per_cm: Floats,
    profiles: Floats,
) -> None:
    """All features together, per centimetre: as read, and as predicted."""
    features, beams = values.shape
    for i in range(beams):
        profiles[0, i] = profiles[1, i] = 0
    for q in range(features):
        level = 1e-60
        for i in range(beams):
            level += predicted[q, i]
        weight = 1 / (level * variance[q])
        for i in range(beams):
            filled = values[q, i] + (1 - usable[q, i]) * predicted[q, i]
            profiles[0, i] += weight * per_cm[i] * filled
            profiles[1, i] += weight * per_cm[i] * predicted[q, i]


@kernel
def _look(
    profiles: Floats, per_cm: Floats, neighbours: Ints, variance: Floats, wrong: Flags, found: Flags
) -> None:
    information = mean = 0.0
    for q in range(len(variance)):
        information += 1 / variance[q]
    for i in range(len(found)):
        mean += profiles[1, i] / per_cm[i] / len(found)
    noise = 3 / np.sqrt(information)
    for row in range(len(neighbours)):
        h, i, j, k, m = (
            neighbours[row, 0], neighbours[row, 1], neighbours[row, 2], neighbours[row, 3],
            neighbours[row, 4],
        )  # fmt: skip
        a, b = profiles[int(wrong[h]), h], profiles[int(wrong[i]), i]
        c, d, e = profiles[0, j], profiles[int(wrong[k]), k], profiles[int(wrong[m]), m]
        middle, left, right = c - (b + d) / 2, a - 2 * b + c, c - 2 * d + e  # each the height
        height = max(min(middle, left, right), -max(middle, left, right))
        floor = (_FLOOR + noise) * mean * per_cm[j]
        limit = (_HEIGHT + noise) * abs(b + d) / 2 + floor + _EDGE * abs(b - d)
        found[j] = height > limit * (_RETURN if found[j] else 1.0)
