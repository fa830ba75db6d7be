import h5py
import numpy as np
import pytest

from sim_device.phantoms import flat, gaussians
from sim_device.rigs import leak
from tasstream.config.instrument_file import load_instrument
from tasstream.config.presets import water_lines
from tasstream.model.grid import Grid
from tasstream.solvers.reconstructor import Reconstructor
from tasstream.solvers.rigs.region_modes import RegionModes
from tests.rigs.bench import FLAWED, Scene, preset, reasons, score, uniform
from tests.support import run

ONE_LINE, LEAK = load_instrument("one-line"), load_instrument("leak")
ROOM = """
[grid]
shape = [32, 58]
x_cm = [-1000, 160]
y_cm = [-600, 40]
[beams]
file = "rays.csv"
[lines]
species = "CH4"
unit = "ppm·m"
"""


@pytest.fixture(scope="module")
def solver():
    return Reconstructor(ONE_LINE)


@pytest.fixture(scope="module")
def sniffer():
    return Reconstructor(LEAK)


@pytest.mark.parametrize("scale", [1, 1e-5], ids=["percent", "ppm"])
def test_the_two_gaussians_are_found_within_7_percent(solver, scale):
    def diluted(u, v, time_s):
        temperature, fraction = gaussians(u, v, time_s)
        return temperature, scale * fraction

    found = score(solver, [Scene(ONE_LINE, diluted)], frames=45)
    assert found.error[0] == 0 and found.error[1] < 0.07
    assert {field.quality for field in found.fields} == {"good"}


@pytest.mark.parametrize("flame", [gaussians, flat, leak])
def test_error_bars_hold_on_flawed_instruments(solver, flame):
    found = score(solver, [Scene(ONE_LINE, flame, FLAWED, seed) for seed in range(3)], frames=2)
    assert found.error[1] < 0.12 and found.within_2_sd[1] > 0.85 and found.sd_over_error[1] < 3


def test_a_map_of_temperature_is_used_and_a_wrong_one_is_noticed():
    x, y = ONE_LINE.grid.centres_cm()
    kelvins = gaussians(x / 5, y / 5, 0)[0]
    mapped = preset("two-line", solver={"known_temperature_K": kelvins.tolist()})
    scene = Scene(mapped, gaussians)
    found = score(Reconstructor(mapped), [scene])
    assert found.error[0] < 1e-6 and found.error[1] < 0.1 and found.fields[-1].quality == "good"
    cold = Reconstructor(preset("two-line", solver={"known_temperature_K": 700}))
    field = cold.solve(scene.frame())
    assert field.quality != "good" and "check known_temperature_K" in reasons(field)


def test_features_too_faint_at_the_known_temperature_do_no_harm():
    instrument = preset("two-line", solver={"known_temperature_K": 296}).replace(
        lines=water_lines()
    )
    scene = Scene(instrument, gaussians)
    noisy = scene.frame() + np.random.default_rng(0).normal(0, 1e-3 * scene.clean.max(), (10, 32))
    field = Reconstructor(instrument).solve(noisy)
    assert np.linalg.norm(field.mole_fraction - scene.truth[1]) < 0.1 * np.linalg.norm(
        scene.truth[1]
    )


def test_ppm_m_is_the_column_along_the_beam(sniffer):
    sniffer.reset()
    field = sniffer.solve(7 * LEAK.inside_cm[None] / 100)
    np.testing.assert_allclose(field.mole_fraction, 7e-6, rtol=0.01)
    np.testing.assert_allclose(field.path_mole_fraction, 7e-6, rtol=1e-5)


def test_clean_air_is_an_answer_and_a_leak_shows_in_its_first_frame(sniffer):
    rng, scene = np.random.default_rng(0), Scene(LEAK, leak)
    sniffer.reset()
    assert "the instrument has failed" in reasons(sniffer.solve(np.zeros((1, 64))))
    fields = [sniffer.solve(frame) for frame in rng.normal(0, 0.5, (90, 1, 64))]
    assert all(field.quality == "good" and field.mole_fraction.max() < 1e-6 for field in fields)
    assert sum(field.warm for field in fields) > 80
    field = sniffer.solve(scene.frame())
    assert np.linalg.norm(field.mole_fraction - scene.truth[1]) < 0.2 * np.linalg.norm(
        scene.truth[1]
    )


def test_a_source_too_narrow_for_the_map_is_placed_in_words(solver):
    frame = Scene(ONE_LINE, uniform(1000, 1e-5)).frame()
    frame[:, [10, 95]] *= 30  # along y = -2.375 and x = 1.125
    solver.reset()
    assert (
        "beams 10 and 95 read far more than the map holds, and cross at (1.12, -2.38)"
        in reasons(solver.solve(frame))
    )


def test_missing_beams_widen_the_error_bars(sniffer):
    frame = Scene(LEAK, leak).frame()
    sniffer.reset()
    whole = sniffer.solve(frame)
    frame[:, :16] = np.nan
    less = sniffer.solve(frame)
    assert less.warm and less.mole_fraction_sd.mean() > 1.1 * whole.mole_fraction_sd.mean()


def test_the_prior_does_not_reach_across_a_thin_solid():
    wall = [(-0.2, -6), (0.2, -6), (0.2, 6), (-0.2, 6)]
    correlations = []
    for solids in (None, [wall]):
        region = RegionModes(Grid((40, 40), (-5, 5), (-5, 5), solids_cm=solids), 100)
        left, right = region.spread[[20 * 40 + 18, 20 * 40 + 21]] @ region.modes
        spectrum = region.spectrum(3.0, 2.5)
        correlations.append(left * right @ spectrum / (left**2 @ spectrum))
    assert correlations[0] > 0.8 and abs(correlations[1]) < 1e-6


def test_measured_methane_goes_from_its_table_to_a_map_that_beats_uniform_gas(shared, tmp_path):
    (tmp_path / "rays.csv").write_bytes((shared / "data/methane/rays.csv").read_bytes())
    (tmp_path / "room.toml").write_text(ROOM, encoding="utf-8")
    done = run("reconstruct", "rays.csv", "--instrument", "room.toml", "-o", "map.h5", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    room = load_instrument(tmp_path / "room.toml")
    columns = np.loadtxt(tmp_path / "rays.csv", delimiter=",", skiprows=1)[:, 4]
    solver = Reconstructor(room)
    whole = solver.solve(columns[None])
    assert whole.quality == "degraded" and "cross at (-548, -158)" in reasons(whole)
    assert whole.supported[15, 22] and not whole.supported[15, 2]  # two views; and only one
    with h5py.File(tmp_path / "map.h5") as result:
        np.testing.assert_allclose(result["mole_fraction"][0], whole.mole_fraction, atol=1e-9)

    out, metres = np.arange(len(columns)) % 4 == 1, room.inside_cm / 100
    solver.reset()
    fraction = solver.solve(np.where(out, np.nan, columns)[None]).mole_fraction
    mapped = np.abs(1e4 * room.paths @ fraction.ravel() - columns)[out]
    even = np.abs(metres * columns[~out].sum() / metres[~out].sum() - columns)[out]
    assert np.median(mapped) < 0.6 * np.median(even) and mapped.mean() < even.mean()
