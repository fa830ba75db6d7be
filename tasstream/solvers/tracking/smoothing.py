"""K ≈ (1 + Q)⁻¹ in linear time: Cholesky factors of Q's parts along columns and along rows.

K = Lc⁻ᵀ Lr⁻ᵀ Lr⁻¹ Lc⁻¹ is symmetric and positive, and spreads a correction as far as the prior lets
it: far in smooth gas, and not across an edge. Q's mixed derivatives fit neither factor, so each
part is overweighted by a margin. Rows are solved transposed, so that all solves run down columns.
"""

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import Layout, Singles
from tasstream.jit.simd import LANES, load, sqrt, store, weave


@kernel
def factorise(
    stiffness: Singles,
    layout: Layout,
    slope_scale: float,
    bend_scale: float,
    turned: Singles,
    factors: Singles,
) -> None:
    """`stiffness` is as `Prior` has it, and `turned` is room for two planes."""
    first, end, stride = layout
    rows = (end - first) // stride
    _turn(stiffness, first, rows, stride, turned)
    _cholesky(turned, first, end, rows, slope_scale, bend_scale, factors[:3])
    _cholesky(stiffness[2:], first, end, stride, slope_scale, bend_scale, factors[3:])


@kernel
def smooth(pair: Singles, layout: Layout, factors: Singles, turned: Singles) -> None:
    """Apply K to two planes in place."""
    first, end, stride = layout
    rows = (end - first) // stride
    _solve_lower(pair, first, end, stride, factors[3:])
    _turn(pair, first, rows, stride, turned)
    _solve_lower(turned, first, end, rows, factors[:3])
    _solve_upper(turned, first, end, rows, factors[:3])
    _turn(turned, first, stride, rows, pair)
    _solve_upper(pair, first, end, stride, factors[3:])


@kernel
def _cholesky(
    weights: Singles,
    first: int,
    end: int,
    step: int,
    slope_scale: float,
    bend_scale: float,
    factor: Singles,
) -> None:
    """The factor's planes are 1 / its diagonal and the two diagonals below."""
    slope, bend, inverse, near, far = weights[0], weights[1], factor[0], factor[1], factor[2]
    for i in range(first, end, LANES):
        link = load(slope, i - step) * slope_scale
        before, here = load(bend, i - step) * bend_scale, load(bend, i) * bend_scale
        diagonal = 1 + link + load(slope, i) * slope_scale
        diagonal += before + here * 4 + load(bend, i + step) * bend_scale
        two = before * load(inverse, i - 2 * step)
        one = ((before + here) * -2 - link - two * load(near, i - step)) * load(inverse, i - step)
        store(far, i, two)
        store(near, i, one)
        store(inverse, i, 1 / sqrt(diagonal - one * one - two * two))


@kernel
def _solve_lower(pair: Singles, first: int, end: int, step: int, factor: Singles) -> None:
    size = pair.shape[1]
    for i in range(first, end, LANES):
        inverse, near, far = load(factor, i), load(factor, size + i), load(factor, 2 * size + i)
        for j in i, size + i:
            rest = load(pair, j) - far * load(pair, j - 2 * step) - near * load(pair, j - step)
            store(pair, j, rest * inverse)


@kernel
def _solve_upper(pair: Singles, first: int, end: int, step: int, factor: Singles) -> None:
    size = pair.shape[1]
    for i in range(end - LANES, first - 1, -LANES):
        near, far = load(factor, size + i + step), load(factor, 2 * size + i + 2 * step)
        for j in i, size + i:
            rest = load(pair, j) - far * load(pair, j + 2 * step) - near * load(pair, j + step)
            store(pair, j, rest * load(factor, i))


@kernel
def _turn(source: Singles, first: int, rows: int, columns: int, target: Singles) -> None:
    """Transpose two planes, eight by eight."""
    for start in first, first + source.shape[1]:
        for row in range(0, rows, LANES):
            for column in range(0, columns, LANES):
                i, j = start + row * columns + column, start + column * rows + row
                a, b = weave(load(source, i), load(source, i + 4 * columns))
                c, d = weave(load(source, i + columns), load(source, i + 5 * columns))
                e, f = weave(load(source, i + 2 * columns), load(source, i + 6 * columns))
                g, h = weave(load(source, i + 3 * columns), load(source, i + 7 * columns))
                (a, b), (c, d), (e, f), (g, h) = weave(a, e), weave(b, f), weave(c, g), weave(d, h)
                (a, b), (c, d), (e, f), (g, h) = weave(a, e), weave(b, f), weave(c, g), weave(d, h)
                store(target, j, a)
                store(target, j + rows, b)
                store(target, j + 2 * rows, c)
                store(target, j + 3 * rows, d)
                store(target, j + 4 * rows, e)
                store(target, j + 5 * rows, f)
                store(target, j + 6 * rows, g)
                store(target, j + 7 * rows, h)
