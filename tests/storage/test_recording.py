import json
import os
import resource
import shutil
import signal
import subprocess
import threading
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from tasstream.errors import UserError
from tasstream.service import recording
from tasstream.storage.recording import RecordingWriter
from tasstream.storage.stored import Stored
from tasstream.transport.sender import Sender
from tasstream.wire.codec import pack
from tests.storage.streams import (
    PIPES,
    burner,
    contents,
    flame,
    limit_file_size,
    numbered,
    plain,
    read_frames,
    started,
    until,
    write_recording,
)
from tests.support import PATIENCE_S, command, free_endpoint, run, serve


def test_a_recording_has_the_contracts_names_and_the_whole_instrument(tmp_path):
    frames = flame(10) + flame(5, run="näst", start_s=1)
    frames[2].absorbance[1, 4] = np.nan
    path = write_recording(tmp_path / "fire.h5", frames, burner())
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
        assert json.loads(file.attrs["instrument"]) == burner().to_dict()
        assert file["absorbance"].dtype == "f4"
        np.testing.assert_array_equal(file["absorbance"], [f.absorbance for f in frames])
        assert file["seq"][:].tolist() == [f.seq for f in frames]
        assert file["t"][:].tolist() == [f.t for f in frames]
    assert plain(read_frames(path)) == plain(frames)
    assert Stored(path).notes == []
    assert [item.name for item in tmp_path.iterdir()] == ["fire.h5"]


@pytest.mark.parametrize(("singles", "files"), [(0, 1), (3, 1), (120, 2)])
def test_float64_loses_nothing_even_after_float32(tmp_path, singles, files):
    batches = [
        numbered(range(singles), (10, 1000), dtype=">f4"),
        numbered([200], (10, 1000), dtype=">f8"),
        numbered([201], (10, 1000)),
    ]
    writer = RecordingWriter(tmp_path / "fire.h5", None)
    writer.start()
    for batch in batches:
        writer.write(batch)
    writer.close()
    assert plain(read_frames(writer.path)) == plain(f for batch in batches for f in batch)
    assert len(Stored(writer.path).files) == files


def test_any_run_name_and_number_can_be_recorded(tmp_path):
    [frame] = numbered([0])
    frames = [replace(frame, run=run, seq=2**63 - 1) for run in ("", "a\0b", "🔥" * 256)]
    found = read_frames(write_recording(tmp_path / "fire.h5", frames))
    assert [(f.run, f.seq) for f in found] == [(r, 2**63 - 1) for r in ("", "a␀b", "🔥" * 256)]


@pytest.mark.parametrize("name", ["fire.h5", "fire", "fire.2.rec"])
def test_a_set_rotated_by_size_reads_as_one_from_any_of_its_files(tmp_path, name):
    frames = numbered(range(1000))
    files = Stored(write_recording(tmp_path / name, frames, rotate_mb=0.1)).files
    assert len(files) == 4
    assert all(file.stat().st_size < 0.1e6 + 2**17 for file in files)
    for file in files:
        assert plain(read_frames(file)) == plain(frames)
    for rows in range(290, 700), range(3, 1000, 7), range(650, 1000, 299), range(0, 1000, 900):
        assert [f.seq for f in Stored(files[0]).frames(rows)] == list(rows)


def test_files_rotate_by_time(tmp_path):
    now = 0
    writer = RecordingWriter(tmp_path / "fire.h5", None, rotate_s=10, clock=lambda: now)
    writer.start()
    for now in 100, 105, 110, 119, 150:
        writer.write(numbered([now]))
    writer.close()
    parts = []
    for name in "fire.h5", "fire.part002.h5", "fire.part003.h5":
        with h5py.File(tmp_path / name) as file:
            parts.append(file["seq"][:].tolist())
    assert parts == [[100, 105], [110, 119], [150]]


@pytest.mark.parametrize("lost", ["fire.h5", "fire.part002.h5", "fire.part004.h5"])
def test_a_set_that_lacks_a_file_says_so(tmp_path, lost):
    write_recording(tmp_path / "fire.h5", numbered(range(1000)), rotate_mb=0.1)
    (tmp_path / lost).unlink()
    [note] = Stored(tmp_path / "fire.part003.h5").notes
    assert note.endswith(f"lacks a readable {lost}")


def test_a_damaged_part_costs_only_its_own_frames(tmp_path):
    path = write_recording(tmp_path / "fire.h5", numbered(range(1000)), rotate_mb=0.1)
    lost = contents(damaged := tmp_path / "fire.part002.h5")["seq"]
    damaged.write_bytes(damaged.read_bytes()[:5000])
    assert [f.seq for f in read_frames(path)] == sorted({*range(1000)} - {*lost})
    assert damaged.name in Stored(path).notes[0]


def test_a_part_of_another_recording_is_not_mixed_in(tmp_path):
    write_recording(tmp_path / "old.h5", numbered(range(400)), rotate_mb=0.1)
    path = write_recording(tmp_path / "fire.h5", numbered(range(5)))
    shutil.copy(tmp_path / "old.part002.h5", tmp_path / "fire.part002.h5")
    assert len(Stored(path)) == 5


def test_nothing_is_overwritten_unasked_and_all_of_a_set_when_asked(tmp_path):
    path = write_recording(tmp_path / "fire.h5", numbered(range(400)), rotate_mb=0.1)
    before = path.read_bytes()
    refused = run("record", free_endpoint(), path)
    assert refused.returncode == 2
    assert "exists already" in refused.stderr and "--overwrite" in refused.stderr
    assert path.read_bytes() == before
    path.unlink()
    with pytest.raises(UserError, match=r"part002\.h5 exists"):
        RecordingWriter(path, None)
    write_recording(path, numbered([7]), overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_appears_after_the_check_is_kept(tmp_path):
    writer = RecordingWriter(tmp_path / "fire.h5", None)
    writer.path.write_text("precious")
    with pytest.raises(UserError, match="exists already"):
        writer.start()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("absent/fire.h5", {}, "no folder"),
        (".", {"overwrite": True}, "folder or a device"),
        ("fire.MAT", {}, "call it fire.h5"),
        ("fire.h5", {"rotate_mb": 0}, "above zero"),
        ("fire.h5", {"rotate_s": float("nan")}, "above zero"),
    ],
)
def test_a_recording_that_cannot_work_is_refused_at_once(tmp_path, name, options, words):
    with pytest.raises(UserError, match=words):
        RecordingWriter(tmp_path / name, None, **options)


def test_record_keeps_the_valid_frames_and_accounts_for_the_rest(tmp_path):
    path, frames = tmp_path / "fire.h5", numbered([0, 1, 2, 6, 7])
    with (
        Sender("tcp://127.0.0.1:*") as sender,
        started("record", sender.endpoint, path, "--frames", 5) as process,
    ):
        assert sender.wait_for_subscriber(PATIENCE_S)
        until(path.exists)
        with pytest.raises(UserError, match="another program is writing"):
            until(lambda: not RecordingWriter(path, None, overwrite=True))
        strays = [b"junk", pack("hello", {}), frames[1], *numbered([3], (3, 3))]
        for message in *frames[:3], *strays, *frames[3:]:
            sender.send(message)
        report, _ = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 0
    assert "5 frames recorded, 0 not written, 2 lost on the way; 3 messages rejected, 1 " in report
    assert plain(read_frames(path)) == plain(frames)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_serve_records_the_frames_that_it_sheds_up_to_the_last(tmp_path, number):
    path, frames = tmp_path / "fire.h5", numbered(range(1500))
    with serve("two-line", "--record", path, "--max-age-ms", 0, start_new_session=True) as served:
        for frame in frames:
            served.sender.send(frame)
        while served.client.next_field(PATIENCE_S).seq != frames[-1].seq:
            pass
        os.killpg(served.process.pid, number)
        assert served.wait_for("status", lambda status: status["received"] == 1500)["dropped"] > 0
        assert served.process.wait(PATIENCE_S) == 0
    assert plain(read_frames(path)) == plain(frames)
    assert (Stored(path).instrument.name, Stored(path).notes) == ("two-line", [])


def test_serve_flags_a_full_disk_goes_on_and_records_again_when_it_can(tmp_path):
    path, frames = tmp_path / "fire.h5", numbered(range(1200))
    with serve("two-line", "--record", path) as served:

        def send(batch):
            for frame in batch:
                served.sender.send(frame)
            return served.wait_for(
                "status",
                lambda s: s["recording"]["frames"] + s["recording"]["dropped"] > batch[-1].seq,
            )["recording"]

        assert send(frames[:10]) == {"file": str(path), "frames": 10, "dropped": 0, "error": None}
        limit_file_size(served.process, path.stat().st_size + 100)
        status = send(frames[10:1000])
        assert (status["frames"], status["dropped"]) == (10, 990)
        assert "no space is left" in status["error"]
        assert served.ask(1000, frames[0].absorbance, run="count")
        assert plain(read_frames(path)) == plain(frames[:10])
        limit_file_size(served.process, resource.RLIM_INFINITY)
        assert any(send([frame])["error"] is None for frame in frames[1001:1020])
        assert "Traceback" not in served.log()
    assert read_frames(path)[-1].seq > 1000


def test_record_on_a_really_full_disk_stops_with_a_readable_file(tmp_path):
    disk, kept, frames = tmp_path / "disk", tmp_path / "kept.h5", numbered(range(3000))
    disk.mkdir()
    mount = ["unshare", "-rm", "sh", "-c"]
    script = 'mount -t tmpfs -o size=600k none "$0" || exit 99'
    if not shutil.which("unshare") or subprocess.run([*mount, script, disk]).returncode:
        pytest.skip("no small file system can be mounted here")
    script += '; "$@"; status=$?; cp "$0/fire.h5" "$0/../kept.h5"; exit $status'
    with Sender("tcp://127.0.0.1:*") as sender:
        line = [*mount, script, disk, *command("record", sender.endpoint, disk / "fire.h5")]
        with subprocess.Popen(line, **PIPES) as process:
            assert sender.wait_for_subscriber(PATIENCE_S)
            for frame in frames[:100]:
                sender.send(frame)
            seen = Path(f"/proc/{process.pid}/root{disk}/fire.h5")  # through the private mount
            until(lambda: seen.exists() and len(Stored(seen)) == 100)
            for frame in frames[100:]:
                sender.send(frame)
            report, errors = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 2
    assert "the disk is full" in errors.splitlines()[-1] and "Traceback" not in errors
    with h5py.File(kept) as file:
        seqs = file["seq"][:].tolist()
    assert seqs[:100] == list(range(100)) and f" {len(seqs)} frames recorded" in report
    assert plain(read_frames(kept)) == plain(frames[seq] for seq in seqs)


def test_frames_wait_for_a_stalled_disk_within_a_bound(tmp_path, monkeypatch):
    disk_ready, write = threading.Event(), RecordingWriter.write
    monkeypatch.setattr(RecordingWriter, "write", lambda *args: disk_ready.wait() and write(*args))
    monkeypatch.setattr(recording, "MAX_WAITING_BYTES", 100 * 1280)
    status, frames = {}, numbered(range(130))
    with recording.RecordingObserver(tmp_path / "fire.h5", None) as observer:
        for frame in frames:
            observer.on_frame(frame)
        observer.on_status(status)
        disk_ready.set()
    assert status["recording"]["dropped"] == 30
    assert "too slow" in status["recording"]["error"]
    assert plain(read_frames(tmp_path / "fire.h5")) == plain(frames[:100])
