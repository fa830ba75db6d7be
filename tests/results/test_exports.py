"""Films, VTK files, mean pictures and times, read back by other programs."""

import csv
import subprocess
import sys
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.io import loadmat

from tasstream import UserError, open_result
from tasstream.cli.commands.export import export
from tasstream.storage.exports import paraview, video
from tests.results.flames import SD_K, SWING_K, T0, X_CM, Y_CM, mean_K, wave, write_result

HOTTEST, COLDEST = [252, 254, 164], [0, 0, 4]


@pytest.fixture(scope="module")
def fields(tmp_path_factory):
    supported = np.ones((24, 12, 16), bool)
    supported[:, :2, :3] = False
    path = tmp_path_factory.mktemp("exports") / "fields.h5"
    return write_result(path, wave(24), bad=range(8, 16), supported=supported)


def rows_of(source, path, **options):
    export(source, path, **options)
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def share_of(colour, picture, tolerance=6):
    """Of the picture's left part, which holds the temperature."""
    left = np.asarray(picture, int)[:, : picture.shape[1] * 2 // 5, :3]
    return (abs(left - colour).sum(2) < tolerance).mean()


def pixels_of(path):
    with Image.open(path) as picture:
        return np.asarray(picture)


def test_tables_have_elapsed_and_iso_times_and_error_bars(tmp_path, fields):
    for table in "frames", "pixels":
        row = rows_of(fields, tmp_path / f"{table}.csv", table=table, start_s=0.017)[0]
        assert row["elapsed_s"] == "0.017" and row["time_iso"] == "2023-11-14T22:13:20.017000Z"
        assert datetime.fromisoformat(row["time_iso"]).timestamp() == float(row["t"])
    assert float(row["temperature_sd_K"]) == SD_K
    undated = write_result(tmp_path / "undated.h5", wave(2), t=[5.0, 5.5])
    row = rows_of(undated, tmp_path / "undated.csv")[1]
    assert (row["elapsed_s"], row["time_iso"]) == ("0.5", "")


def test_the_mean_as_a_table(tmp_path, fields):
    first, *_, last = rows_of(fields, tmp_path / "mean.csv", mean=True)
    assert (first["temperature_mean_K"], first["temperature_count"]) == ("", "0")
    assert float(last["temperature_mean_K"]) == pytest.approx(mean_K(3.75, 2.75))
    assert float(last["temperature_rms_K"]) == pytest.approx(SWING_K / 2**0.5)


def test_a_fixed_range_sets_the_colours_and_a_bad_field_is_veiled(tmp_path, fields):
    def picture(**options):
        export(fields, tmp_path / "out.png", overwrite=True, **options)
        return pixels_of(tmp_path / "out.png")

    assert share_of(HOTTEST, picture(temperature_range="300,1000")) > 0.25
    assert share_of(COLDEST, picture(temperature_range="2000,3000")) > 0.25
    assert share_of(COLDEST, picture(temperature_range="2000,3000", frame=9)) < 0.02
    # With the bad fields the mean would be under 1200 K.
    assert share_of(HOTTEST, picture(temperature_range="1200,1250", mean=True)) > 0.12


def test_a_film_has_every_frame_in_order(tmp_path, fields):
    ffmpeg = pytest.importorskip("imageio_ffmpeg").get_ffmpeg_exe()
    export(fields, film := tmp_path / "out.mp4", every=4, fps=10, temperature_range="300,1000")
    decoding = [ffmpeg, "-i", film, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    done = subprocess.run(decoding, capture_output=True, check=True)
    assert b"h264" in done.stderr and b"yuv420p" in done.stderr and b"10 fps" in done.stderr
    pictures = np.frombuffer(done.stdout, "u1").reshape(-1, 552, 1200, 3)
    assert [share_of(HOTTEST, each, 20) > 0.25 for each in pictures] == [1, 1, 0, 0, 1, 1]


def test_a_film_without_a_working_ffmpeg_says_so(tmp_path, fields, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "")
        patch.setitem(sys.modules, "imageio_ffmpeg", None)
        with pytest.raises(UserError, match="pip install imageio-ffmpeg"):
            export(fields, tmp_path / "out.mp4")
    monkeypatch.setattr(video, "_find_ffmpeg", lambda: sys.executable)  # refuses the arguments
    with pytest.raises(UserError, match="ffmpeg could not write"):
        export(fields, tmp_path / "out.mp4")
    assert not list(tmp_path.iterdir())


def read_with_vtk(path):
    """The points and arrays, as the library under ParaView reads them."""
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    image = reader.GetOutput()
    points = np.array([image.GetPoint(i) for i in range(image.GetNumberOfPoints())])
    data = image.GetPointData()
    arrays = (data.GetArray(i) for i in range(data.GetNumberOfArrays()))
    assert data.GetScalars().GetName().startswith("temperature")
    return points, {array.GetName(): np.array(memoryview(array)) for array in arrays}


def test_vtk_reads_the_series_with_each_value_at_its_place(tmp_path, fields):
    export(fields, tmp_path / "a & b.pvd", every=4)
    members = list(ElementTree.parse(tmp_path / "a & b.pvd").iter("DataSet"))
    assert [float(each.get("timestep")) for each in members] == [k / 250 for k in range(6)]
    result = open_result(fields)
    for member, row in zip(members, range(0, 24, 4), strict=True):
        points, arrays = read_with_vtk(tmp_path / member.get("file"))
        assert_allclose(points[:, :2], np.c_[X_CM.ravel(), Y_CM.ravel()])
        for name in "temperature", "mole_fraction", "temperature_sd":
            assert_array_equal(arrays[name], np.asarray(getattr(result, name)[row]).ravel())
        assert np.isnan(arrays["temperature"]).sum() == (192 if 8 <= row < 16 else 6)
    export(fields, tmp_path / "mean.vti", mean=True)
    points, arrays = read_with_vtk(tmp_path / "mean.vti")
    assert_allclose(arrays["temperature_mean"][32:], mean_K(*points[32:, :2].T), rtol=1e-6)


def test_a_series_replaces_only_an_earlier_series(tmp_path, fields):
    export(fields, tmp_path / "a.pvd")
    export(fields, tmp_path / "a.pvd", frame=0, overwrite=True)
    assert [path.name for path in (tmp_path / "a_vtk").iterdir()] == ["field_000000.vti"]
    (tmp_path / "a_vtk" / "thesis.txt").write_text("precious")
    with pytest.raises(UserError, match="in the way"):
        export(fields, tmp_path / "a.pvd", overwrite=True)
    assert (tmp_path / "a_vtk" / "thesis.txt").exists()


def test_a_matlab_file_has_the_values_as_stored_and_their_mask(tmp_path, fields):
    export(fields, tmp_path / "out.mat")
    found = loadmat(tmp_path / "out.mat", simplify_cells=True)
    assert found["temperature"][8].max() == 250 and found["temperature_sd"].shape == (24, 12, 16)
    assert_array_equal(found["valid"], ~open_result(fields).temperature[:].mask)
    assert_allclose(found["elapsed_s"], found["t"] - T0)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("out.vtk", {}, ".pvd is a VTK series"),
        ("out.pvd", {}, "--every"),
        ("out.mp4", {"mean": True}, "--mean writes"),
        ("out.csv", {"temperature_range": "300,2000"}, "for pictures"),
        ("out.png", {"temperature_range": "2000,300"}, "lower end first"),
        ("out.png", {"mole_fraction_range": "0,0,2"}, "points for decimals"),
        ("out.csv", {"table": "radii"}, "not of an axisymmetric rig"),
    ],
)
def test_a_refused_export_leaves_nothing(tmp_path, fields, monkeypatch, name, options, words):
    monkeypatch.setattr(paraview, "MAX_FILES", 10)
    with pytest.raises(UserError, match=words):
        export(fields, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
