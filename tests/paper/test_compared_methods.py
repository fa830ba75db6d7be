"""The methods that the paper compares with or names, as plain functions."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse

from tasstream.errors import UserError
from tasstream.model.beams import parallel_beams
from tasstream.model.grid import Grid
from tasstream.model.paths import path_matrix
from tasstream.solvers.paper import (
    TikhonovInverse,
    anneal,
    art,
    mlem,
    nonlinear_fit,
    roughness,
    superiorized_art,
    total_variation,
    two_line,
)

SHAPE = (10, 10)
GRID = Grid(SHAPE, (0, 10), (0, 10))
PATHS = path_matrix(GRID, parallel_beams(GRID, angles_deg=[0, 45, 90, 135], per_view=10))
BLOCK = np.pad(np.full((4, 5), 3.0), ((2, 4), (3, 2)), constant_values=1).ravel()
READINGS = PATHS @ BLOCK
TV = total_variation(SHAPE)

STAGE1 = pytest.mark.parametrize(
    "solve",
    [
        art,
        partial(superiorized_art, target=TV),
        mlem,
        lambda paths, b: TikhonovInverse(paths, roughness(SHAPE))(b),
    ],
    ids=["art", "sup-art", "mlem", "tikhonov"],
)


@pytest.mark.parametrize("relaxation", [0.5, 1.0, 1.5])
def test_art_is_kaczmarzs_loop_over_the_beams(relaxation):
    a = np.full(100, READINGS.sum() / PATHS.sum())
    for _ in range(3):
        for row, reading in zip(PATHS.toarray(), READINGS, strict=True):
            a += relaxation * (reading - row @ a) / (row @ row) * row
        a = a.clip(0)
    np.testing.assert_allclose(art(PATHS, READINGS, sweeps=3, relaxation=relaxation), a, atol=1e-12)


def test_superiorizing_art_lowers_the_target_and_the_error():
    plain, superiorized = art(PATHS, READINGS), superiorized_art(PATHS, READINGS, TV)
    assert TV.value(superiorized) < 0.8 * TV.value(plain)
    assert np.linalg.norm(superiorized - BLOCK) < 0.3 * np.linalg.norm(plain - BLOCK)


def test_mlem_raises_the_likelihood_and_keeps_the_readings_sum():
    fitted = np.array([PATHS @ mlem(PATHS, READINGS, iterations=n) for n in range(8)])
    assert (np.diff((READINGS * np.log(fitted) - fitted).sum(1)) > 0).all()
    np.testing.assert_allclose(fitted.sum(1), READINGS.sum())


def test_the_tikhonov_inverse_minimises_its_stated_objective():
    paths, r = PATHS.toarray(), roughness(SHAPE).toarray()
    alpha = 1e-5 * 100 * np.square(paths.sum(1)).sum()
    level = READINGS.sum() / paths.sum()
    normal = paths.T @ paths + alpha * (r.T @ r + np.eye(100) / 100**2)
    expected = np.linalg.solve(normal, paths.T @ READINGS + alpha * level / 100**2)
    np.testing.assert_allclose(TikhonovInverse(PATHS, roughness(SHAPE))(READINGS), expected)


@STAGE1
@pytest.mark.parametrize("unit", [1e-9, 1])
def test_stage_1_explains_the_readings_in_any_unit(solve, unit):
    a = solve(PATHS, unit * READINGS) / unit
    assert np.linalg.norm(PATHS @ a - READINGS) < 0.05 * np.linalg.norm(READINGS)


@STAGE1
def test_stage_1_leaves_out_missing_readings_and_beams_that_miss(solve):
    paths = sparse.vstack([PATHS, sparse.csr_array((1, 100))], format="csr")
    readings = np.append(paths[:-1] @ np.full(100, 2.0), 77)
    readings[[3, 20]] = np.nan, np.inf
    np.testing.assert_allclose(solve(paths, readings), 2, rtol=1e-2)


@STAGE1
@pytest.mark.parametrize("value", [0, np.nan])
def test_stage_1_gives_zeros_for_no_signal(solve, value):
    np.testing.assert_array_equal(solve(PATHS, np.full(40, value)), 0)


@STAGE1
def test_stage_1_refuses_readings_of_another_shape(solve):
    with pytest.raises(UserError, match="one feature's 40"):
        solve(PATHS, np.ones((2, 40)))


def test_nonlinear_fitting_recovers_the_fields_from_exact_coefficients(table, gas):
    fields, converged = nonlinear_fit(table, gas.a, *gas.start)
    assert converged.all()
    np.testing.assert_allclose(fields, gas.truth, rtol=1e-3)


@pytest.mark.parametrize("pair", [(4, 7), (7, 4)])
def test_two_lines_in_either_order_recover_the_fields(table, gas, pair):
    fields = two_line([table.beta[k] for k in pair], gas.a[list(pair)])
    np.testing.assert_allclose(fields, gas.truth, rtol=1e-5)


def test_a_ratio_that_no_temperature_explains_gives_the_nearer_bound(table):
    fields = two_line((table.beta[4], table.beta[7]), [[1, 0], [-1, 1]])
    np.testing.assert_allclose(fields.x, [800, 2400])


def test_two_lines_whose_ratio_turns_are_refused():
    with pytest.raises(UserError, match="does not rise or fall all the way"):
        two_line((np.ones_like, lambda x: 2 + np.sin(x / 100)), np.ones((2, 1)))


def test_annealing_recovers_a_small_grid_from_exact_readings(table):
    paths = sparse.csr_array([[1.0, 0], [1, 1], [0, 1], [2, 1]])
    x, y = np.array([900.0, 1900]), np.array([0.15, 0.04])
    readings = (table(x) * y) @ paths.T
    readings[:, 3] = np.nan
    fields, _ = anneal(paths, readings, table, (800, 2400), (0.005, 0.2), evaluations=2000)
    np.testing.assert_allclose(fields, [x, y], rtol=1e-3)
