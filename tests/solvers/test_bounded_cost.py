"""Faults that change in every frame must not make every frame dear."""

import numpy as np

from tasstream import Reconstructor
from tasstream.solvers.uncertainty.blind_spots import BlindSpots
from tests.solvers.scenes import Stream


def test_beams_that_fail_anew_in_each_frame_are_surveyed_seldom_and_a_lasting_loss_at_once(
    paper, monkeypatch
):
    surveys, survey, rng = [], BlindSpots._unseen, np.random.default_rng(0)
    monkeypatch.setattr(
        BlindSpots, "_unseen", lambda self, lost: surveys.append(lost) or survey(self, lost)
    )
    solver, frames = Reconstructor(paper), Stream(paper, 130).frames
    for frame in frames[:80]:
        field = solver.solve(np.where(rng.random(160) < 0.3, np.nan, frame))
        assert field.quality == "degraded" and len(field.dead_beams) > 20
    assert 10 <= len(surveys) <= 15
    *_, before = (solver.solve(frame) for frame in frames[80:-1])
    after = solver.solve(np.where(np.arange(160) < 60, np.nan, frames[-1]))
    assert surveys[-1] == (np.arange(160) < 60).tobytes()
    assert after.temperature_sd.mean() > 1.05 * before.temperature_sd.mean()


def test_a_hurried_first_frame_settles_keeps_nothing_of_the_last_run_and_resumes_exactly(
    paper, stream, clean_errors
):
    solver, resumed = Reconstructor(paper), Reconstructor(paper)
    stream.solve(solver, run="before")
    solver.hurry()
    resumed.restore(solver.snapshot(), "before")
    first, twin = (one.solve(stream.frames[0], run="hurried") for one in (solver, resumed))
    assert np.array_equal(first.temperature, twin.temperature)
    assert not first.warm and first.iterations <= 3 and "settling" in first.reasons[0]
    assert first.calibration.frames == 0 and np.all(first.calibration.gain == 1)
    resumed.restore(solver.snapshot(), "hurried")
    for frame in stream.frames[1:]:
        field, twin = (one.solve(frame, run="hurried") for one in (solver, resumed))
        assert np.array_equal(field.temperature, twin.temperature)
        assert np.array_equal(field.error_modes, twin.error_modes)
    assert field.quality == "good" and np.all(stream.error(-1, field) < 1.5 * clean_errors[-1])
