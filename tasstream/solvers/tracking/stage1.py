"""Stage 1: local absorption coefficients that fit the readings, one step from the last fields.

With the coefficients linearised about those fields, a = α + J δ, the step δ in the prior's
variables minimises

    ½ ‖b − L a‖² / noise  +  ½ (w + δ)ᵀ Q (w + δ)  +  ½ μ ‖δ‖².

The last term carries what earlier frames showed. With K = (Q + μ)⁻¹ and A = L J, the solution is
δ = K (Aᵀλ − Q w), and λ has only one entry a beam and band. It is found by a few conjugate
directions, from the last frame's λ; each lowers the objective. K is applied in factors along
columns and rows, so the work is linear in pixels.
"""

from scipy import sparse

from tasstream.jit.compiling import kernel, long_kernel
from tasstream.jit.planes import PIXEL, Layout, Singles, aligned_zeros
from tasstream.jit.simd import LANES, at_least, load, store, total, zeros
from tasstream.solvers.operators.forward import Forward, Paths
from tasstream.solvers.operators.linearised import back_project, linearise, project
from tasstream.solvers.operators.spectra import BANDS, Spectra
from tasstream.solvers.tracking.preconditioner import Modes, adapt, find_modes, precondition
from tasstream.solvers.tracking.prior import Prior
from tasstream.solvers.tracking.smoothing import factorise, smooth
from tasstream.solvers.tracking.tuning import Tuning

_MOST_GAIN, _MOST_LOSS = 3.0, 0.6  # of a coefficient in one step; a longer step is shortened


class Stage1:
    def __init__(
        self, paths: sparse.csr_array, forward: Forward, spectra: Spectra, prior: Prior, t: Tuning
    ) -> None:
        self._planes = planes = forward.planes
        self._paths, self._spectra, self._prior, self._tuning = forward.paths, spectra, prior, t
        self._modes = find_modes(paths, planes, t.typical_stiffness)
        beams = len(self._modes[0])
        self._per_pixel = t.typical_gain / len(planes.index)
        self.multipliers = aligned_zeros(beams, BANDS)  # λ over the noise
        self.coefficients = planes.new(BANDS)
        self.change = planes.new(2)  # the step in log T and log X
        self.slopes, self._jacobian = planes.new(BANDS), planes.new(2 * BANDS)
        self._factors, self._turned = planes.new(6), planes.new(2)
        self._woven = aligned_zeros(planes.end, BANDS)
        self._steps = aligned_zeros(t.directions, *self.change.shape)
        self._vectors = aligned_zeros(t.directions + 1, 2, beams, BANDS)

    def step(self, fields: Singles, pooled: Singles) -> None:
        """Set `coefficients` and `change`. `pooled` is from `Readings.pool`."""
        t, prior, planes, spectra = self._tuning, self._prior, self._planes, self._spectra
        layout, count = planes.layout, spectra.band_count
        linearise(
            fields,
            layout,
            planes.masks[PIXEL],
            spectra.bands,
            spectra.nodes_per_x,
            prior.root,
            prior.colouring,
            self.coefficients,
            self.slopes,
            self._jacobian,
        )
        factorise(
            prior.stiffness,
            layout,
            t.slope_margin / t.damping,
            t.bend_margin / t.damping,
            self._turned,
            self._factors,
        )
        adapt(self._modes, self._jacobian, pooled[1], layout, self._per_pixel / t.damping)
        _solve(
            pooled,
            self.multipliers,
            t.memory,
            t.damping,
            prior.gradient,
            self._jacobian,
            self._paths,
            layout,
            self._modes,
            self._factors,
            self._turned,
            self._woven,
            self._steps,
            self._vectors,
            self.change,
        )
        _take(
            self.change,
            layout,
            prior.root,
            prior.colouring,
            self.slopes[:count],
            self.coefficients,
        )


@long_kernel
def _solve(
    pooled: Singles,
    multipliers: Singles,
    memory: float,
    damping: float,
    gradient: Singles,
    jacobian: Singles,
    paths: Paths,
    layout: Layout,
    modes: Modes,
    factors: Singles,
    turned: Singles,
    woven: Singles,
    steps: Singles,
    vectors: Singles,
    change: Singles,
) -> None:
    """Each direction p has its image A K Aᵀ p beside it in `vectors`, and K Aᵀ p in `steps`."""
    residual, scales, precision = pooled[0], pooled[1], pooled[2]
    slack, image = vectors[-1, 0], vectors[-1, 1]  # the slack is what is left of b, less λ
    for i in range(0, multipliers.size, LANES):
        sure = load(precision, i)
        store(multipliers, i, load(multipliers, i) * memory * sure / (sure * sure + 1e-9))
    back_project(multipliers, jacobian, paths, scales, layout, woven, change)
    _combine(change, 1 / damping, gradient, -1 / damping)
    smooth(change, layout, factors, turned)
    project(change, jacobian, paths, scales, layout, woven, image)
    for i in range(0, slack.size, LANES):
        store(slack, i, load(residual, i) - load(image, i) - load(multipliers, i))

    for n in range(len(steps)):
        direction, image, step = vectors[n, 0], vectors[n, 1], steps[n]
        for i in range(0, slack.size, LANES):
            store(direction, i, load(slack, i))
        precondition(modes, direction)
        back_project(direction, jacobian, paths, scales, layout, woven, step)
        smooth(step, layout, factors, turned)
        project(step, jacobian, paths, scales, layout, woven, image)
        for i in range(0, slack.size, LANES):
            store(direction, i, load(direction, i) * damping)
        for m in range(n):
            overlap = _curvature(image, vectors[m]) / (
                _curvature(vectors[m, 1], vectors[m]) + 1e-30
            )
            _combine(direction, 1.0, vectors[m, 0], -overlap)
            _combine(image, 1.0, vectors[m, 1], -overlap)
            _combine(step, 1.0, steps[m], -overlap)
        length = _dot(image, slack) / (_curvature(image, vectors[n]) + 1e-30)
        _combine(change, 1.0, step, length)
        _combine(multipliers, 1.0, direction, length)
        _combine(slack, 1.0, image, -length)
        _combine(slack, 1.0, direction, -length)
    for i in range(0, multipliers.size, LANES):
        store(multipliers, i, load(multipliers, i) * load(precision, i))


@kernel
def _combine(target: Singles, kept: float, other: Singles, added: float) -> None:
    for i in range(0, target.size, LANES):
        store(target, i, load(target, i) * kept + load(other, i) * added)


@kernel
def _dot(a: Singles, b: Singles) -> float:
    products = zeros()
    for i in range(0, a.size, LANES):
        products += load(a, i) * load(b, i)
    return float(total(products))


@kernel
def _curvature(image: Singles, other: Singles) -> float:
    """The objective's second derivative across two directions."""
    return _dot(image, other[0]) + _dot(image, other[1])


@kernel
def _take(
    change: Singles,
    layout: Layout,
    root: Singles,
    colouring: Singles,
    slopes: Singles,
    coefficients: Singles,
) -> None:
    first, end, _ = layout
    size = change.shape[1]
    c00, c10, c11 = colouring[0], colouring[1], colouring[2]
    for i in range(first, end, LANES):
        heat = load(change, i) * c00
        water = (load(change, i) * c10 + load(change, size + i) * c11) / (load(root, i) + 1e-9)
        excess = zeros() + 1
        for j in range(i, slopes.size, size):
            gain = load(slopes, j) * heat + water
            excess = at_least(excess, at_least(gain * (1 / _MOST_GAIN), gain * (-1 / _MOST_LOSS)))
        share = 1 / excess
        heat, water = heat * share, water * share
        store(change, i, heat)
        store(change, size + i, water)
        for j in range(i, slopes.size, size):
            store(coefficients, j, load(coefficients, j) * (load(slopes, j) * heat + water + 1))
