import json

import numpy as np
import pytest

from tasstream.config.hitran import gather_blends
from tasstream.errors import UserError
from tasstream.model.spectroscopy import LineSet
from tests.model.samples import INSTRUMENT, PAR, par_record

CHOOSING = INSTRUMENT.replace('"lines.csv"', '"list.par"\nwavenumbers = [7444.36, 7185.6]')
EXPECTED = (
    ("7444.36", 7444.35, 2e-23, 1775, 1),
    ("7185.60", 7185.59, 2e-22, 1045, 1),
    ("7185.60", 7185.60, 6e-22, 1045, 1),
    ("7185.60", 7185.63, 1e-24, 900, 2),
)


@pytest.mark.parametrize(
    "text",
    [
        PAR,
        PAR.replace("\n", "\r\n"),
        PAR.encode("utf-16"),
        PAR.strip(),
        PAR + PAR,  # two downloads that overlap
        "# from hitran.org\n\n" + PAR,
    ],
)
def test_a_blend_takes_the_lines_of_its_species_that_matter(load, text):
    assert load(CHOOSING, others={"list.par": text}).lines.transitions == EXPECTED


def test_a_wider_blend_takes_in_its_neighbour(load):
    lines = load(CHOOSING + "blend_width = 0.5", others={"list.par": PAR}).lines
    assert {line.wavenumber for line in lines.transitions} > {7185.40, 7185.60}


def test_a_hapi_table_is_read_by_its_header(tmp_path):
    formats = {"nu": "%12.6f", "elower": "%10.4f", "sw": "%10.3E"}
    formats |= {"molec_id": "%2d", "local_iso_id": "%1d"}
    (tmp_path / "co.header").write_text(json.dumps({"order": list(formats), "format": formats}))
    (tmp_path / "co.data").write_text("".join(formats.values()) % (4291.5, 138.4, 3e-21, 5, 1))
    for name in ("co.data", "co.header"):
        found = gather_blends(tmp_path / name, "CO", [4291.5], 0.1)
        assert found == [("4291.50", 4291.5, 3e-21, 138.4, 1)]


@pytest.mark.parametrize(
    ("text", "wavenumbers", "message"),
    [
        (PAR, [7444.0], "no usable H2O line .* the strongest nearby is at 7444.35"),
        (PAR, [1392.0], "that the wavenumber is in cm⁻¹"),
        (PAR, [7185.58, 7185.61], "falls to both 7185.58 and 7185.61"),
        (PAR + par_record(7500.01, 1e-23, 500), [7500.0], "no known lower energy"),
        (PAR + PAR[:30], [7185.6], "row 9: .* is not a whole HITRAN record"),
        ("", [7185.6], "holds no lines"),
    ],
)
def test_a_doubtful_choice_is_refused(tmp_path, text, wavenumbers, message):
    (tmp_path / "list.par").write_text(text)
    with pytest.raises(UserError, match=message):
        gather_blends(tmp_path / "list.par", "H2O", wavenumbers, 0.1)


def test_a_faint_line_beside_a_strong_one_gets_a_warning(tmp_path, caplog):
    (tmp_path / "list.par").write_text(PAR + par_record(7185.9, 1e-26, 1000))
    gather_blends(tmp_path / "list.par", "H2O", [7185.9], 0.1)
    assert "the line at 7185.6 is" in caplog.text


def test_a_list_needs_wavenumbers(load):
    with pytest.raises(UserError, match=r"is a HITRAN list; choose its features"):
        load(lines=PAR)


def test_hitrans_own_list_gives_the_presets_features(shared, paper):
    path = shared / "data" / "hitran" / "H2O_6600-7600_hitran2016.par"
    found = gather_blends(path, "H2O", paper.lines.features, 0.1)
    assert set(found) >= set(paper.lines.transitions)


@pytest.mark.parametrize(
    ("name", "species", "wavenumber", "strength"),
    [
        ("H2O_7184-7187_crlf.par", "H2O", 7185.6, 0.0197),
        ("H2O.data", "H2O", 7185.6, 0.0197),
        ("CO.header", "CO", 4291.5, 0.084),
    ],
)
def test_published_lists_are_read(shared, name, species, wavenumber, strength):
    found = gather_blends(shared / "data" / "hitran" / name, species, [wavenumber], 0.1)
    np.testing.assert_allclose(LineSet(species, tuple(found)).strengths(296), strength, rtol=0.01)
