"""Following tables and TDMS files as they grow."""

import contextlib
import io

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from tasstream.bridge import following
from tasstream.bridge.arrivals import Arrival, Refusal
from tasstream.bridge.following import FileInput
from tasstream.bridge.numbering import Numbering
from tasstream.config.instrument_file import load_instrument
from tasstream.storage.imports import ImportOptions

INSTRUMENT = load_instrument("two-line")
FRAMES = np.random.default_rng(0).uniform(0.01, 0.2, (70, 2, 32)).round(5)
NAMES = [f"f{feature}_b{beam}" for feature in range(2) for beam in range(32)]


def row(*cells, between=",", end="\n"):
    return between.join(map(str, cells)) + end


def wide(i):
    return row(100 + i, i / 10, *FRAMES[i].ravel())


LVM = (
    "LabVIEW Measurement\t\r\nWriter_Version\t2\r\nSeparator\tTab\r\nDecimal_Separator\t,\r\n"
    "X_Columns\tOne\r\n***End_of_Header***\t\r\n\t\r\nChannels\t64\r\n"
    + row("Samples", *[1] * 64, between="\t", end="\r\n")
    + "***End_of_Header***\r\n"
    + row("X_Value", *NAMES, "Comment", between="\t", end="\r\n")
)
TABLES = {  # the heading, a frame's rows, and the encoding
    "a row a frame": (row("seq", "t", *NAMES), wide, "utf-8-sig"),
    "UTF-16": (row("seq", "t", *NAMES), wide, "utf-16"),
    "bare": ("", lambda i: row(*FRAMES[i].ravel(), end="\r\n"), "ascii"),
    "a row a feature": ("", lambda i: "".join(row(*f, between="\t") for f in FRAMES[i]), "ascii"),
    "a row a beam": (
        row("seq", "beam", *INSTRUMENT.lines.features),
        lambda i: "".join(row(i, beam, *pair) for beam, pair in enumerate(FRAMES[i].T)),
        "ascii",
    ),
    "lvm": (
        LVM,
        lambda i: row(i / 10, *FRAMES[i].ravel(), between="\t", end="\r\n").replace(".", ","),
        "cp1252",
    ),
}


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(following, "_REST", 0)


@contextlib.contextmanager
def followed(path, from_start=False):
    """A function that appends bytes, and gives what the bridge then finds."""
    source = FileInput(path, INSTRUMENT, ImportOptions(), from_start=from_start)

    def append(data=b""):
        with path.open("ab") as file:
            file.write(data.encode() if isinstance(data, str) else data)
        return [item for _ in range(4) for item in source.read(0)]

    with contextlib.closing(source):
        yield append


def assert_frames(items, indices):
    assert [item.reason for item in items if isinstance(item, Refusal)] == []
    np.testing.assert_allclose([item.values for item in items], FRAMES[list(indices)])


@pytest.mark.parametrize("name", TABLES)
def test_a_table_written_in_torn_pieces_gives_each_frame_once(tmp_path, name):
    heading, rows, encoding = TABLES[name]
    data = (heading + "".join(map(rows, range(5)))).encode(encoding)
    with followed(tmp_path / ("log.lvm" if name == "lvm" else "log.csv")) as append:
        items = [item for i in range(0, len(data), 333) for item in append(data[i : i + 333])]
    assert_frames(items, range(5))
    if "seq,t" in heading or name == "lvm":
        assert np.diff([item.t for item in items]) == pytest.approx([0.1] * 4, abs=1e-6)
    if "seq,t" in heading:
        assert [item.seq for item in items] == [100, 101, 102, 103, 104]


@pytest.mark.parametrize(("from_start", "first"), [(False, 3), (True, 0)])
def test_old_frames_are_passed_over_unless_asked_for(tmp_path, from_start, first):
    _, rows, _ = TABLES["a row a feature"]
    text = "".join(map(rows, range(6)))
    cut = len("".join(map(rows, range(4)))) - 50
    (path := tmp_path / "log.txt").write_text(text[:cut])
    with followed(path, from_start) as append:
        assert_frames(append(text[cut:]), range(first, 6))


def test_a_wrong_row_is_refused_by_its_number_and_costs_no_other(tmp_path):
    heading = row("seq", "t", *NAMES)
    with followed(tmp_path / "log.csv") as append:
        assert_frames(append(heading + wide(0) + wide(1)), [0, 1])
        wrong = wide(3).replace(str(FRAMES[3, 0, 5]), "oops")
        items = append(wide(2) + wrong + "# relit\n\n" + heading + wide(4)[:99] + "\n" + wide(5))
    assert_frames(items[::3], [2, 5])
    assert f"{tmp_path / 'log.csv'}, row 5" in items[1].reason and "oops" in items[1].reason
    assert "row 9" in items[2].reason


def test_a_frame_that_lacks_rows_does_not_shift_the_next(tmp_path):
    heading, rows, _ = TABLES["a row a beam"]
    short = "".join(rows(2).splitlines(True)[:20])
    with followed(tmp_path / "log.csv") as append:
        append(heading + rows(0) + rows(1))
        refusal, *items = append(short + rows(3) + rows(4))
    assert "lacks rows" in refusal.reason
    assert_frames(items, [3, 4])


def test_a_table_that_does_not_fit_the_instrument_is_named_once(tmp_path):
    with followed(tmp_path / "log.csv") as append:
        [refusal] = [item for i in range(9) for item in append(row(*FRAMES[i, 0, :7]))]
    assert "32 beams" in refusal.reason


@pytest.mark.parametrize("renamed", [False, True])
def test_a_file_that_begins_again_is_a_new_run(tmp_path, renamed):
    (_, rows, _), numbering = TABLES["bare"], Numbering()
    with followed(path := tmp_path / "log.csv") as append:
        items = append(rows(0) + rows(1))
        path.rename(tmp_path / "old.csv") if renamed else path.write_text("")
        items += append(rows(2) + rows(3) + rows(4))
    assert_frames(items, range(5))
    runs, seqs, _ = zip(*map(numbering.label, items), strict=True)
    assert (len(set(runs)), seqs) == (2, (0, 1, 0, 1, 2))


def test_a_warning_about_the_file_is_given_once(tmp_path, caplog):
    with followed(path := tmp_path / "log.csv") as append:
        items = append(row("pressure", *NAMES))
        for frame in FRAMES[:4]:
            items += append(row(2.0, *frame.ravel()))
    assert [item.pressure_atm for item in items] == [2.0] * 4
    assert caplog.text.count("has no unit") == 1 and str(path) in caplog.text


def segments(flat):
    """The bytes of a TDMS file, a segment at a time."""
    clock = {"wf_increment": 0.01 / (64 if flat else 1), "wf_start_offset": 0.0}
    with TdmsWriter(stream := io.BytesIO()) as writer:
        for frame in FRAMES:
            start, readings = stream.tell(), frame.reshape(1, 64) if flat else frame.reshape(64, 1)
            names = ["readings"] if flat else NAMES
            writer.write_segment(
                [ChannelObject("rig", *pair, clock) for pair in zip(names, readings, strict=True)]
            )
            yield stream.getvalue()[start:]


@pytest.mark.parametrize("flat", [False, True])
def test_a_tdms_file_is_followed_without_reading_its_past_again(tmp_path, flat):
    parts = list(segments(flat))
    (path := tmp_path / "log.tdms").write_bytes(b"".join(parts[:3]))
    data, piece = b"".join(parts[3:]), 5 * len(parts[-1]) + 77
    with followed(path) as append:
        items = [
            item for i in range(0, len(data) // 2, piece) for item in append(data[i : i + piece])
        ]
        with path.open("r+b") as file:  # what has been sent is no longer needed
            file.seek(len(parts[0]))
            file.write(bytes(99))
        while (done := path.stat().st_size - len(b"".join(parts[:3]))) < len(data):
            items += append(data[done : done + piece])
    assert_frames(items, range(3, 70))
    assert all(isinstance(item, Arrival) and item.seq is None for item in items)
    assert np.diff([item.t for item in items]) == pytest.approx([0.01] * 66, abs=1e-6)
