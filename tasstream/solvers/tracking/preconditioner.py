"""A guess at (A K Aᵀ + 1)⁻¹: a fixed matrix over beams, times this frame's matrix over bands."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid, aligned_zeros, round_up
from tasstream.jit.simd import LANES, load, load4, sqrt, store, total, zeros, zeros4
from tasstream.model.arrays import Floats
from tasstream.solvers.operators.line_strengths import BANDS, BEAM_PADDING
from tasstream.solvers.tracking.smoothing import factorise, make_smoother, smooth

_PANEL = 2 * LANES


class Preconditioner(NamedTuple):
    """Beams are padded to a multiple of `BEAM_PADDING`. A mode is an eigenvector of L K Lᵀ."""

    shares: Float32Array  # each beam's weight in a typical scale
    eigenvalues: Float32Array
    to_modes: Float32Array  # [beams, modes], in panels
    from_modes: Float32Array  # its transpose, likewise
    inverses: Float32Array  # [BANDS, BANDS, modes]
    typical_scales: Float32Array  # [BANDS]
    by_beam: Float32Array  # scratch, [BANDS, beams]
    by_mode: Float32Array  # likewise


def make_preconditioner(paths: sparse.csr_array, grid: PaddedGrid, weight: float) -> Preconditioner:
    """For a prior with that `weight` everywhere."""
    count, padded = paths.shape[0], round_up(paths.shape[0], BEAM_PADDING)
    shares, eigenvalues = aligned_zeros(2, padded)
    lengths = paths.sum(axis=1)
    norms = (lengths**2 + np.mean(lengths**2)) ** -0.5  # by which each row of L is scaled first
    shares[:count] = 1 / (norms * norms.sum())
    scaled = sparse.csr_array(sparse.diags_array(norms) @ paths)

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
    vectors = np.pad(vectors, (0, padded - count))
    to_modes, from_modes = _in_panels(vectors), _in_panels(vectors.T)
    by_beam, by_mode = aligned_zeros(2, BANDS, padded)
    inverses, typical = aligned_zeros(BANDS, BANDS, padded), aligned_zeros(BANDS)
    return Preconditioner(
        shares, eigenvalues, to_modes, from_modes, inverses, typical, by_beam, by_mode
    )


def _in_panels(matrix: Floats) -> Float32Array:
    """[panels, rows, two vectors of columns]: the order in which `_multiply` reads it."""
    panels = aligned_zeros(len(matrix) // _PANEL, len(matrix), _PANEL)
    panels[:] = matrix.reshape(len(matrix), -1, _PANEL).swapaxes(0, 1)
    return panels


@inner_kernel
def adapt(
    p: Preconditioner, jacobian: Float32Array, scales: Float32Array, layout: Layout, gain: float
) -> None:
    """Invert 1 + `gain` × eigenvalue × Σ J Jᵀ for every mode, by Gauss-Jordan."""
    inverses, typical = p.inverses, p.typical_scales
    size, beams, squares = jacobian.shape[2], len(p.shares), zeros4()
    for beam in range(beams):
        squares += load4(scales, BANDS * beam) * load4(scales, BANDS * beam) * p.shares[beam]
    store(typical, 0, sqrt(squares))
    for c in range(BANDS):
        for d in range(c + 1):
            covariance = _sum_products(jacobian, c * size, d * size, layout)
            covariance *= gain * typical[c] * typical[d]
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
def _sum_products(jacobian: Float32Array, one: int, other: int, layout: Layout) -> float:
    """Of two bands' planes, which start there, over both variables and all pixels."""
    second, a, b, c, d = BANDS * jacobian.shape[2], zeros(), zeros(), zeros(), zeros()
    for i in range(layout.first, layout.end, 2 * LANES):  # no sum waits for another
        j, k = one + i, other + i
        a += load(jacobian, j) * load(jacobian, k)
        b += load(jacobian, j + LANES) * load(jacobian, k + LANES)
        c += load(jacobian, j + second) * load(jacobian, k + second)
        d += load(jacobian, j + second + LANES) * load(jacobian, k + second + LANES)
    return np.float64(total(a + b + c + d))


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
def _multiply(rows: Float32Array, panels: Float32Array, out: Float32Array) -> None:
    """Four rows times a matrix. Eight sums at once keep the processor's multipliers busy."""
    n = panels.shape[1]
    for panel in range(len(panels)):
        a = b = c = d = e = f = g = h = zeros()
        for k in range(np.uint64(n)):
            place = (panel * n + np.int64(k)) * _PANEL
            left, right = load(panels, place), load(panels, place + LANES)
            a, e = a + left * rows[0, k], e + right * rows[0, k]
            b, f = b + left * rows[1, k], f + right * rows[1, k]
            c, g = c + left * rows[2, k], g + right * rows[2, k]
            d, h = d + left * rows[3, k], h + right * rows[3, k]
        for row, left, right in (0, a, e), (1, b, f), (2, c, g), (3, d, h):
            store(out, row * n + panel * _PANEL, left)
            store(out, row * n + panel * _PANEL + LANES, right)
