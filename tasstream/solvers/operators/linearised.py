"""A = L J: how the bands' readings answer a small step of the fields, and its transpose.

A step is two planes, in the prior's variables. Arrays over readings are [beams, BANDS].
"""

from typing import NamedTuple

from tasstream.jit.compiling import lean_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid, aligned_zeros
from tasstream.jit.simd import LANES, deinterleave, load, load4, look_up4, store, zeros, zeros4
from tasstream.jit.transposing import store_side_by_side
from tasstream.solvers.operators.forward import Paths
from tasstream.solvers.operators.line_strengths import BANDS, LineStrengthTable, within_table


class Linearisation(NamedTuple):
    layout: Layout
    paths: Paths
    strengths: Float32Array  # [nodes, BANDS]
    nodes_per_x: float
    coefficients: Float32Array  # each band's α
    sensitivities: Float32Array  # each band's ∂ log α / ∂ log T
    jacobian: Float32Array  # J, [2, BANDS, plane]: ∂α by each of the prior's variables
    interleaved: Float32Array  # scratch, [pixels, BANDS]


def make_linearisation(grid: PaddedGrid, paths: Paths, table: LineStrengthTable) -> Linearisation:
    return Linearisation(
        grid.layout,
        paths,
        table.bands_by_node,
        table.nodes_per_x,
        coefficients=grid.new(table.band_count),
        sensitivities=grid.new(table.band_count),
        jacobian=grid.new(2, BANDS),
        interleaved=aligned_zeros(grid.end, BANDS),
    )


@lean_kernel
def linearise(
    a: Linearisation, fields: Float32Array, root: Float32Array, cholesky: Float32Array
) -> None:
    """About `fields`. `root` and `cholesky` define the prior's variables; see `Prior`."""
    layout, size = a.layout, fields.shape[1]
    c00, c10, c11 = cholesky[0, 0], cholesky[1, 0], cholesky[1, 1]
    for i in range(layout.first, layout.end, LANES):
        position = within_table(load(fields, i) * a.nodes_per_x)
        mole_fraction = load(fields, size + i) * load(layout.pixel, i)
        per_root = 1 / (load(root, i) + 1e-9)
        strengths, rises = look_up4(a.strengths, 0, position)
        for band in range(BANDS):
            if band == len(a.coefficients):
                break
            strength, rise = strengths[band], rises[band]
            alpha, slope = strength * mole_fraction, rise * a.nodes_per_x
            j = band * size + i
            store(a.coefficients, j, alpha)
            store(a.sensitivities, j, slope / strength)
            store(a.jacobian, j, slope * mole_fraction * c00 + alpha * per_root * c10)
            store(a.jacobian, BANDS * size + j, alpha * per_root * c11)


@lean_kernel
def project(a: Linearisation, step: Float32Array, scales: Float32Array, out: Float32Array) -> None:
    """out = scales × A step."""
    starts, pixels, lengths = a.paths
    size, jacobian, interleaved = step.shape[1], a.jacobian, a.interleaved
    for i in range(a.layout.first, a.layout.end, LANES):
        u, v = load(step, i), load(step, size + i)
        p = load(jacobian, i) * u + load(jacobian, 4 * size + i) * v
        q = load(jacobian, size + i) * u + load(jacobian, 5 * size + i) * v
        r = load(jacobian, 2 * size + i) * u + load(jacobian, 6 * size + i) * v
        s = load(jacobian, 3 * size + i) * u + load(jacobian, 7 * size + i) * v
        store_side_by_side(interleaved, i, p, q, r, s)
    for beam in range(len(starts) - 1):
        even, odd = zeros4(), zeros4()
        for entry in range(starts[beam] // 2, starts[beam + 1] // 2):
            even += load4(interleaved, pixels[2 * entry] * BANDS) * lengths[2 * entry]
            odd += load4(interleaved, pixels[2 * entry + 1] * BANDS) * lengths[2 * entry + 1]
        store(out, BANDS * beam, (even + odd) * load4(scales, BANDS * beam))
    for beam in range(len(starts) - 1, len(out)):  # padding, where a NaN would stay for good
        store(out, BANDS * beam, zeros4())


@lean_kernel
def back_project(
    a: Linearisation, readings: Float32Array, scales: Float32Array, out: Float32Array
) -> None:
    """out = Aᵀ (scales × readings)."""
    starts, pixels, lengths = a.paths
    size, jacobian, interleaved = out.shape[1], a.jacobian, a.interleaved
    for i in range(0, interleaved.size, LANES):
        store(interleaved, i, zeros())
    for beam in range(len(starts) - 1):
        value = load4(readings, BANDS * beam) * load4(scales, BANDS * beam)
        for entry in range(starts[beam], starts[beam + 1]):
            j = pixels[entry] * BANDS
            store(interleaved, j, load4(interleaved, j) + value * lengths[entry])
    for i in range(a.layout.first, a.layout.end, LANES):
        j = BANDS * i
        p, r = deinterleave(load(interleaved, j), load(interleaved, j + LANES))
        q, s = deinterleave(load(interleaved, j + 2 * LANES), load(interleaved, j + 3 * LANES))
        (p, r), (q, s) = deinterleave(p, q), deinterleave(r, s)
        for j in 0, size:
            k = BANDS * j + i
            low = load(jacobian, k) * p + load(jacobian, k + size) * q
            high = load(jacobian, k + 2 * size) * r + load(jacobian, k + 3 * size) * s
            store(out, j + i, low + high)
