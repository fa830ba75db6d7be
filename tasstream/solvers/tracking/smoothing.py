"""(1 + Q / μ)⁻¹, nearly, in linear time: Cholesky factors of Q's parts along columns and rows.

The product Lc⁻ᵀ Lr⁻ᵀ Lr⁻¹ Lc⁻¹ is symmetric and positive, and spreads a correction as far as the
prior lets it: far in smooth gas, and not across an edge. Q's mixed derivatives fit neither factor,
so each part is overweighted by a margin. Rows are solved transposed, so that all solves run down
columns. Vectors have eight lanes here, since a row may be no longer.
"""

from typing import NamedTuple

from tasstream.jit.compiling import inner_kernel, lean_kernel
from tasstream.jit.padded_grid import Float32Array, PaddedGrid
from tasstream.jit.simd import interleave, load8, sqrt, store


class Smoother(NamedTuple):
    """A factor is three planes: 1 / its diagonal, and the two diagonals below."""

    first: int
    rows: int
    stride: int
    row_factor: Float32Array
    column_factor: Float32Array
    transposed: Float32Array  # scratch, two planes


def make_smoother(grid: PaddedGrid) -> Smoother:
    return Smoother(grid.first, grid.rows, grid.stride, grid.new(3), grid.new(3), grid.new(2))


@lean_kernel
def factorise(
    smoother: Smoother,
    row_weights: Float32Array,
    column_weights: Float32Array,
    slope_scale: float,
    bend_scale: float,
) -> None:
    """Each of the weights is two planes: on first differences, and on second differences."""
    first, rows, stride, row_factor, column_factor, transposed = smoother
    end = first + rows * stride
    _transpose(row_weights, first, rows, stride, transposed)
    _cholesky(transposed, first, end, rows, slope_scale, bend_scale, row_factor)
    _cholesky(column_weights, first, end, stride, slope_scale, bend_scale, column_factor)


@lean_kernel
def smooth(smoother: Smoother, pair: Float32Array) -> None:
    """Two planes, in place."""
    first, rows, stride, row_factor, column_factor, transposed = smoother
    end = first + rows * stride
    _solve_lower(pair, first, end, stride, column_factor)
    _transpose(pair, first, rows, stride, transposed)
    _solve_lower(transposed, first, end, rows, row_factor)
    _solve_upper(transposed, first, end, rows, row_factor)
    _transpose(transposed, first, stride, rows, pair)
    _solve_upper(pair, first, end, stride, column_factor)


@inner_kernel
def _cholesky(
    weights: Float32Array,
    first: int,
    end: int,
    step: int,
    slope_scale: float,
    bend_scale: float,
    factor: Float32Array,
) -> None:
    slope, bend, inverse, near, far = weights[0], weights[1], factor[0], factor[1], factor[2]
    for i in range(first, end, 8):
        link = load8(slope, i - step) * slope_scale
        before, here = load8(bend, i - step) * bend_scale, load8(bend, i) * bend_scale
        diagonal = 1 + link + load8(slope, i) * slope_scale
        diagonal += before + here * 4 + load8(bend, i + step) * bend_scale
        two = before * load8(inverse, i - 2 * step)
        one = ((before + here) * -2 - link - two * load8(near, i - step)) * load8(inverse, i - step)
        store(far, i, two)
        store(near, i, one)
        store(inverse, i, 1 / sqrt(diagonal - one * one - two * two))


@inner_kernel
def _solve_lower(pair: Float32Array, first: int, end: int, step: int, factor: Float32Array) -> None:
    size = pair.shape[1]
    for i in range(first, end, 8):
        inverse, near, far = load8(factor, i), load8(factor, size + i), load8(factor, 2 * size + i)
        for j in i, size + i:
            rest = load8(pair, j) - far * load8(pair, j - 2 * step) - near * load8(pair, j - step)
            store(pair, j, rest * inverse)


@inner_kernel
def _solve_upper(pair: Float32Array, first: int, end: int, step: int, factor: Float32Array) -> None:
    size = pair.shape[1]
    for i in range(end - 8, first - 1, -8):
        near, far = load8(factor, size + i + step), load8(factor, 2 * size + i + 2 * step)
        for j in i, size + i:
            rest = load8(pair, j) - far * load8(pair, j + 2 * step) - near * load8(pair, j + step)
            store(pair, j, rest * load8(factor, i))


@inner_kernel
def _transpose(
    source: Float32Array, first: int, rows: int, columns: int, target: Float32Array
) -> None:
    """Transpose two planes, eight by eight."""
    for start in first, first + source.shape[1]:
        for row in range(0, rows, 8):
            for column in range(0, columns, 8):
                i, j = start + row * columns + column, start + column * rows + row
                a, b = interleave(load8(source, i), load8(source, i + 4 * columns))
                c, d = interleave(load8(source, i + columns), load8(source, i + 5 * columns))
                e, f = interleave(load8(source, i + 2 * columns), load8(source, i + 6 * columns))
                g, h = interleave(load8(source, i + 3 * columns), load8(source, i + 7 * columns))
                (a, b), (c, d), (e, f), (g, h) = (
                    interleave(a, e),
                    interleave(b, f),
                    interleave(c, g),
                    interleave(d, h),
                )
                (a, b), (c, d), (e, f), (g, h) = (
                    interleave(a, e),
                    interleave(b, f),
                    interleave(c, g),
                    interleave(d, h),
                )
                store(target, j, a)
                store(target, j + rows, b)
                store(target, j + 2 * rows, c)
                store(target, j + 3 * rows, d)
                store(target, j + 4 * rows, e)
                store(target, j + 5 * rows, f)
                store(target, j + 6 * rows, g)
                store(target, j + 7 * rows, h)
