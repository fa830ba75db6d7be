import re

import numpy as np
import pytest

from tasstream.config.instrument_file import load_instrument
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
