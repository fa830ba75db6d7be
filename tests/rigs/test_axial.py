import numpy as np
import pytest

from sim_device.phantoms import flat, gaussians, swirl
from sim_device.rigs import annulus, round_jet
from tasstream.config.instrument_file import load_instrument
from tasstream.config.presets import water_lines
from tasstream.solvers.reconstructor import Reconstructor
from tasstream.solvers.rigs.axial_model import AxialModel
from tasstream.solvers.rigs.chords import Chords
from tests.rigs.bench import FLAWED, Scene, preset, reasons, score, shifted

AXIAL = load_instrument("axial")


def thin_ring(u, v, _):
    sheet = np.exp(-((np.hypot(u, v) - 0.25) ** 2) / 0.01)
    return 300 + 1500 * sheet, 0.01 + 0.13 * sheet


def hot_dry_core(u, v, _):
    core = np.exp(-(u * u + v * v) / 0.2)
    return 700 + 1100 * core, 0.1 - 0.04 * core


@pytest.fixture(scope="module")
def solver():
    return Reconstructor(AXIAL)


def test_chords_give_the_abel_transform_of_a_gaussian():
    chords, offsets = Chords(AXIAL), AXIAL.beams[:, 1]
    chords.move_axis(np.array([0.3, -0.4]))
    exact = np.sqrt(2 * np.pi) * np.exp(-((offsets + 0.4) ** 2) / 2)
    np.testing.assert_allclose(chords.lengths @ np.exp(-(AXIAL.radii_cm**2) / 2), exact, atol=0.01)


def test_chords_leave_out_solids_and_what_is_outside():
    instrument = preset("axial", grid={"radius_cm": 4.5, "inner_radius_cm": 1.5})
    chords = Chords(instrument)
    np.testing.assert_allclose(chords.lengths.sum(axis=1), instrument.inside_cm, atol=1e-9)
    exact = instrument.paths @ instrument.grid.radii_cm.ravel()
    np.testing.assert_allclose(chords.lengths @ instrument.radii_cm, exact, rtol=0.03)


def test_the_jacobian_is_the_derivative():
    model, rng = AxialModel(AXIAL), np.random.default_rng(0)
    unknowns, bell = 0.02 * rng.normal(size=model.size), np.exp(-(AXIAL.radii_cm**2) / 8)
    unknowns[model.log_temperature] = np.log(600 + 1000 * bell)
    unknowns[model.log_fraction] = np.log(0.04 + 0.1 * bell)
    background, step = rng.uniform(0, 1e-3, (32, 2)), 1e-7 * rng.normal(size=model.size)
    before, after = (model.linearise(u, 0.02, background) for u in (unknowns, unknowns + step))
    np.testing.assert_allclose(before.jacobian @ step, after.expected - before.expected, atol=1e-12)


def test_the_measured_jet_is_found_within_3_and_4_5_percent(solver, shared):
    table = np.loadtxt(shared / "data/flames/DLRA2_40.Xave", skiprows=4)
    table = table[table[:, 0] >= 0]

    def jet(u, v, _):
        return [np.interp(5 * np.hypot(u, v), 0.8 * table[:, 0], table[:, i]) for i in (3, 11)]

    found = score(solver, [Scene(AXIAL, jet)], frames=40)
    assert np.all(found.error < (0.03, 0.045))
    assert {field.quality for field in found.fields} == {"good"}


@pytest.mark.parametrize(
    ("flame", "most"),
    [(round_jet, 0.055), (flat, 0.055), (thin_ring, 0.1), (hot_dry_core, 0.055)],
)
def test_flames_are_found_with_error_bars_that_hold_on_flawed_instruments(solver, flame, most):
    assert np.all(score(solver, [Scene(AXIAL, flame)], frames=10).error < most)
    flawed = score(solver, [Scene(AXIAL, flame, FLAWED, seed) for seed in range(5)], frames=3)
    assert np.all(flawed.within_2_sd > 0.85) and np.all(flawed.sd_over_error < 3)
    assert {field.quality for field in flawed.fields} == {"good"}


def test_profiles_come_with_an_axis_that_is_found_where_it_is_off(solver):
    field = score(solver, [Scene(AXIAL, shifted(round_jet, 0, 0.12))]).fields[-1]
    np.testing.assert_allclose(field.axis_cm, [0, 0.6], atol=0.04)
    np.testing.assert_allclose(field.radius_cm, AXIAL.radii_cm, rtol=1e-6)
    temperature, fraction = round_jet(field.radius_cm / 5, 0, 0)
    assert np.all(np.abs(field.radial_temperature - temperature) < 3 * field.radial_temperature_sd)
    assert np.all(np.abs(field.radial_mole_fraction - fraction) < 3 * field.radial_mole_fraction_sd)
    assert np.median(field.radial_temperature_sd / temperature) < 0.08


def test_two_views_find_both_coordinates_of_the_axis():
    instrument = preset("axial", beams={"parallel": {"angles_deg": [0, 90], "per_view": 16}})
    found = score(Reconstructor(instrument), [Scene(instrument, shifted(round_jet, -0.1, 0.06))])
    np.testing.assert_allclose(found.fields[-1].axis_cm, [-0.5, 0.3], atol=0.05)


@pytest.mark.parametrize(
    "tables",
    [
        {"beams": {"fan": {"angles_deg": [30], "per_view": 32}}},
        {"beams": {"segments": [[-8, y, 8, y] for y in np.arange(0, 5, 0.25).tolist()]}},
        {"lines": water_lines(), "ambient": {"mole_fraction": 0.002}},
    ],
    ids=["fan", "half a row", "ten features in room air"],
)
def test_other_layouts_serve_as_well(tables):
    instrument = AXIAL.replace(**tables)
    found = score(Reconstructor(instrument), [Scene(instrument, round_jet)])
    assert np.all(found.error < (0.05, 0.08)) and found.fields[-1].quality == "good"


def test_a_known_wall_helps_and_a_centre_body_stays_empty():
    def ring(u, v, _):
        return annulus(-np.hypot(u, v), 0 * v, 0)

    walled = preset("annular", grid={"symmetry": "axial"}).replace(lines=AXIAL.to_dict()["lines"])
    grid = {k: v for k, v in walled.to_dict()["grid"].items() if "temperature" not in k}
    errors = []
    for instrument in (walled, walled.replace(grid=grid)):
        found = score(Reconstructor(instrument), [Scene(walled, ring, seed=s) for s in (0, 1)], 3)
        at_walls = [field.temperature - walled.wall_temperature_K for field in found.fields]
        errors.append(np.nanmean(np.abs(at_walls)))
        assert np.array_equal(np.isfinite(found.fields[0].temperature), walled.grid.region)
    assert errors[0] < 0.75 * errors[1]


def test_a_round_plume_needs_no_more_than_a_meter_in_ppm_m():
    def plume(u, v, _):
        return 296 + 0 * u, 1e-4 * np.exp(-(u * u + v * v) / 0.1)

    instrument = AXIAL.replace(lines={"species": "CH4", "unit": "ppm m"})
    found = score(Reconstructor(instrument), [Scene(instrument, plume)])
    assert found.error[0] < 1e-6 and found.error[1] < 0.05 and found.within_2_sd[1] > 0.85


@pytest.mark.parametrize("flame", [gaussians, lambda u, v, _: swirl(u, v, 1.0)])
def test_a_lopsided_flame_is_called_not_symmetric(solver, flame):
    for field in score(solver, [Scene(AXIAL, flame)], frames=2).fields:
        assert field.quality != "good" and "not symmetric" in reasons(field)


def test_noise_is_not_taken_for_asymmetry(solver):
    fields = score(solver, [Scene(AXIAL, round_jet, noise=0.1)], frames=20).fields
    assert not any("symmetric" in reasons(field) for field in fields)


def test_a_wrong_beam_is_left_out_until_it_agrees_again(solver):
    scene = Scene(AXIAL, round_jet)
    score(solver, [scene], frames=2)
    dirty = scene.frame()
    dirty[:, 11] *= 1.5
    field = solver.solve(dirty)
    assert (field.quality, field.dead_beams) == ("degraded", (11,))
    assert np.abs(field.temperature / scene.truth[0] - 1).mean() < 0.04
    assert [solver.solve(scene.frame()).quality for _ in range(2)][-1] == "good"


def test_the_frame_after_a_shuffled_one_is_right_again(solver):
    scene = Scene(AXIAL, round_jet)
    score(solver, [scene], frames=2)
    assert (
        solver.solve(np.random.default_rng(0).permutation(scene.frame(), axis=1)).quality != "good"
    )
    field = solver.solve(scene.frame())
    assert field.quality == "good" and np.abs(field.temperature / scene.truth[0] - 1).mean() < 0.04


def test_a_stated_deviation_weighs_a_reading(solver):
    scene = Scene(AXIAL, round_jet, noise=0)
    frame, sd = scene.frame(), np.full(AXIAL.frame_shape, np.nan)
    frame[0, 12:20] *= 1.06
    errors = []
    for sd[0, 12:20] in (np.nan, frame[0, 15]):
        solver.reset()
        errors.append(
            np.abs(solver.solve(frame, absorbance_sd=sd).temperature - scene.truth[0]).max()
        )
    assert errors[1] < 0.7 * errors[0]
