"""`tasstream calibrate` with flame-off frames and a uniform gas, against known flaws."""

from pathlib import Path

import numpy as np
import pytest

from sim_device.flames import BUILT_IN, Flame
from sim_device.scenario import Scenario
from sim_device.simulator import Simulator
from tasstream.cli.commands.calibrate import calibrate
from tasstream.config.instrument_file import load_instrument
from tasstream.config.starter import starter_files
from tasstream.errors import UserError
from tasstream.model.calibration import Calibration
from tasstream.wire.messages import Frame
from tests.storage.streams import write_recording

AIR = "\n[ambient]\nmole_fraction = 0.01\n"
NAMED = '\n[calibration]\nfile = "calibration.toml"\n'
GAS = {"temperature_k": 1200.0, "mole_fraction": 0.1}
FLAMES = BUILT_IN | {"cell": Flame(lambda u, v, t: (np.full_like(u, 1200), np.full_like(u, 0.1)))}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def describe(folder, more="", preset="two-line"):
    for name, text in starter_files(load_instrument(preset), "rig").items():
        (folder / name).write_text(text + more * name.endswith(".toml"), "utf-8")
    return load_instrument(folder)


def record(instrument, flaws, name="trial.h5"):
    """A second with the flame off, then one of the uniform gas. Returns the true instrument."""
    tables = {"phantom": "cell", "flaws": flaws, "fault": [{"kind": "flameout", "for_s": 1}]}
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


TRIAL = Path("trial.h5")
CELL = {"uniform": TRIAL, "uniform_s": (1, 9)}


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
        ({"flame_off": TRIAL, "flame_off_s": (1, 9)}, "was the flame lit"),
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
