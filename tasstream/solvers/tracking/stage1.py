"""Stage 1: local absorption coefficients that fit the readings, one step from the last fields.

With the coefficients linearised about those fields, a = α + J δ, the step δ in the prior's
variables minimises

    ½ ‖b − L a‖² / noise  +  ½ (w + δ)ᵀ Q (w + δ)  +  ½ μ ‖δ‖².

The last term carries what earlier frames showed. With K = (Q + μ)⁻¹ and A = L J, the solution is
δ = K (Aᵀλ − Q w), and λ has only one entry a beam and band. It is found by a few conjugate
directions, from the last frame's λ; each lowers the objective. K is applied in factors along
columns and rows, so the work is linear in pixels.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tasstream.jit.compiling import inner_kernel, lean_kernel
from tasstream.jit.padded_grid import Float32Array, PaddedGrid, aligned_zeros
from tasstream.jit.simd import LANES, at_least, load, store, total, zeros
from tasstream.model.arrays import Floats
from tasstream.solvers.noise.pooling import Bands
from tasstream.solvers.operators.forward import make_paths
from tasstream.solvers.operators.line_strengths import BANDS, LineStrengthTable
from tasstream.solvers.operators.linearised import (
    Linearisation,
    back_project,
    linearise,
    make_linearisation,
    project,
)
from tasstream.solvers.tracking.preconditioner import (
    Preconditioner,
    adapt,
    make_preconditioner,
    precondition,
)
from tasstream.solvers.tracking.prior import Prior
from tasstream.solvers.tracking.smoothing import Smoother, factorise, make_smoother, smooth

MOST_GAIN, MOST_LOSS = 3.0, 0.6  # of a coefficient in one step; a longer step is shortened


class Stage1Constants(NamedTuple):
    directions: int = 3
    memory: float = 0.75  # the share of λ that the next step starts from
    slope_margin: float = 1.9  # by which K overweights Q's first differences,
    bend_margin: float = 4.2  # and its second differences
    typical_weight: float = 2.5  # these two shape only the preconditioner
    typical_gain: float = 0.03


class Stage1(NamedTuple):
    constants: Stage1Constants
    linearisation: Linearisation
    smoother: Smoother
    preconditioner: Preconditioner
    multipliers: Float32Array  # λ, times the readings' signal-to-noise ratio between steps
    slack: Float32Array  # what is left of the residual, less λ
    directions: Float32Array  # each direction p,
    steps: Float32Array  # its K Aᵀ p,
    images: Float32Array  # and its A K Aᵀ p
    overlaps: Floats  # the share of each earlier direction that is taken off it, but off no step
    lengths: Floats  # how far to go along it
    change: Float32Array  # the result: the step in log T and in log X,
    coefficients: Float32Array  # and each band's a


def make_stage1(
    paths: sparse.csr_array, grid: PaddedGrid, table: LineStrengthTable, constants: Stage1Constants
) -> Stage1:
    preconditioner = make_preconditioner(paths, grid, constants.typical_weight)
    readings, count = (len(preconditioner.shares), BANDS), constants.directions
    return Stage1(
        constants,
        make_linearisation(grid, make_paths(paths, grid), table),
        make_smoother(grid),
        preconditioner,
        multipliers=aligned_zeros(*readings),
        slack=aligned_zeros(*readings),
        directions=aligned_zeros(count, *readings),
        steps=grid.new(count, 2),
        images=aligned_zeros(count, *readings),
        overlaps=np.zeros((count, count)),
        lengths=np.zeros(count),
        change=grid.new(2),
        coefficients=grid.new(table.band_count),
    )


@lean_kernel
def take_step(
    stage: Stage1, prior: Prior, fields: Float32Array, bands: Bands, damping: float
) -> None:
    """Set `change` and `coefficients`, under a prior that was fitted to `fields`."""
    c, a, smoother = stage.constants, stage.linearisation, stage.smoother
    multipliers, slack, change, scales = stage.multipliers, stage.slack, stage.change, bands.scales
    linearise(a, fields, prior.root, prior.covariance_cholesky)
    slope_scale, bend_scale = c.slope_margin / damping, c.bend_margin / damping
    factorise(smoother, prior.row_weights, prior.column_weights, slope_scale, bend_scale)
    gain = c.typical_gain / (prior.pixel_count * damping)
    adapt(stage.preconditioner, a.jacobian, scales, a.layout, gain)

    for i in range(0, multipliers.size, LANES):
        ratio = load(bands.signal_to_noise, i)
        store(multipliers, i, load(multipliers, i) * c.memory * ratio / (ratio * ratio + 1e-9))
    back_project(a, multipliers, scales, change)
    _combine(change, 1 / damping, prior.gradient, -1 / damping)
    smooth(smoother, change)
    project(a, change, scales, slack)
    _combine(slack, -1.0, bands.residuals, 1.0)
    _combine(slack, 1.0, multipliers, -1.0)

    directions, steps, images = stage.directions, stage.steps, stage.images
    overlaps, lengths = stage.overlaps, stage.lengths
    for n in range(c.directions):
        direction, step, image = directions[n], steps[n], images[n]
        precondition(stage.preconditioner, slack, direction)
        back_project(a, direction, scales, step)
        smooth(smoother, step)
        project(a, step, scales, image)
        _combine(direction, damping, direction, 0.0)  # since the smoother is μ K
        for m in range(n):
            overlap = _curvature(images, directions, n, m) / (
                _curvature(images, directions, m, m) + 1e-30
            )
            _combine(direction, 1.0, directions[m], -overlap)
            _combine(image, 1.0, images[m], -overlap)
            overlaps[n, m] = overlap
        lengths[n] = length = _dot(image, slack) / (_curvature(images, directions, n, n) + 1e-30)
        _combine(multipliers, 1.0, direction, length)
        _combine(slack, 1.0, image, -length)
        _combine(slack, 1.0, direction, -length)
    for n in range(c.directions - 1, -1, -1):  # the steps are long, so each is read only once
        _combine(change, 1.0, steps[n], lengths[n])
        for m in range(n):
            lengths[m] -= lengths[n] * overlaps[n, m]
    for i in range(0, multipliers.size, LANES):
        store(multipliers, i, load(multipliers, i) * load(bands.signal_to_noise, i))
    _apply(a, prior.root, prior.covariance_cholesky, change, stage.coefficients)


@inner_kernel
def _combine(target: Float32Array, kept: float, other: Float32Array, added: float) -> None:
    for i in range(0, target.size, LANES):
        store(target, i, load(target, i) * kept + load(other, i) * added)


@inner_kernel
def _dot(a: Float32Array, b: Float32Array) -> float:
    products = zeros()
    for i in range(0, a.size, LANES):
        products += load(a, i) * load(b, i)
    return np.float64(total(products))


@inner_kernel
def _curvature(images: Float32Array, directions: Float32Array, n: int, m: int) -> float:
    """The objective's second derivative across directions n and m."""
    return _dot(images[n], directions[m]) + _dot(images[n], images[m])


@inner_kernel
def _apply(
    a: Linearisation,
    root: Float32Array,
    cholesky: Float32Array,
    change: Float32Array,
    out: Float32Array,
) -> None:
    """Turn `change` from the prior's variables to log T and log X, and set out = α + J δ."""
    size = change.shape[1]
    c00, c10, c11 = cholesky[0, 0], cholesky[1, 0], cholesky[1, 1]
    for i in range(a.layout.first, a.layout.end, LANES):
        dx = load(change, i) * c00
        dy = (load(change, i) * c10 + load(change, size + i) * c11) / (load(root, i) + 1e-9)
        overshoot = zeros() + 1
        for j in range(i, out.size, size):
            gain = load(a.sensitivities, j) * dx + dy
            overshoot = at_least(
                overshoot, at_least(gain * (1 / MOST_GAIN), gain * (-1 / MOST_LOSS))
            )
        share = 1 / overshoot
        dx, dy = dx * share, dy * share
        store(change, i, dx)
        store(change, size + i, dy)
        for j in range(i, out.size, size):
            store(out, j, load(a.coefficients, j) * (load(a.sensitivities, j) * dx + dy + 1))
