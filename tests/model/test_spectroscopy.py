import csv
import subprocess
import sys

import numpy as np
import pytest

from tasstream.config.instrument_tables import read_transitions
from tasstream.errors import UserError
from tasstream.model.partition import partition_sum
from tasstream.model.spectroscopy import LineSet, Transition

WATER = Transition("a", 7185.5973, 5.931e-22, 1045.0578)


@pytest.mark.parametrize("source", ["preset", "file"])
def test_strengths_match_hapi(shared, paper, source):
    folder = shared / "data" / "reference"
    lines = paper.lines
    if source == "file":
        lines = LineSet("H2O", tuple(read_transitions(folder / "h2o_lines.csv")))
    _, *rows = csv.reader((folder / "h2o_strengths.csv").read_text().splitlines())
    assert {row[0] for row in rows} == set(lines.features)
    ours = [lines.strengths(float(t))[lines.features.index(name)] for name, t, _ in rows]
    np.testing.assert_allclose(ours, [float(row[2]) for row in rows], rtol=5e-4)


def test_partition_sums_match_hitrans_table_between_the_knots(shared):
    t, q = np.loadtxt(shared / "data" / "hitran" / "q1.txt", comments="%")[199:3500].T
    ours = partition_sum("H2O", 1, t) / partition_sum("H2O", 1, 296.0)
    np.testing.assert_allclose(ours, q / q[t == 296], rtol=5e-4)


def test_at_296_K_the_strength_is_hitrans_times_the_molecules_in_an_atmosphere():
    molecules = 101325 / (1.380649e-23 * 296) * 1e-6
    assert LineSet("H2O", (WATER,)).strengths(296)[0] == pytest.approx(5.931e-22 * molecules, 1e-5)


def test_a_blend_adds_its_lines_at_every_temperature_and_stands_at_its_first_row():
    hot, other = WATER._replace(lower_energy=3000), WATER._replace(feature="0", lower_energy=200)
    t = np.array([[300, 900], [1700, 2900]])
    lines = LineSet("H2O", (WATER, other, hot))
    alone = [LineSet("H2O", (line,)).strengths(t)[0] for line in (WATER, hot, other)]
    assert lines.features == ("a", "0")
    np.testing.assert_allclose(lines.strengths(t), [alone[0] + alone[1], alone[2]])


@pytest.mark.parametrize(("species", "vibration"), [("CO", 2143.3), ("no", 1876.0), ("O2", 1556.4)])
def test_a_diatomic_gas_follows_the_rigid_rotor_and_harmonic_oscillator(species, vibration):
    t = np.array([1000.0, 1500.0])
    simple = t / -np.expm1(-1.4387769 * vibration / t)
    q = partition_sum(species, 1, t)
    assert q[1] / q[0] == pytest.approx(simple[1] / simple[0], rel=0.04)


def test_each_isotopologue_has_its_own_partition_sum():
    main, heavy = (LineSet("H2O", (WATER._replace(isotopologue=i),)) for i in (1, 4))
    assert heavy.strengths(296) == pytest.approx(main.strengths(296))
    assert heavy.strengths(2000) < 0.95 * main.strengths(2000)


@pytest.mark.parametrize("species", ["CO2", "CH4", "NH3", "OH", "C2H2", "N2O", "HF"])
def test_other_species_have_strengths_over_the_whole_range(species):
    strengths = LineSet(species, (WATER,)).strengths(np.linspace(100, 5000, 50))
    assert (np.isfinite(strengths) & (strengths > 0)).all()


def test_an_unknown_species_or_isotopologue_is_named():
    with pytest.raises(UserError, match="'H20' is not a HITRAN species; did you mean"):
        partition_sum("H20", 1, 300.0)
    with pytest.raises(UserError, match="isotopologue 40 of CO"):
        partition_sum("CO", 40, 300.0)


def test_hapi_prints_no_banner():
    code = "from tasstream.model.partition import partition_sum as q; print(int(q('H2O', 1, 296)))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("174\n", "")
