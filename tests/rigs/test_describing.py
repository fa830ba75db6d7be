"""Regions of any shape, maps from files, and rigs that cannot be described."""

import json

import numpy as np
import pytest
from PIL import Image

from sim_device.optics import Optics
from sim_device.phantoms import flat
from tasstream.config.instrument_file import load_instrument
from tasstream.config.starter import starter_files
from tasstream.errors import UserError
from tasstream.inspection.rig import describe_rig
from tasstream.model.instrument import Instrument
from tests.rigs.bench import preset

TWO_LINE = load_instrument("two-line")
MASK = np.array([[0, 1, 1, 1, 1], [1, 1, 0, 1, 1], [1, 1, 1, 1, -1], [1, 1, 1, 1, 1]])
MARKS = ["-....", "..#..", "....#", "....."]


@pytest.fixture
def load(tmp_path):
    """An instrument of 4 × 5 pixels, with a line added to its [grid] and one at its end."""

    def load(grid="", end=""):
        files = starter_files(preset("two-line", grid={"shape": [4, 5]}), "rig")
        files["instrument.toml"] = files["instrument.toml"].replace("[grid]\n", f"[grid]\n{grid}\n")
        files["instrument.toml"] += end
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return load_instrument(tmp_path)

    return load


def test_polygons_and_circles_have_their_areas():
    outline = [[-4, -4], [4, -4], [4, 0], [0, 0], [0, 4], [-4, 4]]
    triangle = [[1, -3], [3.1, -3], [1, -0.9]]
    grid = {"shape": [200, 200], "outline_cm": outline, "solids_cm": [triangle]}
    grid = preset("two-line", grid=grid | {"inner_radius_cm": 1.0}).grid
    pixel = np.prod(grid.pixel_cm)
    assert grid.solid.sum() * pixel == pytest.approx(2.2 + np.pi, rel=0.02)
    assert grid.region.sum() * pixel == pytest.approx(48 - 2.2 - 0.75 * np.pi, rel=0.005)
    assert grid.region[150, 50] and not grid.region[150, 150] and grid.solid[45, 125]


def test_check_names_the_beams_that_a_solid_blocks_and_they_hold_no_air_there():
    instrument = preset("two-line", grid={"inner_radius_cm": 1.3})
    assert "beams 3-4, 11-12, 19-20, 27-28, for up to" in describe_rig(instrument).warnings[0]
    np.testing.assert_allclose(instrument.outside_cm, TWO_LINE.outside_cm, atol=1e-9)
    assert not describe_rig(load_instrument("annular")).warnings


def test_walls_are_known_where_gas_touches_them_and_the_simulator_keeps_to_them():
    instrument = load_instrument("annular")
    row = instrument.wall_temperature_K[20]
    assert {i: row[i] for i in np.flatnonzero(row > 0)} == {0: 600, 13: 900, 26: 900, 39: 600}
    optics = Optics(instrument)
    truth = optics.truth(optics.sample(flat))[0][20]
    np.testing.assert_allclose(truth[[0, 13]], [600, 900])
    assert truth[10] > 1400 and np.isnan(truth[20])


@pytest.mark.parametrize("name", ["mask.csv", "mask.npy", "mask.txt"])
def test_a_mask_file_becomes_part_of_the_instrument(load, tmp_path, name):
    np.save(tmp_path / "mask.npy", MASK)
    np.savetxt(tmp_path / "mask.csv", MASK, "%d", ";", newline="\r\n", encoding="utf-8-sig")
    np.savetxt(tmp_path / "mask.txt", MASK)
    stored = json.loads(load(f'mask_file = "{name}"').to_json())
    assert stored["grid"]["mask"] == MARKS and "mask_file" not in stored["grid"]
    grid = Instrument.from_dict(stored).grid
    assert np.array_equal(grid.region, MASK == 1) and grid.solid.sum() == 2


def test_a_picture_is_a_mask_as_it_is_seen(load, tmp_path):
    white = np.kron(MASK[::-1] == 1, np.ones((7, 9))).astype(np.uint8) * 255
    Image.fromarray(white).convert("RGB").save(tmp_path / "mask.png")
    assert np.array_equal(load('mask_file = "mask.png"').grid.region, MASK == 1)


def test_a_map_of_temperature_may_be_empty_outside_the_region(load, tmp_path):
    kelvins = np.where(MASK == 1, 300 + 10.5 * np.arange(20).reshape(4, 5), np.nan)
    np.savetxt(tmp_path / "T.csv", kelvins, "%g", ",")
    end = '[solver]\nknown_temperature_file = "T.csv"'
    stored = json.loads(load(f"mask = {json.dumps(MARKS)}", end).to_json())
    known = Instrument.from_dict(stored).known_temperature_K
    assert np.array_equal(known[MASK == 1], kelvins[MASK == 1])
    with pytest.raises(UserError, match=r"T\.csv: holds nan in row 1 .* column 1"):
        load(end=end)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("m.csv", "1,1,1,1\n" * 5, r"shape \[5, 4\], but the grid's is \[4, 5\].*transpose it"),
        ("m.csv", "1,1,1,1,255\n" * 4, "holds 255 in row 1 of its numbers, column 5"),
        ("m.csv", "0,0,0,0,0\n" * 4, "the region holds no pixel"),
        ("m.png", "not a picture", "save it as a small PNG"),
        ("m.npy", "not an array", "not a valid .npy"),
    ],
)
def test_a_bad_mask_is_refused_with_its_cause(load, tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    with pytest.raises(UserError, match=words):
        load(f'mask_file = "{name}"')


ONE = [["a", 7185.6, 8e-22, 1045]]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"grid": {"inner_radius_cm": 50}}, "holds no pixel"),
        ({"grid": {"inner_radius_cm": 0.02}}, "inner_radius_cm holds no pixel's centre"),
        ({"grid": {"solids_cm": [[[20, 20], [30, 20], [20, 30]]]}}, r"solids_cm\[1\] holds no"),
        ({"grid": {"solid_temperature_K": 900}}, "needs a solid"),
        ({"grid": {"mask": ["..", ".."]}}, "mask must be 40 texts of 40 marks"),
        ({"lines": {"transitions": ONE}}, "or known_temperature_K under"),
        ({"lines": {"unit": "ppm*m"}}, "need no lines"),
        ({"solver": {"known_temperature_K": 25}}, "give 100 to 5000 K"),
        ({"solver": {"known_temperature_K": "T.csv"}}, "as known_temperature_file"),
        ({"solver": {"known_temperature_K": [[300, 300]]}}, "40 rows of 40"),
        ({"beams": {"parallel": None, "path_cm": 10}}, "path_cm"),
        ({"grid": {"shape": [9, 9, 9]}}, "three dimensions cannot be described.*each plane"),
        ({"grid": {"z_cm": [0, 1]}}, "three dimensions cannot be described"),
        ({"grid": {"symmetry": "planar"}}, 'nearest thing is symmetry = "axial"'),
        ({"beams": {"mirrors": 2}}, "mirrors fold.*cannot be described.*one straight beam"),
        ({"beams": {"segments": [[0, 0, 0, 1, 1, 1]]}}, "three dimensions, or a beam that mirrors"),
        ({"beams": {"rpm": 60}}, "cannot be described.*traversed = true"),
        ({"lines": {"species": ["H2O", "CO2"]}}, "cannot be described.*for each species"),
        ({"lines": {"unit": "2f/1f"}}, "cannot be described.*integrated absorbance"),
    ],
)
def test_a_wrong_or_impossible_description_names_its_mend(tables, words):
    with pytest.raises(UserError, match=words):
        preset("two-line", **tables)


def test_path_lengths_alone_describe_a_few_beams():
    lines = TWO_LINE.to_dict()["lines"]
    instrument = Instrument.from_dict({"beams": {"path_cm": [12.5, 3, 40]}, "lines": lines})
    np.testing.assert_allclose(instrument.inside_cm, [12.5, 3, 40])
    with pytest.raises(UserError, match="give their ends in its place"):
        Instrument.from_dict(
            {"beams": {"path_cm": 5}, "lines": lines, "ambient": {"mole_fraction": 0.01}}
        )


def test_check_warns_of_an_axial_rig_that_misses_the_axis():
    segments = [[-6, y, 6, y] for y in (2, 2.7, 3.4, 4.1, 4.8)]
    instrument = load_instrument("axial").replace(beams={"segments": segments})
    assert "no beam passes between 0 and 2 cm" in describe_rig(instrument).warnings[0]
