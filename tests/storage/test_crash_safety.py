"""Whenever a writer dies or its disk fills, the file is at a whole commit."""

import errno
import io
import os
import signal
import threading
import time

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tasstream.errors import UserError
from tasstream.storage.journal import JournaledFile
from tasstream.storage.recording import RecordingWriter
from tasstream.storage.stored import Stored
from tasstream.transport.sender import Sender
from tests.storage.streams import numbered, plain, read_frames, started, until
from tests.support import PATIENCE_S

LARGE = (10, 1000)  # a chunk a frame, so that HDF5's index soon splits


@given(st.lists(st.tuples(st.integers(0, 20000), st.binary(min_size=1), st.booleans())))
def test_a_journaled_file_reads_like_any_other_and_keeps_its_last_commit(tmp_path_factory, writes):
    path = tmp_path_factory.mktemp("journal") / "file"
    path.write_bytes(committed := bytes(range(250)) * 40)
    model = io.BytesIO(committed)
    with JournaledFile(path, writable=True) as file:
        for offset, data, commit in writes:
            for target in file, model:
                target.seek(offset)
                target.write(data)
            if commit:
                file.commit()
                committed = model.getvalue()
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            assert file.read(size) == model.getvalue()
    assert path.read_bytes() == committed


def test_death_within_any_write_leaves_the_old_commit_or_the_new(tmp_path, monkeypatch):
    path, frames = tmp_path / "fire.h5", numbered(range(68), LARGE)
    writer = RecordingWriter(path, None)
    writer.start()
    writer.write(frames[:62])
    put, lengths = JournaledFile._put, []

    def put_by_halves(file, start, data):
        for part in data[: len(data) // 2], data:
            put(file, start, part)
            (corpse := tmp_path / "corpse.h5").write_bytes(path.read_bytes())
            found = read_frames(corpse)
            assert plain(found) == plain(frames[: len(found)])
            lengths.append(len(found))

    monkeypatch.setattr(JournaledFile, "_put", put_by_halves)
    writer.write(frames[62:])
    monkeypatch.undo()
    writer.close()
    assert lengths[:3] == [62] * 3  # until the journal is sealed
    assert set(lengths[3:]) == {68}
    assert len(lengths) > 6


def test_a_writer_completes_the_commit_that_another_died_in(tmp_path, monkeypatch):
    (path := tmp_path / "file").write_bytes(b"old" * 10)
    with JournaledFile(path, writable=True) as file, monkeypatch.context() as patch:
        file.write(b"new")
        patch.setattr(JournaledFile, "_apply", lambda *_: None)
        file.commit()
    assert path.read_bytes().startswith(b"old")
    JournaledFile(path, writable=True).close()
    assert path.read_bytes() == b"new" + b"old" * 9


def test_a_disk_that_fails_to_sync_is_an_error_and_keeps_what_it_had(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    writer, frames = RecordingWriter(tmp_path / "fire.h5", None), numbered(range(500))
    writer.start()
    writer.write(frames[:5])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        with pytest.raises(UserError, match="disk is full"):
            writer.write(frames[5:])
    writer.close()
    assert plain(read_frames(writer.path)) == plain(frames[: writer.frames]) == plain(frames[:5])


def test_a_recording_can_be_read_while_it_grows(tmp_path):
    writer, frames = RecordingWriter(tmp_path / "fire.h5", None), numbered(range(200), LARGE)
    writer.start()
    thread = threading.Thread(
        target=lambda: [writer.write(frames[i : i + 4]) for i in range(0, 200, 4)]
    )
    thread.start()
    try:
        while thread.is_alive():
            stored = Stored(writer.path)
            rows = range(max(0, len(stored) - 12), len(stored))
            assert plain(stored.frames(rows)) == plain(frames[rows.start : rows.stop])
    finally:
        thread.join()
        writer.close()
    assert len(Stored(writer.path)) == 200


@pytest.mark.parametrize("flags", [(), ("--rotate-mb", 0.5)])
def test_kill_9_at_many_moments_leaves_the_frames_that_were_committed(tmp_path, flags):
    """The files of a stopped recorder are what a kill would leave, so one serves many moments."""
    path, frames = tmp_path / "fire.h5", numbered(range(400), (10, 160))
    pauses_s, lengths = np.random.default_rng(0).uniform(0, 0.05, 40), []

    def check():
        found = read_frames(path)
        assert plain(found) == plain(frames[: len(found)])
        assert len(found) >= max(lengths, default=0)
        lengths.append(len(found))

    with (
        Sender("tcp://127.0.0.1:*") as sender,
        started("record", sender.endpoint, path, *flags) as process,
    ):
        assert sender.wait_for_subscriber(PATIENCE_S)
        until(path.exists)
        for moment, pause_s in enumerate(pauses_s):
            for frame in frames[10 * moment :][:10]:
                sender.send(frame)
            time.sleep(pause_s)
            process.send_signal(signal.SIGSTOP)
            os.waitpid(process.pid, os.WUNTRACED)
            check()
            process.send_signal(signal.SIGCONT)
        until(lambda: len(Stored(path)) == len(frames))
        process.kill()
    check()
    assert lengths[-1] == len(frames)
    assert "not closed" in Stored(path).notes[0]


def test_plain_h5py_opens_a_recording_that_was_never_closed(tmp_path):
    writer = RecordingWriter(tmp_path / "fire.h5", None)
    writer.start()
    writer.write(numbered(range(9)))
    with h5py.File(writer.path) as file:
        assert file["seq"][:].tolist() == list(range(9))
    writer.close()
