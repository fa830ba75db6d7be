"""Stage 1's prior: what a flame looks like where the beams cannot tell.

It acts on w = C⁻¹ (log T, 4 (X / mean X)^¼), where C Cᵀ is the covariance of those two fields'
slopes. So temperature and mole fraction that rise together, or against each other, are cheap,
whichever the flame shows. The prior has two terms, each shared by both fields:

- total variation of the structure tensor, which keeps edges and lets them run along themselves;
- second-order total variation, which keeps slopes from turning into stairs.

About the present fields, both are replaced by a quadratic ½ wᵀQw, as in iteratively reweighted
least squares (IRLS). Slopes and bends are differences of w between pixels.
"""

from typing import Any, NamedTuple

import numpy as np

from tasstream.jit.compiling import inner_kernel, lean_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid
from tasstream.jit.simd import LANES, at_most, load, sqrt, store, total, zeros


class PriorConstants(NamedTuple):
    tv_weight: float = 0.2
    least_slope: float = 0.003  # below this the total variation is quadratic
    isotropy: float = 0.014  # the share of an edge's slope that also counts along it
    second_order_tv_weight: float = 0.7
    least_bend: float = 0.0024
    sharp_bend: float = 0.072  # above this a bend is an edge, and costs little more
    shrinkage: float = 0.27  # of the fields' covariance, toward this usual one:
    usual_correlation: float = 0.71  # of the slopes of log T and log X
    usual_spread: float = 2.1  # and the ratio of their sizes
    slope_blur: float = 0.76  # the neighbours' share in the structure tensor that sets a weight
    bend_blur: float = 0.45  # likewise, in the bend
    bend_by_slope: float = 0.08  # the share of a pixel's slope that counts as a bend


class IrlsWeights(NamedTuple):
    """Q's weights, by pixel or by the cell above and to the right of it."""

    xx: Float32Array  # of a cell's slope along x, squared
    yy: Float32Array
    xy: Float32Array  # of the product of its two slopes
    row_bend: Float32Array  # of a pixel's second difference along x
    column_bend: Float32Array
    twist: Float32Array  # of a cell's mixed difference


class Prior(NamedTuple):
    constants: PriorConstants
    layout: Layout
    pixel_count: float
    aspect: float  # the square root of a pixel's height over its width
    covariance_cholesky: Float32Array  # C
    root: Float32Array  # (X / mean X)^¼
    w: Float32Array
    slopes_x: Float32Array  # of w
    slopes_y: Float32Array
    irls_weights: IrlsWeights
    row_weights: Float32Array  # Q's part along rows: on slopes, and on bends
    column_weights: Float32Array
    gradient: Float32Array  # Q w
    scratch: Float32Array


def make_prior(grid: PaddedGrid, aspect: float, constants: PriorConstants) -> Prior:
    """`aspect` is a pixel's height over its width."""
    return Prior(
        constants,
        grid.layout,
        float(grid.layout.pixel.sum()),
        float(np.sqrt(aspect)),
        covariance_cholesky=np.zeros((2, 2), np.float32),
        root=grid.new(),
        w=grid.new(2),
        slopes_x=grid.new(2),
        slopes_y=grid.new(2),
        irls_weights=IrlsWeights(*grid.new(6)),
        row_weights=grid.new(2),
        column_weights=grid.new(2),
        gradient=grid.new(2),
        scratch=grid.new(5),
    )


@lean_kernel
def whiten(prior: Prior, fields: Float32Array, freedom: float) -> None:
    """Set C, `root` and w for `fields`. A `freedom` under 1 holds the temperature back."""
    c, root, w = prior.constants, prior.root, prior.w
    first, end, stride, pixel, right, up, _ = prior.layout
    x, y = fields[0], fields[1]
    amount = zeros()
    for i in range(first, end, LANES):
        amount += load(y, i) * load(pixel, i)
    scale = prior.pixel_count / total(amount)
    for i in range(first, end, LANES):
        store(root, i, sqrt(sqrt(load(y, i) * scale)))

    xx, xy, yy = zeros(), zeros(), zeros()
    for i in range(first, end, LANES):
        for step, link in (1, load(right, i)), (stride, load(up, i)):
            dx = (load(x, i + step) - load(x, i)) * link
            dy = (load(root, i + step) - load(root, i)) * link * 4
            xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    trace = total(xx) + total(yy)
    seen = (1 - c.shrinkage) * 2 / (trace + 1e-6)
    usual = (2 - seen * trace) / (1 + c.usual_spread**2)
    c00 = np.sqrt(seen * total(xx) + usual)
    c10 = (seen * total(xy) + usual * c.usual_correlation * c.usual_spread) / c00
    c11 = np.sqrt(seen * total(yy) + usual * c.usual_spread**2 - c10 * c10)
    c00, c10, c11 = c00 * freedom, c10 * freedom, np.sqrt(c11 * c11 + c10 * c10 * (1 - freedom**2))
    cholesky = prior.covariance_cholesky
    cholesky[0, 0], cholesky[1, 0], cholesky[1, 1] = c00, c10, c11
    for i in range(first, end, LANES):
        u = load(x, i) * (1 / c00)
        store(w, i, u)
        store(w, len(x) + i, ((load(root, i) - 1) * 4 - u * c10) * (1 / c11))


@lean_kernel
def reweigh(prior: Prior) -> None:
    """Set the slopes of w, and Q's weights about them."""
    c, aspect, w, q = prior.constants, prior.aspect, prior.w, prior.irls_weights
    first, end, stride, pixel, right, up, cell = prior.layout
    gx, gy, size = prior.slopes_x, prior.slopes_y, w.shape[1]
    sxx, sxy, syy = prior.scratch[0], prior.scratch[1], prior.scratch[2]
    twists, bends = prior.scratch[3], prior.scratch[4]
    for i in range(first, end, LANES):
        for j in i, size + i:
            store(gx, j, (load(w, j + 1) - load(w, j)) * load(right, i) * aspect)
            store(gy, j, (load(w, j + stride) - load(w, j)) * load(up, i) * (1 / aspect))

    for i in range(first, end, LANES):  # the structure tensor
        xx, xy, yy, twist = zeros(), zeros(), zeros(), zeros()
        for j in i, size + i:
            dx = (load(gx, j) + load(gx, j + stride)) * 0.5
            dy = (load(gy, j) + load(gy, j + 1)) * 0.5
            dxy = (load(gx, j + stride) - load(gx, j)) * (1 / aspect)
            xx, xy, yy, twist = xx + dx * dx, xy + dx * dy, yy + dy * dy, twist + dxy * dxy
        store(sxx, i, xx * load(cell, i))
        store(sxy, i, xy * load(cell, i))
        store(syy, i, yy * load(cell, i))
        store(twists, i, twist * load(cell, i))

    for i in range(first, end, LANES):
        xx, xy = _blurred(sxx, i, stride, c.slope_blur), _blurred(sxy, i, stride, c.slope_blur)
        yy = _blurred(syy, i, stride, c.slope_blur)
        floor = (xx + yy) * c.isotropy + c.least_slope**2
        xx, yy = xx + floor, yy + floor
        root = sqrt(xx * yy - xy * xy)  # the weights are the tensor's inverse square root
        scale = load(cell, i) * (0.5 * c.tv_weight) / (root * sqrt(xx + yy + root * 2))
        store(q.xx, i, (yy + root) * scale)
        store(q.yy, i, (xx + root) * scale)
        store(q.xy, i, xy * scale * -0.5)

        in_row = load(right, i) * load(right, i - 1) * aspect
        in_column = load(up, i) * load(up, i - stride) * (1 / aspect)
        square = load(twists, i) + load(twists, i - 1)
        square = (square + load(twists, i - stride) + load(twists, i - stride - 1)) * 0.5
        for j in i, size + i:
            dxx = (load(gx, j) - load(gx, j - 1)) * in_row
            dyy = (load(gy, j) - load(gy, j - stride)) * in_column
            square += dxx * dxx + dyy * dyy
        square += (xx + yy) * c.bend_by_slope**2
        store(bends, i, square * load(pixel, i))

    by_pixel = sxx
    for i in range(first, end, LANES):
        square = _blurred(bends, i, stride, c.bend_blur) + c.least_bend**2
        weight = c.second_order_tv_weight / (sqrt(square) + square * (1 / c.sharp_bend))
        in_row = load(right, i) * load(right, i - 1) * aspect**2
        in_column = load(up, i) * load(up, i - stride) * aspect**-2
        store(by_pixel, i, weight)
        store(q.row_bend, i, weight * in_row)
        store(q.column_bend, i, weight * in_column)
        store(prior.row_weights, i, (load(q.xx, i) + load(q.xx, i - stride)) * aspect**2)
        store(prior.row_weights, size + i, weight * in_row * aspect**2)
        store(prior.column_weights, i, (load(q.yy, i) + load(q.yy, i - 1)) * aspect**-2)
        store(prior.column_weights, size + i, weight * in_column * aspect**-2)

    for i in range(first, end, LANES):  # the least of its corners', so that bends bound twists
        lower = at_most(load(by_pixel, i), load(by_pixel, i + 1))
        upper = at_most(load(by_pixel, i + stride), load(by_pixel, i + stride + 1))
        store(q.twist, i, at_most(lower, upper) * load(cell, i) * (2 / aspect**2))


@inner_kernel
def _blurred(plane: Float32Array, i: int, stride: int, share: float) -> Any:
    beside = load(plane, i - 1) + load(plane, i + 1) + load(plane, i - stride)
    return (beside + load(plane, i + stride)) * (share / 4) + load(plane, i) * (1 - share)


@lean_kernel
def differentiate(prior: Prior) -> None:
    """Set Q w. The energy's derivative by each slope is a flux, and Q w is their divergence."""
    first, end, stride = prior.layout[:3]
    q, aspect, fx, fy = prior.irls_weights, prior.aspect, prior.scratch[0], prior.scratch[1]
    for channel in range(2):
        gx, gy, out = prior.slopes_x[channel], prior.slopes_y[channel], prior.gradient[channel]
        for i in range(first, end, LANES):
            above, below = i + stride, i - stride
            g = load(gx, i)
            flux = (load(q.xx, i) + load(q.xx, below)) * g
            flux += load(q.row_bend, i) * (g - load(gx, i - 1))
            flux += load(q.row_bend, i + 1) * (g - load(gx, i + 1))
            flux += load(q.twist, i) * (g - load(gx, above))
            flux += load(q.twist, below) * (g - load(gx, below))
            flux += load(q.xy, i) * (load(gy, i) + load(gy, i + 1))
            flux += load(q.xy, below) * (load(gy, below) + load(gy, below + 1))
            store(fx, i, flux * aspect)
            g = load(gy, i)
            flux = (load(q.yy, i) + load(q.yy, i - 1)) * g
            flux += load(q.column_bend, i) * (g - load(gy, below))
            flux += load(q.column_bend, above) * (g - load(gy, above))
            flux += load(q.xy, i) * (load(gx, i) + load(gx, above))
            flux += load(q.xy, i - 1) * (load(gx, i - 1) + load(gx, above - 1))
            store(fy, i, flux * (1 / aspect))
        for i in range(first, end, LANES):
            divergence = load(fx, i - 1) - load(fx, i) + load(fy, i - stride) - load(fy, i)
            store(out, i, divergence)


@inner_kernel
def pull(prior: Prior, fields: Float32Array, anchor: Float32Array, weight: float) -> None:
    """Add `weight` × the distance of `fields` from `anchor`, in w, to the gradient."""
    layout, cholesky, gradient = prior.layout, prior.covariance_cholesky, prior.gradient
    size, c00, c10, c11 = fields.shape[1], cholesky[0, 0], cholesky[1, 0], cholesky[1, 1]
    for i in range(layout.first, layout.end, LANES):
        u = (load(fields, i) - load(anchor, i)) * (1 / c00)
        now, then = load(fields, size + i), load(anchor, size + i)
        v = ((now - then) / (now + then + 1e-30) * load(prior.root, i) * 2 - u * c10) * (1 / c11)
        here = load(layout.pixel, i) * weight
        store(gradient, i, load(gradient, i) + u * here)
        store(gradient, size + i, load(gradient, size + i) + v * here)


@inner_kernel
def pull_to_wall(prior: Prior, fields: Float32Array, wall: Float32Array, weight: float) -> None:
    """Likewise for log T alone. `wall` is two planes: its known value, and 1 where it is known."""
    scale, gradient = weight / prior.covariance_cholesky[0, 0], prior.gradient
    for i in range(prior.layout.first, prior.layout.end, LANES):
        distance = (load(fields, i) - load(wall, i)) * load(wall, wall.shape[1] + i)
        store(gradient, i, load(gradient, i) + distance * scale)
