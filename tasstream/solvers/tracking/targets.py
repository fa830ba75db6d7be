"""SUP-DPA's perturbation: a step down a target function φ that does not raise it.

The targets are the paper's: total variation, and Σ (Z − the mean of its eight neighbours)².
"""

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import PIXEL, RIGHT, UP, Layout, Planes, Singles
from tasstream.jit.simd import LANES, load, sqrt, store, total, zeros

TV_EPSILON = 1e-5
GAMMA = 0.5
_MOST_TRIALS = 30
# Whether it is total variation; the masks; 1 / each pixel's count of neighbours; room.
Target = tuple[bool, Singles, Singles, Singles]


def make_target(prior: str, planes: Planes) -> Target:
    share, room = planes.new(1)[0], planes.new(4)
    _sum_neighbours(planes.masks[PIXEL], planes.masks[PIXEL], planes.layout, room[0], share)
    np.divide(1, share, out=share, where=share > 0)
    return prior == "tv", planes.masks, share, room


@kernel
def perturb(field: Singles, target: Target, layout: Layout, eta: float) -> float:
    """Move by η along −∇φ/‖∇φ‖, with η halved until φ does not rise. Returns that η."""
    first, end, _ = layout
    level, gradient = _value(field, target, layout), target[3][3]
    _gradient(target, layout, gradient)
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
        if _value(field, target, layout) <= level:
            break
        moved, eta = eta, eta * GAMMA
    return eta


@kernel
def _value(field: Singles, target: Target, layout: Layout) -> float:
    """φ; leaves in the room what `_gradient` needs."""
    is_tv, masks, share, room = target
    first, end, stride = layout
    pixel, right, up, a, b = masks[PIXEL], masks[RIGHT], masks[UP], room[0], room[1]
    value = zeros()
    if is_tv:
        for i in range(first, end, LANES):
            dx = (load(field, i + 1) - load(field, i)) * load(right, i)
            dy = (load(field, i + stride) - load(field, i)) * load(up, i)
            size = sqrt(dx * dx + dy * dy + TV_EPSILON)
            inverse = 1 / size
            store(a, i, dx * inverse)
            store(b, i, dy * inverse)
            value += size * load(pixel, i)
    else:
        _sum_neighbours(field, pixel, layout, b, a)
        for i in range(first, end, LANES):
            bulge = (load(field, i) - load(a, i) * load(share, i)) * load(pixel, i)
            store(a, i, bulge)
            value += bulge * bulge
    return float(total(value))


@kernel
def _gradient(target: Target, layout: Layout, gradient: Singles) -> None:
    """Up to a constant factor, at the field that `_value` last saw."""
    is_tv, masks, share, room = target
    first, end, stride = layout
    a, b = room[0], room[1]
    if is_tv:
        for i in range(first, end, LANES):
            store(gradient, i, load(a, i - 1) - load(a, i) + load(b, i - stride) - load(b, i))
    else:
        for i in range(first, end, LANES):
            store(b, i, load(a, i) * load(share, i))
        _sum_neighbours(b, masks[PIXEL], layout, room[2], gradient)
        for i in range(first, end, LANES):
            store(gradient, i, load(a, i) - load(gradient, i))


@kernel
def _sum_neighbours(
    field: Singles, pixel: Singles, layout: Layout, rows: Singles, sums: Singles
) -> None:
    first, end, stride = layout
    for i in range(first, end, LANES):
        beside = load(field, i - 1) * load(pixel, i - 1) + load(field, i + 1) * load(pixel, i + 1)
        store(rows, i, beside + load(field, i) * load(pixel, i))
    for i in range(first, end, stride):  # a row's ends are not each other's neighbours
        rows[i] -= field[i - 1] * pixel[i - 1]
        rows[i + stride - 1] -= field[i + stride] * pixel[i + stride]
    for i in range(first, end, LANES):
        block = load(rows, i - stride) + load(rows, i) + load(rows, i + stride)
        store(sums, i, (block - load(field, i)) * load(pixel, i))
