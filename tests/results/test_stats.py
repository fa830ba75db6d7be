"""The `stats` command and its file."""

import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from scipy.io import loadmat

from tasstream import UserError
from tasstream.cli.commands.info import info
from tasstream.cli.commands.stats import stats
from tests.results import flames
from tests.results.flames import SD_K, SWING_K, TONE_HZ, mean_K, wave, write_result


@pytest.fixture(scope="module")
def fields(tmp_path_factory):
    path = tmp_path_factory.mktemp("stats") / "fields.h5"
    return write_result(path, wave(1200), bad=range(80, 160), keep=np.r_[:640, 648:1200])


def test_the_file_holds_every_figure_of_the_range(tmp_path, fields, capsys):
    before = fields.read_bytes()
    options = {"line": ["-2,-1,2,2"], "probe": ["1,1"], "centre": "1,0", "frequency_hz": TONE_HZ}
    stats(fields, output := tmp_path / "stats.h5", start_s=0.04, stop_s=1, **options)
    printed = capsys.readouterr().out
    assert "80 bad and left out; gaps: 1, with 8 frames lost" in printed
    assert "mean 1500 ± 25 K" in printed and "(1, 1) cm: 125 Hz" in printed
    assert fields.read_bytes() == before
    with xarray.open_dataset(output) as found:
        assert found.temperature_mean.sel(x=1.25, y=-0.75) == pytest.approx(mean_K(1.25, -0.75))
        assert (found.frames, found.bad, found.lost, found.temperature_rms.units) == (
            952,
            80,
            8,
            "K",
        )
    with h5py.File(output) as file:
        assert_allclose(file["mole_fraction_rms"], SWING_K / 2**0.5 / 1e4, rtol=1e-5)
        assert_allclose(file["temperature_mean_sd"], SD_K)
        assert_allclose(file["temperature_count"], 872)
        assert file["gaps/first_seq"][:].tolist() == [640]
        line = file["line1"]
        assert_allclose(line["temperature_mean"], mean_K(line["x_cm"][:], line["y_cm"][:]))
        assert_allclose(file["radial/temperature_mean"][:5], mean_K(1, 0))
        assert file["spectra/place"].asstr()[:].tolist() == ["overall", "(1, 1) cm"]
        assert_allclose(file["spectra/temperature_peak_amplitude"], SWING_K, rtol=0.03)
        phase_deg = file["oscillation/temperature_phase_deg"]
        assert_allclose(phase_deg, -np.degrees(flames.lag_rad()), atol=0.02)
        assert_allclose(file["phase_average/temperature_mean"], wave(8), rtol=1e-6)


def test_the_same_for_matlab(tmp_path, fields):
    stats(fields, tmp_path / "stats.mat", frequency_hz=TONE_HZ)
    found = loadmat(tmp_path / "stats.mat", simplify_cells=True)
    assert_allclose(found["temperature_mean"], mean_K(), rtol=1e-6)
    assert_allclose(found["oscillation"]["temperature_amplitude"], SWING_K, rtol=1e-4)


def test_a_frequency_that_misses_the_tone_gets_a_caution_with_its_mend(fields, capsys):
    stats(fields, frequency_hz=TONE_HZ + 0.8)
    reference = capsys.readouterr().out.split("add --reference ")[1].split()[0]
    stats(fields, frequency_hz=TONE_HZ + 0.8, reference=reference)
    printed = capsys.readouterr().out
    assert "caution" not in printed
    assert float(printed.split("amplitude up to ")[1].split()[0]) == pytest.approx(
        SWING_K, rel=0.01
    )


def test_pixels_that_seldom_count_and_results_with_no_value_get_cautions(tmp_path, capsys):
    supported = np.ones((16, 12, 16), bool)
    supported[:8, 0], supported[:, 1, :3] = False, False
    stats(write_result(tmp_path / "a.h5", wave(16), supported=supported))
    printed = capsys.readouterr().out
    assert "3 of 192 pixels are never" in printed and "16 of 192 pixels count in under" in printed
    stats(write_result(tmp_path / "b.h5", wave(64), bad=range(64)), tmp_path / "stats.h5")
    assert "No value counts" in capsys.readouterr().out
    with h5py.File(tmp_path / "stats.h5") as file:
        assert np.isnan(file["temperature_mean"]).all()


def test_frames_that_were_averaged_are_not_lost_but_a_pause_is_named(tmp_path, capsys):
    averaged = np.r_[[5] * 40, 2, [5] * 23]
    seq = averaged.cumsum() - 1 + 7 * (np.arange(64) >= 50)
    t = seq / 1000 + 3 * (np.arange(64) >= 20)
    path = write_result(tmp_path / "a.h5", wave(64), seq=seq, t=t, averaged=averaged)
    stats(path)
    assert "with 7 frames lost; pauses or steps of the clock: 1" in capsys.readouterr().out
    info(path)
    assert "1, with 7 frames lost" in capsys.readouterr().out


def test_times_in_milliseconds_get_a_caution_and_wild_ones_a_message(tmp_path, capsys):
    stats(write_result(tmp_path / "a.h5", wave(8), t=1000 * flames.T0 + np.arange(8)))
    assert "units of 0.001 s" in capsys.readouterr().out
    with pytest.raises(UserError, match="Unix seconds"):
        stats(write_result(tmp_path / "b.h5", wave(3), t=[-1e308, 1e308, 0]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"line": ["0,0,1"]}, "give 4 numbers"),
        ({"line": ["1,1,1,1"]}, "two different ends"),
        ({"probe": ["40,0"]}, "outside the region"),
        ({"probe": ["nan,0"]}, "give 2 numbers"),
        ({"probe": ["3"]}, "no path average"),
        ({"centre": "0,99"}, "outside the region"),
        ({"reference": "0,0"}, "add --frequency-hz"),
        ({"frequency_hz": 0.1}, "less than a cycle"),
        ({"frequency_hz": float("nan")}, "cannot be seen"),
        ({"frequency_hz": 10, "phase_bins": 1000}, "0 to 72"),
        ({"segment_s": 0.001}, "0.032 to"),
        ({"segment_s": float("inf")}, "out of range"),
        ({"start_s": 9}, "no frame in that range"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(tmp_path, fields, options, words):
    with pytest.raises(UserError, match=words):
        stats(fields, tmp_path / "stats.h5", **options)
    assert not list(tmp_path.iterdir())
