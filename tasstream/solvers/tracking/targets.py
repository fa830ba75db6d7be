"""SUP-DPA's perturbation: a step down a target function φ that does not raise it.

The targets are the paper's: total variation, and Σ (Z − the mean of its eight neighbours)².
"""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import inner_kernel, lean_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid
from tasstream.jit.simd import LANES, load, sqrt, store, total, zeros

TV_EPSILON = 1e-5
GAMMA = 0.5
_MOST_TRIALS = 30


class Target(NamedTuple):
    is_total_variation: bool
    layout: Layout
    neighbour_share: Float32Array  # 1 / each pixel's count of neighbours
    terms: Float32Array  # two planes that φ's value leaves for its gradient
    row_sums: Float32Array  # scratch
    gradient: Float32Array


def make_target(prior: str, grid: PaddedGrid) -> Target:
    inside = grid.view(grid.layout.pixel)
    blocks = np.lib.stride_tricks.sliding_window_view(np.pad(inside, 1), (3, 3))
    share = grid.pad(inside / (blocks.sum(axis=(2, 3)) - inside).clip(1))
    return Target(prior == "tv", grid.layout, share, grid.new(2), grid.new(), grid.new())


@lean_kernel
def perturb(field: Float32Array, target: Target, eta: float) -> float:
    """Move by η along −∇φ/‖∇φ‖, with η halved until φ does not rise. Returns that η."""
    first, end = target.layout.first, target.layout.end
    level, gradient = _value(field, target), target.gradient
    _gradient(target)
    squares = zeros()
    for i in range(first, end, LANES):
        squares += load(gradient, i) * load(gradient, i)
    norm, moved = np.sqrt(total(squares)), 0.0
    if not norm > 0:
        return eta
    for trial in range(_MOST_TRIALS + 1):
        eta = eta if trial < _MOST_TRIALS else 0.0
        for i in range(first, end, LANES):
            store(field, i, load(field, i) + load(gradient, i) * ((moved - eta) / norm))
        if _value(field, target) <= level:
            break
        moved, eta = eta, eta * GAMMA
    return eta


@inner_kernel
def _value(field: Float32Array, target: Target) -> float:
    """φ; leaves in `terms` what `_gradient` needs."""
    layout, share = target.layout, target.neighbour_share
    first, end, stride = layout.first, layout.end, layout.stride
    pixel, right, up = layout.pixel, layout.right, layout.up
    a, b = target.terms[0], target.terms[1]
    value = zeros()
    if target.is_total_variation:
        for i in range(first, end, LANES):
            dx = (load(field, i + 1) - load(field, i)) * load(right, i)
            dy = (load(field, i + stride) - load(field, i)) * load(up, i)
            size = sqrt(dx * dx + dy * dy + TV_EPSILON)
            inverse = 1 / size
            store(a, i, dx * inverse)
            store(b, i, dy * inverse)
            value += size * load(pixel, i)
    else:
        _sum_neighbours(field, layout, target.row_sums, a)
        for i in range(first, end, LANES):
            bulge = (load(field, i) - load(a, i) * load(share, i)) * load(pixel, i)
            store(a, i, bulge)
            value += bulge * bulge
    return float(total(value))


@inner_kernel
def _gradient(target: Target) -> None:
    """Up to a constant factor, at the field that `_value` last saw."""
    layout, share = target.layout, target.neighbour_share
    first, end, stride = layout.first, layout.end, layout.stride
    a, b, gradient = target.terms[0], target.terms[1], target.gradient
    if target.is_total_variation:
        for i in range(first, end, LANES):
            store(gradient, i, load(a, i - 1) - load(a, i) + load(b, i - stride) - load(b, i))
    else:
        for i in range(first, end, LANES):
            store(b, i, load(a, i) * load(share, i))
        _sum_neighbours(b, layout, target.row_sums, gradient)
        for i in range(first, end, LANES):
            store(gradient, i, load(a, i) - load(gradient, i))


@inner_kernel
def _sum_neighbours(
    field: Float32Array, layout: Layout, rows: Float32Array, sums: Float32Array
) -> None:
    first, end, stride = layout.first, layout.end, layout.stride
    pixel = layout.pixel
    for i in range(first, end, LANES):
        beside = load(field, i - 1) * load(pixel, i - 1) + load(field, i + 1) * load(pixel, i + 1)
        store(rows, i, beside + load(field, i) * load(pixel, i))
    for i in range(first, end, stride):  # a row's ends are not each other's neighbours
        rows[i] -= field[i - 1] * pixel[i - 1]
        rows[i + stride - 1] -= field[i + stride] * pixel[i + stride]
    for i in range(first, end, LANES):
        block = load(rows, i - stride) + load(rows, i) + load(rows, i + stride)
        store(sums, i, (block - load(field, i)) * load(pixel, i))
