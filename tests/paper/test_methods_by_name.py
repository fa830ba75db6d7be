"""The methods in the form that an instrument file chooses."""

from typing import get_args

import numpy as np
import pytest

from tasstream.errors import UserError
from tasstream.model.settings.solver import SolverSettings
from tasstream.solvers.paper.methods import ONE_STEP, STAGE1, STAGE2
from tests.paper.scenes import observe, small, worst_error


def exact_coefficients(instrument, dilution=1):
    temperature, fraction = truth = np.multiply(observe(instrument)[1], [[[1]], [[dilution]]])
    a = instrument.lines.strengths(np.nan_to_num(temperature, nan=300)) * np.nan_to_num(fraction)
    return a, truth


@pytest.mark.parametrize(
    ("key", "methods", "others"),
    [
        ("stage1", STAGE1, {"adaptive"}),
        ("stage2", STAGE2, {"sup-dpa"}),
        ("method", ONE_STEP, {"two-stage", "joint"}),
    ],
)
def test_the_instrument_file_accepts_exactly_these_names(key, methods, others):
    assert set(get_args(SolverSettings.model_fields[key].annotation)) == set(methods) | others


@pytest.mark.parametrize("name", STAGE1)
def test_each_stage_1_finds_the_flame_though_a_beam_is_missing(name):
    instrument = small(10)
    readings, truth = observe(instrument)
    readings[:, 14] = np.nan
    a = STAGE1[name](instrument)(readings, None)
    assert np.isfinite(a).all()
    assert worst_error(STAGE2["dpa"](instrument)(a, None), truth) < 0.1


@pytest.mark.parametrize("dilution", [1, 1e-4])
@pytest.mark.parametrize(
    ("name", "prior", "limit"),
    [
        ("dpa", "tv", 1e-3),
        ("nf", "tv", 1e-3),
        ("two-line", "tv", 1e-3),
        ("paper-sup-dpa", "tv", 0.05),  # total variation goes on flattening exact fields
        ("paper-sup-dpa", "tikhonov", 1e-3),
    ],
)
def test_each_stage_2_recovers_exact_coefficients_of_any_size(name, prior, limit, dilution):
    instrument = small(16, solver={"prior": prior})
    a, truth = exact_coefficients(instrument, dilution)
    found = STAGE2[name](instrument)(a, None)
    assert found.failure is None
    assert worst_error(found, truth) < limit


def test_a_warm_start_saves_dpa_iterations():
    instrument = small(16)
    a, solve = exact_coefficients(instrument)[0], STAGE2["dpa"](instrument)
    cold = solve(a, None)
    assert solve(a, cold).iterations == 1 < cold.iterations


@pytest.mark.parametrize("name", STAGE2)
def test_each_stage_2_does_without_a_dark_feature(name):
    instrument = small(16)
    a, truth = exact_coefficients(instrument)
    a[1] = 0  # the line of lowest energy, by which DPA would divide
    assert worst_error(STAGE2[name](instrument)(a, None), truth) < 0.05


@pytest.mark.parametrize("name", STAGE2)
def test_each_stage_2_says_when_there_is_no_signal_and_then_recovers(name):
    instrument = small(16)
    (a, truth), solve = exact_coefficients(instrument), STAGE2[name](instrument)
    dark = solve(0 * a, None)
    assert "signal" in dark.failure
    assert np.isfinite(dark[:2]).all()
    assert worst_error(solve(a, dark), truth) < 0.05


@pytest.mark.parametrize("name", STAGE2)
def test_each_stage_2_keeps_to_the_range_on_coefficients_of_no_gas(name):
    instrument = small(5, solver={"temperature_K": [500, 2500]})
    rng = np.random.default_rng(0)
    a = rng.lognormal(-5, 4, (4, 5, 5)) * rng.choice([1, 1, 1, 0, -1e-3, np.nan], (4, 5, 5))
    found = STAGE2[name](instrument)(a, None)
    assert ((found.temperature >= 500) & (found.temperature <= 2500)).all()
    assert ((found.mole_fraction >= 0) & (found.mole_fraction <= 1)).all()


def test_annealing_refuses_a_large_grid_at_once(paper):
    with pytest.raises(UserError, match="at most 100 pixels, and there are 1600"):
        ONE_STEP["annealing"](paper)
