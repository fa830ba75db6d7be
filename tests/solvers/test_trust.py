"""Flawed instruments: what is learnt of them, and whether error bars and flags can be believed."""

from dataclasses import replace

import numpy as np
import pytest

from sim_device.flaws import NAMED, AsBuilt, Flaws
from sim_device.optics import Optics, add_noise
from tasstream import Reconstructor, UserError, load_instrument
from tasstream.solvers.tracking.frames import CREDIT_A_FRAME, MOST_CREDIT, MOST_PASSES
from tests.solvers.scenes import Stream, swaying

PERIOD = 21  # frames, each three of the swaying flame's


class FlawedStream(Stream):
    """One sway of the flame, over and over with fresh noise, through an instrument with flaws."""

    def __init__(self, instrument, count=300, flame=swaying, seed=3, **flaws):
        optics, rng = Optics(instrument), np.random.default_rng(1)
        fields = [optics.sample(flame, 3 * frame) for frame in range(PERIOD)]
        declared = instrument.background(1.0)
        typical = (optics.absorbance(fields[0]) - declared).mean(axis=1, keepdims=True)
        self.built = built = AsBuilt.draw(
            instrument, Flaws(**NAMED["typical"] | flaws), seed, typical
        )
        moved = Optics(instrument, beams=built.beams)
        clean = [built.read(moved.absorbance(f) - declared + built.outside(1.0)) for f in fields]
        truths = [optics.truth(field) for field in fields]
        self.frames = [add_noise(clean[i % PERIOD], rng, 0.02) for i in range(count)]
        self.truths = [truths[i % PERIOD] for i in range(count)]


def turbulent(u, v, frame):
    rng = np.random.default_rng(7)
    waves = zip(
        rng.normal(0, 7, (20, 2)), rng.uniform(0, 7, 20), rng.normal(0, 0.2, 20), strict=True
    )
    eddies = sum(np.cos(k[0] * u + k[1] * v + start + speed * frame) for k, start, speed in waves)
    burnt = np.tanh(np.exp(0.12 * eddies - (u * u + v * v) / 0.25))
    return 350 + 1700 * burnt, 0.012 + 0.15 * burnt


def coverage(stream, results, frames):
    errors = [
        np.abs(np.subtract([results[i].temperature, results[i].mole_fraction], stream.truths[i]))
        for i in frames
    ]
    sds = np.array([[results[i].temperature_sd, results[i].mole_fraction_sd] for i in frames])
    inside = np.isfinite(errors)
    width = np.sqrt(
        np.nansum(sds**2, axis=(0, 2, 3)) / np.nansum(np.square(errors), axis=(0, 2, 3))
    )
    return (errors <= 2 * sds).sum(axis=(0, 2, 3)) / inside.sum(axis=(0, 2, 3)), width


@pytest.fixture(scope="module")
def flawed(paper):
    stream = FlawedStream(paper)
    return stream, *stream.solve(Reconstructor(paper))


def test_learning_lowers_the_error_and_finds_the_gains(paper, flawed):
    stream, results, errors = flawed
    unaware, worse = stream.solve(Reconstructor(paper.replace(calibration={"learn": False})))
    assert np.all(errors[-50:].mean(axis=0) < [1, 0.6] * worse[-50:].mean(axis=0))
    assert {result.quality for result in results[50:]} == {"good"}
    assert unaware[-1].calibration is None
    learnt, true = results[-1].calibration, stream.built.calibration
    assert np.corrcoef(learnt.beam_gain, true.beam_gain)[0, 1] > 0.6
    assert np.corrcoef(learnt.gain.ravel(), true.gain.ravel())[0, 1] > 0.7


@pytest.mark.parametrize("air_factor", [0.5, 1.5])
def test_the_room_air_is_found(paper, air_factor):
    instrument = paper.replace(ambient={"mole_fraction": 0.01})
    stream = FlawedStream(instrument, 100, air_factor=air_factor)
    results, errors = stream.solve(Reconstructor(instrument))
    assert results[-1].calibration.air_factor == pytest.approx(air_factor, rel=0.06)
    assert np.all(errors[-1] < [0.035, 0.07])
    assert results[-1].quality == "good"


def test_with_two_features_and_few_beams_a_flame_is_not_taken_for_gains():
    instrument = load_instrument("two-line")
    stream = FlawedStream(instrument, **dict.fromkeys(NAMED["typical"], 0.0))
    results, errors = stream.solve(Reconstructor(instrument))
    _, unaware = stream.solve(Reconstructor(instrument.replace(calibration={"learn": False})))
    assert np.all(errors[-50:].mean(axis=0) < 1.2 * unaware[-50:].mean(axis=0))
    np.testing.assert_allclose(results[-1].calibration.feature_gain, 1, atol=1e-9)
    assert np.abs(results[-1].calibration.beam_gain - 1).max() < 0.015


def test_a_known_calibration_makes_the_first_frame_right(paper, flawed):
    stream, results, errors = flawed
    names = "feature_gain", "beam_gain", "reading_gain", "offset", "beam_shift_cm"
    known = {name: getattr(results[-1].calibration, name).tolist() for name in names}
    first = Reconstructor(paper.replace(calibration={"known": known})).solve(stream.frames[0])
    assert np.all(stream.error(0, first) < 0.95 * errors[0])
    assert np.all(stream.error(0, first) < 1.1 * errors[-50:].mean(axis=0))
    assert first.quality == "good"


FAULTS = {
    "flame-out in dry gas": lambda frame, room, rng: rng.normal(0, 1e-5, frame.shape),
    "flame-out in room air": lambda frame, room, rng: room + rng.normal(0, 1e-4, frame.shape),
    "dead beams": lambda frame, room, rng: frame * (np.arange(160) % 40 != 20),
    "a dead laser": lambda frame, room, rng: frame * (np.arange(10) != 4)[:, None],
    "shuffled beams": lambda frame, room, rng: rng.permutation(frame, axis=1),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_long_fault_does_not_spoil_what_was_learnt(paper, flawed, fault):
    (stream, results, errors), solver, rng = flawed, Reconstructor(paper), np.random.default_rng(0)
    room = np.outer(paper.lines.strengths(300.0), 0.01 * paper.inside_cm)
    stream.solve(solver)
    for frame in stream.frames:
        solver.solve(FAULTS[fault](frame, room, rng))
    after = [solver.solve(frame) for frame in stream.frames[:130]]  # until it is shown anew
    assert {result.quality for result in after[12:]} == {"good"}
    assert after[-1].calibration.frames > results[-1].calibration.frames
    assert np.mean((after[-1].calibration.gain - results[-1].calibration.gain) ** 2) < 0.008**2
    assert np.all(stream.error(39, after[39]) < 1.3 * errors[-50:].mean(axis=0))


def test_a_snapshot_carries_the_error_bars_and_what_was_learnt(paper, flawed):
    stream, results, _ = flawed
    first, second = Reconstructor(paper), Reconstructor(paper)
    for index, (frame, expected) in enumerate(zip(stream.frames[:140], results, strict=False)):
        if index % 9 == 0:
            second.restore(first.snapshot())
            first, second = second, first
        found = first.solve(frame)
        for name in "temperature", "temperature_sd", "error_modes":
            assert np.array_equal(getattr(found, name), getattr(expected, name))
        assert np.array_equal(found.calibration.gain, expected.calibration.gain)


def test_an_implausible_strength_is_learnt_and_named(paper):
    stream = FlawedStream(paper, 100, **dict.fromkeys(NAMED["typical"], 0.0))

    def strengthen(frame):
        frame[4] *= 1.17

    results, _ = stream.solve(Reconstructor(paper), strengthen, range(100))
    assert results[-1].quality == "degraded"
    assert "feature 7185.60 reads 1" in results[-1].reasons[0]


@pytest.mark.parametrize("flame", [swaying, turbulent])
@pytest.mark.parametrize("preset", ["paper", "two-line", "fan"])
def test_error_bars_cover_the_truth_and_healthy_data_stay_good(preset, flame):
    instrument, found = load_instrument(preset), []
    for seed in 1, 2, 3:
        stream = FlawedStream(instrument, 150, flame, seed)
        results, _ = stream.solve(Reconstructor(instrument))
        found.append(coverage(stream, results, range(100, 150, 7)))
        assert {(result.quality, result.dead_beams) for result in results[50:]} == {("good", ())}
    covered, width = np.mean(found, axis=0)
    assert np.all(covered > 0.85)
    assert np.all(width < 3)
    assert np.array_equal(np.isfinite(results[-1].temperature_sd), instrument.grid.region)


def test_error_bars_follow_lost_beams_and_a_step_at_once(paper, stream):
    solver = Reconstructor(paper)
    before = [solver.solve(frame) for frame in stream.frames[:20]][-1]
    halved = solver.solve(np.where(np.arange(160) % 80 < 40, stream.frames[20], np.nan))
    assert halved.temperature_sd.mean() > 1.5 * before.temperature_sd.mean()
    fainter = solver.solve(0.4 * stream.frames[21])
    error = np.abs(fainter.mole_fraction - 0.4 * stream.truths[21][1])
    assert np.mean(error < 2 * fainter.mole_fraction_sd) > 0.85
    for frame in stream.frames[22:32]:
        fainter = solver.solve(0.4 * frame)
    assert fainter.mole_fraction_sd.mean() < 0.6 * before.mole_fraction_sd.mean()


def test_a_better_known_instrument_has_narrower_error_bars(paper, stream):
    known = paper.replace(calibration={"strength_sd": 0.003, "beam_gain_sd": 0.002})
    wide, narrow = (Reconstructor(i).solve(stream.frames[0]).temperature_sd for i in (paper, known))
    assert narrow.mean() < 0.85 * wide.mean()


def test_stated_deviations_keep_poor_readings_from_the_field(paper, stream):
    rng, poor = np.random.default_rng(0), np.arange(160) % 3 == 0
    errors = []
    for stated in False, True:
        solver = Reconstructor(paper)
        for index, frame in enumerate(stream.frames):
            sd = frame * np.where(poor, 0.08, 0.012)
            spoilt = frame + rng.normal(0, sd) * poor
            error = stream.error(index, solver.solve(spoilt, absorbance_sd=sd if stated else None))
            errors.append(error)
    ignored, used = np.reshape(errors, (2, -1, 2))[:, 10:].mean(axis=1)
    assert np.all(used < 0.75 * ignored)
    with pytest.raises(UserError, match=r"absorbance_sd holds float64 in shape \[160\]"):
        solver.solve(frame, absorbance_sd=sd[0])


@pytest.mark.parametrize("sd", [0, -1, np.nan, np.inf, 1e300])
def test_any_stated_deviation_leaves_a_sound_field(paper, stream, sd):
    stated = np.where(np.arange(160) % 7 == 0, sd, 0.012 * stream.frames[0])
    result = Reconstructor(paper).solve(stream.frames[0], absorbance_sd=stated)
    assert np.all(stream.error(0, result) < 0.04)


@pytest.mark.parametrize("preset", ["paper", "two-line"])
def test_an_instrument_that_resends_its_last_frame_has_failed(preset):
    instrument = load_instrument(preset)
    stream, solver = Stream(instrument, 20), Reconstructor(instrument)
    stream.solve(solver)
    repeats = [solver.solve(stream.frames[-1]) for _ in range(200)]
    assert {result.quality for result in repeats[1:]} == {"bad"}
    assert "the instrument has failed" in repeats[-1].reasons[0]
    assert len(repeats[-1].dead_beams) == len(instrument.beams)
    assert solver.solve(stream.frames[-2]).quality == "good"


@pytest.mark.parametrize("length", [1, 5])
def test_a_buffer_that_repeats_from_the_start_is_doubted(paper, stream, length):
    solver = Reconstructor(paper)
    results = [solver.solve(stream.frames[i % length]) for i in range(120)]
    assert results[20].quality == "good"
    assert "again and again" in results[-1].reasons[0]


@pytest.mark.parametrize("side", [24, 40])
def test_a_ring_too_thin_for_the_beams_is_never_good_with_a_high_residual(side):
    def ring(u, v, frame):
        hot = np.exp(-(((np.hypot(u, v) - 0.17) / 0.06) ** 2))
        return 300 + 1700 * hot, 0.006 + 0.12 * hot

    instrument = load_instrument("two-line")
    instrument = instrument.replace(grid=instrument.to_dict()["grid"] | {"shape": [side, side]})
    results, _ = Stream(instrument, 80, ring).solve(Reconstructor(instrument))
    assert all(result.residual < 0.1 for result in results if result.quality == "good")
    assert np.count_nonzero(np.diff([result.quality == "good" for result in results])) <= 2


def test_a_flame_that_moves_far_between_frames_is_not_called_noisy():
    instrument = load_instrument("two-line")
    stream = Stream(instrument, 60, lambda u, v, frame: swaying(u + 0.3 * np.sin(2 * frame), v, 0))
    results, _ = stream.solve(Reconstructor(instrument))
    assert not any("noisy" in reason for result in results for reason in result.reasons)
    noisy, _ = Stream(instrument, 30, noise=0.25).solve(Reconstructor(instrument))
    assert "the readings are very noisy" in noisy[-1].reasons


@pytest.mark.parametrize("fault", ["shuffled once", "shuffled anew"])
def test_passes_are_rationed_while_nothing_fits(paper, stream, fault):
    solver, rng = Reconstructor(paper.replace(solver={"method": "joint"})), np.random.default_rng(0)
    stream.solve(solver)
    orders = (
        [rng.permutation(160) for _ in range(120)]
        if "anew" in fault
        else [rng.permutation(160)] * 120
    )
    spoilt = [solver.solve(stream.frames[i % 40][::-1, order]) for i, order in enumerate(orders)]
    passes = [result.iterations for result in spoilt]  # the joint method counts one a pass
    assert {result.quality for result in spoilt} == {"bad"}
    assert max(passes) <= MOST_PASSES
    assert sum(passes) <= MOST_CREDIT + len(passes) * (1 + CREDIT_A_FRAME)
    assert np.mean(passes[60:]) < 1.6
    after = [solver.solve(frame) for frame in stream.frames[:12]]
    assert any("settling" in reason for result in after for reason in result.reasons)
    assert after[-1].quality == "good"


def test_a_hurried_frame_gets_one_pass_however_far_the_flame_has_moved(paper, stream):
    passes = []
    for hurried in False, True:
        solver = Reconstructor(paper.replace(solver={"method": "joint"}))
        for frame in stream.frames[:10]:
            solver.solve(frame)
        if hurried:
            solver.hurry()
        passes.append(solver.solve(stream.frames[39]).iterations)
    assert passes[0] > passes[1] == 1


def test_a_lasting_misfit_without_noise_does_not_start_cold_again_and_again(paper):
    instrument = paper.replace(calibration={"learn": False})
    stream, solver = Stream(instrument, 40, noise=0), Reconstructor(instrument)
    gains = np.random.default_rng(0).normal(1, 0.04, paper.frame_shape)
    assert all([solver.solve(gains * frame).warm for frame in stream.frames][1:])


def test_a_measured_stream_is_not_lost_by_the_warm_start(shared):
    """ISTTOK's two fans of plasma emission, read as two lines."""
    chords = np.loadtxt(
        shared / "data/isttok/cameras.csv", delimiter=",", skiprows=1, usecols=range(1, 6)
    )
    signals = np.load(shared / "data/isttok/signals_data.npy").T / chords[:, 4]
    signals = signals[signals.mean(axis=1) > 0.1 * signals.mean(axis=1).max()] / signals.max()
    instrument = load_instrument("two-line").replace(
        grid={"shape": [30, 30], "x_cm": [-10, 10], "y_cm": [-10, 10], "radius_cm": 10},
        beams={"segments": (chords[:, :4] / 10).tolist()},
    )
    frames = instrument.lines.strengths(1200.0)[:, None] * signals[:, None]
    warm, cold = (
        np.median([result.residual for result in map(Reconstructor(one).solve, frames)])
        for one in (instrument, instrument.replace(solver={"warm_start": False}))
    )
    assert warm < cold


def scattered(instrument, count, seed):
    """The same lines on beams at random, some of which nearly coincide."""
    rng = np.random.default_rng(seed)
    angles, offsets = rng.uniform(0, np.pi, count), rng.uniform(-4.8, 4.8, (count, 1))
    along = np.column_stack([np.cos(angles), np.sin(angles)])
    middles = offsets * along[:, ::-1] * [-1, 1]
    segments = np.hstack([middles - 9 * along, middles + 9 * along]).tolist()
    grid = instrument.to_dict()["grid"] | {"shape": [28, 28]}
    return instrument.replace(beams={"segments": segments}, grid=grid)


def small_fire(u, v, frame):
    burnt = np.exp(-((np.hypot(u + 0.1, v - 0.03 * np.sin(frame / 10)) / 0.25) ** 1.5))
    return 295 + 1700 * burnt, 0.009 + 0.16 * burnt


def test_wet_gas_round_a_small_fire_does_not_take_the_place_of_the_room_air():
    instrument = scattered(load_instrument("two-line"), 120, 0)
    instrument = instrument.replace(ambient={"mole_fraction": 0.01})
    stream = FlawedStream(instrument, 1100, small_fire, air_factor=1.4)
    results, errors = stream.solve(Reconstructor(instrument))
    assert results[-1].calibration.air_factor == pytest.approx(1.4, abs=0.15)
    assert np.all(errors[-1] < 1.1 * errors[20])


def test_beams_that_nearly_coincide_are_no_neighbours(paper):
    rows = [0, 0.02, 0.3, 0.6]
    segments = [[-8, y, 8, y] for y in rows] + [[-8, 0.05, 8, 0.75], [0, -8, 0, 8]]
    learner = Reconstructor(paper.replace(beams={"segments": segments}))._method.parts.learner
    assert learner.neighbours.left[:4].tolist() == [2, 2, 3, 3]  # beam 4 crosses 2 and 3


def test_a_burner_that_is_switched_again_and_again_leaves_no_hot_spots():
    def switched(u, v, frame):
        if frame % 63 < 30:
            return swaying(u, v, 0)
        burning = 1 / (1 + np.exp((np.hypot(u - 0.1, v) - 0.7) / 0.03))
        return 500 + 1400 * burning, 0.02 + 0.12 * burning

    instrument = scattered(load_instrument("two-line"), 80, 1)
    stream = FlawedStream(instrument, 30 * PERIOD, switched)
    _, errors = stream.solve(Reconstructor(instrument))
    assert np.all(errors[-PERIOD:].mean(axis=0) < 1.3 * errors[PERIOD : 2 * PERIOD].mean(axis=0))


def test_a_weak_feature_does_not_stop_the_learning(paper, flawed):
    stream, rng = flawed[0], np.random.default_rng(0)

    def drown(frame):
        frame[9] += rng.normal(0, 0.4 * frame[9].mean(), 160)

    results, errors = stream.solve(Reconstructor(paper), drown, range(300))
    assert results[-1].calibration.frames > 200
    assert np.all(errors[-50:].mean(axis=0) < 1.5 * flawed[2][-50:].mean(axis=0))


def test_a_flame_that_is_turned_far_down_is_not_corrected_by_the_old_one(paper):
    stream = FlawedStream(paper, offset_sd=0.0, position_sd_cm=0.1)
    solver = Reconstructor(paper.replace(calibration={"offset_sd": 0, "position_sd_cm": 0.1}))
    before = stream.solve(solver)[0][-1]
    after = [solver.solve(0.05 * frame) for frame in stream.frames[:40]][-1]
    assert after.residual < 1.5 * before.residual


@pytest.mark.parametrize(("preset", "quality"), [("paper", "degraded"), ("two-line", "bad")])
def test_a_laser_that_resends_its_readings_is_named(preset, quality):
    instrument = load_instrument(preset)
    stream = Stream(instrument, 40)

    def hold(frame):
        frame[1] = stream.frames[9][1]

    results, _ = stream.solve(Reconstructor(instrument), hold, range(10, 30))
    assert results[29].quality == quality
    assert f"feature {instrument.lines.features[1]} is stuck and left out" in results[29].reasons
    assert results[-1].quality == "good"


def test_a_laser_that_always_takes_its_turn_is_doubted_only_once():
    instrument = load_instrument("two-line")
    solver, frames = Reconstructor(instrument), Stream(instrument, 60).frames
    results = [solver.solve([frame[0], frames[i - i % 15][1]]) for i, frame in enumerate(frames)]
    assert "bad" not in {result.quality for result in results[15:]}


def test_a_flame_that_dims_at_once_keeps_its_shape(paper, stream):
    solver = Reconstructor(paper)
    before = stream.solve(solver)[1][-1]
    dimmed = solver.solve(0.2 * stream.frames[-2])
    found = replace(dimmed, mole_fraction=5 * dimmed.mole_fraction)
    assert (dimmed.warm, dimmed.quality) == (True, "good")
    assert np.all(stream.error(len(stream.frames) - 2, found) < 1.5 * before)


def test_room_air_that_creeps_in_undeclared_is_doubted_before_the_field_is_far_off(paper):
    stream, solver = Stream(paper, 100), Reconstructor(paper)
    air = np.outer(paper.lines.strengths(296.0), 0.01 * paper.outside_cm)
    for index, frame in enumerate(stream.frames):
        result = solver.solve(frame + air * max(0, index - 60) / 300)
        assert result.quality != "good" or stream.error(index, result)[0] < 0.1
    assert result.quality == "degraded"


def test_no_pixel_is_supported_once_a_single_view_is_left():
    views = {"parallel": {"angles_deg": [0, 90], "per_view": 16}}
    instrument = load_instrument("two-line").replace(beams=views)
    solver, frames = Reconstructor(instrument), Stream(instrument, 12).frames
    assert [solver.solve(frame) for frame in frames[:10]][-1].supported.all()
    halved = solver.solve(np.where(np.arange(32) < 16, frames[10], np.nan))
    assert not halved.supported.any()
    assert any("one direction only" in reason for reason in halved.reasons)
    assert solver.solve(frames[11]).supported.all()


def test_missing_features_do_not_pass_for_quiet_ones(paper):
    def lose(frame):
        frame[:3] = np.nan

    results, _ = Stream(paper, 30, noise=0.25).solve(Reconstructor(paper), lose, range(30))
    assert "the readings are very noisy" in results[-1].reasons


def test_noise_that_the_instrument_states_is_no_misfit(paper, stream):
    sd = 0.07 * stream.frames[0]
    frame = np.random.default_rng(0).normal(stream.frames[0], sd)
    reasons = Reconstructor(paper).solve(frame, absorbance_sd=sd).reasons
    assert not any("more than their noise" in reason for reason in reasons)
