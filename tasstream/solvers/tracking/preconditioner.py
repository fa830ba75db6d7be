"""A guess at (A K Aᵀ + 1)⁻¹: a fixed matrix over beams, times this frame's matrix over bands."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid, aligned_zeros, round_up
from tasstream.jit.simd import LANES, load, store, total, zeros
from tasstream.solvers.operators.line_strengths import BANDS
from tasstream.solvers.tracking.smoothing import factorise, make_smoother, smooth


class Preconditioner(NamedTuple):
    """Beams are padded to a multiple of 16. A mode is an eigenvector of L K Lᵀ."""

    norms: Float32Array  # by which each beam's row of L is scaled first
    eigenvalues: Float32Array
    to_modes: Float32Array  # [beams, modes]
    from_modes: Float32Array  # its transpose
    inverses: Float32Array  # [BANDS, BANDS, modes]
    typical_scales: Float32Array  # [BANDS]
    by_beam: Float32Array  # scratch, [BANDS, beams]
    by_mode: Float32Array  # likewise


def make_preconditioner(paths: sparse.csr_array, grid: PaddedGrid, weight: float) -> Preconditioner:
    """For a prior with that `weight` everywhere."""
    count, padded = paths.shape[0], round_up(paths.shape[0], 16)
    norms, eigenvalues = aligned_zeros(2, padded)
    lengths = paths.sum(axis=1)
    norms[:count] = (lengths**2 + np.mean(lengths**2)) ** -0.5
    scaled = sparse.csr_array(sparse.diags_array(norms[:count]) @ paths)

    right, up = grid.layout.right, grid.layout.up
    smoother, spread = make_smoother(grid), grid.new(2)
    along_rows = np.array([right, 4 * right * np.roll(right, 1)])
    along_columns = np.array([up, 4 * up * np.roll(up, grid.stride)])
    factorise(smoother, along_rows, along_columns, weight, weight)
    gram = np.empty((count, count))
    for beam in range(count):
        entries = slice(*scaled.indptr[beam : beam + 2])
        spread[0] = 0
        spread[0, grid.index[scaled.indices[entries]]] = scaled.data[entries]
        smooth(smoother, spread)
        gram[beam] = scaled @ spread[0, grid.index]

    found, vectors = np.linalg.eigh(gram)
    eigenvalues[:count] = found.clip(0)
    to_modes, from_modes = bases = aligned_zeros(2, padded, padded)
    bases[:, :count, :count] = vectors, vectors.T
    by_beam, by_mode = aligned_zeros(2, BANDS, padded)
    inverses, typical = aligned_zeros(BANDS, BANDS, padded), aligned_zeros(BANDS)
    return Preconditioner(
        norms, eigenvalues, to_modes, from_modes, inverses, typical, by_beam, by_mode
    )


@inner_kernel
def adapt(
    p: Preconditioner, jacobian: Float32Array, scales: Float32Array, layout: Layout, gain: float
) -> None:
    """Invert 1 + `gain` × eigenvalue × Σ J Jᵀ for every mode, by Gauss-Jordan."""
    norms, inverses, typical = p.norms, p.inverses, p.typical_scales
    size, beams = jacobian.shape[2], len(norms)
    for band in range(BANDS):
        scale, norm = 0.0, 0.0
        for beam in range(beams):
            scale += np.float64(scales[beam, band]) ** 2 * (1 / norms[beam] if norms[beam] else 0)
            norm += norms[beam]
        typical[band] = np.sqrt(scale / norm)
    for c in range(BANDS):
        for d in range(c + 1):
            products = zeros()
            for i in range(layout.first, layout.end, LANES):
                for j in i, BANDS * size + i:
                    products += load(jacobian, c * size + j) * load(jacobian, d * size + j)
            covariance = np.float64(total(products)) * gain * typical[c] * typical[d]
            # A little more on the diagonal keeps float32 from losing the smallest pivots.
            covariance *= 1.0001 if c == d else 1
            for k in range(0, beams, LANES):
                entry = load(p.eigenvalues, k) * covariance + int(c == d)
                store(inverses, (c * BANDS + d) * beams + k, entry)
                store(inverses, (d * BANDS + c) * beams + k, entry)
    for k in range(0, beams, LANES):
        for d in range(BANDS):
            pivot = d * BANDS * beams + k
            inverse = 1 / load(inverses, pivot + d * beams)
            store(inverses, pivot + d * beams, zeros() + 1)
            for j in range(0, BANDS * beams, beams):
                store(inverses, pivot + j, load(inverses, pivot + j) * inverse)
            for c in range(BANDS):
                if c != d:
                    row = c * BANDS * beams + k
                    factor = load(inverses, row + d * beams)
                    store(inverses, row + d * beams, zeros())
                    for j in range(0, BANDS * beams, beams):
                        entry = load(inverses, row + j) - factor * load(inverses, pivot + j)
                        store(inverses, row + j, entry)


@inner_kernel
def precondition(p: Preconditioner, readings: Float32Array, out: Float32Array) -> None:
    """Both are [beams, BANDS]."""
    beams, by_beam, by_mode = len(readings), p.by_beam, p.by_mode
    for beam in range(beams):
        for band in range(BANDS):
            by_beam[band, beam] = readings[beam, band]
    _multiply(by_beam, p.to_modes, by_mode)
    for k in range(0, beams, LANES):
        a, b = load(by_mode, k), load(by_mode, beams + k)
        c, d = load(by_mode, 2 * beams + k), load(by_mode, 3 * beams + k)
        for band in range(BANDS):
            j = band * BANDS * beams + k
            low = load(p.inverses, j) * a + load(p.inverses, j + beams) * b
            high = load(p.inverses, j + 2 * beams) * c + load(p.inverses, j + 3 * beams) * d
            store(by_mode, band * beams + k, low + high)
    _multiply(by_mode, p.from_modes, by_beam)
    for beam in range(beams):
        for band in range(BANDS):
            out[beam, band] = by_beam[band, beam]


@inner_kernel
def _multiply(rows: Float32Array, matrix: Float32Array, out: Float32Array) -> None:
    n = len(matrix)
    for column in range(0, n, LANES):
        a, b, c, d = zeros(), zeros(), zeros(), zeros()
        for k in range(np.uint64(n)):
            entries = load(matrix, np.int64(k) * n + column)
            a, b = a + entries * rows[0, k], b + entries * rows[1, k]
            c, d = c + entries * rows[2, k], d + entries * rows[3, k]
        store(out, column, a)
        store(out, n + column, b)
        store(out, 2 * n + column, c)
        store(out, 3 * n + column, d)
