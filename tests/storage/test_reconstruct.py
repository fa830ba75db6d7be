import json
import signal

import h5py
import numpy as np
import pytest
import xarray

from tasstream.analysis.monitor import Monitor
from tasstream.batch import engines
from tasstream.batch.engines import InOrder, solve_frame
from tasstream.batch.job import Job
from tasstream.cli.commands.reconstruct import reconstruct
from tasstream.errors import UserError
from tasstream.solvers.reconstructor import Reconstructor
from tasstream.storage.result import read_alarms
from tasstream.storage.stored import Stored
from tests.storage.streams import (
    assert_same_contents,
    burner,
    contents,
    flame,
    limit_file_size,
    started,
    until,
    write_recording,
)
from tests.support import PATIENCE_S, run, serve


@pytest.fixture(scope="module")
def frames():
    frames = flame(70) + flame(60, run="relight", first_seq=5, start_s=3)
    frames[20].absorbance[:, 3] = np.nan
    frames[90].absorbance[:] = np.nan
    return frames


@pytest.fixture(scope="module")
def recording(tmp_path_factory, frames):
    path = tmp_path_factory.mktemp("reconstruct") / "fire.h5"
    return write_recording(path, frames, burner(), rotate_mb=0.02)


@pytest.fixture(scope="module")
def whole(recording):
    reconstruct(recording, path := recording.with_name("whole.h5"))
    return path


def stop_early(recording, output, monkeypatch, batches=1):
    """Run a job, in batches of 17 frames, and interrupt it."""
    monkeypatch.setattr(engines, "_BATCH_BYTES", 17 * engines.bytes_per_frame(burner()))
    series = Stored(recording)
    job = Job(series, series.rows(), burner(), InOrder(burner()), output)
    goal = job.done + 17 * batches

    def interrupt(done):
        if done >= goal:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        job.run(interrupt)
    return job.done


def test_a_file_gives_the_fields_that_the_live_service_gave(tmp_path, frames):
    with serve("two-line", "--record", tmp_path / "fire.h5") as served:
        live = [served.ask(f.seq, f.absorbance, f.run, f.pressure_atm) for f in frames]
    done = run("reconstruct", tmp_path / "fire.h5", "-o", tmp_path / "out.h5")
    assert done.returncode == 0, done.stderr
    assert "130/130" in done.stderr and "130 fields" in done.stdout
    result = contents(tmp_path / "out.h5")
    for name in "temperature", "mole_fraction", "seq", "t", "residual", "warm":
        np.testing.assert_array_equal(result[name], [getattr(field, name) for field in live])
    for name in "run", "quality":
        assert [text.decode() for text in result[name]] == [getattr(f, name) for f in live]
    assert [text.decode() for text in result["reasons"]] == ["\n".join(f.reasons) for f in live]
    assert result["dead_beams"][20, 3] and result["quality"][90] == b"bad"


def test_a_result_holds_the_monitors_values_and_alarms(whole, frames):
    reconstructor, monitor = Reconstructor(burner()), Monitor(burner())
    updates = [monitor.update(solve_frame(reconstructor, frame)) for frame in frames]
    events = [(row, event) for row, update in enumerate(updates) for event in update.events]
    assert len(events) >= 3
    assert read_alarms(whole) == events
    np.testing.assert_array_equal(
        contents(whole)["monitor"], [[*u.values.values()] for u in updates]
    )


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")  # from importing netCDF4
@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_opens_a_result_with_coordinates_units_and_settings(whole, frames, engine):
    pytest.importorskip(engine.replace("netcdf4", "netCDF4"))
    with xarray.open_dataset(whole, engine=engine) as result:
        assert result.temperature.sizes == {"t": 130, "y": 14, "x": 18}
        assert set(result.temperature.coords) == {"t", "y", "x", "run", "seq"}
        assert [result[name].units for name in ("temperature", "x", "y")] == ["K", "cm", "cm"]
        np.testing.assert_array_equal(result.x, burner().grid.x_centres_cm)
        np.testing.assert_array_equal(result.t, [frame.t for frame in frames])
        np.testing.assert_array_equal(np.isfinite(result.temperature[0]), burner().grid.region)
        assert result.monitor.sel(quantity="flame.mean_T")[30] > 1300
        assert result.quality[90] == "bad"
        assert json.loads(result.instrument) == burner().to_dict()
        assert json.loads(result.settings) == {"input": "fire.h5", "first_frame": 0}
    with xarray.open_dataset(whole, engine=engine, group="alarms") as alarms:
        assert (alarms["name"][0], alarms.active[0]) == ("hot", 1)


def test_a_job_stopped_again_and_again_ends_as_if_never_stopped(
    tmp_path, recording, whole, monkeypatch
):
    output = tmp_path / "out.h5"
    for _ in range(6):
        done = stop_early(recording, output, monkeypatch)
        assert len(contents(output)["temperature"]) == done
        assert "unfinished" in Stored(output).notes[0]
    reconstruct(recording, output)
    assert_same_contents(output, whole)
    assert Stored(output).notes == []


def test_the_command_resumes_after_ctrl_c_kill_9_and_a_full_disk(tmp_path):
    np.save(path := tmp_path / "long.npy", np.tile([f.absorbance for f in flame(60)], (100, 1, 1)))
    output = tmp_path / "out.h5"
    endings = {
        130: lambda process: process.send_signal(signal.SIGINT),
        -9: lambda process: process.kill(),
        2: lambda process: limit_file_size(process, output.stat().st_size),
    }
    done = 0
    for status, end in endings.items():
        with started("reconstruct", path, "--instrument", "two-line", "-o", output) as process:
            done = until(
                lambda was=done: output.exists() and (n := len(Stored(output))) > was and n
            )
            end(process)
            _, errors = process.communicate(timeout=PATIENCE_S)
        assert process.returncode == status, errors
        assert "Traceback" not in errors and (status == -9 or "resume" in errors)
        done = len(Stored(output))
    reconstruct(path, output, "two-line")
    reconstruct(path, tmp_path / "whole.h5", "two-line")
    assert_same_contents(output, tmp_path / "whole.h5")


def test_an_unfinished_result_is_not_continued_with_anything_else(
    tmp_path, recording, frames, monkeypatch
):
    stop_early(recording, output := tmp_path / "out.h5", monkeypatch)
    before = output.read_bytes()
    other = write_recording(tmp_path / "fire.h5", [*frames[:9], *frames[10:]], burner())
    for source, options, words in [
        (other, {}, "other frames"),
        (recording, {"instrument": "two-line"}, "another instrument"),
        (recording, {"start_s": 0.1}, "another --start-s"),
        (recording, {"workers": 2}, "options for Dask"),
    ]:
        with pytest.raises(UserError, match=words):
            reconstruct(source, output, **options)
    assert output.read_bytes() == before
    reconstruct(other, output, overwrite=True)
    assert len(Stored(output)) == 129


def test_neither_a_finished_result_nor_the_input_is_replaced(recording, whole):
    with pytest.raises(UserError, match="exists already"):
        reconstruct(recording, whole)
    for part in Stored(recording).files:
        with pytest.raises(UserError, match="is the input"):
            reconstruct(recording, part, overwrite=True)


def test_a_result_is_not_written_under_the_name_of_another_format(tmp_path, recording):
    with pytest.raises(UserError, match="tasstream export"):
        reconstruct(recording, tmp_path / "out.csv")


def test_a_result_is_not_frames(tmp_path, whole):
    with pytest.raises(UserError, match="give the recording"):
        reconstruct(whole, tmp_path / "out.h5")


def test_a_time_range_is_counted_from_the_first_frame(tmp_path, recording):
    reconstruct(recording, tmp_path / "out.h5", start_s=0.67, stop_s=3.02)
    assert contents(tmp_path / "out.h5")["seq"].tolist() == [67, 68, 69, 5, 6]
    with pytest.raises(UserError, match=r"its last is at 3\.59 s"):
        reconstruct(recording, tmp_path / "none.h5", start_s=4)


def write_foreign(path, frames, **changes):
    columns = {
        "absorbance": np.array([f.absorbance for f in frames], ">f8"),
        "seq": np.arange(len(frames), dtype=float),
        "t": [[f.t for f in frames]],
    }
    with h5py.File(path, "w") as file:
        file.update({name: v for name, v in (columns | changes).items() if v is not None})
    return path


def test_another_programs_file_needs_only_the_three_names_and_an_instrument(tmp_path, frames):
    path = write_foreign(tmp_path / "theirs.h5", frames[:3])
    with pytest.raises(UserError, match="give --instrument"):
        reconstruct(path, tmp_path / "out.h5")
    reconstruct(path, tmp_path / "out.h5", "two-line")
    reconstruct(write_recording(tmp_path / "ours.h5", frames[:3]), tmp_path / "b.h5", "two-line")
    found, expected = contents(tmp_path / "out.h5"), contents(tmp_path / "b.h5")
    for name in "temperature", "seq", "t":
        np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"absorbance": None}, "cannot tell which array holds the readings"),
        ({"absorbance": np.ones((3, 40, 2))}, "does not fit the instrument"),
        ({"t": [1, 2]}, "'t' must hold a t for each of 3 frames"),
        ({"t": [1, np.nan, 2]}, "frame 1 .* the time is missing"),
        ({"t": [b"a", b"b", b"c"]}, "'a' is not a time"),
        ({"seq": [0, 1, 1.5]}, "whole number"),
        ({"pressure_atm": [101325] * 3}, "101325 atm is outside"),
    ],
)
def test_a_foreign_file_that_breaks_the_rules_is_told_how(tmp_path, frames, changes, words):
    path = write_foreign(tmp_path / "theirs.h5", frames[:3], **changes)
    with pytest.raises(UserError, match=words):
        reconstruct(path, tmp_path / "out.h5", "two-line")


def test_damaged_empty_and_future_files_get_a_message(tmp_path, recording):
    (tmp_path / "cut.h5").write_bytes(recording.read_bytes()[:9000])
    (tmp_path / "text.h5").write_text("hello")
    write_recording(tmp_path / "empty.h5", [], burner())
    with h5py.File(write_recording(tmp_path / "future.h5", []), "r+") as file:
        file.attrs["format_version"] = 2
    for name, words in [
        ("cut", "damaged"),
        ("text", "not HDF5"),
        ("empty", "no frames"),
        ("future", "upgrade tasstream"),
        ("absent", "no such file"),
    ]:
        with pytest.raises(UserError, match=words):
            reconstruct(tmp_path / f"{name}.h5", tmp_path / "out.h5")
    assert not (tmp_path / "out.h5").exists()
