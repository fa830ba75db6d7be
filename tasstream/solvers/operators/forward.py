"""The readings that given fields would cause: b = L α(T, X)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tasstream.jit.compiling import lean_kernel
from tasstream.jit.padded_grid import Float32Array, PaddedGrid, aligned_zeros
from tasstream.jit.simd import LANES, load, store, zeros
from tasstream.solvers.operators.line_strengths import NODES, LineStrengthTable


class Paths(NamedTuple):
    """L by rows. Each beam has an even count of entries, so that sums can go in pairs."""

    starts: NDArray[np.uint32]  # each beam's first entry, and the end of the last
    pixels: NDArray[np.uint32]  # each entry's place in a plane
    lengths: Float32Array  # cm


def make_paths(matrix: sparse.csr_array, grid: PaddedGrid) -> Paths:
    counts = np.diff(matrix.indptr)
    odd_ends = matrix.indptr[1:][counts % 2 == 1]
    return Paths(
        np.cumsum([0, *(counts + counts % 2)]).astype(np.uint32),
        np.insert(grid.index[matrix.indices], odd_ends, grid.first),
        np.insert(matrix.data, odd_ends, 0).astype(np.float32),
    )


class ForwardModel(NamedTuple):
    paths: Paths
    strengths: Float32Array  # [nodes, features]
    nodes_per_x: float
    first: int  # of the grid's layout
    coefficients: Float32Array  # scratch, [pixels, a vector of features]


def make_forward_model(
    matrix: sparse.csr_array, grid: PaddedGrid, table: LineStrengthTable
) -> ForwardModel:
    scratch = aligned_zeros(grid.end, LANES)
    paths = make_paths(matrix, grid)
    return ForwardModel(paths, table.by_node, table.nodes_per_x, grid.first, scratch)


@lean_kernel
def predict(model: ForwardModel, fields: Float32Array, out: Float32Array) -> None:
    """Set `out`, [features, beams] in the table's units, for the planes x and y."""
    (starts, pixels, lengths), table, nodes_per_x, first, local = model
    features, beams = out.shape
    width, scale = table.shape[1], np.float32(nodes_per_x)
    for feature in range(0, features, LANES):
        for pixel in range(np.uint64(first), np.uint64(len(local))):
            position = fields[0, pixel] * scale
            node = min(max(int(position), 0), NODES - 2)
            low = load(table, node * width + feature)
            rise = load(table, (node + 1) * width + feature) - low
            strengths = low + rise * (position - np.float32(node))
            store(local, np.int64(pixel) * LANES, strengths * fields[1, pixel])
        for beam in range(beams):
            even, odd = zeros(), zeros()
            for entry in range(starts[beam] // 2, starts[beam + 1] // 2):
                even += load(local, pixels[2 * entry] * LANES) * lengths[2 * entry]
                odd += load(local, pixels[2 * entry + 1] * LANES) * lengths[2 * entry + 1]
            store(local, 0, even + odd)  # the margin is free
            for lane in range(min(LANES, features - feature)):
                out[feature + lane, beam] = local[0, lane]
