import numpy as np
import pytest

from sim_device.flaws import Flaws
from sim_device.phantoms import flat
from tasstream.analysis.monitor import Monitor
from tasstream.config.instrument_file import load_instrument
from tasstream.config.presets import water_lines
from tasstream.errors import UserError
from tasstream.inspection.rig import describe_rig
from tasstream.solvers.method import Readings
from tasstream.solvers.reconstructor import Reconstructor
from tasstream.solvers.rigs import PathAverager
from tasstream.wire.messages import Field, Frame
from tests.rigs.bench import FLAWED, Scene, preset, reasons, uniform

ONE_BEAM = load_instrument("one-beam")
NO_FLAWS = dict.fromkeys(FLAWED.model_fields_set, 0.0)


def averages(averager, instrument, frame, sd=np.nan):
    """T, X and their deviations, [4, beams]."""
    air = instrument.background(1.0)
    return np.array([*averager(Readings(frame - air, np.full(air.shape, sd), air, 1.0)).values()])


def gas(instrument, kelvin, fraction):
    return np.outer(instrument.lines.strengths(kelvin), fraction * instrument.inside_cm)


@pytest.mark.parametrize("name", ["paper", "two-line", "fan", "one-beam"])
@pytest.mark.parametrize("kelvin", [300, 1200, 2800])
def test_uniform_gas_is_read_exactly(name, kelvin):
    instrument = load_instrument(name)
    found = averages(PathAverager(instrument), instrument, gas(instrument, kelvin, 0.07))
    np.testing.assert_allclose(found[0], kelvin, rtol=3e-4)
    np.testing.assert_allclose(found[1], 0.07, rtol=3e-4)


def test_a_beam_uses_the_features_that_it_has(paper):
    frame = gas(paper, 1400, 0.1)
    frame[3, 0] = frame[:8, 1] = frame[:9, 2] = np.nan
    frame[:, 3] = 0
    temperature, fraction, sd, _ = averages(PathAverager(paper), paper, frame)
    np.testing.assert_allclose(temperature[:5], [1400, 1400, np.nan, np.nan, 1400], rtol=1e-3)
    np.testing.assert_allclose(fraction[:5], [0.1, 0.1, np.nan, np.nan, 0.1], rtol=1e-3)
    assert sd[1] > 1.5 * sd[4]


@pytest.mark.parametrize(
    ("tables", "flaws", "noise"),
    [
        ({}, FLAWED, 0.02),
        ({"lines": water_lines()}, FLAWED, 0.02),
        ({"calibration": NO_FLAWS}, Flaws(), 0.08),
        ({"calibration": NO_FLAWS}, Flaws(), 0.003),
        ({"solver": {"known_temperature_K": 1400, "known_temperature_sd_K": 0}}, FLAWED, 0.1),
    ],
    ids=["flawed", "ten features", "noisy", "quiet", "known temperature"],
)
def test_error_bars_are_as_wide_as_the_errors(tables, flaws, noise):
    instrument, scores = preset("two-line", grid={"shape": [8, 8]}, **tables), []
    averager = PathAverager(instrument)
    for seed in range(24):
        scene = Scene(instrument, uniform(1400, 0.1), flaws, seed, noise)
        for _ in range(10 if seed else 150):
            found = averages(averager, instrument, scene.frame())
        scores.append((found[1] - 0.1) / found[3])
        if instrument.known_temperature_K is None:
            scores.append((found[0] - 1400) / found[2])
    assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_stated_deviations_and_room_air_widen_the_error_bars():
    plain = load_instrument("two-line")
    humid, frame = plain.replace(ambient={"mole_fraction": 0.03}), gas(plain, 1400, 0.1)
    usual = averages(PathAverager(plain), plain, frame)
    stated = averages(PathAverager(plain), plain, frame, sd=0.2 * frame.max())
    aired = averages(PathAverager(humid), humid, frame + humid.background(1.0))
    np.testing.assert_allclose(aired[:2], usual[:2], rtol=1e-5)
    assert np.all(stated[2, :8] > 3 * usual[2, :8]) and np.all(aired[2, :8] > 1.3 * usual[2, :8])


@pytest.mark.parametrize("name", ["two-line", "axial", "one-beam"])
def test_every_rig_gives_them_at_the_frames_pressure(name):
    instrument = load_instrument(name)
    field = Reconstructor(instrument).solve(2 * gas(instrument, 1500, 0.1), pressure_atm=2)
    np.testing.assert_allclose(field.path_temperature, 1500, rtol=1e-3)
    np.testing.assert_allclose(field.path_mole_fraction, 0.1, rtol=1e-3)


def test_three_beams_give_no_map_that_pretends():
    segments = [[-6, 0, 6, 0], [-6, 2, 6, 2], [4.5, -6, 4.5, 6]]
    instrument = load_instrument("two-line").replace(beams={"segments": segments})
    scene = Scene(instrument, flat)
    field = Reconstructor(instrument).solve(scene.frame())
    assert field.quality == "good" and field.path_temperature[2] < 600 < field.path_temperature[0]
    assert not field.supported.any() and np.ptp(field.temperature) == 0
    assert np.mean(np.abs(field.temperature - scene.truth[0]) < 2 * field.temperature_sd) > 0.85
    probed = instrument.replace(monitor={"probes": {"p": {"x_cm": 0, "y_cm": 0}}})
    assert "probes and zones need a map" in describe_rig(probed).warnings[0]


def test_swapped_features_on_one_beam_are_doubted():
    field = Reconstructor(ONE_BEAM).solve(gas(ONE_BEAM, 600, 0.1)[::-1])
    assert field.quality != "good" and "limit of temperature_K" in reasons(field)


def test_alarms_follow_a_single_beam():
    alarms = {"hot": {"on": "beam0.T", "above": 1800}, "out": {"on": "flame_out", "below": 900}}
    instrument = ONE_BEAM.replace(monitor={"alarms": alarms})
    solver, monitor, active = Reconstructor(instrument), Monitor(instrument), []
    for seq, kelvin in enumerate([1500, 2000, 1500, 600]):
        frame = gas(instrument, kelvin, 0.1)
        found = solver.solve(frame)
        update = monitor.update(Field.of(Frame("run", seq, float(seq), frame), found))
        assert update.values["beam0.T"] == pytest.approx(kelvin, rel=1e-3)
        assert update.values["beam0.T_sd"] == found.path_temperature_sd[0]
        active.append([event.name for event in monitor.active])
    assert active == [[], ["hot"], [], ["out"]]


def test_few_beams_are_followed_by_default_and_others_when_named(paper):
    assert Monitor(ONE_BEAM).names[:2] == ("beam0.T", "beam0.X")
    assert Monitor(paper).names == ()
    assert "beam7.X" in Monitor(paper.replace(monitor={"beams": [7]})).names
    with pytest.raises(UserError, match="follows beam 160; choose from 0 to 159"):
        paper.replace(monitor={"alarms": {"a": {"on": "beam160.T", "above": 1}}})


def test_readings_missing_here_and_there_need_only_a_few_tables(paper):
    averager, rng = PathAverager(paper), np.random.default_rng(0)
    frame = np.outer(paper.lines.strengths(1400.0), 0.1 * paper.inside_cm)
    for _ in range(20):
        holed = np.where(rng.random(frame.shape) < 0.1, np.nan, frame)
        temperature, *_ = averages(averager, paper, holed)
        assert np.isfinite(temperature).mean() > 0.95
        np.testing.assert_allclose(temperature[np.isfinite(temperature)], 1400, rtol=1e-3)
    assert averager._average._table_of.cache_info().currsize == 3
