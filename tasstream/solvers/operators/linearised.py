"""A = L J: how the bands' readings answer a small step of the fields, and its transpose.

Arrays over readings are [beams, BANDS], and `scales` turns them into units of their noise.
"""

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import Layout, Singles
from tasstream.jit.simd import (
    LANES,
    load,
    load4,
    look_up,
    store,
    unweave,
    weave,
    zeros,
    zeros4,
)
from tasstream.solvers.operators.forward import Paths
from tasstream.solvers.operators.spectra import BANDS, NODES


@kernel
def linearise(
    fields: Singles,
    layout: Layout,
    pixel: Singles,
    bands: Singles,
    nodes_per_x: float,
    root: Singles,
    colouring: Singles,
    coefficients: Singles,
    slopes: Singles,
    jacobian: Singles,
) -> None:
    """Each band's α, ∂ log α / ∂ log T, and ∂α by the prior's two variables."""
    first, end, _ = layout
    size = fields.shape[1]
    c00, c10, c11 = colouring[0], colouring[1], colouring[2]
    for band in range(len(bands)):
        for i in range(first, end, LANES):
            strength, rise = look_up(bands, band * NODES, load(fields, i) * nodes_per_x)
            alpha = strength * load(fields, size + i) * load(pixel, i)
            slope = rise / strength * nodes_per_x
            by_water = alpha / (load(root, i) + 1e-9)
            j = band * size + i
            store(coefficients, j, alpha)
            store(slopes, j, slope)
            store(jacobian, j, alpha * slope * c00 + by_water * c10)
            store(jacobian, BANDS * size + j, by_water * c11)


@kernel
def project(
    step: Singles,
    jacobian: Singles,
    paths: Paths,
    scales: Singles,
    layout: Layout,
    woven: Singles,
    readings: Singles,
) -> None:
    """readings = A step."""
    first, end, _ = layout
    starts, pixels, lengths = paths
    size = step.shape[1]
    for i in range(first, end, LANES):
        heat, water = load(step, i), load(step, size + i)
        a = load(jacobian, i) * heat + load(jacobian, 4 * size + i) * water
        b = load(jacobian, size + i) * heat + load(jacobian, 5 * size + i) * water
        c = load(jacobian, 2 * size + i) * heat + load(jacobian, 6 * size + i) * water
        d = load(jacobian, 3 * size + i) * heat + load(jacobian, 7 * size + i) * water
        (a, b), (c, d) = weave(a, c), weave(b, d)
        (a, b), (c, d) = weave(a, c), weave(b, d)
        store(woven, BANDS * i, a)
        store(woven, BANDS * i + 8, b)
        store(woven, BANDS * i + 16, c)
        store(woven, BANDS * i + 24, d)
    for beam in range(len(starts) - 1):
        even, odd = zeros4(), zeros4()
        for entry in range(starts[beam] // 2, starts[beam + 1] // 2):
            even += load4(woven, pixels[2 * entry] * BANDS) * lengths[2 * entry]
            odd += load4(woven, pixels[2 * entry + 1] * BANDS) * lengths[2 * entry + 1]
        store(readings, BANDS * beam, (even + odd) * load4(scales, BANDS * beam))


@kernel
def back_project(
    readings: Singles,
    jacobian: Singles,
    paths: Paths,
    scales: Singles,
    layout: Layout,
    woven: Singles,
    step: Singles,
) -> None:
    """step = Aᵀ readings."""
    first, end, _ = layout
    starts, pixels, lengths = paths
    size = step.shape[1]
    for i in range(0, BANDS * end, LANES):
        store(woven, i, zeros())
    for beam in range(len(starts) - 1):
        value = load4(readings, BANDS * beam) * load4(scales, BANDS * beam)
        for entry in range(starts[beam], starts[beam + 1]):
            j = pixels[entry] * BANDS
            store(woven, j, load4(woven, j) + value * lengths[entry])
    for i in range(first, end, LANES):
        a, c = unweave(load(woven, BANDS * i), load(woven, BANDS * i + 8))
        b, d = unweave(load(woven, BANDS * i + 16), load(woven, BANDS * i + 24))
        (a, c), (b, d) = unweave(a, b), unweave(c, d)
        for j in 0, size:
            k = BANDS * j + i
            low = load(jacobian, k) * a + load(jacobian, k + size) * b
            high = load(jacobian, k + 2 * size) * c + load(jacobian, k + 3 * size) * d
            store(step, j + i, low + high)
