"""Units, pressures and times, wherever a file states them."""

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
    TIMES,
    assert_read,
    table,
    wide,
)

HEADER, _, ROWS = wide(NAMES, 100 * FLAT, t=1000 * STEPS).partition("\n")
UNITS = "ms" + ",1/m" * 6
IN_M = {"absorbance": 100 * READINGS, "t": 1000 * STEPS}


@pytest.mark.parametrize(
    "top",
    [
        f"{HEADER}\n{UNITS}",
        f"# {HEADER}\n# {UNITS}",
        f"{HEADER}\n% units: {UNITS}",
        f"# {UNITS}\n{HEADER}",
        f"# time in ms, absorbance in 1/m\n{HEADER}",
        f"Time unit: milliseconds\nIntegrated absorbance [m^-1]\n{HEADER}",
        f"{HEADER}\n# t (ms) and readings per metre",
        f"time_unit = ms\nunits = m-1\n{HEADER}",
        ",".join(["t_ms", *(f"{name}_per_m" for name in NAMES)]),
        ",".join(["Time/ms", *(f"{name} 1/m" for name in NAMES)]),
        ",".join(["T [msec]", *(f"{name} (10^-2 cm-1)" for name in NAMES)]),
    ],
)
def test_a_tables_units_are_honoured(write, top):
    assert_read(write(f"{top}\n{ROWS}"), STEPS)


def test_a_title_about_something_else_changes_no_unit(write):
    title = "# integration time in ms: 5\n# time 20 ms after ignition\n# data at 718560 1/m\n"
    assert_read(write(title + wide(t=STEPS)), STEPS)


@pytest.mark.parametrize(
    ("arrays", "attributes"),
    [
        (IN_M, {"absorbance": {"units": "1/m"}, "t": {"Unit": b"ms"}}),
        (IN_M, {"/": {"absorbance_units": "m-1", "time_units": "ms"}}),
        (IN_M, {"/": {"units": "1/m"}, "t": {"units": "ms"}}),
        (IN_M | {"units": "1/m", "t_unit": "ms"}, {}),
        ({"absorbance_per_m": 100 * READINGS, "time_us": 1e6 * STEPS}, {}),
        ({"A": (16 * READINGS).astype("i2"), "t": STEPS}, {"A": {"scale_factor": 1 / 16}}),
    ],
)
def test_an_arrays_units_are_honoured(write, arrays, attributes):
    assert_read(write(arrays, "shot.h5", attributes), STEPS)


def test_each_row_may_have_its_own_unit(write):
    rows = (
        [i, FEATURES[f], b, value * (1, 100)[f], ("cm-1", "1/m")[f]]
        for (i, f, b), value in np.ndenumerate(READINGS)
    )
    assert_read(write(table(["seq", "feature", "beam", "value", "unit"], rows)))


def test_the_unit_option_overrules_the_file(write):
    assert_read(write(wide([f"{name} (Volts)" for name in NAMES], 100 * FLAT)), unit="1/m")
    with pytest.raises(UserError, match="has no unit, while readings beside it have"):
        read_frames(write(wide([f"{NAMES[0]} (1/m)", *NAMES[1:]])), RIG)


@pytest.mark.parametrize(
    ("content", "name", "attributes"),
    [
        (wide(**{"chamber pressure (atm)": [2] * 4}), "a.csv", None),
        (wide(p_cell_kPa=[202.65] * 4), "a.csv", None),
        ("# pressure in mbar\n" + wide(p=[2026.5] * 4), "a.csv", None),
        ({"A": READINGS, "p": 7, "pressure_atm": 2}, "a.npz", None),
        ("# Pressure: 2.0265 bar\n" + LONG, "a.csv", None),
        ("burner 3, p = 1520 Torr\n" + LONG, "a.csv", None),
        ("Pressure (kPa),202.65\n" + wide(), "a.csv", None),
        ("Pressure: 2,0265 bar\n" + wide().replace(",", ";").replace(".", ","), "a.csv", None),
        ({"A": READINGS, "pressure_atm": 2}, "a.h5", None),
        ({"A": READINGS, "rig/p": [202650] * 4}, "a.h5", {"rig/p": {"units": "Pa"}}),
        ({"A": READINGS}, "a.h5", {"A": {"pressure_bar": 2.0265}}),
        ({"g": CHANNELS, "slow": {"pressure_atm": np.full(2, 2.0)}}, "a.tdms", None),
    ],
)
def test_a_stated_pressure_is_used(write, content, name, attributes):
    assert_read(write(content, name, attributes), pressure_atm=2)


def test_a_slower_pressure_is_interpolated(write):
    slow = {"Time": np.array([0, 1.0]), "pressure_atm": np.array([1, 3.0])}
    path = write({"g": CHANNELS | {"t": STEPS}, "slow": slow}, "a.tdms")
    assert_read(path, STEPS, 1 + 2 * STEPS)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (wide(**{"fuel pressure (bar)": [5] * 4}), "'fuel pressure'"),
        ("P = 5 kW\n" + wide(**{"P (kW)": [5] * 4}), "'P'"),
        ("Flame at 3 bar and 1800 K\n" + wide(), "speaks of 3 bar"),
    ],
)
def test_a_pressure_that_may_not_be_the_gass_is_named_but_not_used(write, caplog, text, warning):
    assert_read(write(text))
    assert warning in caplog.text


def clock(start_s, form="{:02.0f}:{:02.0f}:{:05.2f}"):
    return [form.format(t // 3600 % 24, t // 60 % 60, t % 60) for t in start_s + STEPS]


@pytest.mark.parametrize(
    ("text", "start_s"),
    [
        (wide(Date=["2025-03-01"] * 4, Time=clock(43200)), TIMES[0]),
        (wide(Date=[45717] * 4, Time=clock(43200)), TIMES[0]),
        (wide(t=STEPS).replace("\n", "\n-" + ",-" * 6 + "\n", 1), 0),
        (wide(Date=["03/14/2025"] * 4, Time=clock(43200)), TIMES[0] + 13 * 86400),
        (wide(time=clock(43200, "14/03/2025 {:.0f}:{:02.0f}:{:05.2f}")), TIMES[0] + 13 * 86400),
        (
            wide(Datum=["28.02.2025"] * 2 + ["01.03.2025"] * 2, Zeit=clock(86399.5)),
            TIMES[0] - 43200.5,
        ),
        ("Date: 2025-02-28\n" + wide(time=clock(86399.5)), TIMES[0] - 43200.5),
        (wide(time=clock(86399.5)), 86399.5),
        (wide(NAMES, FLAT[::-1], time=clock(86399.5)[::-1]), 86399.5),
        (wide(t=(86399.5 + STEPS) % 86400), 86399.5),
        (wide(time=["59:58.00", "59:58.25", "59:58.50", "59:58.75"]), 3598),
        ("Start time: 2025-03-01 12:00:00\n" + wide(t=STEPS), TIMES[0]),
        (wide(timestamp=["2025-03-01 12:00:00"] * 4, elapsed=STEPS), 0),
        (wide(T=[1500] * 4, t=STEPS), 0),
        ("Sample rate,4\n" + wide(), 0),
    ],
)
def test_dates_and_times_of_day_are_joined(write, caplog, text, start_s):
    assert_read(write(text), start_s + STEPS)
    assert "clock" not in caplog.text


@pytest.mark.parametrize("heading", ["T", "T (K)", "T_max", "Tmin", "t (°C)"])
def test_a_temperature_is_no_time(write, caplog, heading):
    assert_read(write(wide(**{heading: [1500, 1501, 1502, 1503]})), np.arange(4) / 100)
    assert "holds no times" in caplog.text


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (wide(NAMES, FLAT[::-1], t=STEPS[::-1]), "a.csv"),
        (wide(NAMES, FLAT[::-1], seq=range(4), t=STEPS[::-1]), "a.csv"),
        ({"A": READINGS[::-1], "t": STEPS[::-1], "seq": [3, 2, 1, 0]}, "a.h5"),
        (
            table(
                ["t", "beam", *FEATURES],
                [[i / 4, b, *READINGS[i, :, b]] for i, b in np.ndindex(4, 3)][::-1],
            ),
            "a.csv",
        ),
    ],
)
@pytest.mark.parametrize("rate", [None, 4])
def test_the_newest_frame_may_come_first(write, caplog, content, name, rate):
    assert assert_read(write(content, name), STEPS, frame_rate=rate).seq.tolist() == [0, 1, 2, 3]
    assert "newest frame comes first" in caplog.text


@pytest.mark.parametrize("keys", [["t"], ["seq", "t"]])
def test_a_frame_that_was_written_twice_counts_once(write, caplog, keys):
    twice = [0, 1, 1, 2, 3]
    columns = {key: {"t": STEPS[twice], "seq": twice}[key] for key in keys}
    assert_read(write(wide(NAMES, FLAT[twice], **columns)), STEPS)
    assert_read(write({"A": READINGS[twice], **columns}, "a.npz"), STEPS)
    assert "row 4 repeats the frame before it" in caplog.text


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"t": [3600, 3601, 2, 3]}, "clock goes back by 3599 s at frame 2"),
        ({"t": [5, 5, 5, 5]}, "clock stands still at frame 1"),
        ({"t": STEPS, "seq": [0, 1, 0, 1]}, "seq does not rise at frame 2"),
        ({"t": [0, 1, 0, 1], "seq": [0, 1, 0, 1], "run": [1, 1, 2, 2]}, ""),
    ],
)
def test_a_wrong_clock_is_kept_and_named(write, caplog, columns, warning):
    assert_read(write({"A": READINGS, **columns}, "a.npz"), columns["t"])
    assert warning in caplog.text and len(caplog.records) == bool(warning)


@pytest.mark.parametrize(
    ("t", "attributes"),
    [
        ((TIMES * 1e9).astype("i8"), {}),
        (TIMES + 2_082_844_800, {}),
        (STEPS / 60, {"units": "minutes since 2025-03-01 12:00:00"}),
        (np.array([f"2025-03-01T12:00:0{s:.2f}Z" for s in STEPS], "S"), {}),
    ],
)
def test_epochs_become_unix_time(write, t, attributes):
    assert_read(write({"A": READINGS, "time": t}, "a.h5", {"time": attributes}), TIMES)
