"""What holds for each kind of rig alike, from the simulator to the wire."""

import h5py
import numpy as np
import pytest

from sim_device.files import load_simulator
from sim_device.rigs import round_jet
from tasstream.config.instrument_file import load_instrument
from tasstream.model.errors_of_means import sd_of_mean
from tasstream.model.instrument import Instrument
from tasstream.solvers.reconstructor import Reconstructor
from tasstream.solvers.rigs import Traverse
from tests.rigs.bench import FLAWED, Scene
from tests.support import run, serve

RIGS = ["axial", "traverse", "one-line", "leak", "annular", "one-beam"]


@pytest.mark.parametrize("name", RIGS)
def test_a_preset_follows_its_simulator_and_resumes_exactly(name):
    simulator = load_simulator(None, name, rate=50)
    instrument = simulator.instrument
    solver, resumed = (
        Reconstructor(instrument),
        Reconstructor(Instrument.from_dict(instrument.to_dict())),
    )
    for number in range(90):
        tick = simulator.tick()
        if number == 30:
            resumed.restore(solver.snapshot())
        field = solver.solve(tick.absorbance)
        if number >= 30:
            again = resumed.solve(tick.absorbance)
            if instrument.kind != "tomographic":
                assert np.array_equal(again.error_modes, field.error_modes)
            for key, array in again.arrays().items():
                np.testing.assert_array_equal(array, getattr(field, key), key)
    assert field.quality == "good", field.reasons
    region, found = instrument.grid.region, np.array([field.temperature, field.mole_fraction])
    assert np.all(np.isfinite(found) == region)
    if instrument.kind != "line-of-sight":
        truth = np.array(tick.moment.truth())[:, region]
        errors = np.linalg.norm(found[:, region] - truth, axis=1) / np.linalg.norm(truth, axis=1)
        assert np.all(errors < (0.07, 0.16))


@pytest.mark.parametrize("name", ["axial", "traverse", "leak", "one-beam"])
def test_any_numbers_get_a_finite_answer_and_the_next_frame_a_good_one(name):
    instrument, rng = load_instrument(name), np.random.default_rng(0)
    solver, scene, shape = (
        Reconstructor(instrument),
        Scene(instrument, round_jet),
        instrument.frame_shape,
    )
    frames = [np.full(shape, value) for value in (0, np.nan, np.inf, 1e-40, -1e-3, 1e30)]
    frames += [scene.frame() * factor for factor in (-1, 1e-9, 20, rng.normal(size=shape))]
    frames += [scene.frame() * (rng.uniform(size=shape) < 0.1), scene.frame() ** 4]
    frames += [np.frombuffer(rng.bytes(4 * scene.clean.size), "f4").reshape(shape)]
    for frame in frames:
        field = solver.solve(frame)
        assert np.all(
            np.isfinite([field.temperature, field.mole_fraction]) == instrument.grid.region
        )
        field = solver.solve(scene.frame())
        assert field.quality == "good", (frame[:, :3], field.reasons)
        if instrument.kind != "line-of-sight":
            assert np.nanmean(np.abs(field.mole_fraction - scene.truth[1])) < 0.008


def test_a_traverse_averages_while_the_beam_stays_and_forgets_when_it_returns():
    hold = Traverse(load_instrument("traverse"))

    def read(position, value):
        frame = np.full((2, 25), np.nan)
        frame[:, position] = value
        return [array[0, :3] for array in hold(frame)]

    stay = [1.0, 2.0, 4.0, 3.0, 5.0]
    for value in stay:
        read(0, value)
    means, errors = read(1, 9.0)
    np.testing.assert_allclose(means, [3, 9, np.nan])
    np.testing.assert_allclose(errors, [np.std(stay, ddof=1) / np.sqrt(5), np.nan, np.nan])
    np.testing.assert_allclose(read(0, 7.0)[0], [7, 9, np.nan])


def test_the_service_publishes_profiles_of_a_traverse():
    instrument = load_instrument("traverse")
    frame, qualities = Scene(instrument, round_jet).frame(), []
    with serve("traverse") as served:
        for position in range(25):
            field = served.ask(position, np.where(np.arange(25) == position, frame, np.nan))
            qualities.append(field.quality)
    assert qualities == ["bad"] * 12 + ["degraded"] * 12 + ["good"]
    truth = round_jet(field.radius_cm / 5, 0, 0)[0]
    assert np.all(np.abs(field.radial_temperature - truth) < 3 * field.radial_temperature_sd)
    assert field.path_temperature[12] > 2 * field.path_temperature[0]


def test_a_table_of_positions_becomes_stored_profiles(tmp_path):
    instrument = load_instrument("traverse")
    table = np.column_stack([10 * instrument.beams[:, 1], Scene(instrument, round_jet).frame().T])
    header = "position (mm),7185.60,7444.36"
    np.savetxt(tmp_path / "t.csv", table, "%g", ",", header=header, comments="")
    done = run("reconstruct", "t.csv", "--instrument", "traverse", "-o", "p.h5", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    with h5py.File(tmp_path / "p.h5") as result:
        truth = round_jet(result["radius_cm"][:] / 5, 0, 0)[0]
        assert np.abs(result["radial_temperature"][0] / truth - 1).mean() < 0.05


@pytest.mark.parametrize("name", ["axial", "leak"])
def test_the_error_bar_of_a_zones_mean_is_as_wide_as_its_error(name):
    instrument = load_instrument(name)
    solver, scores = Reconstructor(instrument), []
    weights = instrument.grid.radii_cm < 0.4 * instrument.grid.extent_cm[1]
    weights = weights / weights.sum()
    for seed in range(12):
        scene = Scene(instrument, round_jet, FLAWED, seed)
        solver.reset()
        field = solver.solve(scene.frame())
        error = np.sum(weights * (field.mole_fraction - scene.truth[1]))
        scores.append(error / sd_of_mean(field.mole_fraction_sd, field.error_modes[1], weights))
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_traverse_whose_laser_dies_gives_no_good_field():
    instrument = load_instrument("traverse")
    solver, frame = Reconstructor(instrument), Scene(instrument, round_jet).frame()
    assert solver.solve(frame).quality == "good"
    blank = [solver.solve(np.nan * frame).quality for _ in range(15)]
    assert (blank[0], blank[-1]) == ("good", "bad")


def test_noise_on_one_beam_is_never_a_temperature_for_long():
    instrument, rng = load_instrument("one-beam"), np.random.default_rng(0)
    solver, scene = Reconstructor(instrument), Scene(instrument, round_jet)
    lit = scene.frame()
    assert solver.solve(lit).quality == "good"
    out = [solver.solve(rng.normal(0, 1e-3 * lit)).quality for _ in range(300)]
    assert set(out[3:]) == {"bad"}
    assert solver.solve(scene.frame()).quality == "good"


def test_one_dark_beam_of_three_is_named():
    segments = [[-6, y, 6, y] for y in (-1, 0, 1)]
    instrument = load_instrument("two-line").replace(beams={"segments": segments})
    field = Reconstructor(instrument).solve(Scene(instrument, round_jet).frame() * [1, 0, 1])
    assert "beam 1 sees no absorption" in field.reasons
