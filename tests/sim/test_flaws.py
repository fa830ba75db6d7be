import numpy as np
import pytest

from sim_device.control import answer
from sim_device.files import load_simulator
from sim_device.optics import Optics, relative_error
from sim_device.phantoms import PHANTOMS
from tasstream.config.calibration_file import as_known
from tasstream.errors import UserError
from tasstream.wire.codec import pack, unpack
from tests.sim.bench import SMALL, play, readings, simulator

IN_AIR = SMALL.replace(ambient={"mole_fraction": 0.01})


def first(instrument=SMALL, **scenario):
    return play(1, instrument=instrument, **scenario)[0].absorbance.astype(float)


def ask(playing, kind, **body):
    return unpack(answer(playing, [pack(kind, body)]))


@pytest.mark.parametrize(
    ("key", "alike_along"), [("strength_sd", 1), ("beam_gain_sd", 0), ("reading_gain_sd", None)]
)
def test_a_gain_has_its_size_and_its_pattern(paper, key, alike_along):
    logs = np.log(first(paper, flaws={key: 0.04}) / first(paper))
    assert np.sqrt(np.mean(logs**2)) == pytest.approx(0.04, rel=0.5 if alike_along else 0.15)
    for axis in (0, 1):
        assert (np.ptp(logs, axis=axis).max() < 1e-5) == (axis == alike_along)


def test_offsets_are_sized_by_the_first_flame_and_outlast_it(paper):
    clean = first(paper)
    lit, out = readings(
        play(
            2,
            instrument=paper,
            flaws={"offset_sd": 0.01},
            fault=[{"kind": "flameout", "at_s": 0.01}],
        )
    )
    np.testing.assert_allclose((lit - clean) / clean, out / clean, atol=1e-6)
    assert (out / clean.mean(axis=1, keepdims=True)).std() == pytest.approx(0.01, rel=0.1)


def test_a_moved_beam_reads_the_gas_to_its_left():
    playing = simulator(phantom="gaussians", flaws={"position_sd_cm": 0.1})
    moved, shifts = playing.built.beams, playing.built.calibration.beam_shift_cm
    np.testing.assert_allclose((moved - SMALL.beams)[:8, 1::2].mean(axis=1), shifts[:8])  # along +x
    assert np.linalg.norm((moved - SMALL.beams).reshape(-1, 2), axis=1).mean() == pytest.approx(
        0.1 * np.sqrt(2 / np.pi), rel=0.25
    )
    optics = Optics(SMALL.replace(beams={"segments": moved.tolist()}))
    found = playing.tick().absorbance
    assert relative_error(found, optics.absorbance(optics.sample(PHANTOMS["gaussians"]))) < 1e-3
    assert relative_error(found, first(phantom="gaussians")) > 5e-3


@pytest.mark.parametrize("flaws", [{"air_factor": 1.4}, {"undeclared_air": 0.004}])
def test_wetter_air_reads_as_a_file_that_declared_it_would(flaws):
    wetter = SMALL.replace(ambient={"mole_fraction": 0.014})
    np.testing.assert_allclose(first(IN_AIR, flaws=flaws), first(wetter), rtol=1e-6)


def test_flaws_last_follow_their_seed_and_leave_the_noise_and_the_truth_alone():
    before, after = ticks = play(2, flaws="typical")
    np.testing.assert_array_equal(before.absorbance, after.absorbance)
    np.testing.assert_array_equal(before.moment.truth(), play(1)[0].moment.truth())
    assert relative_error(first(flaws="typical", seed=1), before.absorbance) > 0.01
    np.testing.assert_array_equal(first(flaws="typical,seed=0", seed=1), before.absorbance)
    noise = readings(play(2, noise=0.02)) / first()
    noisy = readings(play(2, flaws="typical", noise=0.02))
    np.testing.assert_allclose(noisy / readings(ticks), noise, rtol=1e-6)


def test_flags_scenarios_steps_and_the_control_socket_build_one_instrument(tmp_path):
    expected = first(flaws={"strength_sd": 0.1, "position_sd_cm": 0.05})
    words = "strength_sd=0.1, position_sd_cm=0.05"
    (tmp_path / "s.toml").write_text('flaws = "typical"\nphantom = "flat"\nnoise = 0')
    flagged = load_simulator(tmp_path / "s.toml", "two-line", flaws=words)
    stepped, ordered = simulator(step=[{"at_s": 0, "flaws": words}]), simulator()
    state = ask(ordered, "set", flaws=words)
    for playing in (flagged, stepped, ordered):
        np.testing.assert_array_equal(playing.tick().absorbance, expected)
    assert state["flaws"]["strength_sd"] == 0.1
    ask(ordered, "set", flaws="strength_sd=0.1")
    gains = (ordered.tick().absorbance / first())[:, 0]
    assert state["true_calibration"]["feature_gain"] == pytest.approx(gains, rel=1e-5)
    ask(ordered, "set", flaws="none")
    np.testing.assert_array_equal(ordered.tick().absorbance, first())


@pytest.mark.parametrize(
    ("flaws", "words"),
    [
        ("typcal", "give none or typical"),
        ("strenght_sd=0.1", "did you mean 'strength_sd'"),
        ("strength_sd=3", "less than or equal to 0.5"),
        ("strength_sd=nan", "finite"),
        ({"strength_sd": True}, "true or false"),
        ({"air_factor": 1.4}, "give undeclared_air"),
    ],
)
def test_mistaken_flaws_are_refused_and_change_nothing(flaws, words):
    for scenario in {"flaws": flaws}, {"step": [{"at_s": 99, "flaws": flaws}]}:
        with pytest.raises(UserError, match=words):
            simulator(**scenario)
    playing = simulator()
    assert words in ask(playing, "set", flaws=flaws, phantom="swirl")["error"]
    np.testing.assert_array_equal(playing.tick().absorbance, first())


def test_the_turbulent_flame_has_structure_finer_than_a_pixel_and_never_rests(paper):
    optics = Optics(paper)

    def finest_share(name):
        fields = optics.sample(PHANTOMS[name], 1.0)
        return relative_error(np.kron(optics.truth(fields)[0], np.ones((3, 3))), fields[0])

    assert finest_share("turbulent") > 2 * finest_share("swirl")
    truths = [tick.moment.truth()[0] for tick in play(4, phantom="turbulent", rate=10)]
    assert min(map(relative_error, truths[1:], truths)) > 0.1


def test_a_stored_calibration_is_the_instrument_unless_flaws_take_its_place():
    flaws = "typical,air_factor=1.4"
    true = simulator(IN_AIR, phantom="gaussians", flaws=flaws).built.calibration
    calibrated = IN_AIR.replace(calibration={"known": as_known(true)})
    flawed, plain = (first(IN_AIR, phantom="gaussians", flaws=f) for f in (flaws, "none"))
    stored = first(calibrated, phantom="gaussians")
    assert relative_error(stored, flawed) < 0.1 * relative_error(plain, flawed)
    np.testing.assert_array_equal(first(calibrated, phantom="gaussians", flaws=flaws), flawed)
