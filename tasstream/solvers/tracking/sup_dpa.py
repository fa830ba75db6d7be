"""Stage 2: the superiorized descent pairs algorithm on the bands, with x = log T and y = X.

    x ← x + λx (a_q / a_t − S_q(x) / S_t(x)),  then  y ← y + λy (a_q − S_q(x) y),  for each band q,

with t the band of lowest energy. The step lengths vary by band and pixel: with g a band's gain
(the slope of its tabulated ratio for x, its strength for y) and ω = 1 / its mean coefficient²,

    λ_q = ω_q g_q / Σ_{p ≤ q} ω_p g_p².

Then λ g ≤ 1, inside the paper's bound of 2, for any lines at any pressure, and one sweep ends near
the weighted least-squares fit. Such steps undo a perturbation made early in a sweep, so by default
only the last step of each sweep has one. η starts afresh in every frame.
"""

import numpy as np

from tasstream.jit.compiling import kernel, long_kernel
from tasstream.jit.planes import PIXEL, Layout, Planes, Singles
from tasstream.jit.simd import (
    LANES,
    at_least,
    at_most,
    load,
    look_up,
    store,
    total,
    zeros,
)
from tasstream.solvers.operators.spectra import NODES, Spectra
from tasstream.solvers.tracking.targets import Target, make_target, perturb

LONGEST_STEP = 0.3  # of x; a ratio is far from straight in cold gas
DRIEST = 1e-3  # y's floor, over its mean; stage 1 cannot raise a y of zero


class SupDpa:
    def __init__(
        self, planes: Planes, spectra: Spectra, prior: str, eta: float, every_band: bool = False
    ) -> None:
        """`eta` is the first perturbation's rms by pixel, in x and in y over its mean."""
        self._planes, self._spectra, self._every_band = planes, spectra, every_band
        self._target = make_target(prior, planes)
        self._ratios = spectra.bands / spectra.bands[-1]
        self._eta = eta * float(np.sqrt(planes.masks[PIXEL].sum()))
        self._room = planes.new(2)

    def __call__(self, a: Singles, fields: Singles, tolerance: float, most: int) -> int:
        """Iterate in place until x's rms change is under `tolerance`; returns how many times."""
        spectra = self._spectra
        return _iterate(
            a,
            fields,
            spectra.bands,
            self._ratios,
            spectra.nodes_per_x,
            self._target,
            self._planes.layout,
            self._eta,
            self._every_band,
            tolerance,
            most,
            self._room,
        )


@long_kernel
def _iterate(
    a: Singles,
    fields: Singles,
    strengths: Singles,
    ratios: Singles,
    nodes_per_x: float,
    target: Target,
    layout: Layout,
    eta: float,
    every_band: bool,
    tolerance: float,
    most: int,
    room: Singles,
) -> int:
    first, end, _ = layout
    x, y, pixel, before, information = fields[0], fields[1], target[1][PIXEL], room[0], room[1]
    t, x_max, count = len(strengths) - 1, (NODES - 2) / nodes_per_x, _sum(pixel, pixel, layout)
    unit = _sum(y, pixel, layout) / count  # y is scaled to mean 1, so that its TV's ε is relative
    eta_x = eta_y = eta
    iterations = 0
    for i in range(first, end, LANES):
        store(y, i, load(y, i) * (1 / unit))
    while iterations < most:
        iterations += 1
        for i in range(first, end, LANES):
            store(before, i, load(x, i))
            store(information, i, zeros() + 1e-12)
        level_t = max(_sum(a[t], pixel, layout) / count, 1e-30)
        for q in range(t + 1):
            if every_band or q == t:
                eta_x = perturb(x, target, layout, eta_x)
            if q == t:  # its own ratio is always 1
                break
            root_weight = level_t / max(_sum(a[q], pixel, layout) / count, 1e-30)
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
        for q in range(t + 1):
            if every_band or q == t:
                eta_y = perturb(y, target, layout, eta_y)
            root_weight = count / max(_sum(a[q], pixel, layout), 1e-30)
            for i in range(first, end, LANES):
                gain = look_up(strengths, q * NODES, load(x, i) * nodes_per_x)[0] * (
                    unit * root_weight
                )
                known = load(information, i) + gain * gain
                store(information, i, known)
                misfit = load(a, q * len(x) + i) * root_weight - gain * load(y, i)
                store(y, i, at_least(load(y, i) + gain / known * misfit, DRIEST))
        if total(moved) < tolerance * tolerance * count:
            break
    for i in range(first, end, LANES):
        store(y, i, at_most(load(y, i) * unit, 1) * load(pixel, i))
    return iterations


@kernel
def _sum(plane: Singles, pixel: Singles, layout: Layout) -> float:
    first, end, _ = layout
    result = zeros()
    for i in range(first, end, LANES):
        result += load(plane, i) * load(pixel, i)
    return float(total(result))
