"""Thermocouples beside a flame whose temperatures are known."""

import csv

import numpy as np
import pytest

from tasstream import UserError
from tasstream.cli.commands.compare import compare
from tests.results.flames import SD_K, T0, mean_K, write_result

RISE_K_PER_S = 100  # the flame warms for 2 s, from 22:13:20 UTC
MEAN_K = mean_K(1, -0.4) + RISE_K_PER_S * 0.995  # at (1, -0.4) cm: 1649.5


@pytest.fixture(scope="module")
def fields(tmp_path_factory):
    seconds = np.arange(200) / 100
    supported = np.ones((200, 12, 16), bool)
    supported[:, -3:] = False
    return write_result(
        tmp_path_factory.mktemp("compare") / "fields.h5",
        mean_K() + RISE_K_PER_S * seconds[:, None, None],
        t=T0 + seconds,
        supported=supported,
        bad=[0, 199],
    )


@pytest.fixture
def compared(tmp_path, fields):
    def compared(table, log=None, result=fields, **options):
        (tmp_path / "table.csv").write_text(table, "utf-8")
        if log:
            (log_path := tmp_path / "log.csv").write_text(log, "utf-8")
            options["log"] = log_path
        compare(result, tmp_path / "table.csv", tmp_path / "out.csv", **options)
        with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return compared


def test_each_difference_stands_beside_its_error_bar(compared, capsys):
    near, low, dark, far, blank = compared(
        "name,x,y,T (K),sd\n=near,1,-0.4,1600,10\nlow,1,-0.4,1549.5,\ndark,0,2.8,900,\n"
        "far,30,0,900,\nblank,0,0,,\n"
    )
    assert (near["name"], near["verdict"], near["frames"]) == ("'=near", "agrees", "198")
    assert float(near["field_K"]) == pytest.approx(MEAN_K)
    assert float(near["difference_sd_K"]) == pytest.approx(np.hypot(SD_K, 10), abs=1e-3)
    assert low["verdict"] == "field is hotter by 4.0 sd"
    verdicts = [row["verdict"] for row in (dark, far, blank)]
    assert verdicts == ["no valid field there", "outside the region", "no reading"]
    printed = capsys.readouterr().out
    assert "+100 ± 25" in printed and "Within 2 standard deviations: 1 of 2" in printed


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("x_cm,y_cm,temperature_K\n1,-0.4,1600", {}),
        ("TC,x (mm),y (mm),T_C\n1,10,-4,1326.85", {}),
        ("Name;X [m];Y [m];Temp [°C]\nA;0,01;-0,004;1326,85\n", {}),
        ("x,y,T\ncm,cm,degC\n1,-0.4,1326.85\n", {}),
        ("id\tx\ty\tT/℃\na\t1\t-0.4\t1326.85\n", {}),
        ("x,y,temperature in F\n1,-0.4,2420.33\n", {}),
        ("x,y,t_k\n1,-0.4,1600\n", {}),
        ("x,y,value,unit\n1,-0.4,1326.85,°C\n", {}),
        ("x,y,T\n1,-0.4,1326.85\n", {"unit": "C"}),
        ("x,y,T (K)\n1,-0.4,1600\n", {"unit": "C"}),
    ],
)
def test_a_table_in_any_units_gives_the_same(compared, table, options):
    (row,) = compared(table, **options)
    assert float(row["difference_K"]) == pytest.approx(MEAN_K - 1600, abs=1e-3)


SECONDS = 0.095 + 0.2 * np.arange(1, 9)  # each in the middle of twenty frames
READINGS_C = mean_K(1, -0.4) + RISE_K_PER_S * SECONDS - 30 - 273.15


@pytest.mark.parametrize(
    ("heading", "written", "options"),
    [
        ("t", "{:.3f}".format, {}),
        ("t (ms)", lambda s: f"{1000 * s:.0f}", {}),
        ("time", lambda s: f"{T0 + s:.3f}", {}),
        ("timestamp", lambda s: f"2023-11-14T23:13:{20 + s:.3f}+01:00", {}),
        ("Time", lambda s: f"23:13:{20 + s:.3f}", {"offset_s": -3600}),
        ("Date,Time", lambda s: f"14.11.2023,22:13:{20 + s:.3f}", {}),
    ],
)
def test_a_series_meets_the_frames_of_its_own_time(compared, heading, written, options):
    rows = [f"{written(s)},{c:.2f}" for s, c in zip(SECONDS, READINGS_C, strict=True)]
    long = "\n".join([f"name,x,y,{heading},T (°C)", *(f"TC 1,1,-0.4,{row}" for row in rows)])
    log = "\n".join([f"{heading},TC 1 (°C)", *rows])
    options["overwrite"] = True
    for (row,) in compared(long, **options), compared("name,x,y\nTC 1,1,-0.4", log, **options):
        found = [float(row[name]) for name in ("difference_K", "rms_difference_K", "readings")]
        assert found == pytest.approx([30, 30, 8], abs=0.01)
        assert (float(row["field_sd_K"]), row["frames"]) == (SD_K, "160")


def test_an_open_circuit_in_a_log_is_left_out_and_said(compared, caplog):
    log = "time (s),A (K),B (K)\n0.5,1600,9.9e37\n0.6,1610,1500\n0.7,,1500\n"
    first, second = compared("name,x,y\nA,1,-0.4\nB,0,0", log)
    assert (first["reference_K"], second["reference_K"]) == ("1605.0", "1500.0")
    assert "row 2" in caplog.text and "left out" in caplog.text


def test_a_log_whose_dates_look_like_numbers_with_decimal_commas(compared):
    log = "Time,TC 1 (K)\n2023-11-14 22:13:20.5,1600\n2023-11-14 22:13:21,1610\n"
    assert compared("name,x,y\nTC 1,1,0", log)[0]["reference_K"] == "1605.0"


def test_without_error_bars_the_difference_gets_no_verdict(compared, tmp_path):
    old = write_result(tmp_path / "old.h5", [mean_K()], temperature_sd=None, mole_fraction_sd=None)
    (row,) = compared("x,y,T (K),sd\n0,0,1400,5", result=old)
    assert (row["difference_K"], row["field_sd_K"], row["verdict"]) == ("100.0", "", "no error bar")


@pytest.mark.parametrize(
    ("table", "log", "words"),
    [
        ("x,y,T\n1,0,1300", None, "may be in K or in °C"),
        ("x,y,T (mV)\n1,0,13", None, "name one 'T \\(K\\)'"),
        ("1,0,1300\n2,0,1400", None, "no header"),
        ("x,T (K)\n1,1300", None, "no column 'y'"),
        ("x,y,T (K),temp (C)\n1,0,1300,1000", None, "both name"),
        ("x,y,T (K)\n1,0,-5", None, "row 2.*not within"),
        ("x,y,T (K)\n1,0,1300\n1,0,hot", None, "row 3.*not a number"),
        ("x,y,T (K),sd (%)\n1,0,1300,1", None, "not K, °C or °F"),
        ("Positions in mm\nx,y,T (K)\n1,0,1300", None, "mm"),
        ("x,y,T (K)\n100,0,1300", None, "Places are in cm"),
        ("x,y,t,T (K)\n1,0,500,1300\n1,0,501,1300", None, "at 500 to 501 s"),
        ("x,y,time,T (K)\n1,0,01/02/2023 10:00:00,1300.5", None, "only one way"),
        ("beam,T (K)\n0,1300", None, "no path average"),
        ("name,x,y\nA,1,0", "time,B (K)\n0,1300\n1,1300", "0 columns for 'A'"),
        ("name,x,y\nA,1,0", "A (K),B (K)\n1300,1300", "no column of times"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(compared, tmp_path, table, log, words):
    with pytest.raises(UserError, match=words):
        compared(table, log)
    assert not (tmp_path / "out.csv").exists()


def test_a_name_that_ends_in_f_is_no_unit_and_equal_stamps_are_averaged(compared):
    log = "time (s),TC F\n0.5,1300\n0.5,1400\n0.5,1200\n1.5,1300\n"
    (row,) = compared("name,x,y\nTC F,1,-0.4\n", log, unit="C")
    assert (float(row["reference_K"]), row["readings"]) == (1573.15, "2")


def test_a_place_where_few_fields_are_valid_is_named(compared, tmp_path, capsys):
    flame = mean_K() + np.zeros((20, 1, 1))
    result = write_result(tmp_path / "few.h5", flame, t=T0 + np.arange(20), bad=list(range(15)))
    compared("name,x,y,T (K)\nbead,1,-0.4,1500\n", result=result)
    assert "At bead only 25% of the fields are valid" in capsys.readouterr().out
