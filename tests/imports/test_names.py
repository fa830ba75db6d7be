"""Which array, column and row holds which reading."""

import numpy as np
import pytest

from tasstream import UserError, read_frames
from tests.imports.samples import (
    CHANNELS,
    FEATURES,
    FLAT,
    LONG,
    NAMES,
    READINGS,
    RIG,
    STEPS,
    assert_read,
    table,
    wide,
)

ROWS = list(np.ndindex(4, 3))
A, B = READINGS[:, 0], READINGS[:, 1]
COLD_AND_HOT = RIG.replace(
    lines={
        "species": "H2O",
        "transitions": [("cold", 7185.6, 6e-22, 1045), ("hot", 7444.36, 2e-23, 1775)],
    }
)
METER = RIG.from_dict(
    RIG.to_dict()
    | {"lines": {"species": "CH4", "unit": "ppm m"}, "solver": {"known_temperature_K": 296}}
)


@pytest.mark.parametrize("instrument", [RIG, COLD_AND_HOT])
@pytest.mark.parametrize(
    ("form", "first", "second"),
    [
        ("A{f}_b{b}", "7185", "7444"),
        ("PD{n}_{f}", "7186", "7444"),
        ("{f}_{n}", "7185", "7444"),
        ("x{f}_b{b}", "7185_60", "7444_36"),
        ("{f}nm_b{b}", "1391.67", "1343.30"),
        ("Beam {n} ({f} nm)", "1392", "1343"),
        ("{f} nm ch{n}", "1391.29", "1342.93"),
        ("{f}um los{n}", "1.392", "1.343"),
        ("ch10{b} {f} cm-1", "7185.6", "7444.4"),
    ],
)
def test_columns_are_placed_by_wavenumber_or_wavelength(write, form, first, second, instrument):
    names = [form.format(f=f, b=b, n=b + 1) for f in (first, second) for b in range(3)]
    assert_read(write(wide(names[::-1], FLAT[:, ::-1], t=STEPS)), STEPS, instrument=instrument)


@pytest.mark.parametrize(
    "names",
    [NAMES, [f"CH{i + 1}" for i in range(6)], [f"line{f} b{b}" for f, b in np.ndindex(2, 3)]],
)
@pytest.mark.parametrize("extra", [["air_flow"], ["TC1", "TC2"], ["T"], ["laser 7185.60 current"]])
def test_other_columns_are_left_out_and_named(write, caplog, names, extra):
    assert_read(write(wide(names, t=STEPS, **dict.fromkeys(extra, [0.5] * 4))), STEPS)
    assert "left out" in caplog.text and extra[0] in caplog.text


@pytest.mark.parametrize("names", [NAMES, [f"CH{i + 1}" for i in range(6)]])
def test_an_extra_column_does_not_fill_in_for_an_absent_one(write, caplog, names):
    kept = [0, 2, 3, 4, 5]
    path = write(wide([names[i] for i in kept], FLAT[:, kept], flow=[0.5] * 4))
    expected = READINGS.copy()
    expected[:, 0, 1] = np.nan
    np.testing.assert_array_equal(read_frames(path, RIG).absorbance, expected)
    assert "no column for 1" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        wide(range(1, 7)),
        wide([6, 5, 4, 3, 2, 1], FLAT[:, ::-1] + 1e-13),
        "# " + wide(NAMES[::-1], FLAT[:, ::-1]),
        wide(["b0", "b1", "b2"] * 2),
        wide([FEATURES[1]] * 3 + [FEATURES[0]] * 3, READINGS[:, ::-1].reshape(4, 6)),
        "t,7444.36,,,7185.60,,\n"
        + wide(["b0", "b1", "b2"] * 2, READINGS[:, ::-1].reshape(4, 6), **{"": STEPS}),
        table(FEATURES[::-1], READINGS[:, ::-1].transpose(0, 2, 1).reshape(12, 2)),
    ],
)
def test_headers_of_numbers_repeats_and_two_tiers_are_names(write, text):
    assert_read(write(text))


@pytest.mark.parametrize(
    "text",
    [
        wide([f"CH{i}" for i in range(6)], READINGS[:, ::-1].reshape(4, 6)),
        table(["seq", "beam", "f0", "f1"], ([i, b, *READINGS[i, ::-1, b]] for i, b in ROWS)),
        wide(),
    ],
)
def test_a_title_gives_the_order_of_features_that_are_only_numbered(write, text):
    assert_read(write("# lines: 1343 nm, 1392 nm\n" + text))


@pytest.mark.parametrize("name", ["Untitled {}", "{}"])
def test_channels_with_a_frames_number_of_samples_are_not_frames(write, name):
    values = np.arange(36).reshape(6, 6) / 64
    path = write({"g": {name.format(i + 1): values[:, i].copy() for i in range(6)}}, "a.tdms")
    assert read_frames(path, RIG).absorbance.tolist() == values.reshape(6, 2, 3).tolist()


def test_variable_chooses_among_columns(write):
    names = [f"{kind}_{name}" for kind in ("raw", "fit") for name in NAMES]
    path = write(wide(names, np.hstack([2 * FLAT, FLAT])))
    with pytest.raises(UserError, match="columns of readings"):
        read_frames(path, RIG)
    assert_read(path, variable="fit_*")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (wide(["b0", "b1", "b2"], A, t=STEPS), "shot.csv"),
        (wide(["b0", "b1", "b2"], A), "7185.60.csv"),
        (wide(NAMES[:3], A), "shot.csv"),
        (table(["beam", FEATURES[0]], ([b, A[i, b]] for i, b in ROWS)), "shot.csv"),
        (table(FEATURES[:1], A.reshape(12, 1) + 1e-3), "shot.csv"),
        (A, "shot.npy"),
        ({"g": {FEATURES[0]: A.ravel()}}, "shot.tdms"),
    ],
)
def test_one_feature_of_two_is_refused(write, content, name):
    with pytest.raises(UserError, match=r"holds (one|1) (feature )?of the instrument's 2"):
        read_frames(write(content, name), RIG)


@pytest.mark.parametrize(
    ("header", "row", "t"),
    [
        (["t", "beam"], lambda i, b: [i / 4 + b // 2 / 100, b], STEPS),
        (["t", "beam"], lambda i, b: [i / 4 + b / 100, b], STEPS),
        (["seq", "t", "beam"], lambda i, b: [3 * i + b, i / 4, b], STEPS),
        (["t", "beam"], lambda i, b: [i // 2, f"PD{b + 1}"], [0, 0, 1, 1]),
        (["t", "view", "beam"], lambda i, b: [i / 4, b // 2, b % 2], STEPS),
        (["t", "beam", "flow"], lambda i, b: [i / 4, ["north", "east", "west"][b], 7], STEPS),
    ],
)
def test_a_long_tables_frames_are_told_apart(write, header, row, t):
    rows = ([*row(i, b), *READINGS[i, :, b]] for i, b in ROWS)
    assert assert_read(write(table([*header, *FEATURES], rows)), t).seq.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("key", ["seq", "t"])
def test_a_tidy_table_may_be_sorted_in_any_way(write, key):
    rows = ([i, FEATURES[f], b, READINGS[i, f, b]] for f, b, i in np.ndindex(2, 3, 4))
    assert_read(write(table([key, "line", "beam", "value"], rows)))


def test_a_missing_row_shifts_nothing_where_each_beam_has_its_own_time(write, caplog):
    rows = [[i + b / 10, b, *READINGS[i, :, b]] for i, b in ROWS]
    found = read_frames(write(table(["t", "beam", *FEATURES], rows[1:])), RIG).absorbance
    assert np.isnan(found[0, :, 0]).all() and found[1:].tolist() == READINGS[1:].tolist()
    assert "1 of its 4 frames lack rows" in caplog.text


@pytest.mark.parametrize("suffix", ["npz", "h5"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"absorbance": READINGS[:, ::-1], "features": np.array(FEATURES[::-1], "S")},
        {"absorbance": READINGS[:, ::-1], "wavelength_nm": [1343.3, 1391.7]},
        {"absorbance": READINGS[:, [1, 1, 0]], "wavenumbers": [6807.8, 7444.4, 7185.6]},
        {"absorbance": READINGS[..., ::-1], "beam": [3, 2, 1]},
        {"A7444": B, "A7185": A, "background": A},
        {"A_1343nm": B.T, "A_1392nm": A.T},
        {"line2": B, "line1": A},
        {"7444.36/absorbance": B, "7185.60/absorbance": A},
        {f"beam{b + 1}": READINGS[..., b] for b in (2, 0, 1)},
        {f"frame_{i + 8}": READINGS[i] for i in range(4)},
        {f"frame {i}/A": READINGS[i] for i in range(4)},
        CHANNELS,
        {"data": FLAT[:, ::-1], "columns": np.array(NAMES[::-1], "S")},
        {"log": np.rec.fromarrays(FLAT.T[::-1], names=NAMES[::-1])},
        {"A": READINGS, "dark": 0 * READINGS, "frame": 4, "x": np.arange(9)},
        {"std_flame/A": READINGS, "p": [0.1, 0.2, 0.3], "frame": np.arange(9), "beam": 3},
    ],
)
def test_arrays_are_placed_by_their_names(write, suffix, arrays):
    assert_read(write(arrays | {"t": STEPS}, f"shot.{suffix}"), STEPS)


def test_variable_lists_the_features_matrices(write):
    path = write({"warm": B, "cool": A}, "shot.npz")
    with pytest.raises(UserError, match="name it with --variable"):
        read_frames(path, RIG)
    assert_read(path, variable="cool,warm")


def test_hdf5_attributes_name_features_and_axes(write):
    values = READINGS[:3, ::-1].transpose(2, 1, 0)
    attributes = {"A": {"axes": "beam, line, time", "features": "7444.36, 7185.60"}}
    found = read_frames(write({"A": values}, "shot.h5", attributes), RIG)
    assert found.absorbance.tolist() == READINGS[:3].tolist()


def test_another_shots_time_and_pressure_are_not_taken(write):
    arrays = {"one/A": 2 * READINGS, "one/t": STEPS + 9, "one/notes/p_atm": 2}
    path = write(arrays | {"two/A": READINGS, "two/timing/t": STEPS}, "shot.h5")
    assert_read(path, STEPS, variable="two.A")
    assert_read(path, STEPS, variable="/two")
    with pytest.raises(UserError, match="name it with --variable"):
        read_frames(path, RIG)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (
            {"absorbance": 100 * READINGS, "absorbance_sd": 10 * abs(READINGS), "units": b"1/m"},
            "a.h5",
        ),
        ({"A": READINGS, "sigma": abs(READINGS) / 10}, "a.npz"),
        ({"A7185": A, "A7444": B, "A7185_sd": abs(A) / 10, "A7444_sd": abs(B) / 10}, "a.npz"),
        (wide([*NAMES, *(f"{n}_sd" for n in NAMES)], np.hstack([FLAT, abs(FLAT) / 10])), "a.csv"),
        (
            table(
                ["seq", "feature", "beam", "absorbance", "absorbance_sd"],
                ([i, FEATURES[f], b, v, abs(v) / 10] for (i, f, b), v in np.ndenumerate(READINGS)),
            ),
            "a.csv",
        ),
    ],
)
def test_standard_deviations_reach_the_frames(write, caplog, content, name):
    frames = assert_read(write(content, name), frame_rate=4)
    np.testing.assert_allclose([frame.absorbance_sd for frame in frames], abs(READINGS) / 10)
    assert not caplog.text


def test_one_frames_standard_deviations_serve_all(write):
    path = write({"absorbance": READINGS, "absorbance_sd": READINGS[3]}, "a.npz")
    assert assert_read(path).absorbance_sd.tolist() == [READINGS[3].tolist()] * 4


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (np.ones((4, 2, 3, 50)), "a.npy"),
        (np.full((2, 3, 50), 30000, "u2"), "a.npy"),
        ({"intensity": np.ones((2, 3, 50)), "t": STEPS}, "a.h5"),
        ({"shot": np.ones((4, 2, 3, 50)), "t": STEPS}, "a.npz"),
        ("x-axis,1,2,3\nsecond,Volt,Volt,Volt\n" + table([], np.c_[STEPS, A]), "a.csv"),
        (wide([f"{name}_V" for name in NAMES]), "a.csv"),
        ("Vertical Units,V\n" + wide(), "a.csv"),
    ],
)
def test_raw_scans_are_sent_to_fit(write, content, name):
    with pytest.raises(UserError, match=r"raw scans .*\[scans\] table.*`tasstream fit`"):
        read_frames(write(content, name), RIG)


def test_a_traverse_is_one_frame(write):
    rows = ([b - 1, *READINGS[0, ::-1, b]] for b in range(3))
    found = read_frames(write(table(["position", *FEATURES[::-1]], rows)), RIG)
    assert found.absorbance.tolist() == READINGS[:1].tolist()


def test_a_meter_of_one_feature_reads_ppm_m(write):
    rays = "x0,y0,x1,y1,column (ppm m)\n0,0,1,1,180\n0,0,1,2,240\n0,0,1,3,900\n"
    assert read_frames(write(rays), METER).absorbance.tolist() == [[[180, 240, 900]]]
    in_ppb = wide([f"path {b} (ppb·m)" for b in (1, 2, 3)], 1000 * A, t=STEPS)
    for path in write(in_ppb), write(A, "a.npy"), write(A[:, None], "b.npy"):
        np.testing.assert_allclose(read_frames(path, METER).absorbance, A[:, None])
    with pytest.raises(UserError, match='set unit = "ppm m"'):
        read_frames(write(wide([f"{name} (ppm m)" for name in NAMES])), RIG)


def test_another_species_is_refused(write):
    assert_read(write("species: H2O\n" + LONG))
    with pytest.raises(UserError, match="says CO2, but the instrument's species is H2O"):
        read_frames(write({"A": READINGS}, "a.h5", {"/": {"molecule": "CO2"}}), RIG)


def test_read_frames_gives_frames_and_arrays(write):
    frames = read_frames(str(write(LONG)), start_s=0.25)
    assert [frame.seq for frame in frames] == frames.seq.tolist() == [1, 2, 3]
    assert (frames[1:].run, frames.absorbance_sd) == (["shot"] * 2, None)
    assert repr(frames) == "<3 frames of 2 features × 3 beams, over 0.5 s>"
    with pytest.raises(UserError, match="the instrument has 32"):
        read_frames(write(LONG.replace(",2,", ",40,")), "two-line")
