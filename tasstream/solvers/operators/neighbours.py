"""Which beams run side by side, whatever their order in the stream."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tasstream.model.arrays import Floats, Ints
from tasstream.model.beams import beam_lengths_cm
from tasstream.model.instrument import Instrument

_MOST_ANGLE_DEG = 8.0
_APART = 0.3  # of the grid's width: neighbours may not cross nearer than this to its middle


class Neighbours(NamedTuple):
    """Each is [beams]. A beam with no neighbour on one side is its own there."""

    left: NDArray[np.uint32]
    right: NDArray[np.uint32]
    per_cm: Floats  # 1 / the distance between those two, or 0 where they are one


def find_neighbours(instrument: Instrument, nearest_cm: float, farthest_cm: float) -> Neighbours:
    """Distances are taken across each beam, where it passes nearest to the grid's middle."""
    start, end = (instrument.beams[:, k : k + 2] - instrument.grid.middle_cm for k in (0, 2))
    along = (end - start) / beam_lengths_cm(instrument.beams)[:, None]
    leftward = along[:, ::-1] * [-1, 1]
    offset = (start * leftward).sum(axis=1)
    cosine = along @ along.T
    crossing = instrument.inside_cm > 0
    beside = (np.abs(cosine) > np.cos(np.radians(_MOST_ANGLE_DEG))) & np.outer(crossing, crossing)
    to_the_left_cm = offset / np.where(beside, cosine, np.nan) - offset[:, None]
    least_cm = np.sqrt((1 - cosine**2).clip(0)) * _APART * max(instrument.grid.extent_cm)

    def nearest(distances_cm: Floats) -> tuple[Ints, Floats]:
        near = (distances_cm > least_cm.clip(nearest_cm)) & (distances_cm < farthest_cm)
        beams = np.arange(len(near))
        found = np.where(
            near.any(axis=1), np.where(near, distances_cm, np.inf).argmin(axis=1), beams
        )
        return found, np.where(found == beams, 0.0, distances_cm[beams, found])

    (left, left_cm), (right, right_cm) = nearest(to_the_left_cm), nearest(-to_the_left_cm)
    per_cm = np.divide(1, left_cm + right_cm, out=np.zeros(len(left)), where=left != right)
    return Neighbours(left.astype(np.uint32), right.astype(np.uint32), per_cm)
