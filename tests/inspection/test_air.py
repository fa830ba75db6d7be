import re

import numpy as np
import pytest

from tasstream import Reconstructor
from tasstream.config.instrument_file import load_instrument
from tasstream.inspection import sensitivity
from tasstream.inspection.sample import diagnose
from tasstream.wire.messages import Frame
from tests.sim.bench import SMALL, play, readings


def warnings(declared, built=None, spoil=lambda b: b, **scenario):
    ticks = play(12, instrument=built or declared, noise=0.01, **scenario)
    frames = [Frame("a", i, i, spoil(b)) for i, b in enumerate(readings(ticks))]
    return diagnose(declared, frames).warnings


def advised(warning):
    return float(re.search(r"Set mole_fraction = ([\d.e-]+) under", warning)[1])


@pytest.mark.parametrize("preset", ["paper", "two-line", "fan"])
@pytest.mark.parametrize("phantom", ["gaussians", "burners"])
def test_forgotten_air_is_measured_and_the_wiring_is_not_blamed(preset, phantom):
    flaws = "typical,undeclared_air=0.012"
    (warning,) = warnings(load_instrument(preset), phantom=phantom, flaws=flaws)
    assert advised(warning) == pytest.approx(0.012, rel=0.1)


def test_air_that_is_declared_gets_no_warning_unless_it_is_far_off_or_taken_off_twice():
    dry = load_instrument("fan")
    humid = dry.replace(ambient={"mole_fraction": 0.01})
    assert not any("room air" in text for text in warnings(humid, flaws={"air_factor": 1.1}))
    (wetter,), (twice,) = warnings(humid, flaws={"air_factor": 2}), warnings(humid, dry)
    assert advised(wetter) == pytest.approx(0.02, rel=0.05)
    assert advised(twice) < 5e-4 and "taken off twice" in twice


def test_air_beyond_the_ends_that_the_file_gives_is_named():
    across = [[-5, y, 5, y] for y in np.linspace(-4.5, 4.5, 8)]
    slanted = [[-5, y, -y, 5] for y in np.linspace(-4.5, 4.5, 6)]
    turned = [[-y0, x0, -y1, x1] for x0, y0, x1, y1 in across + slanted]
    short = SMALL.replace(beams={"segments": np.array(across + slanted + turned).tolist()})
    (warning,) = warnings(short, fault=[{"kind": "ambient", "length_cm": 40}])
    assert re.search(r"as much as (39|40|41) cm with 1% H2O", warning)


def test_a_mix_up_is_still_named_behind_forgotten_air():
    order = [*range(23, -1, -1), *range(24, 120)]
    air, wiring = warnings(
        load_instrument("fan"),
        spoil=lambda b: b[:, order],
        flaws={"undeclared_air": 0.01},
        step=[{"at_s": 0, "size": 0.6, "y_cm": 1.5}],
    )
    assert "room air" in air and "view 1 (beams 0-23) is reversed" in wiring


def test_the_advice_allows_for_the_air_that_a_calibration_takes_off():
    dry = load_instrument("fan")
    wet = dry.replace(ambient={"mole_fraction": 0.025})
    air = 0.6 * wet.background(1)
    for calibrated in (
        dry.replace(ambient={"mole_fraction": 0.01}, calibration={"known": {"air_factor": 1.5}}),
        dry.replace(calibration={"known": {"offset": air.tolist()}}),
    ):
        (warning,) = warnings(calibrated, wet)
        assert advised(warning) == pytest.approx(0.025, rel=0.05) and "makes 1.5%" in warning


def test_only_a_presets_beams_and_lines_may_leave_the_air_unsaid(paper):
    assert not sensitivity.ambient(paper).warnings and sensitivity.ROOM_FRACTION == 0.01
    assert not sensitivity.ambient(paper.replace(name="as init writes it")).warnings
    longer = paper.replace(beams={"segments": (1.01 * paper.beams).tolist()})
    for own in longer, paper.replace(lines=load_instrument("fan").to_dict()["lines"]):
        assert "Add an [ambient] table" in sensitivity.ambient(own).warnings[0]
    purged = sensitivity.ambient(paper.replace(ambient={"mole_fraction": 0}))
    assert not purged.warnings and "there would add" in purged.facts[-1]


def test_stated_standard_deviations_reach_the_solver(monkeypatch):
    stated, real = [], Reconstructor.solve
    monkeypatch.setattr(Reconstructor, "solve", lambda *a: stated.append(a[4:]) or real(*a))
    (b,) = readings(play(1))
    diagnose(SMALL, [Frame("a", 0, 0, b, absorbance_sd=0.01 * b)])
    np.testing.assert_array_equal(stated, [[0.01 * b]])


def test_air_that_is_declared_absent_is_at_the_rooms_pressure(paper):
    found = [paper.replace(ambient={"mole_fraction": x}).air_pressure_atm(3.0) for x in (0, 0.01)]
    assert found == [1.0, 3.0]
