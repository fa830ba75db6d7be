"""`tasstream calibrate` with flame-off frames and a uniform gas, against known flaws."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from sim_device.flames import BUILT_IN, Flame
from sim_device.scenario import Scenario
from sim_device.simulator import Simulator
from tasstream.batch import calibrating
from tasstream.batch.references import _length_slope
from tasstream.cli.commands.calibrate import calibrate
from tasstream.config.instrument_file import load_instrument
from tasstream.config.starter import starter_files
from tasstream.errors import UserError
from tasstream.model.beams import moved_left
from tasstream.model.calibration import Calibration
from tasstream.wire.messages import Frame
from tests.storage.streams import write_recording

AIR = "\n[ambient]\nmole_fraction = 0.01\n"
TRIAL = Path("trial.h5")
DARK = {"flame_off": TRIAL, "flame_off_s": (0, 1)}
CELL = {"uniform": TRIAL, "uniform_s": (1, 9)}
NAMED = '\n[calibration]\nfile = "calibration.toml"\n'
GAS = {"temperature_k": 1200.0, "mole_fraction": 0.1}
FLAMES = BUILT_IN | {"cell": Flame(lambda u, v, t: (np.full_like(u, 1200), np.full_like(u, 0.1)))}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def describe(folder, more="", preset="two-line"):
    for name, text in starter_files(load_instrument(preset), "rig").items():
        text = text + more * name.endswith(".toml")
        (folder / name).write_text(text, "utf-8")
    return load_instrument(folder)


def record(instrument, flaws, name="trial.h5", phantom="cell", noise=0.02):
    """A second with the flame off, then one of the uniform gas. Returns the true instrument."""
    tables = {"phantom": phantom, "flaws": flaws, "noise": noise}
    tables["fault"] = [{"kind": "flameout", "for_s": 1}]
    playing = Simulator(instrument, Scenario.parse(tables | {"detector_noise": 1e-6}, ""), FLAMES)
    frames = [Frame("a", i, i / 100, playing.tick().absorbance) for i in range(200)]
    write_recording(Path(name), frames, instrument)
    return playing.built


def stored(folder, more="", preset="two-line"):
    instrument = describe(folder, more + NAMED, preset)
    settings = instrument.settings.calibration
    return Calibration.of(settings.known, instrument.frame_shape), settings


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_flame_off_frames_give_the_offsets_and_the_air_and_leave_the_gains(tmp_path):
    built = record(describe(tmp_path, AIR), {"offset_sd": 0.005, "air_factor": 1.4})
    calibrate(flame_off=Path("trial.h5"), flame_off_s=(0, 1))
    found, settings = stored(tmp_path, AIR)
    assert found.air_factor == pytest.approx(1.4, abs=0.06)
    dark = found.gain * found.air_factor * built.instrument.background(1) + found.offset
    assert rms(dark - built.read(built.outside(1))) < 0.15 * rms(built.calibration.offset)
    assert rms(found.offset - built.calibration.offset) < 0.6 * rms(built.calibration.offset)
    assert settings.offset_sd < 0.005 and settings.strength_sd == 0.03


def test_air_in_the_region_with_the_flame_off_is_not_taken_off_a_flame(tmp_path):
    instrument = describe(tmp_path)
    per_cm = 0.012 * instrument.lines.strengths(296.0)[:, None]
    everywhere = per_cm * (instrument.inside_cm + instrument.outside_cm)
    np.save("dark.npy", everywhere * np.random.default_rng(0).normal(1, 0.01, (50, 2, 32)))
    calibrate(flame_off=Path("dark.npy"), instrument="instrument.toml")
    outside = per_cm * instrument.outside_cm
    assert rms(stored(tmp_path)[0].offset - outside) < 0.05 * rms(outside)


@pytest.mark.parametrize("preset", ["two-line", "fan"])
def test_a_uniform_gas_gives_the_gains_that_no_flame_can(tmp_path, preset, capsys):
    built = record(describe(tmp_path, preset=preset), "typical,position_sd_cm=0,seed=2")
    calibrate(Path("trial.h5"), flame_off_s=(0, 1), uniform_s=(1, 9), **GAS)
    found, settings = stored(tmp_path, preset=preset)
    true = built.calibration.gain
    assert rms(true - 1) > 0.025 and rms(found.gain / true - 1) < 0.012
    assert 0.01 < settings.strength_sd < 0.03 and settings.beam_gain_sd < 0.02
    assert 'file = "calibration.toml"' in capsys.readouterr().out


def test_the_instrument_file_has_the_last_word_on_spreads_and_on_the_air(tmp_path):
    record(describe(tmp_path, AIR), {"air_factor": 1.4})
    calibrate(flame_off=Path("trial.h5"), flame_off_s=(0, 1))
    instrument = describe(tmp_path, AIR.replace("0.01", "0.02") + NAMED + "offset_sd = 0.04")
    settings = instrument.settings.calibration
    assert (settings.offset_sd, settings.known.air_factor, settings.file) == (0.04, 1, None)
    assert instrument.replace().settings.calibration == settings, "it needs the file no more"


@pytest.mark.parametrize(
    ("name", "edit", "words"),
    [
        ("beams.csv", lambda text: text.replace("4.375", "4.3"), r"other \[beams\]"),
        ("lines.csv", lambda text: text.replace("5.931", "5.8"), r"other \[lines\]"),
        ("instrument.toml", lambda text: text + AIR, r"other \[ambient\]"),
        ("instrument.toml", lambda text: text.replace('"H2O"', '"CO2"'), r"other \[lines\]"),
        ("instrument.toml", lambda text: text.replace("# radius", "radius", 1), r"other \[grid\]"),
        ("calibration.toml", lambda text: text[: len(text) // 2], "calibration.toml"),
        ("calibration.toml", lambda text: "name = 'a'", "is no calibration"),
        ("calibration.toml", lambda text: text.replace("m_gain = [", "m_gain = [1, "), "shape"),
        ("calibration.toml", lambda text: text.replace("m_gain = [", "m_gain = [-"), "greater"),
        (
            "instrument.toml",
            lambda text: text.replace('"calibration.', '"c.'),
            "once it is written",
        ),
    ],
)
def test_a_calibration_of_something_else_is_refused(tmp_path, name, edit, words):
    record(describe(tmp_path), "typical")
    calibrate(flame_off=Path("trial.h5"), flame_off_s=(0, 1))
    describe(tmp_path, NAMED)
    (tmp_path / name).write_text(edit((tmp_path / name).read_text("utf-8")), "utf-8")
    with pytest.raises(UserError, match=words):
        load_instrument(tmp_path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "give a RECORDING"),
        (CELL, "say what the uniform gas was"),
        ({"recording": TRIAL, **GAS}, "describe --uniform"),
        (CELL | GAS | {"mole_fraction": 10}, "up to 1"),
        (CELL | GAS | {"temperature_k": float("nan")}, "from 100 to 5000"),
        (CELL | GAS | {"mole_fraction_sd": 1}, "up to half"),
        (CELL | GAS | {"mole_fraction": 0.01}, "read 10 times what that gas gives"),
        (CELL | GAS | {"flame_off_s": (0, 1)}, "need a file"),
        ({"flame_off": TRIAL, "flame_off_s": (1, 9)}, "was the flame lit.* true ends"),
        (DARK | {"flame_off_s": (5, 6)}, "span of --flame-off-s.* last is at 1.99 s"),
        (CELL | GAS | {"uniform_s": (1, float("nan"))}, "span of --uniform-s"),
        (DARK | CELL | GAS | {"uniform_s": (0.9, 2)}, "spans that do not overlap"),
        ({"recording": TRIAL, "stop_s": 0.9}, "of a lit flame"),
        ({"recording": TRIAL, "output": Path("c.h5")}, "end the name with .toml"),
        ({"recording": TRIAL, "output": Path("instrument.toml"), "overwrite": True}, "not a calib"),
    ],
)
def test_mistakes_are_refused_and_nothing_is_written(tmp_path, options, words):
    record(describe(tmp_path), "none")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(UserError, match=words):
        calibrate(**options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def calibrate_dark(instrument, mean, spoil=lambda frames: None):
    """From flame-off frames about that mean, with a little noise."""
    noise = np.random.default_rng(0).normal(0, 0.01 * rms(mean), (50, *instrument.frame_shape))
    spoil(frames := mean + noise)
    TRIAL.unlink(missing_ok=True)
    write_recording(TRIAL, [Frame("a", i, i, b) for i, b in enumerate(frames)], instrument)
    calibrate(flame_off=TRIAL, overwrite=True)
    return Path("calibration.toml").read_text("utf-8")


def warnings(text):
    return [line for line in text.splitlines() if line.startswith("# warning")]


def room_air(instrument, lengths_cm, fraction=0.012):
    return fraction * np.outer(instrument.lines.strengths(296.0), lengths_cm)


@pytest.mark.parametrize(("noise", "words"), [(0, "7 is stuck"), (1, "7 has a larger offset")])
def test_a_beam_that_sticks_at_its_lit_value_is_named(tmp_path, noise, words):
    instrument = describe(tmp_path)
    lit = instrument.lines.strengths(1500.0)

    def stick(frames):
        frames[:, :, 7] = lit + noise * frames[:, :, 7]

    offsets = 0.004 * lit[:, None] * np.random.default_rng(1).normal(size=(2, 32))
    (warning,) = warnings(calibrate_dark(instrument, offsets, stick))
    assert words in warning
    assert rms(stored(tmp_path)[0].gain - 1) < 0.01
    assert noise or (np.abs(stored(tmp_path)[0].offset[:, 7]) < 0.005 * lit).all()


@pytest.mark.parametrize("preset", ["paper", "one-line", "leak", "axial", "annular"])
def test_flame_off_frames_alone_give_the_offsets_of_any_rig_and_no_doubt(tmp_path, preset):
    built = record(describe(tmp_path, preset=preset), "typical", phantom="swirl")
    calibrate(**DARK)
    (found, settings), true = stored(tmp_path, preset=preset), built.calibration.offset
    assert rms(found.offset - true) < 0.4 * rms(true)
    assert not warnings(Path("calibration.toml").read_text("utf-8"))
    assert (settings.offset_sd == 0.005) == (preset in ("one-line", "leak"))


@pytest.mark.parametrize("preset", ["two-line", "axial"])
def test_air_that_goes_into_the_offsets_is_named_each_time_and_narrows_nothing(tmp_path, preset):
    instrument = describe(tmp_path, preset=preset)
    air = room_air(instrument, instrument.inside_cm + instrument.outside_cm)
    for _ in range(2):
        (warning,) = warnings(calibrate_dark(instrument, air))
        assert "set mole_fraction = 0.012 under [ambient]" in warning
        assert stored(tmp_path, preset=preset)[1].offset_sd == 0.005
        instrument = load_instrument(tmp_path)


@pytest.mark.parametrize(("preset", "cm", "kept"), [("annular", 20, True), ("one-beam", 40, False)])
def test_air_beyond_the_ends_that_the_file_gives_is_named(tmp_path, preset, cm, kept):
    instrument = load_instrument(preset)
    beyond = room_air(instrument, np.full(len(instrument.beams), cm))
    text = calibrate_dark(instrument, beyond + room_air(instrument, instrument.inside_cm))
    (warning,) = warnings(text)
    assert "give each beam's true ends" in warning
    offset = np.array(tomllib.loads(text)["known"]["offset"])
    assert (rms(offset - beyond) < 0.05 * rms(beyond)) == kept


def test_air_that_is_not_there_is_doubted_and_can_be_learnt_again(tmp_path):
    built = record(describe(tmp_path, AIR), {"air_factor": 0})
    calibrate(**DARK)
    found, _ = stored(tmp_path, AIR)
    calibrated = load_instrument(tmp_path)
    air = built.instrument.background(1)
    assert found.air_factor == 0.01 and rms(0.01 * air + found.offset) < 0.003 * rms(air)
    assert "room air absorbs 0.01 times" in found.doubts(calibrated)[0]
    assert not warnings(calibrate_dark(calibrated, air))
    assert stored(tmp_path, AIR)[0].air_factor == pytest.approx(1, abs=0.02)


def test_a_measured_background_voids_offsets_that_it_holds_too(tmp_path):
    built = record(describe(tmp_path, AIR), "typical")
    calibrate(**DARK)
    np.save("air.npy", built.read(built.outside(1)))
    with pytest.raises(UserError, match=r"other \[ambient\]"):
        stored(tmp_path, '\n[ambient]\nbackground_file = "air.npy"\n')


def test_calibrating_again_changes_little_and_keeps_what_other_references_measured(tmp_path):
    record(describe(tmp_path), "typical")
    calibrate(**DARK, **CELL, **GAS)
    first, furnace = stored(tmp_path)
    for references in DARK, DARK | CELL | GAS:
        calibrate(**references, instrument="instrument.toml", overwrite=True)
        again, settings = stored(tmp_path)
        assert settings.strength_sd == furnace.strength_sd < 0.03
        assert settings.beam_gain_sd == furnace.beam_gain_sd < 0.02
        assert rms(again.gain / first.gain - 1) < 0.004
        assert rms(again.offset - first.offset) < 0.05 * rms(first.offset)
        assert rms(again.beam_shift_cm - first.beam_shift_cm) < 0.002


def test_a_flame_adds_to_the_references_and_a_second_pass_stays_put(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(calibrating, "ENOUGH_FRAMES", 500)
    built = record(describe(tmp_path, preset="paper"), "typical", phantom="swirl")
    true = built.calibration
    calibrate(TRIAL, flame_off_s=(0.2, 1), start_s=0.1)
    said = capsys.readouterr().out
    assert "flame: frames 10 to 19 and 100 to 199 of" in said and "warning" not in said
    first, _ = stored(tmp_path, preset="paper")
    assert np.corrcoef(first.offset.ravel(), true.offset.ravel())[0, 1] > 0.95
    assert np.corrcoef(first.reading_gain.ravel(), true.reading_gain.ravel())[0, 1] > 0.5
    calibrate(TRIAL, flame_off_s=(0, 1), instrument="instrument.toml", overwrite=True)
    again, _ = stored(tmp_path, preset="paper")
    assert rms(again.gain / first.gain - 1) < 0.3 * rms(first.gain - 1)
    assert rms(again.offset - first.offset) < 0.1 * rms(first.offset)
    assert rms(again.beam_shift_cm - first.beam_shift_cm) < 0.01


@pytest.mark.parametrize(
    ("preset", "more", "words"),
    [
        ("axial", "", "this axial rig"),
        ("one-line", "", "this known-temperature rig"),
        ("one-beam", "", "this line-of-sight rig"),
        ("two-line", '\n[solver]\nstage2 = "dpa"\n', "named under [solver]"),
    ],
)
def test_a_solver_that_cannot_learn_is_not_run_and_the_references_are_kept(
    tmp_path, monkeypatch, preset, more, words
):
    record(describe(tmp_path, more, preset), "typical")
    monkeypatch.delattr(calibrating, "Pipeline")
    with pytest.raises(UserError, match="give --flame-off or --uniform"):
        calibrate(TRIAL)
    calibrate(TRIAL, flame_off_s=(0, 1))
    text = Path("calibration.toml").read_text("utf-8")
    assert words in warnings(text)[-1] and "# flame:" not in text
    assert stored(tmp_path, more, preset)[0].offset.any()


def test_a_beam_that_moves_left_gains_the_length_that_its_slope_says():
    fan = load_instrument("fan")
    moved = moved_left(fan.beams, np.full((1, 1), 0.2)).tolist()
    gained = fan.replace(beams={"segments": moved}).inside_cm - fan.inside_cm
    assert rms(0.2 * _length_slope(fan, 0.2) - gained) < 0.5 * rms(gained)
