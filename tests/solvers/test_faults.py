import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tasstream import Reconstructor, load_instrument
from tests.solvers.scenes import Stream

FAULTY = range(15, 30)


def set_all(value):
    def spoil(frame):
        frame[:] = value

    return spoil


def swap_bytes(frame):
    with np.errstate(invalid="ignore"):
        frame[:] = frame.astype("f4").byteswap()


def detector_noise_alone(frame):
    frame[:] = np.random.default_rng(0).normal(0, 1e-4, frame.shape)


def shuffle_beams(frame):
    frame[:] = np.random.default_rng(0).permutation(frame, axis=1)


def reverse_features(frame):
    frame[:] = frame[::-1].copy()


@pytest.mark.parametrize("preset", ["paper", "fan", "two-line"])
def test_a_tenth_of_readings_missing_costs_little(preset):
    instrument, rng = load_instrument(preset), np.random.default_rng(0)
    stream = Stream(instrument, 40)

    def punch(frame):
        frame[rng.random(frame.shape) < 0.1] = np.nan

    _, clean = stream.solve(Reconstructor(instrument))
    results, errors = stream.solve(Reconstructor(instrument), punch, range(40))
    assert np.all(errors[10:].mean(axis=0) < 1.5 * clean[10:].mean(axis=0))
    assert {result.quality for result in results} == {"degraded"}
    assert "some readings are missing" in results[-1].reasons


@pytest.mark.parametrize("during", [FAULTY, range(30)], ids=["later", "from the start"])
@pytest.mark.parametrize("factor", [np.nan, 0, 3, 0.6, "stuck"])
@pytest.mark.parametrize(("preset", "beams"), [("paper", (17, 18, 100)), ("two-line", (4, 19))])
def test_wrong_beams_are_named_left_out_and_taken_back(preset, beams, factor, during):
    instrument = load_instrument(preset)
    stream = Stream(instrument, 40)
    if (preset, factor, during.start) == ("two-line", 0.6, 0):
        factor = 0.3  # so few beams cannot tell a mild error from the flame without a clean frame

    def spoil(frame):
        held = stream.frames[during.start][:, beams]
        frame[:, beams] = held if factor == "stuck" else factor * frame[:, beams]

    _, clean = stream.solve(Reconstructor(instrument))
    results, errors = stream.solve(Reconstructor(instrument), spoil, during)
    for result in results[during.start + 2 * (factor == "stuck") : during.stop]:
        assert result.dead_beams == beams
        assert result.quality == "degraded"
        assert f"beams {', '.join(map(str, beams))} " in result.reasons[0]
    assert np.all(errors[FAULTY].mean(axis=0) < 1.5 * clean[FAULTY].mean(axis=0))
    assert {(result.quality, result.dead_beams) for result in results[31:]} == {("good", ())}


def test_beams_that_drift_are_found_before_they_spoil_the_field(paper):
    stream, gain = Stream(paper, 100), iter(np.linspace(1, 1.5, 100))

    def drift(frame):
        frame[:, [15, 100]] *= next(gain)

    results, errors = stream.solve(Reconstructor(paper), drift, range(100))
    assert {result.dead_beams for result in results[40:]} == {(15, 100)}
    assert errors.max() < 0.05


@pytest.mark.parametrize("preset", ["paper", "two-line"])
def test_dry_gas_round_a_plume_does_not_run_hot(preset):
    def plume(u, v, frame):
        return 1500 + 0 * u, 0.1 * np.exp(-(u * u + v * v) / 0.26)

    instrument = load_instrument(preset)
    result = Stream(instrument, 30, plume, noise=0.001).solve(Reconstructor(instrument))[0][-1]
    np.testing.assert_allclose(result.temperature[result.supported], 1500, rtol=0.06)


def test_a_wrong_beams_misfit_is_still_reported(paper, stream):
    frame = stream.frames[0] * np.where(np.arange(160) == 60, 3, 1)
    frame[:, 7] = np.nan
    misfit = Reconstructor(paper).solve(frame).beam_misfit
    assert misfit[60] == pytest.approx(2, abs=0.1)
    assert np.isnan(misfit[7])
    assert np.abs(np.delete(misfit, [7, 60])).max() < 0.05


def test_a_small_hot_spot_is_not_taken_for_wrong_beams(paper):
    def igniting(u, v, frame):
        spot = np.exp(-((u - 0.3) ** 2 + (v + 0.2) ** 2) / 0.01) * (frame >= 10)
        return 700 + 1300 * spot, 0.02 + 0.15 * spot

    results, errors = Stream(paper, 16, igniting).solve(Reconstructor(paper))
    assert not any(result.dead_beams for result in results[11:])
    assert results[-1].temperature.max() > 1500
    assert np.all(errors[-1] < 0.04)


def test_a_flame_without_noise_has_no_stuck_beams(paper):
    def disc(u, v, frame):
        burning = np.clip(4 - 5 * np.hypot(u - 0.01 * (frame % 8 if frame < 12 else 0), v), 0, 1)
        return 500 + 1200 * burning, 0.02 + 0.1 * burning

    results, _ = Stream(paper, 20, disc, noise=0).solve(Reconstructor(paper))
    assert {result.quality for result in results} == {"good"}


def test_zero_and_negative_readings_round_a_flame_are_ordinary_noise(paper):
    def torch(u, v, frame):
        bell = np.exp(-(u * u + v * v) / 0.1)
        return 900 + 900 * bell, 0.15 * bell

    stream, rng = Stream(paper, 15, torch), np.random.default_rng(0)
    level = 0.01 * np.mean(stream.frames[0], axis=1, keepdims=True)

    def digitise(frame):
        frame[:] = np.round(frame / level + rng.normal(0, 1, frame.shape)) * level
        assert (frame == 0).any()
        assert (frame < 0).any()

    results, errors = stream.solve(Reconstructor(paper), digitise, range(15))
    assert {result.quality for result in results[3:]} == {"good"}
    assert errors[-1, 1] < 0.05
    assert results[-1].supported[20, 20]
    assert not results[-1].supported[0, 0]


@pytest.mark.parametrize("method", ["two-stage", "joint"])
@pytest.mark.parametrize(
    "spoil",
    [
        *map(set_all, (0, np.nan, np.inf, 1e30, -1)),
        swap_bytes,
        detector_noise_alone,
        reverse_features,
    ],
)
def test_a_senseless_frame_is_bad_and_soon_forgotten(paper, stream, spoil, method):
    solver = Reconstructor(paper.replace(solver={"method": method}))
    _, clean_errors = stream.solve(solver, run="clean")
    results, errors = stream.solve(solver, spoil, range(20, 23))
    for result in results[20:23]:
        assert result.quality == "bad"
        assert result.reasons
        assert np.isfinite([result.temperature, result.mole_fraction]).all()
        assert np.isfinite(result.residual)
    recovered = 28 if spoil is reverse_features else 23  # only a frame that was solved spoils them
    assert results[23].warm == (recovered == 23)
    assert "good" not in {result.quality for result in results[23 : recovered - 3]}
    assert {result.quality for result in results[recovered:]} == {"good"}
    assert np.all(errors[30:].mean(axis=0) < 1.3 * clean_errors[30:].mean(axis=0))


def test_flame_out_is_told_from_a_dead_instrument(paper, stream):
    solver = Reconstructor(paper)
    noise = np.random.default_rng(0).normal(0, 1e-5, paper.frame_shape)
    out, zeros, dead = (solver.solve(factor * noise) for factor in (1, 0, np.nan))
    assert "the instrument has failed" in zeros.reasons[0]
    assert (out.supported.any(), out.dead_beams) == (False, ())
    assert "flame out" in out.reasons[0]
    garbled = solver.solve(
        np.frombuffer(np.random.default_rng(0).bytes(6400), "f4").reshape(10, -1)
    )
    assert len(dead.dead_beams) == len(zeros.dead_beams) == len(garbled.dead_beams) == 160


def dead_laser(frame):
    frame[4] = 0


def wrong_strength(frame):
    frame[7] *= 1.3


@pytest.mark.parametrize("during", [FAULTY, range(30)], ids=["later", "from the start"])
@pytest.mark.parametrize("spoil", [shuffle_beams, dead_laser, wrong_strength])
def test_readings_that_no_flame_explains_are_never_good(paper, stream, spoil, during):
    results, _ = stream.solve(Reconstructor(paper), spoil, during)
    assert "good" not in {results[index].quality for index in during}
    assert results[-1].quality == "good"


def test_a_flame_beyond_the_temperature_limits_says_so(paper, stream):
    result = Reconstructor(paper.replace(solver={"temperature_K": [300, 1500]})).solve(
        stream.frames[0]
    )
    assert result.temperature.max() == pytest.approx(1500)
    assert any("temperature_K" in reason for reason in result.reasons)


@pytest.fixture(scope="module", params=["two-stage", "joint"])
def battered(request):
    instrument = load_instrument("fan").replace(solver={"method": request.param})
    return Reconstructor(instrument), Stream(instrument, 1).frames[0]


@given(
    seed=st.integers(0, 2**32),
    share=st.floats(0, 1),
    factor=st.floats(width=32) | st.floats(-30, 30),
    axes=st.sampled_from([(4, 1), (1, 120), (4, 120)]),
)
def test_no_readings_break_the_solver(battered, seed, share, factor, axes):
    solver, frame = battered
    hit = np.random.default_rng(seed).random(axes) < share
    result = solver.solve(np.where(hit, frame * factor, frame))
    region = solver.instrument.grid.region
    assert np.all((result.temperature[region] >= 250) & (result.temperature[region] <= 3500.01))
    assert np.all((result.mole_fraction[region] >= 0) & (result.mole_fraction[region] <= 1))
    assert np.isfinite(result.residual)
    assert (result.quality == "good") == (not result.reasons)
    assert [solver.solve(frame).quality for _ in range(12)][-1] != "bad"


@pytest.mark.parametrize("unread", [0, 7])
def test_features_that_are_not_read_do_not_excuse_the_misfit_of_the_others(paper, stream, unread):
    order = np.argsort(paper.lines.energies)
    kept, solver = order[[0, 5, 9]], Reconstructor(paper.replace(calibration={"learn": False}))
    ripple = np.where(np.arange(160) % 4 < 2, 1.06, 0.94)
    for frame in stream.frames:
        frame = frame.copy()
        frame[order[::2]] *= ripple
        frame[order[1::2]] /= ripple
        frame[np.setdiff1d(order, kept)[:unread]] = np.nan
        field = solver.solve(frame)
    assert any("more than their noise" in reason for reason in field.reasons)
