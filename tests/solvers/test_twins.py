"""The kernels against their plain twins, with the default constants, in the midst of a stream."""

import copy

import numpy as np
import pytest
from scipy.linalg import block_diag

from tasstream import Reconstructor
from tasstream.jit.padded_grid import PaddedGrid
from tasstream.solvers.noise import learning, model, pooling
from tasstream.solvers.operators.line_strengths import LineStrengthTable
from tasstream.solvers.tracking import prior, stage1
from tests.solvers import twins
from tests.solvers.scenes import Stream

SHAPE = 12, 18  # padded at the ends of both rows and columns


@pytest.fixture(scope="module")
def instrument(paper):
    return paper.replace(
        grid={"shape": SHAPE, "x_cm": [-4.5, 4.5], "y_cm": [-3, 3]},
        beams={"parallel": {"angles_deg": [0, 50, 90, 140], "per_view": 14, "length_cm": 14}},
        ambient={"mole_fraction": 0.002},
    )


@pytest.fixture(scope="module")
def table(instrument):
    return LineStrengthTable(instrument.lines, (250.0, 3500.0))


@pytest.fixture
def parts(instrument):
    """After frames with missing readings, and stated deviations for three features."""
    solver, rng = Reconstructor(instrument), np.random.default_rng(0)
    for frame in Stream(instrument, 6).frames:
        sd = np.full(frame.shape, np.nan)
        sd[:3] = frame[:3] * rng.uniform(0.005, 0.03, frame[:3].shape)
        solver.solve(np.where(rng.random(frame.shape) < 0.05, np.nan, frame), absorbance_sd=sd)
    return solver._method.parts


def assert_close(found, expected, share=1e-3):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


def test_stage_1_equals_its_twin(parts, instrument, table):
    grid, beams = PaddedGrid(instrument.grid.region), len(instrument.beams)
    stage, bands, damping = parts.stage1, parts.bands, parts.constants.damping
    x, y = grid.view(parts.fields).astype(float)
    ratios = bands.signal_to_noise[:beams]
    start = stage.constants.memory * stage.multipliers[:beams] * ratios / (ratios**2 + 1e-9)
    prior.whiten(parts.prior, parts.fields, 1.0)
    prior.reweigh(parts.prior)
    prior.differentiate(parts.prior)
    stage1.take_step(stage, parts.prior, parts.fields, bands, damping)

    w, cholesky, root = twins.whiten(x, y, parts.prior.constants)
    q = twins.reweigh(w, SHAPE, parts.prior.constants)
    gradient = w @ q.whole
    assert_close(grid.view(parts.prior.gradient).reshape(2, -1), gradient, 3e-3)

    alpha, _, jacobian = twins.linearise(x, y, root, cholesky, table)
    a = np.einsum("ib,ip,bwp->ibwp", bands.scales[:beams], instrument.paths.toarray(), jacobian)
    k = twins.approximate_covariance(q, damping, stage.constants)
    guess = stage.preconditioner
    gain = stage.constants.typical_gain / (x.size * damping)
    modes, typical = np.hstack(guess.to_modes)[:beams], guess.shares @ bands.scales**2
    precondition = twins.preconditioner(modes, guess.eigenvalues, gain, typical**0.5, jacobian)

    step = twins.stage1_step(
        a.reshape(4 * beams, -1),
        block_diag(k, k),
        gradient.ravel(),
        bands.residuals[:beams].ravel(),
        start.ravel(),
        precondition,
        stage.constants.directions,
    )
    expected = twins.coefficients_after(step, alpha, jacobian) / alpha - 1
    assert np.abs(expected).max() > 0.003
    assert_close(grid.view(stage.coefficients).reshape(4, -1) / alpha - 1, expected, 0.02)


def test_the_noise_model_equals_its_twin(parts, table):
    noise, frame, predicted = parts.noise, parts.frame, parts.predicted
    c, wrong = noise.constants, np.arange(predicted.shape[1]) == 5
    used, exact = (frame.usable > 0) & ~wrong, predicted.astype(float)
    model.set_scales(noise, frame, predicted, wrong)
    reduced_chi_square = model.set_weights(noise, frame, predicted, wrong, 1.0)
    pooling.pool(parts.bands, frame.values, predicted, noise.weights, c.variance_inflation)

    inverse, stated = twins.inverse_scales(frame, exact, used, c)
    weights, misfit, expected = twins.weights(
        frame, exact, used, inverse, np.maximum(noise.noise, stated).clip(noise.least_variance), c
    )
    assert np.count_nonzero(stated) == 3
    np.testing.assert_allclose(noise.weights, weights, rtol=1e-5)
    np.testing.assert_allclose(noise.misfit, misfit, rtol=1e-5)
    assert reduced_chi_square == pytest.approx(expected, rel=1e-5)
    residuals, scales = twins.pooled_residuals(
        frame.values, exact, weights, table, c.variance_inflation
    )
    assert_close(parts.bands.residuals[: len(wrong)], residuals)
    assert_close(parts.bands.scales[: len(wrong)], scales)

    frame.values[:] *= np.random.default_rng(1).normal(1, 0.01, used.shape)
    frames = [noise.before_last, noise.last, np.where(used, frame.values, np.nan)]
    expected = twins.learn_noise(copy.deepcopy(noise), frames, inverse, 6, c)
    model.learn_noise(noise, frame, 6.0)
    np.testing.assert_allclose(
        [noise.lasting_misfit, noise.jitter, noise.noise], expected, rtol=1e-5
    )


def test_the_learner_equals_its_twin(parts):
    learner, frame = parts.learner, parts.frame
    c, sds, before = learner.constants, learner.spreads, copy.deepcopy(learner.flaws)
    learning.learn_flaws(learner, frame, parts.predicted, parts.noise)

    residual, signal, weights = (
        frame.values - parts.predicted,
        parts.predicted + frame.air,
        parts.noise.weights,
    )
    rate = c.first_rate / (1 + learner.progress["age"][0] / c.halving_frames)
    by_feature = c.feature_evidence
    unseen, plain = (
        learner.patterns[:2],
        before.feature_gain @ learner.patterns.T @ learner.patterns,
    )
    by_feature *= (1 + np.sum((before.feature_gain - plain) ** 2) / sds.feature_gain**2) / 8
    offset_sd = sds.offset * learner.level[:, None]
    for name, effect, evidence, axis, sd, pace in [
        ("feature_gain", signal, by_feature, 1, sds.feature_gain, c.feature_rate),
        ("beam_gain", signal, c.beam_evidence, 0, sds.beam_gain, rate),
        ("shift", learner.slopes, c.shift_evidence, 0, sds.shift, rate),
        ("reading_gain", signal, c.reading_evidence, (), sds.reading_gain, rate),
        ("offset", 1, c.reading_evidence, (), offset_sd, rate),
    ]:
        moved = twins.moved_flaw(
            getattr(before, name), effect, residual, evidence * weights, axis, sd, pace
        )
        if name == "feature_gain":
            moved -= unseen.T @ unseen @ moved
        if name == "beam_gain":
            moved -= moved[moved != 0].mean() * (moved != 0)
        assert_close(getattr(learner.flaws, name), moved)
