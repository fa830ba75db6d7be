"""What a calibration calls implausible."""

from dataclasses import replace

import numpy as np
import pytest

from sim_device.flaws import AsBuilt, Flaws
from tasstream.model.calibration import Calibration
from tests.sim.bench import SMALL

HUMID = SMALL.replace(ambient={"mole_fraction": 0.01})
EXACT = Calibration.of(None, SMALL.frame_shape)
BEAM_3 = np.arange(32) == 3


def test_typical_offsets_and_shifts_raise_no_doubt_however_many_there_are(paper):
    usual = paper.lines.strengths(900.0)[:, None]
    flaws = Flaws(offset_sd=0.005, position_sd_cm=0.05)
    for seed in range(100):
        true = AsBuilt.draw(paper, flaws, seed, usual).calibration
        assert not true.doubts(paper, usual=usual) and not true.doubts(paper)


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ({"offset": np.outer(SMALL.lines.strengths(1500.0), BEAM_3)}, "beam 3 has a larger offset"),
        ({"beam_shift_cm": -0.2 * BEAM_3}, "beam 3 lies further aside"),
        ({"air_factor": 0.15}, "absorbs 0.15 times"),
        ({"air_factor": 2.7}, "absorbs 2.7 times"),
    ],
)
def test_a_gross_flaw_is_named(flaw, words):
    (doubt,) = replace(EXACT, **flaw).doubts(HUMID)
    assert words in doubt


def test_a_dry_day_is_plausible():
    assert not replace(EXACT, air_factor=0.3).doubts(HUMID)
