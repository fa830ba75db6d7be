import csv
import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from PIL import Image, ImageSequence
from scipy.io import loadmat

from tasstream.cli.commands.export import export
from tasstream.cli.commands.info import info
from tasstream.cli.commands.reconstruct import reconstruct
from tasstream.errors import UserError
from tasstream.storage import stored
from tasstream.storage.exports import matlab, pictures
from tasstream.storage.inputs import open_series
from tasstream.storage.result import read_alarms
from tests.storage.streams import burner, contents, flame, numbered, write_recording
from tests.support import run

ODD_RUN = "=cmd|$\\bad{$ \x1b[2J 火"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    frames = flame(60) + flame(20, run=ODD_RUN, start_s=3)
    del frames[40], frames[10:13]
    for index, frame in enumerate(frames):
        frame.absorbance[:, 5] = np.nan
        frame.absorbance[:, 9] *= index >= 4
    frames[70].absorbance[:] = np.nan
    return write_recording(tmp_path_factory.mktemp("look") / "fire.h5", frames, burner())


@pytest.fixture(scope="module")
def result(recording):
    reconstruct(recording, path := recording.with_name("result.h5"))
    return path


def summary(capsys, path, **options):
    capsys.readouterr()
    info(path, as_json=True, **options)
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def table(source, path, **options):
    export(source, path, **options)
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("block_rows", [1, 10, 8192])
def test_info_finds_runs_rate_gaps_and_dead_beams(capsys, recording, monkeypatch, block_rows):
    monkeypatch.setattr(stored, "_MAX_BLOCK_ROWS", block_rows)
    found = summary(capsys, recording)
    assert (found["kind"], found["instrument"], found["frames"]) == ("recording", "burner", 76)
    runs = [(r["run"], r["frames"], r["lost"], round(r["rate_hz"], 2)) for r in found["runs"]]
    assert runs == [("fire", 56, 4, 100), (ODD_RUN, 20, 0, 100)]
    assert [(gap["first_seq"], gap["lost"]) for gap in found["gaps"]] == [(10, 3), (40, 1)]
    dead = {beam["beam"]: beam["frames"] for beam in found["dead_beams"]}
    assert dead == dict.fromkeys(range(32), 1) | {5: 76, 9: 5}
    assert found["missing_readings"] == 2 * (75 + 32)
    assert found["frozen_beams"] == []


def test_info_notices_a_frozen_beam_and_a_restarted_count(capsys, tmp_path):
    frames = numbered([*range(20), *range(5)])
    for frame in frames:
        frame.absorbance[:, 2] = 0.01
    found = summary(capsys, write_recording(tmp_path / "fire.h5", frames))
    assert (found["frozen_beams"], found["restarts"], found["lost"]) == ([2], 1, 0)


def test_info_on_a_result_has_quality_values_and_alarms(capsys, result):
    found, columns = summary(capsys, result), contents(result)
    assert found["quality"]["bad"] >= 1 and sum(found["quality"].values()) == 76
    trusted = (columns["quality"] != b"bad")[:, None, None] & (columns["supported"] == 1)
    assert found["temperature"]["max"] == columns["temperature"][trusted].max()
    assert found["monitor"]["=tip.T"]["mean"] == pytest.approx(np.nanmean(columns["monitor"][:, 0]))
    assert [(a["name"], a["active"]) for a in found["alarms"]][:2] == [
        ("hot", True),
        ("hot", False),
    ]
    assert {"beam": 5, "frames": 76} in found["dead_beams"]


def test_info_prints_users_text_as_text(recording, result):
    for path, words in (recording, "5: in 76 of 76 frames"), (result, "hot raised"):
        shown = run("info", path)
        assert shown.returncode == 0, shown.stderr
        assert "2, with 4 frames lost" in shown.stdout and words in shown.stdout
        assert "\\x1b[2J" in shown.stdout and "\x1b" not in shown.stdout


def test_info_copes_with_no_frames_wild_values_and_imported_files(capsys, tmp_path):
    [frame] = numbered([0], dtype="f8")
    wild = [
        replace(frame, seq=seq, t=t, absorbance=np.full((2, 32), value))
        for seq, t, value in [(0, -1e308, np.inf), (2**63 - 1, 1e308, 1e308)]
    ]
    np.save(tmp_path / "shot.npy", np.ones((7, 2, 32)))
    for path, options, frames in [
        (write_recording(tmp_path / "empty.h5", []), {}, 0),
        (write_recording(tmp_path / "wild.h5", wild), {}, 2),
        (tmp_path / "shot.npy", {"instrument": "two-line"}, 7),
    ]:
        assert summary(capsys, path, **options)["frames"] == frames
        info(path, **options)
        assert f"frames         {frames}" in capsys.readouterr().out


def test_csv_has_a_row_a_field_with_values_and_active_alarms(tmp_path, result):
    rows, columns = table(result, tmp_path / "out.csv"), contents(result)
    assert [float(row["t"]) for row in rows] == columns["t"].tolist()
    assert (
        np.float32(rows[7]["peak_T_K"])
        == columns["temperature"][7][columns["supported"][7] == 1].max()
    )
    assert float(rows[7]["'=tip.T"]) == columns["monitor"][7, 0]
    assert (rows[70]["quality"], rows[70]["flame.mean_T"], rows[70]["peak_X"]) == ("bad", "", "")
    assert rows[-1]["run"] == f"'{ODD_RUN}"
    (rise, _), (clear, _) = read_alarms(result)[:2]
    alarms = [row["alarms"] for row in rows]
    assert alarms[: clear + 1] == [""] * rise + ["hot"] * (clear - rise) + [""]
    assert table(result, tmp_path / "one.csv", frame=rise + 1) == [rows[rise + 1]]
    assert table(result, tmp_path / "some.csv", every=9, start_s=0.02) == rows[2::9]


def test_csv_of_pixels_puts_each_value_at_its_place(tmp_path, result):
    rows, grid = table(result, tmp_path / "out.csv", table="pixels", frame=-2), burner().grid
    rebuilt = np.full(grid.shape, np.nan, "f4")
    for row in rows:
        j = np.abs(grid.x_centres_cm - float(row["x_cm"])).argmin()
        i = np.abs(grid.y_centres_cm - float(row["y_cm"])).argmin()
        rebuilt[i, j] = row["temperature_K"]
    np.testing.assert_array_equal(rebuilt, contents(result)["temperature"][-2])


def test_csv_of_alarms_lists_those_in_the_range(tmp_path, result):
    rows = table(result, tmp_path / "out.csv", table="alarms", stop_s=0.3)
    event = read_alarms(result)[0][1]
    assert [(r["name"], r["active"], r["text"]) for r in rows] == [("hot", "1", event.text)]


@pytest.mark.parametrize("suffix", ["csv", "mat"])
def test_an_exported_recording_can_be_read_back(tmp_path, recording, suffix):
    export(recording, path := tmp_path / f"out.{suffix}", stop_s=1)
    with open_series(path, burner()) as theirs, open_series(recording) as ours:
        pairs = zip(theirs.frames(theirs.rows()), ours.frames(range(56)), strict=True)
        for found, frame in pairs:
            assert (found.seq, found.t, found.pressure_atm) == (
                frame.seq,
                frame.t,
                frame.pressure_atm,
            )
            np.testing.assert_array_equal(found.absorbance.astype("f4"), frame.absorbance)


def test_a_matlab_file_holds_the_result(tmp_path, result):
    export(result, tmp_path / "out.mat")
    found, columns = loadmat(tmp_path / "out.mat", simplify_cells=True), contents(result)
    for name in "temperature", "mole_fraction", "t", "seq", "monitor":
        np.testing.assert_array_equal(found[name], columns[name])
    np.testing.assert_array_equal(found["y_cm"], columns["y"])
    assert (found["quality"][70], found["quantity"][0], found["run"][0]) == (
        "bad",
        "=tip.T",
        "fire",
    )
    assert found["alarms"]["name"][0] == "hot"


@pytest.fixture
def marked(tmp_path, result):
    """Field 3 is hot at high y and low x, and wild where it has no support: low y, high x."""
    (path := tmp_path / "marked.h5").write_bytes(result.read_bytes())
    with h5py.File(path, "r+") as file:
        file["quality"][3], file["temperature"][3], file["supported"][3] = "good", 500, 1
        file["temperature"][3, -4:, :4] = 2000
        file["temperature"][3, :4, -4:], file["supported"][3, :4, -4:] = 9000, 0
    return path


def test_unsupported_pixels_set_no_peak(capsys, tmp_path, marked):
    assert table(marked, tmp_path / "out.csv", frame=3)[0]["peak_T_K"] == "2000.0"
    assert summary(capsys, marked)["temperature"]["max"] < 9000


def test_a_png_shows_the_chosen_field_the_right_way_up_and_veils_the_unsupported(tmp_path, marked):
    export(marked, tmp_path / "out.png", frame=3)
    with Image.open(tmp_path / "out.png") as picture:
        left = np.asarray(picture, int)[:, : picture.width * 2 // 5]
    rows, columns = np.nonzero(np.abs(left - [252, 254, 164]).sum(2) < 6)  # the hottest colour
    assert len(rows) > 1000
    assert rows.mean() < left.shape[0] / 2 and columns.mean() < left.shape[1] / 2
    rows, columns = np.nonzero(np.abs(left - [178, 178, 156]).sum(2) < 6)  # the same, veiled
    assert len(rows) > 1000
    assert rows.mean() > left.shape[0] / 2 and columns.mean() > left.shape[1] / 2


def test_a_long_animation_is_thinned_and_keeps_moving(tmp_path, recording, result, monkeypatch):
    monkeypatch.setattr(pictures, "MAX_ANIMATED", 8)
    for source in recording, result:
        export(source, tmp_path / "out.gif", fps=10, overwrite=True)
        with Image.open(tmp_path / "out.gif") as movie:
            assert movie.info["duration"] == 100
            shown = [
                np.asarray(p.convert("L"))[80:].tobytes() for p in ImageSequence.Iterator(movie)
            ]
        assert len(shown) == 8 and len(set(shown)) >= 7


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("out.xlsx", {}, "end its name with .png"),
        ("out.csv", {"table": "pixel"}, "did you mean 'pixels'"),
        ("out.png", {"table": "pixels"}, "leave it out"),
        ("out.png", {"frame": 76}, "0 to 75"),
        ("out.gif", {"fps": 0}, "--fps"),
        ("out.mat", {}, "too many"),
        ("taken.csv", {}, "exists already"),
    ],
)
def test_a_refused_export_leaves_nothing(tmp_path, result, monkeypatch, name, options, words):
    monkeypatch.setattr(matlab, "MAX_BYTES", 10_000)
    (tmp_path / "taken.csv").write_text("precious")
    with pytest.raises(UserError, match=words):
        export(result, tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
