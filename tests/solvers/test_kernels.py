"""The compiled kernels against the plain algorithms, and against identities."""

import numpy as np
import pytest

from tasstream.jit.padded_grid import PaddedGrid, aligned_zeros
from tasstream.solvers import paper as plain
from tasstream.solvers.operators import linearised
from tasstream.solvers.operators.forward import make_forward_model, make_paths, predict
from tasstream.solvers.operators.line_strengths import BANDS, LineStrengthTable
from tasstream.solvers.paper.perturbation import Perturbation, shrink_stepwise
from tasstream.solvers.paper.targets import TARGETS
from tasstream.solvers.tracking import targets
from tasstream.solvers.tracking.sup_dpa import SupDpaConstants, iterate, make_sup_dpa

SHAPES = [(16, 16), (11, 21)]  # without and with padding at the ends of rows


@pytest.fixture(scope="module")
def table(paper):
    return LineStrengthTable(paper.lines, (250.0, 3500.0))


def smooth_fields(shape):
    u, v = np.meshgrid(np.linspace(-1, 1, shape[1]), np.linspace(-1, 1, shape[0]))
    bell = np.exp(-2 * (u * u + (v - 0.2) ** 2))
    return np.array([1.2 + 0.7 * bell + 0.1 * u, 0.04 + 0.1 * bell + 0.01 * v])


def test_the_prediction_is_the_physical_model(paper, table):
    grid, (x, y) = PaddedGrid(paper.grid.region), smooth_fields(paper.grid.shape)
    found = aligned_zeros(*paper.frame_shape)
    predict(make_forward_model(paper.paths, grid, table), grid.pad(np.array([x, y])), found)
    alpha = paper.lines.strengths(table.temperature_K(x).ravel()) * y.ravel()
    np.testing.assert_allclose(found * table.unit[:, None], (paper.paths @ alpha.T).T, rtol=2e-4)


def test_projection_is_the_sparse_product_and_has_its_transpose(paper, table):
    grid, rng = PaddedGrid(paper.grid.region), np.random.default_rng(0)
    jacobian, step = (rng.normal(size=(n, 40, 40)) for n in (2 * BANDS, 2))
    scales, readings = rng.random((2, 160, BANDS), np.float32)
    a = linearised.make_linearisation(grid, make_paths(paper.paths, grid), table)
    grid.view(a.jacobian)[:] = jacobian.reshape(2, BANDS, 40, 40)
    forth, back = aligned_zeros(160, BANDS), grid.new(2)
    linearised.project(a, grid.pad(step), scales, forth)
    linearised.back_project(a, readings, scales, back)
    local = jacobian[:BANDS] * step[0] + jacobian[BANDS:] * step[1]
    np.testing.assert_allclose(
        forth, scales * (paper.paths @ local.reshape(BANDS, -1).T), atol=1e-4
    )
    assert np.vdot(grid.view(back), step) == pytest.approx(np.vdot(forth, readings), rel=1e-4)


@pytest.mark.parametrize("prior", ["tv", "tikhonov"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("eta", [0.01, 50.0])
def test_a_perturbation_equals_the_plain_one_and_lowers_its_target(prior, shape, eta):
    region = np.hypot(*np.ogrid[: shape[0], : shape[1]]) < 18
    field = np.random.default_rng(0).normal(1, 0.1, shape) * region
    target = TARGETS[prior](shape, region)
    expected = Perturbation(target, eta, targets.GAMMA, shrink_stepwise)
    grid = PaddedGrid(region)
    found = grid.pad(field)
    used = targets.perturb(found, targets.make_target(prior, grid), eta)
    np.testing.assert_allclose(grid.view(found).ravel(), expected(field.ravel()), atol=1e-5)
    assert used == expected.eta
    assert target.value(grid.view(found).ravel()) < target.value(field.ravel())


@pytest.mark.parametrize("prior", ["tv", "tikhonov"])
def test_sup_dpa_equals_the_plain_algorithm_under_equal_settings(table, prior):
    shape, eta, iterations = (11, 21), 0.01, 3
    grid, (x, y) = PaddedGrid(np.ones(shape, bool)), smooth_fields(shape).reshape(2, -1)
    x0, y0, unit = x + 0.05, 0.8 * y, np.mean(0.8 * y)
    beta = [lambda x, band=band: unit * np.interp(x, table.x, band) for band in table.bands]
    a = np.array([line(x) * y / unit for line in beta])
    a *= np.random.default_rng(0).normal(1, 0.02, a.shape)
    weights, known = a.mean(axis=1) ** -2.0, np.zeros((2, len(x)))

    def length(row, q, gain):
        known[row] = known[row] * (q > 0) + weights[q] * gain**2
        return weights[q] * gain / known[row]

    def lambda_x(q, x):
        slopes = np.diff(table.bands[q] / table.bands[-1]) * table.nodes_per_x
        return length(0, q, slopes[(x * table.nodes_per_x).astype(int)])

    expected = plain.sup_dpa(
        beta, a, x0, y0 / unit, TARGETS[prior](shape, None),
        eta_x=eta * len(x) ** 0.5, eta_y=eta * len(x) ** 0.5, gamma=targets.GAMMA, t=3,
        lambda_x=lambda_x, lambda_y=lambda q, x: length(1, q, beta[q](x)),
        iterations=iterations, tolerance=0,
    ).solution  # fmt: skip
    fields = grid.pad(np.reshape([x0, y0], (2, *shape)))
    compiled = make_sup_dpa(grid, table, prior, SupDpaConstants(eta, 0.0, iterations, True))
    assert iterate(compiled, grid.pad(a.reshape(-1, *shape)), fields) == iterations
    found = grid.view(fields).reshape(2, -1)
    np.testing.assert_allclose(found, [expected.x, expected.y * unit], rtol=1e-3)


def test_sup_dpa_recovers_exact_coefficients_from_afar_and_stops_by_itself(table):
    shape = SHAPES[1]
    grid, truth = PaddedGrid(np.ones(shape, bool)), smooth_fields(shape)
    a = [np.interp(truth[0], table.x, band) * truth[1] for band in table.bands]
    fields = grid.pad(np.full((2, *shape), 0.3))
    stage = make_sup_dpa(grid, table, "tv", SupDpaConstants(0.0, 1e-4, 50))
    assert iterate(stage, grid.pad(np.array(a)), fields) < 15
    np.testing.assert_allclose(grid.view(fields), truth, rtol=1e-3)
