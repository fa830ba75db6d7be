"""`open_result`, on flames whose statistics are known."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tasstream import UserError, open_result
from tasstream.storage import stored
from tests.results import flames
from tests.results.flames import SD_K, SWING_K, TONE_HZ, mean_K, wave, write_result

V1 = Path(__file__).parents[1] / "fixtures" / "v1"


@pytest.fixture(scope="module")
def firing(tmp_path_factory):
    """Whole cycles are bad or lost, and one corner is never supported, so the truth is exact."""
    temperature = wave(2048)
    supported = np.ones(temperature.shape, bool)
    supported[:, 0, 0] = supported[:1024, 0, 1] = False
    temperature[~supported] = 3000
    path = tmp_path_factory.mktemp("firing") / "fields.h5"
    keep = np.r_[:800, 816:2048]
    return open_result(
        write_result(path, temperature, keep=keep, bad=range(400, 480), supported=supported)
    )


def without_corner(values):
    return np.where(np.arange(values.size).reshape(values.shape) == 0, np.nan, values)


def test_moments_leave_out_bad_fields_and_unsupported_pixels(firing):
    statistics = firing.statistics()
    found = statistics.temperature
    assert_allclose(found.mean, without_corner(mean_K()), atol=1e-3)
    assert_allclose(found.rms, without_corner(np.full((12, 16), SWING_K / 2**0.5)), atol=1e-3)
    assert_allclose(found.max, without_corner(wave(8).max(0)), atol=1e-3)
    assert_allclose(found.min, without_corner(wave(8).min(0)), atol=1e-3)
    assert found.count[0, :3].tolist() == [0, 1024, 2048 - 96]
    assert_allclose(statistics.mole_fraction.mean, found.mean / 1e4, rtol=1e-6)
    assert str(statistics.coverage) == (
        "2032 frames: 1952 good, 0 degraded, 80 bad and left out; gaps: 1, with 16 frames lost"
    )
    assert statistics.coverage.gaps == [{"run": "fire", "first_seq": 800, "lost": 16}]


def test_the_error_bar_of_a_mean_does_not_shrink(firing):
    for frames in 1, 16, 2000:
        assert firing[:frames].statistics().temperature.mean_sd[5, 5] == SD_K


def test_a_faint_fluctuation_on_a_hot_mean_keeps_its_digits(tmp_path):
    temperature = (2000 + 0.01 * np.random.default_rng(0).normal(size=(3000, 12, 16))).astype("f4")
    found = open_result(write_result(tmp_path / "a.h5", temperature)).statistics().temperature
    assert_allclose(found.rms, temperature.astype(float).std(0), rtol=1e-8)


def test_arrays_are_masked_unless_asked_for_as_stored(firing):
    assert firing.temperature.shape == (2032, 12, 16)
    assert firing.temperature[400].mask.all() and firing.temperature_sd[400].mask.all()
    assert firing.temperature[:].mean(0)[5, 5] == pytest.approx(mean_K()[5, 5])
    assert np.nanmean(np.asarray(firing.temperature)[:, 5, 5]) == pytest.approx(mean_K()[5, 5])
    assert firing.temperature[0, 0, 0] is np.ma.masked
    assert_array_equal(firing.temperature.at(1.1, -0.9), firing.temperature[:, 4, 10])
    assert firing.frame(400)["quality"] == firing.quality[400] == "bad"
    assert firing.frame(-1)["seq"] == 2047
    as_stored = open_result(firing.path, masked=False)
    assert (
        as_stored.temperature[400].max() == 250 and as_stored.frame(0)["temperature"][0, 0] == 3000
    )
    assert_array_equal(
        as_stored.statistics().temperature.mean, firing.statistics().temperature.mean
    )


def test_ranges_count_from_the_files_first_frame(firing):
    assert firing.between(0.5, 1.0).between(0.7).seq[:].tolist() == [
        *range(700, 800),
        *range(816, 1000),
    ]
    assert firing.between(1, 1.5)[::100].elapsed_s == pytest.approx([1, 1.1, 1.2, 1.3, 1.4])
    assert firing.between(1)[::4].statistics().coverage.lost == 0
    with pytest.raises(UserError, match="no frame in that range"):
        firing.between(5)


def test_progress_can_cancel(firing):
    def cancel(done):
        raise InterruptedError(done)

    with pytest.raises(InterruptedError) as caught:
        firing.statistics(progress=cancel)
    assert 0 < caught.value.args[0] < len(firing)


def test_profiles_of_a_sloping_field(firing):
    statistics = firing.statistics()
    line = statistics.line_profile((-3, -2), (3, 2), 7)
    assert_allclose(line.position_cm, np.linspace(0, 52**0.5, 7))
    assert_allclose(line.temperature.mean, mean_K(np.linspace(-3, 3, 7), np.linspace(-2, 2, 7)))
    assert_allclose(line.temperature.mean_sd, SD_K)
    beyond = statistics.line_profile((-3.75, -2.75), (4.25, -2.75), 17).temperature.mean
    assert np.flatnonzero(np.isnan(beyond)).tolist() == [0, 16]
    with pytest.raises(UserError, match="misses the grid"):
        statistics.line_profile((10, 10), (20, 20))


def test_radial_profile_of_a_jet_off_the_middle(tmp_path):
    def jet(radius_cm):
        return 600 + 1200 * np.exp(-((radius_cm / 2.5) ** 2))

    field = jet(np.hypot(flames.X_CM - 1, flames.Y_CM + 0.5))
    statistics = open_result(write_result(tmp_path / "a.h5", [field])).statistics()
    profile = statistics.radial_profile((1, -0.5))
    assert_allclose(profile.temperature.mean, jet(profile.position_cm), rtol=0.015)


def test_spectra_find_the_tone_at_a_point_and_over_the_field(firing):
    for spectrum in firing.spectrum((1, 1)), firing.spectrum():
        assert spectrum.peak.frequency_hz == pytest.approx(TONE_HZ, abs=0.05)
        assert spectrum.peak.amplitude == pytest.approx(SWING_K, rel=0.03)
        assert 0 < spectrum.missing < 0.1
    with pytest.raises(UserError, match="a place in the flame"):
        firing.spectrum((-3.9, -2.9))


def test_amplitude_phase_and_phase_averages_of_a_travelling_wave(firing):
    found = firing.between(0.103).oscillation(TONE_HZ, bins=8)
    harmonic = found.harmonics["temperature"]
    assert_allclose(harmonic.amplitude, without_corner(np.full((12, 16), SWING_K)), rtol=1e-4)
    assert_allclose(harmonic.phase_deg, without_corner(-np.degrees(flames.lag_rad())), atol=0.02)
    averages = found.phase_averages["temperature"]
    assert_allclose(averages.mean[:, 1:], wave(8)[:, 1:], atol=1e-3)
    assert np.nanmax(averages.rms) < 1e-3 and np.nanmin(averages.mean_sd) == SD_K
    with pytest.raises(UserError, match="below half that rate"):
        firing.oscillation(600)


def test_a_reference_follows_a_tone_that_wanders(tmp_path):
    seconds = np.arange(3000) / 1000
    phase = 2 * np.pi * np.cumsum(120 + 3 * np.sin(2 * seconds)) / 1000
    result = open_result(write_result(tmp_path / "a.h5", wave(3000, phase=phase)))
    assert result.oscillation(120).harmonics["temperature"].amplitude.max() < SWING_K / 2
    found = result.oscillation(120, reference=(0.25, 0)).harmonics["temperature"]
    assert_allclose(found.amplitude, SWING_K, rtol=0.01)
    assert_allclose(found.phase_deg, -np.degrees(flames.lag_rad(flames.X_CM - 0.25)), atol=1)


def test_times_from_a_coarse_clock_do_no_harm(tmp_path):
    t = flames.T0 + np.floor(np.arange(2048) / 15.625) * 0.015625
    result = open_result(write_result(tmp_path / "a.h5", wave(2048), t=t))
    assert result.statistics().coverage.pauses == 0
    assert result.spectrum().peak.frequency_hz == pytest.approx(TONE_HZ, rel=0.005)
    assert_allclose(
        result.oscillation(TONE_HZ).harmonics["temperature"].amplitude, SWING_K, rtol=0.01
    )


def test_a_result_of_version_1_has_all_but_error_bars():
    result = open_result(V1 / "result.h5")
    statistics = result.statistics()
    with h5py.File(V1 / "result.h5") as file:
        hidden = (file["supported"][:] == 0) | (file["quality"][:] == b"bad")[:, None, None]
        expected = np.ma.array(file["temperature"][:], mask=hidden).mean(0).filled(np.nan)
    assert_allclose(statistics.temperature.mean, expected, rtol=1e-6)
    assert statistics.temperature.mean_sd is statistics.radial_profile().temperature.mean_sd is None
    with pytest.raises(AttributeError, match="no error bars"):
        _ = result.temperature_sd
    with pytest.raises(UserError, match="tasstream reconstruct"):
        open_result(V1 / "recording.h5")


def bare_result(path, frames, shape):
    """As another program would write it, with the four datasets that it must have."""
    with h5py.File(path, "w") as file:
        file["t"], file["seq"] = np.arange(frames) / 1000, np.arange(frames)
        for name in "temperature", "mole_fraction":
            file.create_dataset(name, (frames, *shape), "f4", fillvalue=0.5)
    return path


def test_a_seek_in_a_million_frames_reads_few_of_them(tmp_path, monkeypatch):
    path = bare_result(tmp_path / "long.h5", 1_000_000, (40, 40))
    counts, read = [], stored._values
    monkeypatch.setattr(
        stored, "_values", lambda *args: counts.append((v := read(*args)).size) or v
    )
    frame = open_result(path).between(765.4321).frame(0)
    assert frame["seq"] == 765_433 and frame["temperature"].mean() == 0.5
    assert sum(counts) < 15_000


def test_another_programs_result_needs_no_runs_and_no_quality(tmp_path):
    result = open_result(bare_result(tmp_path / "bare.h5", 100, (3, 4)))
    assert result.quality[5] == "good" and result.grid.x_centres_cm.tolist() == [0, 1, 2, 3]
    assert_allclose(result.oscillation(50).phase_averages["temperature"].mean, 0.5)


def test_memory_does_not_grow_with_the_frames(tmp_path):
    peaks = []
    for frames in 20_000, 80_000:
        result = open_result(bare_result(tmp_path / f"{frames}.h5", frames, (6, 6)))
        tracemalloc.start()
        result.gather(result.statistics_gatherer(), result.spectra_gatherer("temperature", None))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
