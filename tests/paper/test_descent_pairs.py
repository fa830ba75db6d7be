import numpy as np
import pytest

from tasstream.errors import UserError
from tasstream.solvers.paper import (
    Target,
    dpa,
    shrink_stepwise,
    sup_dpa,
    tikhonov,
    total_variation,
)

PRIORS = pytest.mark.parametrize(("prior", "eta_x"), [(total_variation, 5e6), (tikhonov, 5e4)])


def test_one_iteration_is_algorithm_2_worked_by_hand():
    """x: 1, 1, 1 + 0.5·(6/2 − 1) = 2. y: 1, 1 + 0.1·(2 − 1) = 1.1, 1.1 + 0.1·(6 − 2·1.1) = 1.48."""
    run = dpa([np.ones_like, lambda x: x], [[2], [6]], 1, 1, lambda_x=0.5, lambda_y=0.1)
    np.testing.assert_allclose(run.history[:2], [[[1], [1]], [[2], [1.48]]])
    assert run.residuals[:2] == pytest.approx([1 + 5, 0.52 + 3.04])


@PRIORS
def test_sup_dpa_by_default_is_algorithm_4_with_the_papers_constants(table, gas, prior, eta_x):
    phi, a, beta = prior(gas.shape), gas.a, table.beta
    eta = {"x": eta_x, "y": 10}

    def perturbed(name, z):
        v = -phi.gradient(z) / np.linalg.norm(phi.gradient(z))
        level = phi.value(z)
        while phi.value(z + eta[name] * v) > level:
            eta[name] *= 0.999
        return z + eta[name] * v

    x, y = gas.start
    for _ in range(2):
        for q in range(10):
            z = perturbed("x", x)
            x = z + 1000 * (a[q] / a[0] - beta[q](z) / beta[0](z))
        for q in range(10):
            z = perturbed("y", y)
            y = z + 2 * (a[q] - beta[q](x) * z)

    changes = {} if prior is total_variation else {"eta_x": eta_x}
    run = sup_dpa(beta, a, *gas.start, phi, iterations=2, **changes)
    np.testing.assert_allclose(run.solution, [x, y], rtol=1e-7)


def test_dpa_recovers_the_fields_from_exact_coefficients(table, gas):
    run = dpa(table.beta, gas.a, *gas.start, tolerance=1e-8, iterations=1000)
    assert run.stop == "converged"
    np.testing.assert_allclose(run.solution, gas.truth, rtol=1e-5)


@PRIORS
def test_sup_dpa_recovers_a_uniform_gas_which_its_prior_does_not_oppose(table, gas, prior, eta_x):
    a = table(np.full(36, 1500.0)) * 0.1
    settings = {"eta_x": eta_x, "tolerance": 1e-7, "iterations": 300}
    run = sup_dpa(table.beta, a, *gas.start, prior(gas.shape), **settings)
    assert run.stop == "converged"
    np.testing.assert_allclose(run.solution.x, 1500, rtol=1e-4)
    np.testing.assert_allclose(run.solution.y, 0.1, rtol=1e-4)


@PRIORS
def test_sup_dpa_ends_with_a_lower_target_than_dpa(table, gas, prior, eta_x):
    phi = prior(gas.shape)
    a = gas.a * np.random.default_rng(1).uniform(0.9, 1.1, gas.a.shape)
    plain = dpa(table.beta, a, *gas.start).solution
    superiorized = sup_dpa(table.beta, a, *gas.start, phi, eta_x=eta_x).solution
    assert phi.value(superiorized.x) < phi.value(plain.x)
    assert phi.value(superiorized.y) < phi.value(plain.y)


@PRIORS
def test_both_searches_for_eta_give_the_same_run(table, gas, prior, eta_x):
    system = table.beta, gas.a, *gas.start, prior(gas.shape)
    quick = sup_dpa(*system, eta_x=eta_x, iterations=5)
    literal = sup_dpa(*system, eta_x=eta_x, iterations=5, search=shrink_stepwise)
    np.testing.assert_allclose(quick.history, literal.history, rtol=1e-7)


def test_sup_dpa_takes_any_target_and_another_for_y(table, gas):
    def near(level):
        return Target(lambda z: np.square(z - level).sum(), lambda z: 2 * (z - level))

    plain = dpa(table.beta, gas.a, *gas.start).solution
    run = sup_dpa(table.beta, gas.a, *gas.start, near(3000), target_y=near(0), eta_x=9, eta_y=1e-3)
    assert (run.solution.x > plain.x).all()
    assert (run.solution.y < plain.y).all()


def test_a_perturbation_stays_where_beta_is_defined(table, gas):
    colder = Target(np.sum, np.ones_like)
    run = sup_dpa(table.beta, gas.a, *gas.start, colder, eta_y=0, iterations=3)
    assert run.iterations == 3
    assert np.isfinite(run.residuals).all()


def test_the_run_stops_at_the_first_residual_under_a_thousandth(table, gas):
    run = dpa(table.beta, gas.a, *gas.start)
    assert run.stop == "converged"
    assert run.residuals[-1] < 1e-3 <= min(run.residuals[:-1])
    assert len(run.history) == len(run.residuals) == run.iterations + 1
    np.testing.assert_array_equal(run.history[0], gas.start)


def test_noisy_coefficients_take_all_fifty_iterations(table, gas):
    a = gas.a * np.random.default_rng(1).uniform(0.9, 1.1, gas.a.shape)
    run = dpa(table.beta, a, *gas.start)
    assert (run.stop, run.iterations) == ("iterations", 50)


@pytest.mark.parametrize("steps", [{"lambda_x": 1e5}, {"lambda_y": 1e3}, {"lambda_y": -0.1}])
@pytest.mark.parametrize("superiorized", [False, True])
def test_unstable_steps_are_reported_as_divergence(table, gas, steps, superiorized):
    system = table.beta, gas.a, *gas.start
    if superiorized:
        run = sup_dpa(*system, total_variation(gas.shape), **steps)
    else:
        run = dpa(*system, **steps)
    assert run.stop == "diverged"
    assert np.isfinite(run.history).all()


def test_a_start_at_the_truth_is_not_divergence_though_noise_raises_the_residual(table, gas):
    run = sup_dpa(table.beta, gas.a, *gas.truth, total_variation(gas.shape), iterations=3)
    assert run.residuals[-1] > 100 * run.residuals[0]
    assert run.stop == "iterations"


def test_bounds_hold_after_every_iteration(table, gas):
    run = dpa(table.beta, gas.a, *gas.start, bounds_x=(1000, 1200), bounds_y=(0.05, 0.06))
    x, y = np.swapaxes(run.history[1:], 0, 1)
    assert (x.min(), x.max(), y.min(), y.max()) == (1000, 1200, 0.05, 0.06)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b": [[1, 2]]}, r"shape \(1, 2\); give \[2, M\]"),
        ({"b": [[0, 1], [1, 1]]}, "holds zeros"),
        ({"b": [[1, 1], [1, np.nan]]}, "NaN"),
        ({"x0": [1, 2, 3]}, "flat vectors of 2"),
        ({"t": 2}, "from 0 to 1"),
        ({"gamma": 1}, "0 < γ < 1"),
    ],
)
def test_a_malformed_system_is_refused_with_the_mend(change, message):
    system = {"beta": [np.ones_like, np.exp], "b": np.ones((2, 2)), "x0": 1, "y0": 1}
    with pytest.raises(UserError, match=message):
        sup_dpa(**system | change, target=total_variation((1, 2)))
