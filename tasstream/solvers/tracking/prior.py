"""Stage 1's prior: what a flame looks like where the beams cannot tell.

It acts on w = C⁻¹ (log T, 8 (X / mean X)^⅛), where C Cᵀ is the covariance of those two fields'
slopes. So heat and water that rise together, or against each other, are cheap, whichever the flame
shows. The prior has two terms, each shared by both fields:

- total variation of the structure tensor, which keeps edges and lets them run along themselves;
- total variation of the curvature, which keeps slopes from turning into stairs.

About the present fields, both are bounded from above by a quadratic ½ wᵀQw.
"""

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import CELL, PIXEL, RIGHT, UP, Layout, Planes, Singles
from tasstream.jit.simd import (
    LANES,
    at_least,
    at_most,
    load,
    sqrt,
    store,
    total,
    zeros,
)
from tasstream.solvers.tracking.tuning import Tuning


class Prior:
    def __init__(self, planes: Planes, aspect: float, tuning: Tuning) -> None:
        """`aspect` is a pixel's height over its width."""
        self._planes, self._tuning, self._aspect = planes, tuning, float(np.sqrt(aspect))
        self.colouring = np.zeros(3, np.float32)  # C's entries 00, 10 and 11
        self.root = planes.new(1)[0]  # (X / mean X)^⅛
        self.gradient = planes.new(2)  # Q w
        self.stiffness = planes.new(4)  # Q's weights on slopes and on bends: x, x, y, y
        self._expected = planes.new(2)
        self._w, self._slopes, self._work = planes.new(2), planes.new(4), planes.new(9)

    def expect(self, fields: Singles, earlier: Singles) -> None:
        """Guess the next frame from the last two; `earlier` then becomes `fields`."""
        _extrapolate(fields, earlier, self._tuning.lead, self._expected)

    def fit_to(self, fields: Singles, pull: float = 0.0) -> None:
        """Set Q for `fields`, and add `pull` × their distance from that guess to the gradient."""
        t, masks, layout = self._tuning, self._planes.masks, self._planes.layout
        _whiten(
            fields,
            masks,
            layout,
            t.shrinkage,
            t.usual_coupling,
            t.usual_water_spread,
            self.root,
            self.colouring,
            self._w,
        )
        _weigh(
            self._w,
            masks,
            layout,
            self._aspect,
            t.edges,
            t.least_slope,
            t.isotropy,
            t.bends,
            t.least_bend,
            t.sharp_bend,
            self._slopes,
            self._work,
            self.stiffness,
        )
        _differentiate(self._slopes, layout, self._aspect, self._work, self.gradient)
        if pull:
            _pull(
                fields,
                self._expected,
                masks,
                layout,
                pull,
                self.root,
                self.colouring,
                self.gradient,
            )


@kernel
def _whiten(
    fields: Singles,
    masks: Singles,
    layout: Layout,
    shrinkage: float,
    usual_coupling: float,
    usual_water_spread: float,
    root: Singles,
    colouring: Singles,
    w: Singles,
) -> None:
    first, end, stride = layout
    x, y, pixel, right, up = fields[0], fields[1], masks[PIXEL], masks[RIGHT], masks[UP]
    water, count = zeros(), zeros()
    for i in range(first, end, LANES):
        water += load(y, i) * load(pixel, i)
        count += load(pixel, i)
    scale = total(count) / total(water)
    for i in range(first, end, LANES):
        store(root, i, sqrt(sqrt(sqrt(load(y, i) * scale))))

    xx, xy, yy = zeros(), zeros(), zeros()
    for i in range(first, end, LANES):
        for step, link in (1, load(right, i)), (stride, load(up, i)):
            dx = (load(x, i + step) - load(x, i)) * link
            dy = (load(root, i + step) - load(root, i)) * link * 8
            xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    trace = total(xx) + total(yy)
    seen = (1 - shrinkage) * 2 / (trace + 1e-6)
    usual = (2 - seen * trace) / (1 + usual_water_spread**2)
    c00 = np.sqrt(seen * total(xx) + usual)
    c10 = (seen * total(xy) + usual * usual_coupling * usual_water_spread) / c00
    c11 = np.sqrt(seen * total(yy) + usual * usual_water_spread**2 - c10 * c10)
    colouring[0], colouring[1], colouring[2] = c00, c10, c11
    size = w.shape[1]
    for i in range(first, end, LANES):
        heat = load(x, i) * (1 / c00)
        store(w, i, heat)
        store(w, size + i, ((load(root, i) - 1) * 8 - heat * c10) * (1 / c11))


@kernel
def _weigh(
    w: Singles,
    masks: Singles,
    layout: Layout,
    aspect: float,
    edges: float,
    least_slope: float,
    isotropy: float,
    bends: float,
    least_bend: float,
    sharp_bend: float,
    slopes: Singles,
    work: Singles,
    stiffness: Singles,
) -> None:
    """Leaves in `work` the weights of ∂x², ∂y², ∂x∂y and of the curvature."""
    first, end, stride = layout
    size = w.shape[1]
    right, up, cell = masks[RIGHT], masks[UP], masks[CELL]
    dxx, dyy, dxy, bend, twist, across, along = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
    )
    gx, gy = slopes[:2], slopes[2:]
    for i in range(first, end, LANES):
        for j in i, size + i:
            store(gx, j, (load(w, j + 1) - load(w, j)) * load(right, i) * aspect)
            store(gy, j, (load(w, j + stride) - load(w, j)) * load(up, i) * (1 / aspect))

    for i in range(first, end, LANES):
        a, b, c, twists = zeros(), zeros(), zeros(), zeros()
        for j in i, size + i:
            cx = (load(gx, j) + load(gx, j + stride)) * 0.5
            cy = (load(gy, j) + load(gy, j + 1)) * 0.5
            hc = (load(gx, j + stride) - load(gx, j)) * (1 / aspect)
            a, b, c, twists = a + cx * cx, b + cx * cy, c + cy * cy, twists + hc * hc
        floor = (a + c) * isotropy + least_slope**2
        a, c = a + floor, c + floor
        root = sqrt(a * c - b * b)  # the weights are the tensor's inverse square root
        scale = load(cell, i) * (0.5 * edges) / (root * sqrt(a + c + root * 2))
        store(dxx, i, (c + root) * scale)
        store(dyy, i, (a + root) * scale)
        store(dxy, i, b * scale * -0.5)
        store(twist, i, twists * load(cell, i))

    for i in range(first, end, LANES):
        in_row = load(right, i) * load(right, i - 1) * aspect
        in_column = load(up, i) * load(up, i - stride) * (1 / aspect)
        below = i - stride
        square = load(twist, i) + load(twist, i - 1) + load(twist, below) + load(twist, below - 1)
        square = square * 0.5 + least_bend**2
        for j in i, size + i:
            hx = (load(gx, j) - load(gx, j - 1)) * in_row
            hy = (load(gy, j) - load(gy, j - stride)) * in_column
            square += hx * hx + hy * hy
        weight = bends / (sqrt(square) + square * (1 / sharp_bend))
        store(bend, i, weight)
        store(across, i, weight * in_row * in_row)
        store(along, i, weight * in_column * in_column)
        store(stiffness, i, (load(dxx, i) + load(dxx, below)) * aspect**2)
        store(stiffness, size + i, load(across, i) * aspect**2)
        store(stiffness, 2 * size + i, (load(dyy, i) + load(dyy, i - 1)) * aspect**-2)
        store(stiffness, 3 * size + i, load(along, i) * aspect**-2)

    for i in range(first, end, LANES):  # the least of its corners', so that bends bound twists
        lower = at_most(load(bend, i), load(bend, i + 1))
        upper = at_most(load(bend, i + stride), load(bend, i + stride + 1))
        store(twist, i, at_most(lower, upper) * load(cell, i) * (2 / aspect**2))


@kernel
def _differentiate(
    slopes: Singles, layout: Layout, aspect: float, work: Singles, gradient: Singles
) -> None:
    """The energy's derivative by each slope is a flux, and the gradient is their divergence."""
    first, end, stride = layout
    dxx, dyy, dxy, twist, across, along = work[0], work[1], work[2], work[4], work[5], work[6]
    fx, fy = work[7], work[8]
    for channel in range(2):
        gx, gy, out = slopes[channel], slopes[2 + channel], gradient[channel]
        for i in range(first, end, LANES):
            above, below = i + stride, i - stride
            g = load(gx, i)
            flux = (load(dxx, i) + load(dxx, below)) * g
            flux += load(across, i) * (g - load(gx, i - 1))
            flux += load(across, i + 1) * (g - load(gx, i + 1))
            flux += load(twist, i) * (g - load(gx, above))
            flux += load(twist, below) * (g - load(gx, below))
            flux += load(dxy, i) * (load(gy, i) + load(gy, i + 1))
            flux += load(dxy, below) * (load(gy, below) + load(gy, below + 1))
            store(fx, i, flux * aspect)
            g = load(gy, i)
            flux = (load(dyy, i) + load(dyy, i - 1)) * g
            flux += load(along, i) * (g - load(gy, below))
            flux += load(along, above) * (g - load(gy, above))
            flux += load(dxy, i) * (load(gx, i) + load(gx, above))
            flux += load(dxy, i - 1) * (load(gx, i - 1) + load(gx, above - 1))
            store(fy, i, flux * (1 / aspect))
        for i in range(first, end, LANES):
            store(out, i, load(fx, i - 1) - load(fx, i) + load(fy, i - stride) - load(fy, i))


@kernel
def _extrapolate(fields: Singles, earlier: Singles, lead: float, expected: Singles) -> None:
    for i in range(0, fields.size, LANES):
        now = load(fields, i)
        store(expected, i, at_least(now + (now - load(earlier, i)) * lead, now * 0.5))
        store(earlier, i, now)


@kernel
def _pull(
    fields: Singles,
    anchor: Singles,
    masks: Singles,
    layout: Layout,
    pull: float,
    root: Singles,
    colouring: Singles,
    gradient: Singles,
) -> None:
    first, end, _ = layout
    size, pixel = fields.shape[1], masks[PIXEL]
    c00, c10, c11 = colouring[0], colouring[1], colouring[2]
    for i in range(first, end, LANES):
        heat = (load(fields, i) - load(anchor, i)) * (1 / c00)
        now, then = load(fields, size + i), load(anchor, size + i)
        water = ((now - then) / (now + then + 1e-30) * load(root, i) * 2 - heat * c10) * (1 / c11)
        weight = load(pixel, i) * pull
        store(gradient, i, load(gradient, i) + heat * weight)
        store(gradient, size + i, load(gradient, size + i) + water * weight)
