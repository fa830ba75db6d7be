"""A guess at (A K Aᵀ + 1)⁻¹: a fixed matrix over beams, times this frame's matrix over bands.

The matrix over beams has many small eigenvalues. Their modes pass as they are, which is nearly what
the whole inverse would do to them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid, aligned_zeros, round_up
from tasstream.jit.simd import LANES, load, load4, sqrt, store, total, zeros, zeros4
from tasstream.jit.transposing import transpose_four
from tasstream.model.arrays import Floats
from tasstream.solvers.operators.line_strengths import BANDS, BEAM_PADDING
from tasstream.solvers.tracking.smoothing import factorise, make_smoother, smooth

_PANEL = 2 * LANES
_SHARE_OF_MODES = 0.5  # with a fifth, a small fire in cold air is found 5% worse


class Preconditioner(NamedTuple):
    """Beams are padded to a multiple of `BEAM_PADDING`. A mode is an eigenvector of L K Lᵀ."""

    shares: Float32Array  # each beam's weight in a typical scale
    eigenvalues: Float32Array
    to_modes: Float32Array  # [beams, modes], in panels
    from_modes: Float32Array  # its transpose, likewise
    inverses: Float32Array  # [BANDS, BANDS, modes]
    typical_scales: Float32Array  # [BANDS]
    by_beam: Float32Array  # scratch, [BANDS, beams]
    by_mode: Float32Array  # scratch, [BANDS, modes]


def make_preconditioner(paths: sparse.csr_array, grid: PaddedGrid, weight: float) -> Preconditioner:
    """For a prior with that `weight` everywhere."""
    count, padded = paths.shape[0], round_up(paths.shape[0], BEAM_PADDING)
    modes = round_up(int(_SHARE_OF_MODES * padded), BEAM_PADDING)
    shares, eigenvalues = aligned_zeros(padded), aligned_zeros(modes)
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
    eigenvalues[:] = np.pad(found.clip(0), (padded - count, 0))[-modes:]
    vectors = np.pad(vectors, [(0, padded - count), (padded - count, 0)])[:, -modes:]
    to_modes, from_modes = _in_panels(vectors), _in_panels(vectors.T)
    by_beam, by_mode = aligned_zeros(BANDS, padded), aligned_zeros(BANDS, modes)
    inverses, typical = aligned_zeros(BANDS, BANDS, modes), aligned_zeros(BANDS)
    return Preconditioner(
        shares, eigenvalues, to_modes, from_modes, inverses, typical, by_beam, by_mode
    )


def _in_panels(matrix: Floats) -> Float32Array:
    """[panels, rows, two vectors of columns]: the order in which `_multiply` reads it."""
    panels = aligned_zeros(matrix.shape[1] // _PANEL, len(matrix), _PANEL)
    panels[:] = matrix.reshape(len(matrix), -1, _PANEL).swapaxes(0, 1)
    return panels


@inner_kernel
def adapt(
    p: Preconditioner, jacobian: Float32Array, scales: Float32Array, layout: Layout, gain: float
) -> None:
    """Invert 1 + `gain` × eigenvalue × Σ J Jᵀ for every mode, by Gauss-Jordan."""
    inverses, typical = p.inverses, p.typical_scales
    size, modes, squares = jacobian.shape[2], len(p.eigenvalues), zeros4()
    for beam in range(len(p.shares)):
        squares += load4(scales, BANDS * beam) * load4(scales, BANDS * beam) * p.shares[beam]
    store(typical, 0, sqrt(squares))
    for c in range(BANDS):
        for d in range(c + 1):
            covariance = _sum_products(jacobian, c * size, d * size, layout)
            covariance *= gain * typical[c] * typical[d]
            # A little more on the diagonal keeps float32 from losing the smallest pivots.
            covariance *= 1.0001 if c == d else 1
            for k in range(0, modes, LANES):
                entry = load(p.eigenvalues, k) * covariance + int(c == d)
                store(inverses, (c * BANDS + d) * modes + k, entry)
                store(inverses, (d * BANDS + c) * modes + k, entry)
    for k in range(0, modes, LANES):
        for d in range(BANDS):
            pivot = d * BANDS * modes + k
            inverse = 1 / load(inverses, pivot + d * modes)
            store(inverses, pivot + d * modes, zeros() + 1)
            for j in range(0, BANDS * modes, modes):
                store(inverses, pivot + j, load(inverses, pivot + j) * inverse)
            for c in range(BANDS):
                if c != d:
                    row = c * BANDS * modes + k
                    factor = load(inverses, row + d * modes)
                    store(inverses, row + d * modes, zeros())
                    for j in range(0, BANDS * modes, modes):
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
    by_beam, by_mode, modes = p.by_beam, p.by_mode, len(p.eigenvalues)
    _multiply(readings, BANDS, 1, p.to_modes, by_mode)
    for k in range(0, modes, LANES):
        a, b = load(by_mode, k), load(by_mode, modes + k)
        c, d = load(by_mode, 2 * modes + k), load(by_mode, 3 * modes + k)
        for band in range(BANDS):
            j, own = band * BANDS * modes + k, band * modes + k
            low = load(p.inverses, j) * a + load(p.inverses, j + modes) * b
            high = load(p.inverses, j + 2 * modes) * c + load(p.inverses, j + 3 * modes) * d
            store(by_mode, own, low + high - load(by_mode, own))
    _multiply(by_mode, 1, modes, p.from_modes, by_beam)
    transpose_four(by_beam, out)
    for i in range(0, out.size, LANES):
        store(out, i, load(out, i) + load(readings, i))


@inner_kernel
def _multiply(
    rows: Float32Array, step: int, apart: int, panels: Float32Array, out: Float32Array
) -> None:
    """Four rows, `apart` from each other and with numbers a `step` apart, times a matrix.

    Eight sums at once keep the processor's multipliers busy.
    """
    n, width, flat = panels.shape[1], out.shape[1], rows.reshape(rows.size)
    for panel in range(len(panels)):
        a = b = c = d = e = f = g = h = zeros()
        for k in range(n):
            place = (panel * n + k) * _PANEL
            left, right = load(panels, place), load(panels, place + LANES)
            w, x = flat[np.uint64(k * step)], flat[np.uint64(k * step + apart)]
            y, z = flat[np.uint64(k * step + 2 * apart)], flat[np.uint64(k * step + 3 * apart)]
            a, b, c, d = a + left * w, b + left * x, c + left * y, d + left * z
            e, f, g, h = e + right * w, f + right * x, g + right * y, h + right * z
        for row, left, right in (0, a, e), (1, b, f), (2, c, g), (3, d, h):
            store(out, row * width + panel * _PANEL, left)
            store(out, row * width + panel * _PANEL + LANES, right)
