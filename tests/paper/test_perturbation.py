"""The target functions, and the perturbations that lower them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tasstream.solvers.paper import (
    Target,
    shrink_by_bisection,
    shrink_stepwise,
    tikhonov,
    total_variation,
)
from tasstream.solvers.paper.perturbation import Perturbation

SHAPE = (4, 5)
fields = arrays(float, 20, elements=st.floats(-3, 3), fill=st.nothing())
regions = st.none() | arrays(bool, SHAPE, fill=st.nothing())
priors = st.sampled_from([total_variation, tikhonov])
searches = st.sampled_from([shrink_by_bisection, shrink_stepwise])


def test_total_variation_of_a_step_is_its_height_times_its_length():
    step = np.tile([0.0, 0, 3, 3, 3], 4)
    assert total_variation(SHAPE, epsilon=0).value(step) == 12
    assert total_variation(SHAPE).value(0 * step) == pytest.approx(20 * np.sqrt(1e-5))


def test_tikhonov_compares_each_pixel_with_the_mean_of_those_round_it():
    spike = np.eye(9)[4]
    assert tikhonov((3, 3)).value(spike) == pytest.approx(1 + 4 / 3**2 + 4 / 5**2)


@given(regions, st.floats(-3000, 3000))
def test_tikhonov_is_zero_on_a_constant_field(region, level):
    assert tikhonov(SHAPE, region).value(np.full(20, level)) == pytest.approx(0, abs=1e-18)


@given(priors, regions, fields)
def test_gradients_match_finite_differences(prior, region, z):
    phi, h = prior(SHAPE, region), 1e-6
    slopes = [(phi.value(z + step) - phi.value(z - step)) / (2 * h) for step in h * np.eye(20)]
    np.testing.assert_allclose(phi.gradient(z), slopes, atol=1e-6)


@given(priors, arrays(bool, SHAPE, fill=st.nothing()), fields, fields)
def test_pixels_outside_the_region_do_not_count(prior, region, z, other):
    phi = prior(SHAPE, region)
    assert phi.value(np.where(region.ravel(), z, other)) == pytest.approx(phi.value(z))


@given(priors, regions, fields, st.floats(1e-3, 5e6), st.floats(0.1, 0.9), searches)
def test_perturbations_never_raise_the_target_and_never_grow(prior, region, z, eta, gamma, search):
    phi = prior(SHAPE, region)
    perturb = Perturbation(phi, eta, gamma, search)
    for _ in range(5):
        moved = perturb(z)
        assert phi.value(moved) <= phi.value(z)
        assert perturb.eta <= eta
        z, eta = moved, perturb.eta


@given(fields, st.floats(1e-3, 100))
def test_bisection_does_not_raise_a_target_that_is_not_convex(z, eta):
    wavy = Target(lambda z: np.sin(5 * z).sum(), lambda z: 5 * np.cos(5 * z))
    assert wavy.value(Perturbation(wavy, eta, 0.999)(z)) <= wavy.value(z)


@given(priors, st.integers(0, 2**32), st.floats(1e-2, 5e6), st.floats(0.5, 0.95))
def test_bisection_finds_the_eta_of_the_literal_loop(prior, seed, eta, gamma):
    z = np.random.default_rng(seed).normal(size=20)
    quick = Perturbation(prior(SHAPE), eta, gamma, shrink_by_bisection)
    literal = Perturbation(prior(SHAPE), eta, gamma, shrink_stepwise)
    moved = quick(z)
    np.testing.assert_allclose(moved, literal(z), atol=1e-9)
    assert np.linalg.norm(moved - z) == pytest.approx(literal.eta)
    assert literal.eta > 0


def test_bisection_takes_dozens_of_trials_where_the_loop_takes_thousands():
    def trials(search):
        tried = []
        search(lambda eta: tried.append(eta) or eta > 10, 5e6, 0.999)
        return len(tried)

    assert trials(shrink_stepwise) == 13_117
    assert trials(shrink_by_bisection) < 30


@pytest.mark.parametrize("search", [shrink_by_bisection, shrink_stepwise])
def test_the_search_ends_when_the_gradient_points_the_wrong_way(search):
    wrong = Target(lambda z: z.sum(), lambda z: -np.ones_like(z))
    np.testing.assert_array_equal(Perturbation(wrong, 1, 0.9, search)(np.zeros(1)), 0)


@pytest.mark.parametrize("prior", [total_variation, tikhonov])
def test_a_field_with_no_gradient_is_left_alone(prior):
    perturb = Perturbation(prior(SHAPE), 10, 0.999)
    np.testing.assert_array_equal(perturb(np.zeros(20)), 0)
    assert perturb.eta == 10
