"""What is particular to .lvm, .xlsx, oscilloscopes, MATLAB's objects, TDMS and folders."""

import bz2
import datetime
import gzip
import json
import lzma
import runpy
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from nptdms import ChannelObject, TdmsWriter

from tasstream import UserError, read_frames
from tasstream.config.instrument_tables import read_beams
from tasstream.storage.imports import ImportOptions, open_frames
from tests.imports.samples import (
    CHANNELS,
    FEATURES,
    FLAT,
    NAMES,
    READINGS,
    RIG,
    STEPS,
    TIMES,
    assert_read,
    lvm,
    table,
    wide,
    workbook,
)
from tests.model.samples import SEGMENTS

with warnings.catch_warnings(action="ignore"):
    import matio

A, B = READINGS[:, 0], READINGS[:, 1]
STAMPS = (TIMES * 1e6).astype("datetime64[us]")
BEAMS = ["b0", "b1", "b2"]


@pytest.mark.parametrize("x", ["One", "No", "Multi"])
@pytest.mark.parametrize(
    "form",
    [
        {},
        {"segments": 2},
        {"segments": 4, "restart": True},
        {"tab": ","},
        {"mark": ","},
        {"names": ["Untitled", *(f"Untitled {i}" for i in range(1, 6))]},
    ],
)
def test_lvm_in_all_its_forms(write, caplog, x, form):
    assert_read(write(lvm(x, **form), "a.lvm"), TIMES)
    assert not caplog.text


def test_an_lvm_with_a_late_channel_or_changing_channels_is_refused(write):
    with pytest.raises(UserError, match="up to 3 s from"):
        read_frames(write(lvm("No", late_s=3), "a.lvm"), RIG)
    with pytest.raises(UserError, match="other channels than the first"):
        read_frames(write(lvm() + lvm(names=NAMES[::-1]), "a.lvm"), RIG)


def test_a_workbook_holds_a_table_or_a_sheet_for_each_feature(tmp_path):
    moments = [datetime.datetime(2025, 3, 1, 12) + datetime.timedelta(seconds=s) for s in STEPS]
    rows = [[m.date(), m.time(), *row] for m, row in zip(moments, FLAT, strict=True)]
    data = [["Burner 3"], [], ["Date", "Time", *NAMES], *rows]
    assert_read(workbook(tmp_path / "a.xlsx", notes=[["first light"]], data=data), TIMES)
    sheets = {
        FEATURES[f]: [
            ["time", *BEAMS],
            *([m, *r] for m, r in zip(moments, READINGS[:, f], strict=True)),
        ]
        for f in (1, 0)
    }
    assert_read(workbook(tmp_path / "b.xlsx", **sheets), TIMES)
    two = workbook(tmp_path / "c.xlsx", cold=[NAMES, *(2 * FLAT)], hot=[NAMES, *FLAT])
    with pytest.raises(UserError, match="choose one with --variable"):
        read_frames(two, RIG)
    assert_read(two, variable="hot")
    beams = workbook(tmp_path / "beams.xlsx", rig=[["x0", "y0", "x1", "y1"], *SEGMENTS])
    assert list(map(list, read_beams(beams))) == SEGMENTS


SCOPE = ",".join(f"CH{i + 1}" for i in range(6))


@pytest.mark.parametrize(
    "text",
    [
        "x-axis,1,2,3,4,5,6\nsecond" + ",1/cm" * 6 + "\n" + table([], np.c_[STEPS - 1, FLAT]),
        f"X,{SCOPE},Start,Increment,\nSequence{',' * 6},-1.0e+00,2.5e-01\n"
        + table([], ([i, *row, ""] for i, row in enumerate(FLAT))),
        f";Version,1\n;Sample rate,4\nSample,Time(S),{SCOPE}\n"
        + table([], np.c_[range(4), STEPS - 1, FLAT]),
        f"Model,MSO58\nSample Interval,0.25\nRecord Length,4\n\nTIME,{SCOPE}\n"
        + table([], np.c_[STEPS - 1, FLAT]),
        f"Source,{SCOPE}\nSecond{',cm-1' * 6}\n" + table([], np.c_[STEPS - 1, FLAT]),
        f"Time,{','.join(f'Channel {c}' for c in 'ABCDEF')}\n(ms){',(1/cm)' * 6}\n\n"
        + table([], np.c_[1000 * (STEPS - 1), FLAT]),
        f"in ms,{SCOPE}\n" + table([], np.c_[1000 * (STEPS - 1), FLAT]),
    ],
)
def test_oscilloscopes_tables(write, caplog, text):
    assert_read(write(text), STEPS - 1)
    assert not caplog.text


@pytest.mark.parametrize("end", ["0.1,0.2", "0.1,0.2\n", "0.5000," * 5 + "0.5", "0.1,0.\0\0\0\0"])
def test_a_cut_last_row_is_left_out(write, caplog, end):
    assert_read(write(wide(NAMES, [[f"{v:.4f}" for v in row] for row in FLAT]) + end))
    assert "row 6, the last, is cut short" in caplog.text


@pytest.mark.parametrize(
    "cell", ["-nan(ind)", "nan(snan)", "1.#QNAN0", "-1.#IND", "-1.#IND00e+000"]
)
def test_windows_spellings_of_nan(write, cell):
    found = read_frames(write(wide().replace("-0.125", cell)), RIG).absorbance
    assert np.argwhere(np.isnan(found)).tolist() == [[0, 0, 1]]


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_table(write, module):
    packed = module.compress(wide().encode())
    assert_read(write(packed, "a.csv.z"))
    with pytest.raises(UserError, match="cannot be unpacked"):
        read_frames(write(packed[:-20], "a.csv.z"), RIG)


def test_a_long_table_is_not_held_in_memory(write):
    path = write(("0.5," * 999 + "0.5\n") * 2000)
    tracemalloc.start()
    with open_frames(path, (2, 500), ImportOptions()) as file:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert next(file.frames(1999)).absorbance.sum() == 500
    assert peak < 8 * 1000 * 2000 * 0.75


def cells(values):
    array = np.empty((1, len(values)), object)
    for index, value in enumerate(values):
        array[0, index] = value
    return array


def structs(**fields):
    array = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, values in fields.items():
        array[name] = cells([np.atleast_2d(value) for value in values])
    return array


def strings(*texts):
    return np.array([texts], np.dtypes.StringDType())


def with_units(frame, *units):
    frame.attrs["VariableUnits"] = list(units)
    return frame


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize(
    "variables",
    [
        {
            "A": READINGS[:, ::-1],
            "features": strings(*FEATURES[::-1]),
            "t": STAMPS,
            "note": strings("hi"),
        },
        {"A": cells(READINGS), "background": READINGS[0], "t": TIMES, "i": 4.0, "frame": 4.0},
        {"shot": structs(A=READINGS, t=TIMES)},
        {"shot": structs(A7444=B, A7185=A, t=STAMPS)},
        {"lines": structs(A=[B, A], wavenumber=[7444.36, 7185.6]), "t": TIMES},
        {"A7444": B, "A7185": A, "time": TIMES},
        {"log": with_units(pd.DataFrame({"t": 1e3 * TIMES} | CHANNELS), "ms", *[""] * 6)},
        {"log": pd.DataFrame(CHANNELS, pd.DatetimeIndex(STAMPS, name="Time"))},
        {
            "log": pd.DataFrame(
                [(TIMES[i], FEATURES[f], b, v) for (i, f, b), v in np.ndenumerate(READINGS)],
                columns=["t", "feature", "beam", "absorbance"],
            )
        },
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_matlabs_objects_cells_and_structs(tmp_path, version, variables):
    matio.save_to_mat(tmp_path / "a.mat", variables, version=version)
    assert_read(tmp_path / "a.mat", TIMES)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_struct_array_of_shots_is_chosen_from_by_index(tmp_path, version):
    shots = structs(A=[2 * READINGS, READINGS], t=[STEPS + 9, STEPS], p_atm=[3.0, 2.0])
    matio.save_to_mat(tmp_path / "a.mat", {"shot": shots}, version=version)
    assert_read(tmp_path / "a.mat", STEPS, 2, variable="shot(2).A")


def test_octaves_own_formats_get_advice(write):
    text = write("# Created by Octave 9.2.0\n# name: A\n# type: matrix\n", "a.mat")
    hdf5 = write({"A/value": READINGS.T}, "a.h5", {"A": {"OCTAVE_NEW_FORMAT": 1}})
    for path in text, hdf5:
        with pytest.raises(UserError, match="Octave's own format; save it with -v7"):
            read_frames(path, RIG)


@pytest.mark.parametrize(
    "groups",
    [
        {"g": {FEATURES[1]: B.ravel(), FEATURES[0]: A.ravel(), "t": STEPS}},
        {
            f"frame {i + 8}": {FEATURES[1]: B[i], FEATURES[0]: A[i], "t": STEPS[i : i + 1]}
            for i in range(4)
        },
        {
            FEATURES[f]: dict(zip(BEAMS, READINGS[:, f].T.copy(), strict=True), Time=STEPS)
            for f in (1, 0)
        },
        {
            f"PD{b + 1}": {"1343nm": B[:, b].copy(), "1392nm": A[:, b].copy(), "t": STEPS}
            for b in range(3)
        },
        {"slow": {"Time": STEPS[:2], "flow": STEPS[:2]}, "g": CHANNELS | {"t": STEPS, "TC": STEPS}},
    ],
)
def test_tdms_groups(write, groups):
    assert_read(write(groups, "a.tdms"), STEPS)


def waveforms(path, starts):
    """A segment of two samples for each row of `starts`, which gives each channel's in seconds."""
    with TdmsWriter(path) as writer:
        for part, row in enumerate(starts):
            writer.write_segment(
                ChannelObject(
                    "g",
                    name,
                    values[2 * part : 2 * part + 2],
                    {"wf_start_time": STAMPS[0] + np.timedelta64(start, "s"), "wf_increment": 0.25},
                )
                for (name, values), start in zip(CHANNELS.items(), row, strict=True)
            )
    return path


def test_each_tdms_burst_has_its_own_start(tmp_path):
    path = waveforms(tmp_path / "a.tdms", [[0] * 6, [10] * 6])
    assert_read(path, TIMES[0] + np.array([0, 0.25, 10, 10.25]))


def test_tdms_channels_that_start_apart_are_joined_only_on_request(tmp_path, caplog):
    path = waveforms(tmp_path / "a.tdms", [[0, 0, 0, 3, 3, 3]] * 2)
    with pytest.raises(UserError, match=r"'g/7444.36_b0' are up to 3 s from"):
        read_frames(path, RIG)
    assert_read(path, STEPS, frame_rate=4)
    assert "up to 3 s from" in caplog.text


def one_frame(i):
    return table(["t", "beam", *FEATURES], ([i / 4, b, *READINGS[i, :, b]] for b in range(3)))


@pytest.mark.parametrize(
    "files",
    [
        {f"frame_{i + 8}.csv": one_frame(i) for i in range(4)},
        {f"f{i}.txt": f"# t = {i / 4}\n" + table([], READINGS[i]) for i in range(4)},
        {f"f{i}.npz": {"A": READINGS[i], "t": i / 4} for i in range(4)},
        {f"log{i}.csv": wide(NAMES, FLAT[i : i + 2], t=STEPS[i : i + 2]) for i in (0, 2)},
        {f"{FEATURES[f]}.csv": wide(BEAMS, READINGS[:, f], t=STEPS) for f in (0, 1)},
        {f"run_{nm}nm.npz": {"A": a, "t": STEPS} for nm, a in ((1343, B), (1392, A))},
        {f"line{f + 1}.csv": wide(BEAMS, READINGS[:, f], t=STEPS) for f in (0, 1)},
        {f"beam{b}.csv": wide(FEATURES, READINGS[..., b], t=STEPS) for b in range(3)},
    ],
)
def test_a_folder_is_one_series(write, caplog, files):
    for name, content in (files | {"readme.log": "hello", ".DS_Store": "\0"}).items():
        folder = write(content, f"shots/{name}").parent
    assert set(assert_read(folder, STEPS).run) == {"shots"}
    assert [record.message.partition(": ")[2] for record in caplog.records] == [
        "left out, as not named like the other files: 'readme.log'"
    ]


def test_a_folder_of_shots_gives_a_run_for_each_and_names_a_bad_one(write):
    for name in "shot1", "shot2":
        folder = write(wide(t=STEPS), f"shots/{name}.csv").parent
    assert read_frames(folder, RIG).run == ["shot1"] * 4 + ["shot2"] * 4
    write(wide(t=STEPS).replace("-0.125", "low"), "shots/shot3.csv")
    with pytest.raises(UserError, match=r"shot3\.csv, row 2, column 3"):
        read_frames(folder, RIG)


def test_a_folder_of_frames_shows_the_ones_that_are_lost(write):
    for i, number in enumerate((7, 8, 10, 11)):
        folder = write(READINGS[i], f"shots/frame{number}.npy").parent
    assert assert_read(folder).seq.tolist() == [7, 8, 10, 11]


def test_the_collected_files_of_users_are_read_or_refused_rightly(shared):
    outcome = runpy.run_path(str(shared / "files" / "check.py"))["outcome"]
    cases = sorted((shared / "files").glob("*/case.json"))
    results = {
        case.parent.name: (outcome(case.parent), json.loads(case.read_text())) for case in cases
    }
    assert cases and not {
        k: got for k, (got, case) in results.items() if got[0] not in case["accept"]
    }
