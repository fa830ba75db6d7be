import numpy as np
import pytest

from tasstream.errors import UserError
from tests.model.samples import BEAMS, LINES, SAVED, SEGMENTS

BARE = BEAMS.partition("\n")[2]
IN_MM = "-75,-13.75,75,-13.75\n6.25,-70,6.25,70\n-30,-40,30,40\n"


@pytest.mark.parametrize("way", SAVED)
def test_tables_read_the_same_however_they_were_saved(load, way):
    instrument = load(beams=SAVED[way](BEAMS), lines=SAVED[way](LINES))
    assert instrument.beams.tolist() == SEGMENTS
    assert instrument.lines == load().lines


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        "Var1,Var2,Var3,Var4\n" + BARE,
        "x1,y1,x2,y2\n" + BARE,
        "X start,Y start,X end,Y end\n" + BARE,
        "x0 (mm),y0 (mm),x1 (mm),y1 (mm)\n" + IN_MM,
        "x0 [mm],y0_mm,x1/mm,y1 in mm\n" + IN_MM,
        "x0,y0,x1,y1\nmm,mm,mm,mm\n" + IN_MM,
        "beam,x0,y0,x1,y1,note\n" + "".join(f"7,{row},fine\n" for row in BARE.split()),
    ],
)
def test_headers_and_their_units_are_honoured(load, text):
    assert load(beams=text).beams.tolist() == SEGMENTS


def test_micrometres_survive_a_windows_code_page(load):
    text = "x0 (µm),y0 (m),x1 (in),y1 (cm)\n-10000,0.01,1,1\n".encode("cp1252")
    assert load(beams=text).beams.tolist() == [[-1, 1, 2.54, 1]]


def test_strengths_for_each_atmosphere_are_converted(load):
    text = "feature,nu (cm-1),S (cm-2/atm),E (K)\na,7185.6,0.0196,1438.7769\nb,7444.4,0.001,9\n"
    lines = load(lines=text).lines
    np.testing.assert_allclose(lines.strengths(296), [0.0196, 0.001])
    assert lines.energies[0] == pytest.approx(1000)


def test_a_features_name_is_text(load):
    text = LINES.replace("7444.36,", "007,").replace("7185.60,", "=cold\xa0 line,")
    assert load(lines=text).lines.features == ("007", "=cold line")
    assert load().lines.features == ("7444.36", "7185.60")


def test_names_in_another_code_page_stay_apart_and_get_a_warning(load, caplog):
    text = LINES.replace("7444.36,", "линияЃ,").replace("7185.60,", "линияЌ,")
    assert len(load(lines=text.encode("cp1251")).lines.features) == 2
    assert caplog.text.count("Save it as UTF-8") == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found no rows of numbers"),
        (BEAMS.replace("0.625,-7", "about 1,-7"), r"row 3, column 1 \('x0'\): 'about 1' is not a"),
        (BEAMS.replace("0.625,-7", ",-7"), "row 3, column 1 .* is empty"),
        (BEAMS.replace("0.625,-7", "NaN,-7"), "row 3, .* not a finite number"),
        (BEAMS + "1,2,3\n", "row 5: has 3 cells, but the table has 4"),
        (BEAMS + "1,5,2,5,3,4\n", "row 5: .* with decimal commas"),
        (BEAMS + "1,2,1,2\n", "row 5: the beam starts where it ends"),
        (BEAMS + '1,"2,3,4\n1,2,3,4\n', "row 5: a quote .* never closed"),
        (BEAMS.replace("y1", "z1"), "row 1: no column 'y1'"),
        (BEAMS.replace("y1", "X0"), "row 1: 'x0' and 'X0' both name x0"),
        (BEAMS.replace("x0", "x0 (mm)"), "column 2 .* has no unit, while a column like it has"),
        (BEAMS.replace("x0", "x0 (yards)"), "the unit 'yards' is not known"),
        ("All lengths in mm\n" + BEAMS, "row 1: speaks of 'mm', but the header does not"),
        ("1,2,3,4,5\n2,3,4,5,6\n", "5 columns and no header"),
        ("x0\ty0\tx1\ty1\n1,250\t0\t3\t4\n", "row 2, .* may be 1250 or 1.25"),
        (b"PK\x03\x04rest", "is a workbook or an archive"),
        (BEAMS.encode("utf-16")[:-1], "breaks off"),
    ],
)
def test_a_faulty_table_gets_its_file_row_and_cause_named(load, text, message):
    with pytest.raises(UserError, match=rf"beams\.csv.*{message}"):
        load(beams=text)


def test_a_strength_in_the_wrong_unit_gets_the_mend(load):
    with pytest.raises(UserError, match=r"lines\.csv, row 3: strength 0.0196 .*cm-2/atm"):
        load(lines=LINES.replace("5.931e-22", "0.0196"))
