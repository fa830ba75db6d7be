"""The compiled kernels against the plain algorithms, and against identities."""

import numpy as np
import pytest

from tasstream.jit.planes import Planes, aligned_zeros
from tasstream.solvers import paper as plain
from tasstream.solvers.operators import linearised
from tasstream.solvers.operators.forward import Forward
from tasstream.solvers.operators.spectra import BANDS, Spectra
from tasstream.solvers.paper.perturbation import Perturbation, shrink_stepwise
from tasstream.solvers.paper.targets import TARGETS
from tasstream.solvers.tracking import smoothing, targets
from tasstream.solvers.tracking.prior import Prior, _differentiate
from tasstream.solvers.tracking.sup_dpa import SupDpa
from tasstream.solvers.tracking.tuning import Tuning

SHAPES = [(16, 16), (11, 21)]  # without and with padding at the ends of rows


@pytest.fixture(scope="module")
def spectra(paper):
    return Spectra(paper.lines, (250.0, 3500.0))


def laid_out(planes, values):
    result = planes.new(len(values))
    planes.view(result)[:] = values
    return result


def smooth_fields(shape):
    u, v = np.meshgrid(np.linspace(-1, 1, shape[1]), np.linspace(-1, 1, shape[0]))
    bell = np.exp(-2 * (u * u + (v - 0.2) ** 2))
    return np.array([1.2 + 0.7 * bell + 0.1 * u, 0.04 + 0.1 * bell + 0.01 * v])


def test_the_prediction_is_the_physical_model(paper, spectra):
    planes, (x, y) = Planes(paper.grid.region), smooth_fields(paper.grid.shape)
    found = Forward(paper.paths, planes, spectra)(laid_out(planes, [x, y]))
    alpha = paper.lines.strengths(spectra.temperature_K(x).ravel()) * y.ravel()
    np.testing.assert_allclose(found * spectra.unit[:, None], (paper.paths @ alpha.T).T, rtol=2e-4)


def test_projection_is_the_sparse_product_and_has_its_transpose(paper, spectra):
    planes, rng = Planes(paper.grid.region), np.random.default_rng(0)
    jacobian, step = (rng.normal(size=(n, 40, 40)) for n in (2 * BANDS, 2))
    scales, readings = rng.random((2, 160, BANDS), np.float32)
    paths, woven = Forward(paper.paths, planes, spectra).paths, aligned_zeros(planes.end, BANDS)
    given = laid_out(planes, jacobian), paths, scales, planes.layout, woven
    forth, back = aligned_zeros(160, BANDS), planes.new(2)
    linearised.project(laid_out(planes, step), *given, forth)
    linearised.back_project(readings, *given, back)
    local = jacobian[:BANDS] * step[0] + jacobian[BANDS:] * step[1]
    np.testing.assert_allclose(
        forth, scales * (paper.paths @ local.reshape(BANDS, -1).T), atol=1e-4
    )
    assert np.vdot(planes.view(back), step) == pytest.approx(np.vdot(forth, readings), rel=1e-4)


def times_q(prior, planes, w, aspect):
    _, right, up, _ = planes.masks
    across, along = (
        (np.roll(w, -1) - w) * right * aspect,
        (np.roll(w, -planes.stride) - w) * up / aspect,
    )
    product = planes.new(2)
    _differentiate(
        np.array([across, across, along, along]), planes.layout, aspect, prior._work, product
    )
    return planes.view(product)[1].ravel()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_prior_and_its_smoother_are_symmetric_and_positive(shape):
    planes, tuning, size = Planes(np.ones(shape, bool)), Tuning(), shape[0] * shape[1]
    fields = smooth_fields(shape)
    fields[1] += 0.05 * (np.add.outer(np.arange(shape[0]), np.arange(shape[1])) > 14)
    prior = Prior(planes, 1.3, tuning)
    prior.fit_to(laid_out(planes, fields))
    factors, turned = planes.new(6), planes.new(2)
    margins = tuning.slope_margin / tuning.damping, tuning.bend_margin / tuning.damping
    smoothing.factorise(prior.stiffness, planes.layout, *margins, turned, factors)
    k, q = np.empty((2, size, size))
    for pixel, spike in enumerate(np.eye(size).reshape(size, *shape)):
        pair = laid_out(planes, [spike, spike])
        q[pixel] = times_q(prior, planes, pair[0], 1.3**0.5)
        smoothing.smooth(pair, planes.layout, factors, turned)
        k[pixel] = planes.view(pair)[1].ravel() / tuning.damping
    np.testing.assert_allclose(k, k.T, atol=1e-6)
    np.testing.assert_allclose(q, q.T, atol=1e-3)
    np.testing.assert_allclose(q.sum(axis=1), 0, atol=1e-2)
    assert np.linalg.eigvalsh(q).min() > -1e-2
    assert 0 < np.linalg.eigvalsh(k).min() < np.linalg.eigvalsh(k).max() < 1.001 / tuning.damping


@pytest.mark.parametrize("prior", ["tv", "tikhonov"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("eta", [0.01, 50.0])
def test_a_perturbation_equals_the_plain_one_and_lowers_its_target(prior, shape, eta):
    region = np.hypot(*np.ogrid[: shape[0], : shape[1]]) < 18
    field = np.random.default_rng(0).normal(1, 0.1, shape) * region
    target = TARGETS[prior](shape, region)
    expected = Perturbation(target, eta, targets.GAMMA, shrink_stepwise)
    planes = Planes(region)
    found = laid_out(planes, [field])[0]
    used = targets.perturb(found, targets.make_target(prior, planes), planes.layout, eta)
    np.testing.assert_allclose(planes.view(found).ravel(), expected(field.ravel()), atol=1e-5)
    assert used == expected.eta
    assert target.value(planes.view(found).ravel()) < target.value(field.ravel())


@pytest.mark.parametrize("prior", ["tv", "tikhonov"])
def test_sup_dpa_equals_the_plain_algorithm_under_equal_settings(spectra, prior):
    shape, eta, iterations = (11, 21), 0.01, 3
    planes, (x, y) = Planes(np.ones(shape, bool)), smooth_fields(shape).reshape(2, -1)
    x0, y0, unit = x + 0.05, 0.8 * y, np.mean(0.8 * y)
    beta = [lambda x, band=band: unit * np.interp(x, spectra.x, band) for band in spectra.bands]
    a = np.array([line(x) * y / unit for line in beta])
    a *= np.random.default_rng(0).normal(1, 0.02, a.shape)
    weights, known = a.mean(axis=1) ** -2.0, np.zeros((2, len(x)))

    def length(row, q, gain):
        known[row] = known[row] * (q > 0) + weights[q] * gain**2
        return weights[q] * gain / known[row]

    def lambda_x(q, x):
        slopes = np.diff(spectra.bands[q] / spectra.bands[-1]) * spectra.nodes_per_x
        return length(0, q, slopes[(x * spectra.nodes_per_x).astype(int)])

    expected = plain.sup_dpa(
        beta, a, x0, y0 / unit, TARGETS[prior](shape, None),
        eta_x=eta * len(x) ** 0.5, eta_y=eta * len(x) ** 0.5, gamma=targets.GAMMA, t=3,
        lambda_x=lambda_x, lambda_y=lambda q, x: length(1, q, beta[q](x)),
        iterations=iterations, tolerance=0,
    ).solution  # fmt: skip
    fields = laid_out(planes, np.reshape([x0, y0], (2, *shape)))
    compiled = SupDpa(planes, spectra, prior, eta, every_band=True)
    assert compiled(laid_out(planes, a.reshape(-1, *shape)), fields, 0.0, iterations) == iterations
    found = planes.view(fields).reshape(2, -1)
    np.testing.assert_allclose(found, [expected.x, expected.y * unit], rtol=1e-3)


def test_sup_dpa_recovers_exact_coefficients_from_afar_and_stops_by_itself(spectra):
    shape = SHAPES[1]
    planes, truth = Planes(np.ones(shape, bool)), smooth_fields(shape)
    a = [np.interp(truth[0], spectra.x, band) * truth[1] for band in spectra.bands]
    fields = laid_out(planes, np.full((2, *shape), 0.3))
    iterations = SupDpa(planes, spectra, "tv", 0.0)(laid_out(planes, a), fields, 1e-4, 50)
    assert iterations < 15
    np.testing.assert_allclose(planes.view(fields), truth, rtol=1e-3)
