import io
import json

import numpy as np
import pytest

from tasstream.config.instrument_file import load_instrument
from tasstream.errors import UserError
from tasstream.model import limits
from tasstream.model.instrument import Instrument
from tests.model.samples import BEAMS, INSTRUMENT, LINES, SEGMENTS

INSIDE_CM, LENGTH_CM = np.array([10, 4, 5]), np.array([15, 14, 10])
BACKGROUND = np.array([[0.1, 0.2, 0.3], [1.0, 2.0, 3.0]])
MEASURED = INSTRUMENT + '[ambient]\nbackground_file = "air"\n'


def test_the_smallest_file_is_enough_from_any_folder(load, tmp_path):
    instrument = load()
    assert (instrument.name, instrument.pressure_atm) == ("Prüfstand 3", 2.0)
    assert (instrument.frame_shape, instrument.paths.shape) == ((2, 3), (3, 32))
    np.testing.assert_allclose(instrument.inside_cm, INSIDE_CM)
    assert load_instrument(tmp_path).to_json() == instrument.to_json()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_come_from_notepad(load, encoding):
    text = INSTRUMENT.replace('"beams.csv"', r'"tables\new.csv"').replace("\n", "\r\n")
    instrument = load(text.encode(encoding), beams="", others={"tables/new.csv": BEAMS})
    assert (instrument.name, instrument.beams.tolist()) == ("Prüfstand 3", SEGMENTS)


def test_a_stray_byte_leaves_the_utf8_around_it_alone(load):
    assert load(INSTRUMENT.encode().replace(b" 3", b" 3\xb0")).name == "Prüfstand 3°"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pressure_atm", "presure_atm", "unknown key 'presure_atm'; did you mean 'pressure_atm'"),
        ("x_cm", "X_CM", "grid: unknown key 'X_CM'; did you mean 'x_cm'"),
        ("[beams]", "[beam]", "did you mean 'beams'"),
        ("[beams]", "[solver]\nprior = 'tikonov'\n[beams]", "did you mean 'tikhonov'"),
        ("[beams]", "pressure_atm = 1\n[beams]", r"move pressure_atm from \[grid\]"),
        ("2.0\n", "2,5\n", "line 2.* decimal point"),
        ("2.0\n", "true\n", "cannot be true or false"),
        ("2.0\n", "nan\n", "pressure_atm: input should be a finite number"),
        ('"H2O"', "“H2O”", "straight quotes"),
        ('"H2O"', '"water"', "'water' is not a HITRAN species"),
        ("[4, 8]", "40", "grid.shape: must be a list"),
        ("[-5.0, 5.0]", "[5.0, -5.0]", r"\[lowest, highest\]"),
        ("[-5.0, 5.0]", "[50, 60]", "no beam crosses the region"),
        ("[beams]", "radius_cm = 0.01\n[beams]", "radius_cm .* holds no pixel"),
        ('"beams.csv"', '"beam.csv"', "beam.csv: there is no such file"),
        ('"beams.csv"', '""', "beams.file: .*at least 1 character"),
        ('file = "beams.csv"', "", "exactly one of file, segments, parallel, fan"),
    ],
)
def test_a_mistake_gets_its_cause_and_mend(load, old, new, message):
    with pytest.raises(UserError, match=message):
        load(INSTRUMENT.replace(old, new))


def test_features_must_differ_in_lower_energy(load):
    header, first, *_ = LINES.splitlines(keepends=True)
    with pytest.raises(UserError, match="give 2 to 32"):
        load(lines=header + first)
    with pytest.raises(UserError, match="same lower energy"):
        load(lines=header + first + "b" + first)


@pytest.mark.parametrize(
    ("name", "frame"), [("paper", (10, 160)), ("two-line", (2, 32)), ("fan", (4, 120))]
)
def test_every_beam_of_a_preset_crosses_its_region(name, frame):
    instrument = load_instrument(name)
    assert (instrument.frame_shape, instrument.grid.shape) == (frame, (40, 40))
    assert instrument.inside_cm.min() > 0


def test_a_misspelt_preset_gets_a_suggestion():
    with pytest.raises(UserError, match="did you mean 'two-line'"):
        load_instrument("twoline")


def test_nothing_absorbs_outside_without_an_ambient_table(load):
    assert not load().background(1.0).any()


@pytest.mark.parametrize(("key", "pressure"), [("", 3.0), ("pressure_atm = 0.9", 0.9)])
def test_ambient_gas_fills_the_rest_of_each_beam(load, key, pressure):
    instrument = load(f"{INSTRUMENT}[ambient]\ntemperature_K = 320\nmole_fraction = 0.02\n{key}")
    expected = np.outer(instrument.lines.strengths(320) * 0.02 * pressure, LENGTH_CM - INSIDE_CM)
    np.testing.assert_allclose(instrument.background(3.0), expected)


def test_ambient_gas_fills_the_corners_around_a_circular_region(paper):
    grid = paper.to_dict()["grid"] | {"radius_cm": 2.5}
    beams = {"segments": [[-6, 0.1, 6, 0.1]]}
    instrument = paper.replace(grid=grid, beams=beams, ambient={"mole_fraction": 1})
    np.testing.assert_allclose(instrument.background(1)[:, 0], 7 * paper.lines.strengths(296))


@pytest.mark.parametrize(
    "table",
    [
        "beam,7185.6,7444.36\n1,1,0.1\n3,3,0.3\n2,2,0.2\n",
        "0.1,0.2,0.3\n1,2,3\n",
        "0.1,1\n0.2,2\n0.3,3\n",
        "0.0,0.2,0.3,1,2,NaN\n0.2,0.2,0.3,1,2,3\n",
    ],
)
def test_a_measured_background_is_the_mean_of_its_frames_at_any_pressure(load, table):
    np.testing.assert_allclose(load(MEASURED, others={"air": table}).background(5.0), BACKGROUND)


def test_a_background_may_be_an_npy_of_frames(load):
    np.save(file := io.BytesIO(), [0.5 * BACKGROUND, 1.5 * BACKGROUND])
    instrument = load(MEASURED.replace("air", "air.npy"), others={"air.npy": file.getvalue()})
    np.testing.assert_allclose(instrument.background(1.0), BACKGROUND)


def test_of_a_flame_off_background_only_the_part_outside_counts(load):
    instrument = load(MEASURED + "flame_off = true", others={"air": "0.1,0.2,0.3\n1,2,3\n"})
    np.testing.assert_allclose(instrument.background(1), BACKGROUND * (1 - INSIDE_CM / LENGTH_CM))


def test_a_background_with_a_gap_is_refused(load):
    with pytest.raises(UserError, match=r"no value for feature '7185\.60' on beam 1"):
        load(MEASURED, others={"air": "0.1,0.2,0.3\n1,NaN,3\n"})


def test_its_json_holds_the_whole_instrument(load):
    instrument = load(MEASURED, others={"air": "0.1,0.2,0.3\n1,2,3\n"})
    copy = Instrument.from_dict(json.loads(instrument.to_json()))
    assert (copy.lines, copy.grid) == (instrument.lines, instrument.grid)
    assert copy.beams.tolist() == SEGMENTS
    np.testing.assert_array_equal(copy.background(1.0), BACKGROUND)


def test_the_limits_themselves_are_allowed(load):
    side = limits.MAX_GRID_SIDE
    beams = "".join(f"-9,{i / 2000},9,1\n" for i in range(limits.MAX_BEAMS))
    lines = "".join(f"f{i},7000,1e-22,{100 * i}\n" for i in range(limits.MAX_FEATURES))
    instrument = load(INSTRUMENT.replace("[4, 8]", f"[{side}, {side}]"), beams, lines)
    assert (instrument.paths.shape, instrument.frame_shape) == ((2048, 256 * 256), (32, 2048))


def views(angles, per_view):
    table = f"parallel = {{ angles_deg = {list(range(angles))}, per_view = {per_view} }}"
    return INSTRUMENT.replace('file = "beams.csv"', table)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (lambda: {"toml": INSTRUMENT.replace("[4, 8]", "[4, 257]")}, "grid.shape.* 256, not 257"),
        (lambda: {"toml": views(2048, 2048)}, "4194304 beams; give 1 to 2048"),
        (lambda: {"toml": views(1, 10**12)}, "per_view.* 2048"),
        (lambda: {"beams": "0,0,1,1.5\n" * 10**5}, "row 2049: over the limit of 2048 rows"),
        (lambda: {"beams": b"0" * 2**25}, "over the limit of 16 MiB"),
        (
            lambda: {"lines": "".join(f"f{i},7000,1e-22,{i}\n" for i in range(33))},
            "33 features; give 2 to 32",
        ),
        (lambda: {"lines": "a,7000,1e-22,1\n" * 2001}, "over the limit of 2000 rows"),
        (lambda: {"toml": "a = " + "[" * 10**5}, "nested"),
    ],
)
def test_past_a_limit_the_refusal_comes_before_any_tracing(load, monkeypatch, files, message):
    monkeypatch.delattr("tasstream.model.instrument.path_matrix")
    with pytest.raises(UserError, match=message):
        load(**files())
