"""Every name in `[solver]` reaches the `Reconstructor`, the service and batch work."""

import h5py
import numpy as np
import pytest

from tasstream.config.instrument_file import load_instrument
from tasstream.solvers.paper.methods import ONE_STEP, STAGE1, STAGE2
from tasstream.solvers.reconstructor import Reconstructor
from tests.paper.scenes import observe, small, worst_error
from tests.support import run, serve


def fields(result):
    return np.array([result.temperature, result.mole_fraction])


@pytest.mark.parametrize(("stage1", "stage2"), list(zip(STAGE1, STAGE2, strict=True)))
def test_named_stages_are_the_ones_that_run(stage1, stage2):
    instrument = small(12, solver={"stage1": stage1, "stage2": stage2})
    readings, truth = observe(instrument)
    result = Reconstructor(instrument).solve(readings)
    expected = STAGE2[stage2](instrument)(STAGE1[stage1](instrument)(readings, None), None)
    assert worst_error(expected, fields(result)) < 0.01  # total variation magnifies rounding
    assert np.isnan(fields(result)[:, ~instrument.grid.region]).all()
    assert result.quality != "bad"
    assert worst_error(fields(result), truth) < 0.12


@pytest.mark.parametrize(
    "solver",
    [*({"stage1": name} for name in STAGE1), *({"stage2": name} for name in STAGE2)],
    ids=str,
)
def test_one_named_stage_works_with_the_default_other_at_any_pressure(solver):
    instrument = small(12, solver=solver, pressure_atm=3.0)
    readings, truth = observe(instrument)
    readings[:, 14] = np.nan
    reconstructor = Reconstructor(instrument)
    assert reconstructor.solve(readings * np.nan).quality == "bad"
    reconstructor.solve(readings)
    result = reconstructor.solve(readings)
    assert result.quality != "bad"
    assert 14 in result.dead_beams
    assert worst_error(fields(result), truth) < 0.12


@pytest.mark.parametrize("name", ONE_STEP)
def test_a_named_one_step_method_finds_the_flame_on_a_small_grid(name):
    instrument = small(4, solver={"method": name})
    readings, truth = observe(instrument)
    result = Reconstructor(instrument).solve(readings)
    assert result.iterations > 1000  # evaluations, which no other method comes near
    assert worst_error(fields(result), truth) < 0.1


def test_the_service_and_batch_work_use_the_method_in_the_file(tmp_path):
    assert run("init", tmp_path, "--preset", "two-line").returncode == 0
    (file,) = tmp_path.glob("*.toml")
    default = load_instrument(str(file))
    with file.open("a", encoding="utf-8") as text:
        text.write('\n[solver]\nstage1 = "mlem"\nstage2 = "two-line"\n')
    readings = observe(default)[0].astype("f4")
    expected = Reconstructor(load_instrument(str(file))).solve(readings).temperature
    assert np.abs(expected - Reconstructor(default).solve(readings).temperature).max() > 50

    with serve(file) as served:
        np.testing.assert_allclose(served.ask(0, readings).temperature, expected, 1e-5)

    np.save(tmp_path / "frames.npy", readings[None])
    done = run(
        "reconstruct", tmp_path / "frames.npy", "--instrument", file, "-o", tmp_path / "r.h5"
    )
    assert done.returncode == 0, done.stderr
    with h5py.File(tmp_path / "r.h5") as result:
        np.testing.assert_allclose(result["temperature"][0], expected, 1e-5)
