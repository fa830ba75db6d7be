"""The readings that given fields would cause: b = L α(T, X)."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import Planes, Singles, aligned_zeros
from tasstream.jit.simd import LANES, load, store, zeros
from tasstream.solvers.operators.spectra import NODES, Spectra

Indices = NDArray[np.uint32]
Paths = tuple[Indices, Indices, Singles]  # each beam's first entry; entries' pixels and lengths


class Forward:
    def __init__(self, paths: sparse.csr_array, planes: Planes, spectra: Spectra) -> None:
        self.planes, self._spectra = planes, spectra
        counts = np.diff(paths.indptr)
        odd_ends = paths.indptr[1:][counts % 2 == 1]  # padded, so that sums can go in pairs
        self.paths: Paths = (
            np.cumsum([0, *(counts + counts % 2)]).astype(np.uint32),
            np.insert(planes.index[paths.indices], odd_ends, planes.first),
            np.insert(paths.data, odd_ends, 0).astype(np.float32),
        )
        self.readings = aligned_zeros(len(spectra.unit), paths.shape[0])
        self._local = aligned_zeros(planes.end, LANES)

    def __call__(self, fields: Singles) -> Singles:
        """[features, beams] for the planes x and y; the next call overwrites it."""
        table, scale = self._spectra.by_node, self._spectra.nodes_per_x
        _predict(fields, table, scale, *self.paths, self.planes.first, self._local, self.readings)
        return self.readings


@kernel
def _predict(
    fields: Singles,
    table: Singles,
    nodes_per_x: float,
    starts: Indices,
    pixels: Indices,
    lengths: Singles,
    first: int,
    local: Singles,
    readings: Singles,
) -> None:
    features, beams = readings.shape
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
                readings[feature + lane, beam] = local[0, lane]
