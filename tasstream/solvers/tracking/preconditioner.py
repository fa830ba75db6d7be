"""A guess at (A K Aᵀ + 1)⁻¹: a fixed matrix over beams, times this frame's matrix over bands."""

import numpy as np
from scipy import sparse

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import Layout, Planes, Singles, aligned_zeros, round_up
from tasstream.jit.simd import LANES, load, load16, store, total, zeros, zeros16
from tasstream.solvers.operators.spectra import BANDS
from tasstream.solvers.tracking.smoothing import factorise, smooth

# Each beam's norm, then the eigenvalues and eigenvectors (and their transpose) of L K Lᵀ, and room.
Modes = tuple[Singles, Singles, Singles, Singles, Singles]


def find_modes(paths: sparse.csr_array, planes: Planes, stiffness: float) -> Modes:
    """For a prior of even `stiffness`. Beams are padded to a multiple of 16."""
    count, padded = paths.shape[0], round_up(paths.shape[0], 16)
    norms, values = aligned_zeros(2, padded)
    lengths = paths.sum(axis=1)
    norms[:count] = (lengths**2 + np.mean(lengths**2)) ** -0.5
    scaled = sparse.csr_array(sparse.diags_array(norms[:count]) @ paths)

    _, right, up, _ = planes.masks
    weights = [right, 4 * right * np.roll(right, 1), up, 4 * up * np.roll(up, planes.stride)]
    factors, turned, spread = planes.new(6), planes.new(2), planes.new(2)
    factorise(np.array(weights), planes.layout, stiffness, stiffness, turned, factors)
    gram = np.empty((count, count))
    for beam in range(count):
        entries = slice(*scaled.indptr[beam : beam + 2])
        spread[0] = 0
        spread[0, planes.index[scaled.indices[entries]]] = scaled.data[entries]
        smooth(spread, planes.layout, factors, turned)
        gram[beam] = scaled @ spread[0, planes.index]

    found, vectors = np.linalg.eigh(gram)
    values[:count] = found.clip(0)
    bases = aligned_zeros(2, padded, padded)
    bases[:, :count, :count] = vectors, vectors.T
    return (
        norms,
        values,
        bases,
        aligned_zeros(BANDS, BANDS, padded),
        aligned_zeros(2, BANDS, padded),
    )


@kernel
def adapt(
    modes: Modes, jacobian: Singles, scales: Singles, layout: Layout, per_pixel: float
) -> None:
    """Invert 1 + eigenvalue × the bands' covariance for every mode, by Gauss-Jordan."""
    norms, values, _, gains, room = modes
    first, end, _ = layout
    size, beams = jacobian.shape[1], len(norms)
    typical = room[0, 0]
    for band in range(BANDS):
        scale, norm = 0.0, 0.0
        for beam in range(beams):
            scale += np.float64(scales[beam, band]) ** 2 * (1 / norms[beam] if norms[beam] else 0)
            norm += norms[beam]
        typical[band] = np.sqrt(scale / norm)
    for c in range(BANDS):
        for d in range(c + 1):
            products = zeros()
            for i in range(first, end, LANES):
                for j in i, BANDS * size + i:
                    products += load(jacobian, c * size + j) * load(jacobian, d * size + j)
            covariance = np.float64(total(products)) * per_pixel * typical[c] * typical[d]
            for k in range(0, beams, LANES):
                # A little more on the diagonal keeps float32 from losing the smallest pivots.
                entry = load(values, k) * (covariance * (1.0001 if c == d else 1)) + int(c == d)
                store(gains, (c * BANDS + d) * beams + k, entry)
                store(gains, (d * BANDS + c) * beams + k, entry)
    for k in range(0, beams, LANES):
        for p in range(BANDS):
            pivot = p * BANDS * beams + k
            inverse = 1 / load(gains, pivot + p * beams)
            store(gains, pivot + p * beams, zeros() + 1)
            for d in range(0, BANDS * beams, beams):
                store(gains, pivot + d, load(gains, pivot + d) * inverse)
            for c in range(BANDS):
                if c != p:
                    row = c * BANDS * beams + k
                    factor = load(gains, row + p * beams)
                    store(gains, row + p * beams, zeros())
                    for d in range(0, BANDS * beams, beams):
                        store(
                            gains, row + d, load(gains, row + d) - factor * load(gains, pivot + d)
                        )


@kernel
def precondition(modes: Modes, readings: Singles) -> None:
    """In place."""
    _, _, bases, gains, room = modes
    beams, here, there = len(readings), room[0], room[1]
    for beam in range(beams):
        for band in range(BANDS):
            here[band, beam] = readings[beam, band]
    _multiply(here, bases[0], there)
    for k in range(0, beams, LANES):
        for c in range(BANDS):
            mixed = zeros()
            for d in range(BANDS):
                mixed += load(gains, (c * BANDS + d) * beams + k) * load(there, d * beams + k)
            store(here, c * beams + k, mixed)
    _multiply(here, bases[1], there)
    for beam in range(beams):
        for band in range(BANDS):
            readings[beam, band] = there[band, beam]


@kernel
def _multiply(rows: Singles, matrix: Singles, product: Singles) -> None:
    n = len(matrix)
    for column in range(0, n, 16):
        a, b, c, d = zeros16(), zeros16(), zeros16(), zeros16()
        for k in range(np.uint64(n)):
            entries = load16(matrix, np.int64(k) * n + column)
            a, b = a + entries * rows[0, k], b + entries * rows[1, k]
            c, d = c + entries * rows[2, k], d + entries * rows[3, k]
        store(product, column, a)
        store(product, n + column, b)
        store(product, 2 * n + column, c)
        store(product, 3 * n + column, d)
