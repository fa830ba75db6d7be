import numpy as np
import pytest

from tasstream.errors import UserError
from tasstream.solvers.paper import alternating_fixed_points, cyclic_sequential


def onto_line(normal, offset):
    normal = np.array(normal, float)
    return lambda x: x + (offset - normal @ x) / (normal @ normal) * normal


def test_projections_reach_a_point_of_all_their_sets():
    def onto_disc(x):
        return x / max(1, np.linalg.norm(x))

    operators = [onto_line([1, 1], 1.2), onto_disc]
    run = cyclic_sequential(operators, [5, -3], tolerance=1e-9, iterations=200)
    assert run.stop == "converged"
    assert run.solution.sum() == pytest.approx(1.2)
    assert np.linalg.norm(run.solution) <= 1 + 1e-9


def test_the_relaxation_is_asked_for_by_step_across_cycles():
    operators = [lambda x: x + 1, lambda x: x + 10]
    run = cyclic_sequential(operators, [0], relaxation=lambda step: step / 2, iterations=2)
    np.testing.assert_allclose(run.history, [[0], [0 + 5], [5 + 1 + 15]])


def test_sets_that_do_not_meet_use_up_the_iterations():
    run = cyclic_sequential([onto_line([1, 0], 0), onto_line([1, 0], 1)], [4, 4])
    assert (run.stop, run.iterations) == ("iterations", 50)


@pytest.mark.parametrize("operator", [lambda x: 1.1 * x, lambda x: -9 * x, np.exp, np.log])
def test_an_operator_that_runs_away_is_reported_as_divergence(operator):
    run = cyclic_sequential([operator], [2.0])
    assert run.stop == "diverged"
    assert np.isfinite(run.solution).all()


@pytest.mark.parametrize(
    ("operators", "relaxation", "message"), [([], 1, "no operators"), ([abs], 2.5, "from 0 to 2")]
)
def test_settings_outside_algorithm_1_are_refused(operators, relaxation, message):
    with pytest.raises(UserError, match=message):
        cyclic_sequential(operators, [1], relaxation=relaxation)


BETA = [lambda x, y: x + y, lambda x, y: np.tanh(x) + y]
X, Y = np.array([1.0, 0.5]), np.array([0.25, 2.0])
B = [beta(X, Y) for beta in BETA]


def test_alternating_fixed_points_solve_a_system_from_a_start_on_the_solutions_diagonal():
    run = alternating_fixed_points(BETA, B, X + 3, Y + 3, relaxation=0.4, tolerance=1e-9)
    assert run.stop == "converged"
    np.testing.assert_allclose(run.solution, [X, Y], atol=1e-8)


def test_alternating_fixed_points_cannot_change_x_minus_y_and_do_not_claim_to_converge():
    run = alternating_fixed_points(BETA, B, 4, 1, relaxation=0.4)
    assert run.stop == "iterations"
    np.testing.assert_allclose([x - y for x, y in run.history], 3)
