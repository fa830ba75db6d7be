"""Carrying fields from the working grid to the user's."""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import lean_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid, aligned_zeros
from tasstream.jit.simd import LANES, at_least, at_most, load, load8, store, zeros8
from tasstream.model.arrays import Ints
from tasstream.solvers.operators.working_grid import WorkingGrid

_TAPS = 4  # coarse pixels that a cubic spline draws on, along each axis


class Refiner(NamedTuple):
    is_needed: bool  # without it, the two grids are one
    sources: Ints  # [coarse ny, nx]: where in a coarse plane each pixel finds its value
    first_rows: Ints  # the first coarse row that each fine row draws on,
    row_weights: Float32Array  # and its weights
    column_spline: Float32Array  # [coarse nx, fine stride]
    fine: Layout
    widened: Float32Array  # scratch, [coarse ny, fine stride]


def make_refiner(working: WorkingGrid, coarse: PaddedGrid, fine: PaddedGrid) -> Refiner:
    columns = aligned_zeros(coarse.shape[1], fine.stride)
    columns[:, : fine.shape[1]] = working.column_spline.T
    taps = min(_TAPS, coarse.shape[0])
    first_rows = (np.abs(working.row_spline) > 1e-9).argmax(axis=1).clip(max=coarse.shape[0] - taps)
    weights = np.take_along_axis(working.row_spline, first_rows[:, None] + np.arange(taps), axis=1)
    return Refiner(
        working.is_coarser,
        coarse.index[working.nearest_gas].reshape(coarse.shape),
        first_rows,
        weights.astype(np.float32),
        columns,
        fine.layout,
        aligned_zeros(coarse.shape[0], fine.stride),
    )


@lean_kernel
def refine(refiner: Refiner, plane: Float32Array, highest: float, out: Float32Array) -> None:
    """One plane. Splines overshoot, so the result is held between 0 and `highest`."""
    is_needed, sources, first_rows, row_weights, columns, fine, widened = refiner
    if not is_needed:
        for i in range(fine.first, fine.end, LANES):
            store(out, i, load(plane, i))
        return
    width = fine.stride
    for row in range(len(widened)):
        for j in range(0, width, 8):
            mixed = zeros8()
            for column in range(len(columns)):
                mixed += load8(columns, column * width + j) * plane[sources[row, column]]
            store(widened, row * width + j, mixed)
    for row in range(len(first_rows)):
        for j in range(0, width, 8):
            mixed = zeros8()
            for tap in range(row_weights.shape[1]):
                mixed += load8(widened, (first_rows[row] + tap) * width + j) * row_weights[row, tap]
            i = fine.first + row * width + j
            store(out, i, at_most(at_least(mixed, 0), highest) * load8(fine.pixel, i))
