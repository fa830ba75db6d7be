"""The default solver in regions with solids and walls."""

import numpy as np
import pytest

from sim_device.phantoms import gaussians
from sim_device.rigs import annulus
from tasstream.config.instrument_file import load_instrument
from tasstream.solvers.reconstructor import Reconstructor
from tests.rigs.bench import FLAWED, Scene, preset, score

ANNULAR = load_instrument("annular")


def without_walls(instrument):
    grid = instrument.to_dict()["grid"]
    return instrument.replace(grid={k: v for k, v in grid.items() if "temperature" not in k})


def test_an_annulus_is_found_with_error_bars_that_hold():
    solver = Reconstructor(ANNULAR)
    found = score(solver, [Scene(ANNULAR, annulus)], frames=30)
    assert np.all(found.error < 0.06) and found.fields[-1].quality == "good"
    field = found.fields[-1]
    for array in field.temperature, field.mole_fraction, field.temperature_sd:
        assert np.array_equal(np.isfinite(array), ANNULAR.grid.region)
    assert not field.supported[ANNULAR.grid.solid].any()
    flawed = score(solver, [Scene(ANNULAR, annulus, FLAWED, seed) for seed in range(10)], 20)
    assert np.all(flawed.within_2_sd > 0.8) and np.all(flawed.sd_over_error < 3)


@pytest.mark.parametrize("name", ["annular", "two-line"])
def test_a_known_wall_helps(name):
    walled = preset(name, grid={"wall_temperature_K": 600})
    errors = [
        score(Reconstructor(instrument), [Scene(walled, annulus)], frames=30).error[0]
        for instrument in (walled, without_walls(walled))
    ]
    assert errors[0] < 0.95 * errors[1]


@pytest.mark.parametrize(("side", "per_view"), [(40, 24), (40, 8), (128, 8)])
def test_the_prior_does_not_reach_across_a_thin_partition(side, per_view):
    """Hot gas on one side and cool on the other. Few beams would make the working grid coarse.

    On a very fine grid the hot side is still settling after these frames.
    """
    half_cm = 5 / side
    x_cm = 0.5 + half_cm if side == 40 else 13 * half_cm
    partition = [[x_cm + dx * half_cm, y] for dx, y in ((-1, -6), (1, -6), (1, 6), (-1, 6))]
    views = {"parallel": {"angles_deg": [0, 45, 90, 135], "per_view": per_view}}
    grid = {"shape": [side, side], "solids_cm": [partition]}
    instrument = preset("two-line", grid=grid, beams=views)

    def two_ducts(u, v, _):
        return np.where(5 * u < x_cm, 1700, 800), np.where(5 * u < x_cm, 0.14, 0.04)

    scene = Scene(instrument, two_ducts)
    field = score(Reconstructor(instrument), [scene], frames=20).fields[-1]
    beside = np.flatnonzero(instrument.grid.solid[0])[0] + np.array([-1, 1])
    hot, cool = np.array([field.temperature, field.mole_fraction])[:, :, beside].mean(axis=1).T
    np.testing.assert_allclose(cool, [800, 0.04], rtol=0.04)
    np.testing.assert_allclose(hot, [1700, 0.14], rtol=0.04 if side == 40 else 0.2)


def test_an_outline_that_is_not_convex_is_solved():
    outline = [[-5, -5], [5, -5], [5, 0], [1, 0], [1, 5], [-5, 5]]
    instrument = preset("fan", grid={"radius_cm": None, "outline_cm": outline})
    found = score(Reconstructor(instrument), [Scene(instrument, gaussians)], frames=20)
    assert np.all(found.error < 0.06) and found.fields[-1].quality == "good"
    assert np.array_equal(np.isfinite(found.fields[-1].temperature), instrument.grid.region)
