"""Lists and tables of lines as their sources save them, and what tables of beams state."""

import bz2
import gzip
import io
import json
import zipfile

import numpy as np
import pytest

from tasstream.config.hitran import gather_blends, read_list, read_species
from tasstream.config.instrument_tables import read_transitions
from tasstream.errors import UserError
from tasstream.inspection.line_survey import strongest_blends
from tasstream.model.spectroscopy import LineSet, Transition
from tests.model.samples import BEAMS, INSTRUMENT, LINES, PAR, SEGMENTS, par_record

ROWS = [
    (1, 1, 7185.6, 6e-22, 1045.0),
    (2, 1, 7185.61, 1e-21, 100.0),
    (1, 2, 7444.35, 2e-23, 1775.0),
]
EXPECTED = (("7185.60", 7185.6, 6e-22, 1045, 1), ("7444.36", 7444.35, 2e-23, 1775, 2))
RECORDS = "".join(par_record(*row[2:], row[0], str(row[1])) for row in ROWS).encode()


def listing(header, form):
    return (
        header
        + "\n"
        + "".join(form.format(*row, g=(1, 7, 2)[i]) + "\n" for i, row in enumerate(ROWS))
    )


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("01_hit.par", content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", listing("molec_id,local_iso_id,nu,sw,gamma_air,elower", "{},{},{},{},#,{}")),
        ("a.out", listing("nu\tsw\telower\tglobal_iso_id", "{2}\t{3}\t{4}\t{g}")),
        ("a.csv", listing(",id,iso,wav,int,A,El", "{g},{},{},{},{},1.0,{}")),
        (
            "a.csv.gz",
            gzip.compress(listing("molec_id iso nu sw elower", "{} {} {} {} {}").encode()),
        ),
        ("a.par.bz2", bz2.compress(RECORDS)),
        ("a.par.gz", gzip.compress(RECORDS)),
        ("a.zip", zipped(RECORDS)),
    ],
    ids=lambda value: value if len(value) < 12 else "",
)
def test_each_sources_list_gives_the_same_features(load, name, content):
    choosing = INSTRUMENT.replace('"lines.csv"', f'"{name}"\nwavenumbers = [7185.60, 7444.36]')
    assert load(choosing, others={name: content}).lines.transitions == EXPECTED


def test_a_hapi_selection_without_a_molecule_is_taken_as_the_species(tmp_path, caplog):
    formats = {"nu": "%12.6f", "sw": "%10.3E", "elower": "%10.4f"}
    (tmp_path / "a.header").write_text(json.dumps({"order": list(formats), "format": formats}))
    (tmp_path / "a.data").write_text("".join(formats.values()) % ROWS[0][2:])
    assert gather_blends(tmp_path / "a.data", "H2O", [7185.6], 0.1) == [EXPECTED[0]]
    assert "names no molecule" in caplog.text


def test_widths_and_shifts_come_with_a_line(tmp_path):
    (tmp_path / "a.par").write_text(PAR)
    [line] = read_list(tmp_path / "a.par", [(7444, 7445)])
    assert line[5:] == (0.05, 0.3, 0.7, -0.01)


def test_many_faint_lines_of_high_energy_count_together(tmp_path):
    lines = [(7185.6, 1e-22, 1000.0)] + [(7185.57 + i / 1e4, 2e-63, 20000.0) for i in range(400)]
    lines += [(7185.58, 1e-61, 20000.0)]
    (tmp_path / "a.par").write_text("".join(par_record(*line) for line in lines))
    whole = LineSet("H2O", tuple(Transition("a", *line) for line in lines))
    kept = LineSet("H2O", tuple(gather_blends(tmp_path / "a.par", "H2O", [7185.6], 0.1)))
    assert whole.strengths(3000) > 1.005 * LineSet("H2O", whole.transitions[:1]).strengths(3000)
    np.testing.assert_allclose(kept.strengths(3000), whole.strengths(3000), rtol=1.1e-3)


def test_the_survey_leaves_out_a_blend_of_unknown_energy_and_says_so(tmp_path, caplog):
    (tmp_path / "a.par").write_text(PAR + par_record(7185.61, 8e-22, -1))
    found = strongest_blends(tmp_path / "a.par", "H2O", (7000, 7450), 1500, 0.1, 5)
    assert {line.feature for line in found} == {"7185.40", "7444.35"}
    assert "7185.60 is left out: a line in it has no known lower energy" in caplog.text


@pytest.mark.parametrize(
    ("heading", "own", "other"),
    [
        ("molec_id", 1, 2),
        ("species", "H2O", "CO2"),
        ("Molecule Name", "water", "CO2"),
        ("M", 1, 2),
        ("global_iso_id", 1, 7),
        ("species,molec_id", "H2O,1", "CO2,2"),
    ],
)
def test_a_row_of_another_molecule_is_left_out(load, caplog, heading, own, other):
    header, *rows = LINES.splitlines()
    text = f"{header},{heading}\n" + "".join(f"{row},{own}\n" for row in rows)
    assert load(lines=text + f"7185.60,7185.61,2e-22,500,{other}\n").lines == load().lines
    assert "another molecule than H2O: row 5" in caplog.text
    with pytest.raises(UserError, match="row 5: feature 'x' is of the molecule"):
        load(lines=text + f"x,6000,2e-22,500,{other}\n")


def test_commented_units_of_lines_are_honoured_and_a_title_is_not_ignored(load):
    header, _, rows = LINES.partition("\n")
    in_kelvin = load(lines=f"# {header}\n# -,cm-1,cm/molecule,K\n{rows}").lines
    assert in_kelvin.transitions[1].lower_energy == pytest.approx(1045.0578 / 1.4387769)
    with pytest.raises(UserError, match="speaks of 'K'"):
        load(lines=f"# lower energy: K\n{LINES}")


@pytest.mark.parametrize("numbers", [(2, 0, 1), ("B3", "B1", "B2")])
def test_beams_keep_the_order_of_their_rows_whatever_their_numbers(load, caplog, numbers):
    rows = [
        f"{n},{','.join(map(str, SEGMENTS[i]))}\n" for n, i in zip(numbers, (2, 0, 1), strict=True)
    ]
    beams = load(beams="beam,x0,y0,x1,y1\n" + "".join(rows)).beams.tolist()
    assert beams == [SEGMENTS[i] for i in (2, 0, 1)]
    assert "not in the order of their beam numbers" in caplog.text


def test_columns_of_labels_never_spoil_a_table(load, caplog):
    def extended(text, names, cells):
        header, *rows = text.splitlines()
        return f"{header},{names}\n" + "".join(f"{row},{cells}\n" for row in rows)

    labelled = load(
        beams=extended(BEAMS, "id,channel,name", "1,2,north"),
        lines=extended(LINES, "M,T_ref", "18,296"),
    )
    assert labelled.beams.tolist() == SEGMENTS and labelled.lines == load().lines
    assert not caplog.text


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("# strengths at 1000 K\n" + LINES, "strengths at 1000 K"),
        ("# species: CO2\n" + LINES, "its title says CO2"),
        (LINES + "6807.83,1468.9,1e-24,3319\n", "the wavelength of 6807.83"),
    ],
)
def test_lines_that_are_said_to_be_otherwise_get_a_warning(load, caplog, lines, words):
    load(lines=lines)
    assert words in caplog.text


def test_beams_out_of_the_plane_or_folded_are_refused(load):
    def with_columns(names, *cells):
        rows = zip(BEAMS.splitlines(), (names, *cells), strict=True)
        return "".join(f"{row},{more}\n" for row, more in rows)

    assert load(beams=with_columns("z0,z1", "2,2.0", "2,2", "2,2")).beams.tolist() == SEGMENTS
    with pytest.raises(UserError, match="three dimensions cannot be described"):
        load(beams=with_columns("z0,z1", "2,2", "2,3", "2,2"))
    with pytest.raises(UserError, match="mirrors fold"):
        load(beams=with_columns("x2,y2", "1,1", "1,1", "1,1"))


@pytest.mark.parametrize(
    ("name", "code_page"), [("表面バーナ", "cp932"), ("性能", "cp932"), ("許功蓋", "cp950")]
)
def test_a_name_whose_bytes_hold_a_backslash_does_not_spoil_the_file(load, caplog, name, code_page):
    instrument = load(INSTRUMENT.replace("Prüfstand 3", name).encode(code_page))
    assert instrument.name == name or code_page != "cp932"
    assert instrument.pressure_atm == 2 and "Save it as UTF-8" in caplog.text


@pytest.mark.parametrize("feature", ["", "a,"])
def test_a_repeated_row_is_named(tmp_path, caplog, feature):
    header = "feature," * bool(feature) + "nu,sw,elower\n"
    rows = ["7185.597,6e-22,1045\n", "7185.597,2e-22,1045\n", "7185.597,6e-22,1045\n"]
    (path := tmp_path / "lines.csv").write_text(header + "".join(feature + row for row in rows))
    assert len(read_transitions(path) if feature else list(read_list(path, [(7185, 7186)]))) == 3
    assert "row 4 repeats row 2, so that line's strength counts twice" in caplog.text


def test_a_line_of_a_species_unpacks_into_five(tmp_path):
    (path := tmp_path / "list.csv").write_text("nu,sw,elower,gamma_air\n7185.597,6e-22,1045,0.04\n")
    assert list(read_species(path, "H2O", [(7185, 7186)])) == [(1, 1, 7185.597, 6e-22, 1045)]
