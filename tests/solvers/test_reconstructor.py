import numpy as np
import pytest

from tasstream import Instrument, Reconstructor, UserError, load_instrument
from tasstream.config.presets import water_lines
from tasstream.solvers.tracking import tracker
from tasstream.solvers.tracking.passes import PassConstants
from tasstream.solvers.tracking.tuning import Tuning
from tests.solvers.scenes import Stream, swaying


@pytest.mark.parametrize("method", ["two-stage", "joint"])
@pytest.mark.parametrize(
    ("preset", "limits"),
    [("paper", (0.015, 0.025)), ("fan", (0.02, 0.03)), ("two-line", (0.04, 0.06))],
)
def test_defaults_follow_a_moving_flame(preset, limits, method):
    instrument = load_instrument(preset).replace(solver={"method": method})
    results, errors = Stream(instrument).solve(Reconstructor(instrument))
    assert np.all(errors[10:].mean(axis=0) < limits)
    assert {(result.quality, result.reasons) for result in results} == {("good", ())}
    assert [result.warm for result in results] == [False] + [True] * 29
    for field in results[-1].temperature, results[-1].mole_fraction:
        assert np.array_equal(np.isfinite(field), instrument.grid.region)


def test_a_warm_start_reaches_a_cold_starts_accuracy_in_far_fewer_iterations(paper, stream):
    warm, warm_errors = stream.solve(Reconstructor(paper))
    cold, cold_errors = stream.solve(Reconstructor(paper.replace(solver={"warm_start": False})))
    assert not any(result.warm for result in cold)
    assert np.all(warm_errors[1:].mean(axis=0) < cold_errors[1:].mean(axis=0))
    assert 10 * sum(r.iterations for r in warm[1:]) < sum(r.iterations for r in cold[1:])


def test_a_cold_start_needs_its_iterations(paper, stream, clean_errors, monkeypatch):
    hasty = Tuning(passes=PassConstants(cold_passes=3))
    monkeypatch.setattr(tracker, "Tuning", lambda: hasty)
    result = Reconstructor(paper).solve(stream.frames[20])
    assert np.all(stream.error(20, result) > 2 * clean_errors[20])


def test_a_new_run_forgets_the_last(paper, stream):
    used = Reconstructor(paper)
    stream.solve(used, run="first")
    again, fresh = (r.solve(stream.frames[3], run="second") for r in (used, Reconstructor(paper)))
    assert not again.warm
    assert np.array_equal(again.temperature, fresh.temperature)


@pytest.mark.parametrize(
    "solver", [{}, {"method": "joint"}, {"stage1": "tikhonov"}, {"stage2": "two-line"}], ids=str
)
def test_a_snapshot_resumes_exactly(paper, stream, solver):
    first, second = (Reconstructor(paper.replace(solver=solver)) for _ in range(2))
    frames = [frame * np.where(np.arange(160) == 60, 3, 1) for frame in stream.frames[:9]]
    for frame in frames[:5]:
        first.solve(frame, run="r")
    second.restore(first.snapshot(), "r")
    for frame in frames[5:]:
        a, b = first.solve(frame, run="r"), second.solve(frame, run="r")
        assert b.warm
        assert np.array_equal(a.mole_fraction, b.mole_fraction)
        assert a.reasons == b.reasons


def test_a_snapshot_of_another_shape_gives_a_cold_start(paper, stream):
    other = Reconstructor(paper)
    other.restore({"warm": np.array(True), "state": np.ones(3)})
    assert not other.solve(stream.frames[0]).warm


@pytest.mark.parametrize("pressure_atm", [0.02, 30])
@pytest.mark.parametrize(
    "features",
    [("6807.83", "7306.75"), ("7161.41", "7429.72"), ("7153.74", "7185.60", "7450.93")],
    ids="+".join,
)
def test_any_features_work_at_any_pressure(paper, features, pressure_atm):
    instrument = paper.replace(lines=water_lines(*features))
    stream = Stream(instrument, 12, pressure_atm=pressure_atm)
    _, errors = stream.solve(Reconstructor(instrument), pressure_atm=pressure_atm)
    assert np.all(errors[-1] < [0.04, 0.09])


def test_a_trace_gas_is_solved_as_well_as_a_rich_one(paper, clean_errors):
    def trace(u, v, frame):
        temperature, fraction = swaying(u, v, frame)
        return temperature, 1e-6 * fraction

    _, errors = Stream(paper, 10, trace).solve(Reconstructor(paper))
    np.testing.assert_allclose(errors, clean_errors[:10], rtol=0.05)


@pytest.mark.parametrize("shape", [(2, 2), (5, 3), (17, 45), (100, 70)], ids=str)
def test_any_grid_shape_puts_the_flame_in_its_place(paper, shape):
    instrument = paper.replace(grid={"shape": shape, "x_cm": [-5, 5], "y_cm": [-4, 4]})
    stream = Stream(instrument, 6)
    results, errors = stream.solve(Reconstructor(instrument))
    assert results[-1].temperature.shape == shape
    assert np.all(errors[-1] < (0.04 if min(shape) > 10 else 0.25))


def test_ambient_water_is_taken_off(paper, clean_errors):
    beams = paper.beams.reshape(-1, 2, 2)
    longer = beams.mean(axis=1, keepdims=True) * -1 + 2 * beams
    humid = Instrument.from_dict(
        paper.to_dict()
        | {
            "beams": {"segments": longer.reshape(-1, 4).tolist()},
            "ambient": {"temperature_K": 296, "mole_fraction": 0.01},
        }
    )
    stream = Stream(humid, 10, noise=0.002)
    assert np.all(stream.solve(Reconstructor(humid))[1][-1] < clean_errors[9])
    unaware = Reconstructor(humid.replace(ambient=None))
    assert stream.solve(unaware)[0][-1].quality != "good"


@pytest.mark.parametrize("preset", ["paper", "two-line"])
def test_the_residual_is_that_of_the_published_fields(preset):
    instrument = load_instrument(preset)
    frame = Stream(instrument, 1).frames[0]
    frame[0, 5] = np.nan
    result = Reconstructor(instrument).solve(frame)
    alpha = instrument.lines.strengths(result.temperature.ravel()) * result.mole_fraction.ravel()
    misfit = frame - (instrument.paths @ alpha.T).T
    expected = np.sqrt(np.nansum(misfit**2) / np.nansum(frame**2))
    assert result.residual == pytest.approx(expected, rel=0.01)


def test_a_jump_is_followed_at_once(paper, clean_errors):
    def throttled(u, v, frame):
        temperature, fraction = swaying(u, v, frame)
        return (temperature, fraction) if frame >= 15 else (0.6 * temperature, 0.4 * fraction)

    _, errors = Stream(paper, 17, throttled).solve(Reconstructor(paper))
    assert np.all(errors[15:] < [[2.2], [1.6]] * clean_errors[0])


@pytest.mark.parametrize("preset", ["paper", "two-line"])
def test_a_steady_flame_gives_steady_fields(preset):
    instrument = load_instrument(preset)
    stream, solver = Stream(instrument, 1, noise=0), Reconstructor(instrument)
    results = [solver.solve(stream.frames[0]) for _ in range(1000)]
    assert np.abs(results[-1].temperature - results[-2].temperature).max() < 15
    assert np.all(stream.error(0, results[-1]) < 1.3 * stream.error(0, results[0]) + 0.006)
    assert {result.quality for result in results} == {"good"}


def test_every_layout_of_an_array_gives_the_same_fields(paper, stream):
    frame = stream.frames[0].astype("f4")
    frozen = np.frombuffer(frame.tobytes(), "f4").reshape(frame.shape)
    forms = frame, frozen, frame.astype(">f8"), np.asfortranarray(frame), frame.tolist()
    solver = Reconstructor(paper)
    first, *others = (solver.solve(form, run=str(n)).temperature for n, form in enumerate(forms))
    assert all(np.array_equal(first, other) for other in others)


def test_a_wrong_shape_or_pressure_is_named(paper, stream):
    solver = Reconstructor(paper)
    with pytest.raises(UserError, match=r"shape \[160, 10\].*\[10, 160\]"):
        solver.solve(stream.frames[0].T)
    with pytest.raises(UserError, match="pressure is 101325"):
        solver.solve(stream.frames[0], 101325)


def solve_with_beams(paper, beams):
    instrument = paper.replace(beams={"segments": beams.tolist()})
    return Stream(instrument, 3).solve(Reconstructor(instrument))[0][-1]


def test_pixels_far_from_every_beam_are_not_supported(paper):
    level, upright = paper.beams[:20], paper.beams[100:120]  # the lower half, and the left half
    supported = solve_with_beams(paper, np.vstack([level, upright])).supported
    assert supported[:20, :20].all()
    assert not supported[30:].any()
    assert not supported[:, 30:].any()


def test_one_row_of_beams_supports_nothing_and_says_why(paper):
    stream, result = Stream(paper, 3), solve_with_beams(paper, paper.beams[:40])
    assert (result.quality, result.supported.any()) == ("degraded", False)
    assert "one direction" in result.reasons[0]
    error = np.abs(result.temperature - stream.truths[-1][0])
    assert np.mean(error < 2 * result.temperature_sd) > 0.7
