"""Deleted files, slow and full disks, the cap on a rotated set, and the writer's lock."""

import errno
import io
import os
import resource
import shutil
import struct
import sys
import time
import types
import zlib
from pathlib import Path

import numpy as np
import pytest

from tasstream.errors import UserError
from tasstream.service.recording import Recorder
from tasstream.storage import disk
from tasstream.storage.journal import JournaledFile
from tasstream.storage.outputs import DiskError
from tasstream.storage.recording import RecordingWriter
from tasstream.storage.stored import Stored
from tasstream.wire.messages import Scan
from tests.storage.streams import (
    T0,
    limit_file_size,
    numbered,
    plain,
    read_frames,
    until,
    write_recording,
)
from tests.support import serve

FRAMES = numbered(range(30))
LARGE = numbered(range(300), (10, 160))


def fail_with(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def writer(tmp_path):
    """With ten frames written."""
    (tmp_path / "data").mkdir()
    writer = RecordingWriter(tmp_path / "data" / "fire.h5", None)
    writer.start()
    writer.write(FRAMES[:10])
    yield writer
    writer.close()


@pytest.mark.parametrize("later", [0, 20])
@pytest.mark.parametrize(
    "remove",
    [os.unlink, lambda path: path.rename(path.with_name("bin")), lambda p: shutil.rmtree(p.parent)],
)
def test_a_recording_that_is_deleted_while_open_comes_back_whole(writer, remove, later, caplog):
    remove(path := writer.path)
    if later:
        writer.write(FRAMES[10:])
    writer.close()
    assert plain(read_frames(path)) == plain(FRAMES[: 10 + later])
    assert (writer.lost, Stored(path).notes) == (0, [])
    assert "fire.h5 was deleted or moved" in caplog.text


@pytest.mark.parametrize("in_place", [False, True])
def test_a_file_that_takes_the_recordings_name_is_left_alone(writer, in_place):
    path = writer.path
    if not in_place:
        path.unlink()
    path.write_text("precious")
    writer.write(FRAMES[10:])
    writer.close()
    assert path.read_text() == "precious"
    assert writer.lost == (10 if in_place else 0)
    assert plain(read_frames(writer.path)) == plain(FRAMES[writer.lost :])
    assert "was replaced" in writer.warning and writer.path.name in writer.warning


def test_deleting_the_recording_on_a_full_disk_frees_it_and_counts_the_loss(writer, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(DiskError):
        patch.setattr(os, "fsync", fail_with(errno.ENOSPC))
        writer.write(FRAMES[10:20])
    writer.path.unlink()
    writer.write(FRAMES[20:])
    assert (writer.lost, plain(read_frames(writer.path))) == (10, plain(FRAMES[20:]))
    assert "10 frames are lost" in writer.warning


def test_a_recording_begins_once_a_disk_that_was_full_has_room(tmp_path, monkeypatch):
    writer = RecordingWriter(tmp_path / "fire.h5", None)
    with monkeypatch.context() as patch, pytest.raises(DiskError, match="disk is full"):
        patch.setattr(os, "fsync", fail_with(errno.ENOSPC))
        writer.start()
    assert not any(tmp_path.iterdir())
    writer.write(FRAMES)
    writer.close()
    assert plain(read_frames(writer.path)) == plain(FRAMES)


def test_every_step_of_a_commit_waits_for_a_slow_sync(tmp_path, monkeypatch):
    (path := tmp_path / "file").write_bytes(b"old" * 10)
    steps, put = [], JournaledFile._put

    def logged_put(file, start, data):
        steps.append("change" if start < 30 else "append")
        put(file, start, data)

    def slow_sync(_):
        time.sleep(0.2)
        steps.append("sync, journal there" if b"tasjrnl" in path.read_bytes() else "sync")

    monkeypatch.setattr(JournaledFile, "_put", logged_put)
    monkeypatch.setattr(os, "fsync", slow_sync)
    with JournaledFile(path, writable=True) as file:
        for _ in range(2):
            file.write(b"new")
            file.commit()
    commit = ["append", "append", "sync, journal there", "change", "sync, journal there"]
    assert steps == [*commit, *commit, "sync"]


def test_a_journal_that_reached_the_disk_before_its_data_is_not_applied(tmp_path, monkeypatch):
    (path := tmp_path / "file").write_bytes(b"old")
    with JournaledFile(path, writable=True) as file:
        file.write(b"new, and more")
        monkeypatch.setattr(JournaledFile, "_apply", lambda *_: None)
        file.commit()
    path.write_bytes(path.read_bytes().replace(b"more", bytes(4)))
    with JournaledFile(path) as file:
        assert file.read(3) == b"old"


def test_a_journal_of_the_first_release_is_synced_and_then_applied(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(path.read_bytes()[:3]))
    journal = struct.pack("<QQ", 0, 3) + b"new"
    seal = struct.pack("<QI8s", 6, zlib.crc32(journal), b"tasjrnl1")
    (path := tmp_path / "file").write_bytes(b"oldold" + journal + seal)
    JournaledFile(path, writable=True).close()
    assert (path.read_bytes(), synced[:2]) == (b"newold", [b"old", b"new"])


def test_on_macos_a_sync_goes_through_the_drives_cache_where_it_can(monkeypatch):
    """Against a stand-in for fcntl."""
    calls = []
    fcntl = types.SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda _, command: calls.append(command))
    monkeypatch.setitem(sys.modules, "fcntl", fcntl)
    monkeypatch.setattr(disk, "sys", types.SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    disk.sync(0)
    fcntl.fcntl = fail_with(errno.ENOTSUP)
    disk.sync(0)
    assert calls == [51, "fsync"]


@pytest.mark.parametrize("rotate_mb", [None, 0.3])
def test_a_capped_set_stays_under_its_cap_and_keeps_the_newest_frames(tmp_path, rotate_mb):
    path, frames = tmp_path / "fire.h5", numbered(range(800), (10, 160))
    (tmp_path / "other.h5").touch()
    writer = RecordingWriter(path, None, rotate_mb=rotate_mb, keep_mb=2)
    writer.start()
    for first in range(0, len(frames), 40):
        writer.write(frames[first : first + 40])
        assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 2e6
    writer.close()
    assert 100 < len(frames) - writer.discarded < 320
    assert plain(read_frames(path)) == plain(frames[writer.discarded :])
    assert Stored(path).notes == ["older frames were deleted, to stay under 2 MB"]
    assert (tmp_path / "other.h5").exists()


def test_a_capped_set_of_scans_still_reads_as_scans(tmp_path):
    scans = [Scan("a", seq, T0 + seq, np.full((2, 32, 400), seq, "u2")) for seq in range(20)]
    stored = Stored(write_recording(tmp_path / "fire.h5", scans, rotate_mb=0.3, keep_mb=1))
    assert stored.attributes["emptied"] and stored.holds_scans
    assert (stored.row_shapes["intensity"], stored.row_shapes["absorbance"]) == (
        (2, 32, 400),
        (2, 32),
    )
    assert list(stored.measurements(stored.rows()))[-1].intensity.max() == 19


@pytest.fixture
def rotated(tmp_path):
    """Three closed parts of 30 frames and an open one of 10, just under a cap."""
    (tmp_path / "data").mkdir()
    writer = RecordingWriter(tmp_path / "data" / "fire.h5", None, rotate_mb=0.195, keep_mb=1.3)
    writer.start()
    writer.write(LARGE[:100])
    assert (writer.path.name, writer.discarded) == ("fire.part004.h5", 0)
    yield writer
    writer.close()


def test_the_cap_deletes_and_counts_only_the_recordings_own_parts(rotated):
    folder = rotated.path.parent
    (folder / "fire.part002.h5").rename(folder / "kept.h5")
    (folder / "fire.part003.h5").write_text("precious")
    rotated.write(LARGE[100:])
    assert (folder / "fire.part003.h5").read_text() == "precious"
    assert rotated.discarded == len(LARGE) - len(Stored(folder / "fire.h5")) - 60 > 30


def test_a_part_that_cannot_be_deleted_is_passed_over_until_it_can(rotated, monkeypatch, caplog):
    held, unlink = rotated.path.with_name("fire.part002.h5"), Path.unlink
    with monkeypatch.context() as patch:
        refuse = fail_with(errno.EACCES)
        patch.setattr(Path, "unlink", lambda path: (refuse if path == held else unlink)(path))
        rotated.write(LARGE[100:240])
    assert held.exists() and sum(file.stat().st_size for file in held.parent.iterdir()) <= 1.3e6
    assert caplog.text.count("cannot delete") == 1 and held.name in rotated.warning
    rotated.write(LARGE[240:])
    assert plain(read_frames(rotated.path)) == plain(LARGE[rotated.discarded :])


@pytest.mark.parametrize(
    ("remove", "lost", "words"),
    [(shutil.rmtree, 90, "are lost"), (lambda p: p.rename(p.with_name("old")), 0, "were moved")],
)
def test_the_closed_parts_that_go_with_the_folder_are_accounted_for(rotated, remove, lost, words):
    remove(rotated.path.parent)
    rotated.write(LARGE[100:130])
    assert (rotated.lost, rotated.discarded, len(Stored(rotated.path))) == (lost, 0, 40)
    assert f"90 frames of earlier parts {words}" in rotated.warning


@pytest.mark.parametrize("number", [errno.EIO, errno.EMFILE])
def test_a_file_that_cannot_be_read_for_a_while_is_not_given_up(writer, monkeypatch, number):
    for owner, name, cause in (os, "fsync", errno.ENOSPC), (io, "FileIO", number):
        with monkeypatch.context() as patch, pytest.raises(DiskError, match=os.strerror(cause)):
            patch.setattr(owner, name, fail_with(cause))
            writer.write(FRAMES[10:])
    writer.write(FRAMES[10:])
    assert (writer.lost, writer.warning) == (0, None)
    assert plain(read_frames(writer.path)) == plain(FRAMES)


@pytest.mark.parametrize(("keep_mb", "rotate_mb"), [(0, None), (0.5, None), (100, 60)])
def test_a_cap_that_cannot_be_kept_is_refused(tmp_path, keep_mb, rotate_mb):
    with pytest.raises(UserError, match="--keep-mb is"):
        RecordingWriter(tmp_path / "fire.h5", None, rotate_mb=rotate_mb, keep_mb=keep_mb)


def test_the_lock_outlasts_a_reader_in_the_writers_own_process(writer):
    assert len(Stored(writer.path)) == 10
    with pytest.raises(UserError, match="another program is writing"):
        RecordingWriter(writer.path, None, overwrite=True)


def test_on_windows_the_lock_is_on_a_byte_that_no_reader_wants(tmp_path, monkeypatch):
    """Against a stand-in for msvcrt, which refuses a second lock with EACCES as documented."""
    locked = []

    def locking(descriptor, _mode, _length):
        if (byte := os.lseek(descriptor, 0, os.SEEK_CUR)) in locked:
            raise PermissionError(errno.EACCES, "Permission denied")
        locked.append(byte)

    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(disk, "sys", types.SimpleNamespace(platform="win32"))
    with io.FileIO(path := tmp_path / "file", "w") as file:
        disk.claim(file, path)
        with pytest.raises(UserError, match="another program is writing"):
            disk.refuse_if_being_written(path)
    assert locked[0] > 1e12


def test_the_status_tells_of_a_deleted_file_though_no_frame_comes(tmp_path):
    with Recorder(path := tmp_path / "fire.h5", None) as recorder:
        for frame in FRAMES:
            recorder.frame_received(frame)
        until(lambda: recorder.frames == 30)
        path.unlink()
        status = until(lambda: "warning" in (s := recorder.status_sections()["recording"]) and s)
        assert "30 frames were written again" in status["warning"] and not status["error"]
        until(path.exists)
        path.write_text("precious")
        until(lambda: recorder.status_sections()["recording"]["error"])
    assert (recorder.frames, recorder.dropped) == (0, 30)


def test_serve_starts_on_a_full_disk_and_records_once_there_is_room(tmp_path):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, resource.RLIM_INFINITY))

    path = tmp_path / "fire.h5"
    with serve("two-line", "--record", path, "--keep-mb", 50, preexec_fn=fill) as served:
        assert served.ask(0, FRAMES[0].absorbance)
        status = served.wait_for("status", lambda status: status["recording"]["dropped"])
        assert "no space is left" in status["recording"]["error"] and not path.exists()
        limit_file_size(served.process, resource.RLIM_INFINITY)
        until(path.exists)
        assert served.ask(1, FRAMES[1].absorbance)
        status = served.wait_for("status", lambda status: status["recording"]["frames"])
        assert status["recording"]["error"] is None
    assert [frame.seq for frame in read_frames(path)] == [1]
