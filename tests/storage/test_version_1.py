"""Files that the first release wrote. No test here expects a solver to repeat their fields."""

import csv
import hashlib
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

from tasstream.cli.commands.export import export
from tasstream.cli.commands.reconstruct import reconstruct
from tasstream.report.summary import summarise
from tasstream.report.summary_text import describe
from tasstream.storage.result import read_alarms
from tasstream.storage.stored import Stored
from tests.storage.streams import contents, read_frames

FOLDER = Path(__file__).parents[1] / "fixtures" / "v1"
RECORDING, RESULT = FOLDER / "recording.h5", FOLDER / "result.h5"
SEQS = [*range(12), *range(15, 40), *range(19)]


def test_the_files_are_the_ones_that_the_first_release_wrote():
    data = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.h5")))
    assert hashlib.sha256(data).hexdigest()[:16] == "6e6dd8e5c142dce9"


@pytest.mark.parametrize("path", [RECORDING, RESULT])
def test_every_row_of_every_column_is_read_as_it_was_written(path):
    stored = Stored(path)
    parts = [contents(file) for file in stored.files]
    names = [name for name, values in parts[0].items() if len(values) == len(parts[0]["t"])]
    assert len(names) == (5 if path == RECORDING else 14)
    blocks = list(stored.blocks(names, range(len(stored))))
    for name in names:
        written = np.concatenate([part[name] for part in parts])
        if written.dtype == object:
            written = [text.decode() for text in written]
        np.testing.assert_array_equal(np.concatenate([b[name] for b in blocks]), written, name)


@pytest.mark.parametrize("path", [RECORDING, RESULT])
def test_the_instrument_loads_with_every_setting_that_it_had(path):
    def within(old, new):
        if isinstance(old, dict):
            return all(within(value, new[key]) for key, value in old.items())
        return old == new

    instrument = Stored(path).instrument
    with h5py.File(path) as file:
        assert within(json.loads(file.attrs["instrument"]), instrument.to_dict())
    assert (instrument.name, instrument.pressure_atm) == ("brûleur 1", 1.1)
    assert (instrument.grid.shape, instrument.frame_shape) == ((12, 16), (3, 32))


@pytest.mark.parametrize("path", [RECORDING, RESULT])
def test_info_finds_the_runs_the_gap_and_the_dead_beam(path):
    found = summarise(Stored(path))
    assert (found["format_version"], found["notes"]) == (1, [])
    assert [(run["frames"], run["lost"]) for run in found["runs"]] == [(37, 3), (19, 0)]
    assert {"beam": 5, "frames": 5} in found["dead_beams"]
    assert "3 lost from seq 12" in describe(found)


def test_the_rotated_recording_gives_its_frames_and_can_be_reconstructed(tmp_path):
    frames = read_frames(RECORDING)
    assert len(Stored(RECORDING).files) == 2
    assert [frame.seq for frame in frames] == SEQS
    assert [frame.pressure_atm for frame in frames if frame.pressure_atm] == [2.0] * 5
    reconstruct(RECORDING, tmp_path / "out.h5")
    found = contents(tmp_path / "out.h5")
    assert found["seq"].tolist() == SEQS
    assert found["temperature"][0, 6, 8] == pytest.approx(1800, rel=0.25)  # the simulated flame's


def test_the_result_gives_its_alarms_and_opens_in_xarray():
    events = [(event.name, event.active, event.seq) for _, event in read_alarms(RESULT)]
    assert events == [("cooled", True, 22), ("cooled", False, 32)]
    with xarray.open_dataset(RESULT, engine="h5netcdf") as result:
        assert result.temperature.sizes == {"t": 56, "y": 12, "x": 16}
        assert (result.temperature.units, result.x[0], result.quality[34]) == ("K", -5.625, "bad")


@pytest.mark.parametrize("path", [RECORDING, RESULT])
def test_the_files_can_be_exported(tmp_path, path):
    for suffix, start in ("png", b"\x89PNG"), ("mat", b"MATLAB 5.0"), ("csv", b"t,run,seq"):
        export(path, output := tmp_path / f"out.{suffix}")
        assert output.read_bytes().startswith(start)
    with output.open(newline="", encoding="utf-8") as file:
        seqs = [int(row["seq"]) for row in csv.DictReader(file)]
    assert seqs == np.repeat(SEQS, 32 if path == RECORDING else 1).tolist()
