"""What a file states under a name of its own is used, or else named in a warning."""

import json

import numpy as np
import pytest

from tasstream import UserError, read_frames
from tests.imports.samples import (
    FEATURES,
    FLAT,
    NAMES,
    READINGS,
    RIG,
    STEPS,
    assert_read,
    wide,
    workbook,
)

PLAIN = {"absorbance": READINGS, "t": STEPS}
SWAPPED = READINGS[:, ::-1]
NUMBERED = [f"f{feature}_b{beam}" for feature in range(2) for beam in range(3)]
BEAMS = ["b0", "b1", "b2"]


@pytest.mark.parametrize(
    "stated",
    [
        {"line_centres": [7444.36, 7185.6]},
        {"lambda": [1343.3, 1391.67]},
        {"wavelengths": [1.3433e-6, 1.39167e-6]},
        {"order": "7444.36, 7185.60"},
    ],
)
def test_a_list_of_features_is_known_by_its_values(write, stated):
    swapped = PLAIN | {"absorbance": SWAPPED}
    assert_read(write(swapped | stated, "a.npz"))
    assert_read(write(swapped, "a.h5", {"absorbance": stated}))
    assert_read(write(swapped, "b.h5", {"/": {"metadata": json.dumps(stated)}}))
    assert_read(write({"A1": SWAPPED[:, 0], "A2": SWAPPED[:, 1], **stated}, "b.npz"))


def test_the_ends_of_a_range_are_no_list_of_features(write):
    assert_read(write(PLAIN | {"scan_range": [7444.36, 7185.6]}, "a.npz"))


def test_each_array_or_group_may_state_its_own_feature(write):
    first, second = {"wavenumber": 7444.36}, {"wavenumber": 7185.6}
    arrays = {"A1": SWAPPED[:, 0], "A2": SWAPPED[:, 1]}
    assert_read(write(arrays, "a.h5", {"A1": first, "A2": second}))
    groups = {"line1/A": SWAPPED[:, 0], "line2/A": SWAPPED[:, 1]}
    assert_read(write(groups, "b.h5", {"line1": first, "line2": second}))
    places = list(np.ndindex(2, 3))[::-1]
    channels = {f"ch{i}": READINGS[:, f, b] for i, (f, b) in enumerate(places)}
    stated = {f"ch{i}": {"line": FEATURES[f], "beam": b} for i, (f, b) in enumerate(places)}
    assert_read(write(channels, "c.h5", stated))


def test_a_title_may_give_the_order_of_numbered_features(write):
    assert_read(write("# line order: 7444.36 7185.60\n" + wide(NUMBERED, SWAPPED.reshape(4, 6))))


@pytest.mark.parametrize("unit", ["/m", "1 / m", "m^(-1)", "1/meter", "1e-2 cm-1"])
def test_spellings_of_a_unit_count_wherever_they_stand(write, unit):
    scaled = PLAIN | {"absorbance": 100 * READINGS}
    assert_read(write(scaled, "a.h5", {"/": {"units": unit}}))
    assert_read(write(wide([f"{name} [{unit}]" for name in NAMES], 100 * FLAT)))
    assert_read(write(f"# Shot 12 [{unit}]\n" + wide(values=100 * FLAT)))
    assert_read(write(f"# A in {unit}\n" + wide(values=100 * FLAT)))


@pytest.mark.parametrize(
    "units",
    [
        {"unit_absorbance": "1/m", "units_t": "ms"},
        {"y_unit": "1/m", "x_unit": "ms"},
        {"units/absorbance": "1/m", "units/t": "ms"},
        {"units": ["ms", "1/m"]},
    ],
)
def test_units_are_found_under_other_names(write, units):
    scaled = {"absorbance": 100 * READINGS, "t": 1000 * STEPS}
    assert_read(write(scaled | units, "a.npz"), t=STEPS)


@pytest.mark.parametrize(
    "text",
    [
        "# Shot 4: time in ms\n" + wide(t=1000 * STEPS),
        "# absorbance (cm-1) vs time (ms)\n" + wide(t=1000 * STEPS),
        "# exposure time in ms\n" + wide(t=STEPS),
        wide(t=[f"{t} sec" for t in STEPS]),
        wide(t=[f"0 days 00:00:0{t:.6f}" for t in STEPS]),
    ],
)
def test_times_as_titles_and_programs_give_them(write, text):
    assert_read(write(text), t=STEPS)


def test_a_pressure_may_be_text_or_on_a_sheet_of_its_own(write, tmp_path):
    assert_read(write(PLAIN, "a.h5", {"/": {"pressure": "202.65 kPa"}}), pressure_atm=2)
    sheets = {"data": [NAMES, *(100 * FLAT)], "info": [["pressure (atm)", 2], ["units", "1/m"]]}
    assert_read(workbook(tmp_path / "a.xlsx", **sheets), pressure_atm=2)
    with pytest.raises(UserError, match="gauge pressure"):
        read_frames(write("# pressure: 1 barg\n" + wide()), RIG)


def test_a_whole_p_among_counters_is_no_pressure(write):
    assert_read(write(PLAIN | {"p": 3, "i": 4}, "a.npz"))
    assert_read(write(PLAIN | {"p": 3}, "a.npz"), pressure_atm=3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# Pc (bar): 5\n" + wide(), "'Pc' is 5 bar"),
        ("# pressure_psig: 14.7\n" + wide(), "'pressure_psig' is 14.7"),
        ("# gas: CO2\n" + wide(), "says CO2"),
        ("# scale: 0.01\n" + wide(), "scale: 0.01"),
        ("# absorbance x 100\n" + wide(), "taken as they stand"),
        ("# f0: 7444.36\n# f1: 7185.60\n" + wide(NUMBERED), "'7444.36', '7185.60' in that order"),
        (wide() + "# pressure: 2 atm\n", "row 6 is left out"),
        (wide() + "# absorbance in 1/m\n", "row 6 is left out"),
        (wide(t=np.arange(4) * 10**7), "name them as in t_ns"),
    ],
)
def test_what_is_not_applied_is_named(write, caplog, text, words):
    assert_read(write(text))
    assert words in caplog.text


def test_harmless_remarks_get_no_warning(write, caplog):
    title = "# 7444.36 and 7185.60 at 1 atm\n# gas: H2O\n# scale: 1\n# units: cm-1\n"
    assert_read(write(title + wide(t=STEPS) + "# end of shot 2\n"))
    assert not caplog.text


def test_a_folder_names_its_background_and_inner_folders(write, caplog):
    write(wide(values=FLAT / 9), "shot/background.csv")
    folder = write(wide(), "shot/flame.csv").parent
    (folder / "later").mkdir()
    assert_read(folder)
    assert "'background.csv', 'later'" in caplog.text


def test_a_unit_in_one_files_title_is_not_given_to_the_others(write):
    write("# in 1/m\n" + wide(BEAMS, 100 * READINGS[:, 0]), f"shot/{FEATURES[0]}.csv")
    second = write("# in cm-1\n" + wide(BEAMS, READINGS[:, 1]), f"shot/{FEATURES[1]}.csv")
    assert_read(second.parent)


@pytest.mark.parametrize("marker", [-9999, -999, 9.9e37])
@pytest.mark.parametrize("name", ["a.csv", "a.npz"])
def test_a_loggers_mark_for_no_reading_is_a_missing_reading(write, caplog, marker, name):
    marked = READINGS.astype("f4")
    marked[2:, 1, 0] = marker
    content = wide(values=marked.reshape(4, 6)) if name == "a.csv" else {"absorbance": marked}
    frames = read_frames(write(content, name), RIG, unit="1/m")
    expected = np.where(marked == READINGS, READINGS / 100, np.nan)
    np.testing.assert_allclose(frames.absorbance, expected, rtol=1e-6)
    assert caplog.text.count(f"readings of {marker:g} are taken as missing") == 1


@pytest.mark.parametrize(
    ("names", "gas"),
    [
        ([f"CO2_{name}" for name in NAMES], "CO2"),
        ([f"{name} nh3" for name in NUMBERED], "nh3"),
        ([f"H2O_{name}" for name in NAMES], None),
        ([f"H2O in CO2 {name}" for name in NAMES], None),
        ([f"CH{number}" for number in range(1, 7)], None),
        ([name.replace("_b", " BEAM NO ") for name in NAMES], None),
    ],
)
def test_another_molecule_in_the_headings_is_named(write, caplog, names, gas):
    assert_read(write(wide(names, t=STEPS)))
    assert (f"names {gas}, but it is read as H2O" in caplog.text) if gas else not caplog.text
