import numpy as np
import pytest

from tasstream.errors import UserError
from tasstream.formats.sheet import Sheet
from tests.imports.samples import (
    FEATURES,
    FLAT,
    LONG,
    NAMES,
    READINGS,
    TIDY,
    TIMES,
    WIDE,
    read,
    readings,
    table,
)
from tests.model.samples import SAVED


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "shot 7.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def timed(times, heading="time"):
    return table([heading, *NAMES], ([t, *row] for t, row in zip(times, FLAT, strict=False)))


@pytest.mark.parametrize("way", SAVED)
def test_each_layout_reads_the_same_however_it_was_saved(save, way):
    for text in (WIDE, LONG, TIDY):
        frames = read(save(SAVED[way](text)))
        assert [frame.absorbance.tolist() for frame in frames] == READINGS.tolist()
        assert [(frame.seq, frame.t) for frame in frames] == list(enumerate(TIMES))


@pytest.mark.parametrize("text", [WIDE, LONG, TIDY])
def test_named_readings_need_no_instrument(save, text):
    assert readings(save(text), None) == READINGS.tolist()


@pytest.mark.parametrize(
    "text",
    [
        table([], FLAT),
        table([], READINGS.reshape(8, 3)),
        table([], READINGS.transpose(0, 2, 1).reshape(12, 2)),
        table(["", *range(6)], ([i, *row] for i, row in enumerate(FLAT))),
        table([f"Beam {b + 1} line {f + 1}" for f, b in np.ndindex(2, 3)][::-1], FLAT[:, ::-1]),
        table([f"{name} (1/m)" for name in NAMES], 100 * FLAT),
        LONG.replace("7185.60", "7185.6"),
        LONG.replace("7185.60", "7.18560E+03"),
    ],
)
def test_other_layouts_and_names_are_understood(save, text):
    assert readings(save(text)) == READINGS.tolist()


def test_axes_tell_the_order_within_a_bare_row(save):
    path = save(table([], READINGS.transpose(0, 2, 1).reshape(4, 6)))
    assert readings(path, axes="frames,beams,features") == READINGS.tolist()


def test_run_seq_and_pressure_come_with_each_frame(save):
    rows = [["a", 2**53 + 1, 202.65, *FLAT[0]], ["b", 0, "", *FLAT[1]]]
    frames = read(save(table(["Run", "Frame", "Pressure (kPa)", *NAMES], rows)))
    assert [(frame.run, frame.seq) for frame in frames] == [("a", 2**53 + 1), ("b", 0)]
    assert [frame.pressure_atm for frame in frames] == [pytest.approx(2), None]


def test_without_them_the_run_is_the_files_name_and_the_rate_gives_times(save):
    frames = read(save(table(NAMES, FLAT)), rate_hz=50)
    assert [(f.run, f.seq, f.t) for f in frames] == [("shot 7", i, i / 50) for i in range(4)]


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "#DIV/0!"])
def test_an_empty_reading_is_missing(save, cell):
    first = read(save(WIDE.replace("-0.125", cell)))[0].absorbance
    assert np.argwhere(np.isnan(first)).tolist() == [[0, 1]]


def test_a_missing_row_is_a_missing_beam(save):
    rows = LONG.splitlines(keepends=True)
    del rows[5]
    assert np.argwhere(np.isnan(readings(save("".join(rows))))).tolist() == [[1, 0, 1], [1, 1, 1]]


def test_what_is_left_out_or_absent_is_reported(save, caplog):
    assert readings(save(TIDY + f"3,{TIMES[3]},6807.83,1,0.5\n")) == READINGS.tolist()
    assert "no feature of the instrument: '6807.83'" in caplog.text
    assert np.isnan(readings(save(table(NAMES[:-1], FLAT[:, :-1])))).sum() == 4
    assert "no column for 1 of a frame's readings" in caplog.text


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("time", "2025-03-01T12:00:00.25Z"),
        ("time", "2025-03-01 13:00:00.25+01:00"),
        ("time", "2025/03/01 12:00:00.250"),
        ("time", "01.03.2025 12:00:00.25"),
        ("time", "01-Mar-2025 12:00:00.250"),
        ("time", "1 March 2025 12:00:00.25 PM"),
        ("time", "3823675200.25"),
        ("t (ms)", "1740830400250"),
        ("t", "1740830400250"),
        ("timestamp", "1740830400250000"),
        ("timestamp", "1740830400250000000"),
        ("time", "2025-03-01 12:00:00:250"),
        ("t (days)", "45717.50000289352"),
        ("Date", "2025-03-01 12:00:00.25"),
        ("t (seconds since 2025-03-01)", "43200.25"),
    ],
)
def test_times_become_unix_seconds(save, heading, cell):
    assert read(save(timed([cell], heading)))[0].t == pytest.approx(TIMES[1], abs=1e-6)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/03/2025 12:00:00"], "row 2, column 1 .* in only one way"),
        (["12:00"], "in only one way"),
        ([45717.5, 45717.5000001], "Excel's day numbers"),
        ([739677.5, 739677.5000001], "MATLAB's day numbers"),
        ([5e14 * 20], "not in seconds"),
        ([0.5, ""], "row 3: the time is missing"),
    ],
)
def test_doubtful_times_are_refused_until_a_rate_replaces_them(save, times, message):
    path = save(timed(times))
    with pytest.raises(UserError, match=f"{message}.*--frame-rate"):
        read(path)
    assert [frame.t for frame in read(path, rate_hz=10)] == [0, 0.1][: len(times)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("-0.125", "low"), r"row 2, column 4 \('7185.60_b1'\): 'low' is not a number"),
        (WIDE[:-12] + "\n" + WIDE, "row 5: has 6 cells"),
        (table([], FLAT[:, :5]), "5 readings, but the instrument has 2 features × 3 beams"),
        (LONG.replace("7185.60", "6807.83"), "are not the instrument's"),
        (LONG + LONG.splitlines()[-1], "row 14: repeats row 13"),
        (LONG + f"3,{TIMES[3]},9,0.1,0.1\n", "beams are numbered 0 to 9"),
        (
            table(["beam", *FEATURES], ([b, 0.5, 0.5] for b, _ in np.ndindex(3, 4))),
            "cannot tell where frames end",
        ),
        (table(["p_atm", *NAMES], [[101325, *FLAT[0]]]), "row 2: a pressure of 101325 atm"),
        (table([f"{name} (V)" for name in NAMES], FLAT), "the unit 'V' is not known"),
    ],
)
def test_a_faulty_table_gets_its_file_row_and_cause_named(save, text, message):
    with pytest.raises(UserError, match=rf"shot 7\.csv.*{message}"):
        read(save(text))


def test_a_date_before_a_whole_number_leaves_the_comma_a_delimiter(save):
    sheet = Sheet(save("name,x,time,T\nA,1,2023-02-01 10:00:00,1300\n"), lambda cell: False)
    assert sheet.sample[0].cells == ["A", "1", "2023-02-01 10:00:00", "1300"]
