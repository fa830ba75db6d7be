import re

import numpy as np
import pytest
from matplotlib.image import imread

from benchmarks.mixups import mixed_up_frames
from tasstream.config.instrument_file import load_instrument
from tasstream.config.instrument_tables import read_transitions
from tasstream.config.presets import PRESETS
from tasstream.config.starter import starter_files
from tasstream.errors import UserError
from tasstream.inspection.report import format_report
from tasstream.inspection.species import foreign_lines
from tasstream.inspection.summary import inspect_instrument
from tasstream.model.spectroscopy import LineSet, Transition
from tests.model.samples import PAR
from tests.support import run


def start(folder, preset, edit=lambda text: text):
    for name, text in starter_files(load_instrument(preset), 'a "b" \\ ü').items():
        (folder / name).write_text(edit(text), encoding="utf-8")
    return load_instrument(folder)


def report(instrument):
    return " ".join(format_report(inspect_instrument(instrument)).split())


def test_what_init_writes_passes_check_and_is_not_overwritten(tmp_path):
    assert run("init", "rig", "--preset", "two-line", cwd=tmp_path).returncode == 0
    done = run("check", "rig/instrument.toml", "--strict", "--picture", "a.png", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "32 beams in 4 views" in done.stdout and "7444.36" in done.stdout
    assert imread(tmp_path / "a.png").std() > 0.05

    (tmp_path / "rig" / "instrument.toml").write_text("[gird]")
    again = run("init", "rig", cwd=tmp_path)
    assert again.returncode == 2 and "--overwrite" in again.stderr
    done = run("check", "rig", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1 and "did you mean 'grid'?" in done.stderr


@pytest.mark.parametrize("preset", PRESETS)
def test_the_starter_is_its_preset(tmp_path, preset):
    started, original = start(tmp_path, preset), load_instrument(preset)
    assert (started.name, started.grid) == ('a "b" \\ ü', original.grid)
    assert started.lines == original.lines
    np.testing.assert_allclose(started.beams, original.beams, atol=1e-9)
    assert "no warnings" in report(started)


def test_a_script_may_append_the_room_air_to_a_starter(tmp_path):
    started = start(tmp_path, "two-line")
    with (tmp_path / "instrument.toml").open("a") as file:
        file.write("\n[ambient]\nmole_fraction = 0.01\n")
    assert load_instrument(tmp_path).background(1.0).all() and not started.background(1.0).any()


def test_the_starters_commented_tables_work(tmp_path):
    def uncomment(text):
        top, mark, tables = text.partition("## ")
        return top + re.sub(r"(?m)^# ", "", mark + tables)

    said = report(start(tmp_path, "two-line", uncomment))
    assert "alarms: too_hot" in said and "the background adds" in said


def lines(*rows, species="H2O"):
    return {"lines": {"species": species, "transitions": rows}}


COLD, HOT = ["a", 7185.6, 8e-22, 1045], ["b", 7444.4, 5e-23, 1790]
LONG = {"angles_deg": [0, 45, 90, 135], "per_view": 8, "length_cm": 20}
CROSS = [[-6, 0, 6, 0], [0, -6, 0, 6]]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"beams": {"parallel": {"angles_deg": [0, 90], "per_view": 20}}}, "a gap of 90°"),
        ({"beams": {"segments": [*CROSS, [-6, 1, 6, 1], [1, -6, 1, 6]]}}, "from every beam"),
        ({"beams": {"segments": [*CROSS, [-6, 7, 6, 7]]}}, "missed by beam 2"),
        ({"beams": {"segments": [*CROSS, [-6, 1, 0, 1]]}}, "an end of beam 2 lies inside"),
        ({"beams": {"segments": [*CROSS, [6, 0, -6, 0]]}}, "beams 0, 2 repeat"),
        ({"beams": {"segments": [[-70, y, 70, y] for y in range(-40, 41, 10)]}}, "are in mm"),
        (lines(COLD, ["b", 7444.4, 8e-22, 1100]), "lower energies differ by 700"),
        (lines(COLD, HOT, ["c", 7000, 5e-32, 900]), "Check the exponent"),
        (lines(COLD, HOT, HOT), "lists a line twice"),
        (lines(COLD, HOT, ["b", 7450, 5e-23, 1690]), "summed as one"),
        (lines(COLD, HOT, ["c", 7444.401, 5e-23, 1800]), "too near to be measured"),
        ({"ambient": {"mole_fraction": 0.03}}, "swamps the flame"),
        (lines(COLD, HOT) | {"beams": {"parallel": LONG}}, "would add 18% to feature 'a'"),
        (lines(COLD, HOT, species="CO2"), "feature 'a' are water's"),
        (lines(["c", 7203.9, 3e-21, 742], HOT, species="co2"), "'c', 'b' are far stronger"),
        ({"beams": {"parallel": {"angles_deg": [30], "per_view": 20}}}, "a single view"),
        ({"beams": {"parallel": {"angles_deg": [0, 180], "per_view": 20}}}, "a single view"),
        (
            {"beams": {"fan": {"angles_deg": [0], "per_view": 30, "distance_cm": 7.2}}},
            "single view",
        ),
    ],
)
def test_a_doubtful_instrument_gets_a_warning(paper, tables, words):
    assert words in report(paper.replace(**tables)).partition("warning:")[2]


@pytest.mark.parametrize(
    "tables",
    [
        {"beams": {"parallel": LONG}, "ambient": {"mole_fraction": 0}},
        lines(["a", 4990.0, 1e-21, 234], ["b", 5008.0, 1e-23, 1600], species="CO2")
        | {"ambient": {"mole_fraction": 0.00042}},
    ],
)
def test_purged_paths_and_another_species_own_lines_get_no_warning(paper, tables):
    assert "no warnings" in report(paper.replace(**tables))


def test_hot_lines_of_carbon_monoxide_are_not_taken_for_another_species(shared):
    rows = (shared / "data/hitran/CO.data").read_text().splitlines()
    listed = [
        Transition(row[3:15], *map(float, (row[3:15], row[15:25], row[45:55]))) for row in rows
    ]
    assert listed and foreign_lines(LineSet("CO", tuple(listed))) == []


def test_check_refuses_what_serve_would(paper):
    with pytest.raises(UserError, match="far"):
        report(paper.replace(monitor={"probes": {"far": {"x_cm": 50, "y_cm": 0}}}))


def test_check_names_a_mix_up_in_a_file_of_frames(tmp_path):
    frames = mixed_up_frames(load_instrument("fan"), "swirl", "one view reversed", aside=True)
    np.save(tmp_path / "shot.npy", [frame.absorbance for frame in frames])
    done = run("check", "fan", "--frames", tmp_path / "shot.npy", "--strict")
    assert done.returncode == 1, done.stderr
    assert "view 1 (beams 0-23) is reversed" in " ".join(done.stdout.split())


def test_lines_lists_the_strongest_blends_and_writes_chosen_ones(tmp_path):
    (tmp_path / "a.par").write_text(PAR)
    listed = run("lines", "a.par", "--top", 2, cwd=tmp_path).stdout.splitlines()
    assert [row.split()[:2] for row in listed[1:-1]] == [["7185.60", "3"], ["7444.35", "1"]]
    assert run("lines", "a.par", 7444.35, "7185.60", "-o", "l.csv", cwd=tmp_path).returncode == 0
    written = [(line.feature, line.isotopologue) for line in read_transitions(tmp_path / "l.csv")]
    assert written == [("7444.35", 1), ("7185.60", 1), ("7185.60", 1), ("7185.60", 2)]
