"""Exact lengths of beams within pixels."""

import numpy as np
from scipy.sparse import csr_array

from tasstream.model.arrays import Floats, Ints
from tasstream.model.beams import beam_lengths_cm
from tasstream.model.grid import Grid

_TOUCHING = 1e-7  # in pixels: closer than this to a grid line is on it


def path_matrix(grid: Grid, beams: Floats) -> csr_array:
    """L [beams, ny·nx] in cm, with empty columns outside the region.

    A beam along a grid line gives half its length to the pixels on either side; along the
    rectangle's edge it gives all of it to the pixels within.
    """
    origin = np.array([grid.x_cm[0], grid.y_cm[0]])
    starts, ends = ((beams[:, i : i + 2] - origin) / grid.pixel_cm for i in (0, 2))
    traced = [_trace(start, end, grid.shape) for start, end in zip(starts, ends, strict=True)]
    rows = np.repeat(np.arange(len(beams)), [len(pixels) for pixels, _ in traced])
    columns, shares = (np.concatenate(part) for part in zip(*traced, strict=True))
    lengths = shares * beam_lengths_cm(beams)[rows] * grid.region.ravel()[columns]
    matrix = csr_array((lengths, (rows, columns)), shape=(len(beams), grid.size))
    matrix.eliminate_zeros()
    return matrix


def _trace(start: Floats, end: Floats, shape: tuple[int, int]) -> tuple[Ints, Floats]:
    """The pixels that a segment (in pixel units) crosses, and its share in each."""
    counts = np.array(shape[::-1])
    step = end - start
    moving = np.abs(step) > _TOUCHING
    crossings = [(np.arange(counts[a] + 1) - start[a]) / step[a] for a in (0, 1) if moving[a]]
    cuts = np.unique(np.concatenate([[0.0, 1.0], *crossings]).clip(0, 1))
    shares = np.diff(cuts)
    middles = start + (cuts[:-1] + shares / 2)[:, None] * step
    slack = np.where(moving, 0.0, 2 * _TOUCHING)
    inside = np.all((middles >= -slack) & (middles <= counts + slack), axis=1)
    keep = inside & (shares * np.hypot(*step) > _TOUCHING**1.5)
    sides = np.vstack([middles[keep] - slack, middles[keep] + slack])
    cells = np.floor(sides).astype(np.int64).clip(0, counts - 1)
    return cells[:, 1] * counts[0] + cells[:, 0], np.tile(shares[keep] / 2, 2)
