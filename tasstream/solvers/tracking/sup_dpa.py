"""Stage 2: the superiorized descent pairs algorithm on the bands, with x = log T and y = X.

    x ← x + λx (a_q / a_t − S_q(x) / S_t(x)),  then  y ← y + λy (a_q − S_q(x) y),  for each band q,

with t the band of lowest energy. The step lengths vary by band and pixel: with g a band's gain
(the slope of its tabulated ratio for x, its strength for y) and ω = 1 / its mean coefficient²,

    λ_q = ω_q g_q / Σ_{p ≤ q} ω_p g_p².

Then λ g ≤ 1, inside the paper's bound of 2, for any lines at any pressure, and one sweep ends near
the weighted least-squares fit. Such steps undo a perturbation made early in a sweep, so by default
only the last step of each sweep has one. η starts afresh in every frame.
"""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import inner_kernel, lean_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid
from tasstream.jit.simd import (
    LANES,
    at_least,
    at_most,
    load,
    look_up,
    look_up4,
    store,
    total,
    zeros,
)
from tasstream.solvers.operators.line_strengths import BANDS, NODES, LineStrengthTable
from tasstream.solvers.tracking.targets import Target, make_target, perturb

LONGEST_STEP = 0.3  # of x; a ratio is far from straight in cold gas
DRIEST = 1e-3  # y's floor, over its mean; stage 1 cannot raise a y of zero


class SupDpaConstants(NamedTuple):
    eta: float = 0.0005  # the first perturbation's rms by pixel, in x and in y over its mean
    tolerance: float = 0.03  # it stops once x's rms change is under this,
    most_iterations: int = 3  # or after so many iterations
    perturb_every_band: bool = False


class SupDpa(NamedTuple):
    constants: SupDpaConstants
    target: Target
    strengths: Float32Array  # [nodes, BANDS]
    ratios: Float32Array  # [bands, nodes]: of each band's strength to the last band's
    nodes_per_x: float
    previous_x: Float32Array  # scratch
    information: Float32Array  # scratch: Σ ω g² over the bands so far
    local_strengths: Float32Array  # scratch: each band's, at the present x


def make_sup_dpa(
    grid: PaddedGrid, table: LineStrengthTable, prior: str, constants: SupDpaConstants
) -> SupDpa:
    target, ratios = make_target(prior, grid), table.bands / table.bands[-1]
    scratch = grid.new(), grid.new(), grid.new(BANDS)
    return SupDpa(constants, target, table.bands_by_node, ratios, table.nodes_per_x, *scratch)


@lean_kernel
def iterate(stage: SupDpa, a: Float32Array, fields: Float32Array) -> int:
    """Fit `fields` in place to the bands' coefficients `a`; returns the count of iterations."""
    (eta, tolerance, most, every_band), target, strengths, ratios, nodes_per_x = stage[:5]
    layout, before, information = target.layout, stage.previous_x, stage.information
    first, end, pixel = layout.first, layout.end, layout.pixel
    x, y, local = fields[0], fields[1], stage.local_strengths
    t, x_max, count = len(ratios) - 1, (NODES - 2) / nodes_per_x, region_sum(pixel, layout)
    unit = region_sum(y, layout) / count  # y is scaled to mean 1, so that its TV's ε is relative
    eta_x = eta_y = eta * np.sqrt(count)
    iterations = 0
    for i in range(first, end, LANES):
        store(y, i, load(y, i) * (1 / unit))
    while iterations < most:
        iterations += 1
        for i in range(first, end, LANES):
            store(before, i, load(x, i))
            store(information, i, zeros() + 1e-12)
        level_t = max(region_sum(a[t], layout) / count, 1e-30)
        for q in range(t + 1):
            if every_band or q == t:
                eta_x = perturb(x, target, eta_x)
            if q == t:  # its own ratio is always 1
                break
            root_weight = level_t / max(region_sum(a[q], layout) / count, 1e-30)
            for i in range(first, end, LANES):
                here = at_most(at_least(load(x, i), 0), x_max)
                ratio, rise = look_up(ratios, q * NODES, here * nodes_per_x)
                gain = rise * (nodes_per_x * root_weight)
                known = load(information, i) + gain * gain
                store(information, i, known)
                measured = load(a, q * len(x) + i) / at_least(load(a, t * len(x) + i), 1e-30)
                step = gain / known * ((measured - ratio) * root_weight)
                store(x, i, here + at_most(at_least(step, -LONGEST_STEP), LONGEST_STEP))

        moved = zeros()
        for i in range(first, end, LANES):
            here = at_most(at_least(load(x, i), 0), x_max) * load(pixel, i)
            store(x, i, here)
            store(information, i, zeros() + 1e-12)
            moved += (here - load(before, i)) * (here - load(before, i))
            by_band = look_up4(strengths, 0, here * nodes_per_x)[0]
            for q in range(BANDS):
                store(local, q * len(x) + i, by_band[q])
        for q in range(t + 1):
            if every_band or q == t:
                eta_y = perturb(y, target, eta_y)
            root_weight = count / max(region_sum(a[q], layout), 1e-30)
            for i in range(first, end, LANES):
                gain = load(local, q * len(x) + i) * (unit * root_weight)
                known = load(information, i) + gain * gain
                store(information, i, known)
                misfit = load(a, q * len(x) + i) * root_weight - gain * load(y, i)
                store(y, i, at_least(load(y, i) + gain / known * misfit, DRIEST))
        if total(moved) < tolerance * tolerance * count:
            break
    for i in range(first, end, LANES):
        store(y, i, at_most(load(y, i) * unit, 1) * load(pixel, i))
    return iterations


@inner_kernel
def region_sum(plane: Float32Array, layout: Layout) -> float:
    first, end = layout.first, layout.end
    result = zeros()
    for i in range(first, end, LANES):
        result += load(plane, i) * load(layout.pixel, i)
    return float(total(result))
