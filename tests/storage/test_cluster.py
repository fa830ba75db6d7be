"""Against real Dask clusters on loopback."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from tasstream.batch import cluster
from tasstream.batch.engines import bytes_per_frame
from tasstream.batch.job import Job
from tasstream.batch.spool import Spool
from tasstream.cli.commands.reconstruct import reconstruct
from tasstream.errors import UserError
from tasstream.pipeline.stages import Pipeline
from tasstream.storage.result import read_alarms
from tasstream.storage.stored import Stored
from tasstream.wire.messages import Frame
from tests.sim.bench import play
from tests.storage.streams import (
    assert_same_contents,
    burner,
    contents,
    flame,
    started,
    until,
    write_recording,
)
from tests.support import PATIENCE_S, free_endpoint, free_port, run

CHUNK = 50
FLAGS = "--chunk-frames", CHUNK
DIE_AT_THE_NINTH_PIECE = """
import itertools, os, signal
from tasstream.batch import chunk

def unpack(data, real=chunk.unpack, pieces=itertools.count(1)):
    if next(pieces) == 9:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(data)

chunk.unpack = unpack
"""


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    frames = flame(700) + flame(520, run="relight", start_s=9)
    return write_recording(tmp_path_factory.mktemp("dask") / "fire.h5", frames, burner())


@pytest.fixture(scope="module")
def spread(recording):
    """A result from local workers, stopped once on the way as a terminal's Ctrl-C does it."""
    path = recording.with_name("spread.h5")
    job = "reconstruct", recording, "-o", path, "--workers", 2, *FLAGS
    with started(*job, start_new_session=True) as process:
        until(lambda: path.exists() and len(Stored(path)))
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=PATIENCE_S)[1]
    done = run(*job) if Stored(path).notes else run(*job, "--overwrite")  # it may have been quick
    assert done.returncode == 0, done.stderr
    assert len(done.stderr.splitlines()) == 1, "the progress bar, and none of Dask's log"
    return path


@contextlib.contextmanager
def dask(*args):
    line = [sys.executable, "-m", "dask", *map(str, args), "--host", "127.0.0.1", "--no-dashboard"]
    line += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def test_chunks_meet_the_single_solver_at_the_seams(tmp_path, recording, spread):
    reconstruct(recording, tmp_path / "single.h5")
    found, expected = contents(spread), contents(tmp_path / "single.h5")
    for name in "seq", "t", "run", "warm":
        np.testing.assert_array_equal(found[name], expected[name])
    seams = Stored(spread).attributes["seam_difference"]
    for name, reported in zip(("temperature", "mole_fraction"), seams, strict=True):
        np.testing.assert_array_equal(found[name][: 3 * CHUNK], expected[name][: 3 * CHUNK])
        squares = np.nansum((found[name] - expected[name]) ** 2, (1, 2))
        differences = np.sqrt(squares / np.nansum(expected[name] ** 2, (1, 2)))
        assert differences.max() < 0.01
        assert reported < 0.01
    alarms = [[e.active for _, e in read_alarms(p)] for p in (spread, tmp_path / "single.h5")]
    assert alarms[0] == alarms[1] and len(alarms[0]) > 30


def test_neither_a_killed_worker_nor_a_stopped_job_changes_the_result(tmp_path, recording, spread):
    port, output = free_port(), tmp_path / "out.h5"
    address = f"tcp://127.0.0.1:{port}"
    (doom := tmp_path / "doom.py").write_text(DIE_AT_THE_NINTH_PIECE)
    worker = "worker", address, "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path
    with (
        dask("scheduler", "--port", port),
        dask(*worker, "--preload", doom) as only_worker,
        started("reconstruct", recording, "-o", output, "--scheduler", address, *FLAGS) as job,
    ):
        assert only_worker.wait(PATIENCE_S) == -signal.SIGKILL
        until(lambda: len(Stored(output)))
        assert len(Stored(output)) <= 8 * CHUNK
        with dask(*worker):
            assert job.wait(PATIENCE_S) == 0, job.stderr.read()
    assert_same_contents(output, spread)
    seams = [Stored(path).attributes["seam_difference"].tolist() for path in (output, spread)]
    assert seams[0] == seams[1]


@pytest.fixture
def in_process():
    """The address of a cluster of one thread in this process, so that a test can watch it."""
    from distributed import LocalCluster

    ends = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **ends, **quiet) as local:
        yield local.scheduler_address


def test_small_pieces_cost_no_more_solving_and_change_nothing(
    tmp_path, recording, in_process, monkeypatch
):
    """As on a large instrument, where few frames fit into a task and the rest wait on disk."""
    whole, cut = tmp_path / "whole.h5", tmp_path / "cut.h5"
    calls, real_of, real_call = Counter(), Pipeline.of, Pipeline.__call__
    monkeypatch.setattr(Pipeline, "of", lambda i: calls.update(["built"]) or real_of(i))
    monkeypatch.setattr(Pipeline, "__call__", lambda *a: calls.update(["solved"]) or real_call(*a))
    options = {"scheduler": in_process, "overlap_frames": 100}
    reconstruct(recording, whole, **options)
    monkeypatch.setattr(cluster, "_PIECE_BYTES", 70 * bytes_per_frame(burner()))
    monkeypatch.setattr(cluster, "_SPOOL_BYTES", 100_000)
    reconstruct(recording, cut, **options)
    assert calls == {"built": 1, "solved": 2 * (1220 + 100)}
    assert_same_contents(cut, whole)

    def stop_within_a_chunk(job, writer, batch, real=Job._write):
        real(job, writer, batch)
        if job.done in (140, 660, 730):
            raise KeyboardInterrupt

    monkeypatch.setattr(Job, "_write", stop_within_a_chunk)
    cut.unlink()
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            reconstruct(recording, cut, **options)
    reconstruct(recording, cut, **options)
    assert_same_contents(cut, whole)
    assert np.array_equal(*(Stored(path).attributes["seam_difference"] for path in (cut, whole)))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.h5", "whole.h5"]


@pytest.mark.parametrize("resent", [False, True])
def test_a_seam_within_a_flame_out_or_a_resend_keeps_what_was_learnt(
    tmp_path, paper, in_process, monkeypatch, resent
):
    fault = {"kind": "resend" if resent else "flameout", "at_s": 1.5, "for_s": 1.7}
    ticks = play(340, instrument=paper, phantom="swirl", noise=0.02, flaws="typical", fault=[fault])
    frames = [Frame("a", i, i / 100, tick.absorbance) for i, tick in enumerate(ticks)]
    path = write_recording(tmp_path / "fire.h5", frames, paper)
    options = {"scheduler": in_process, "chunk_frames": 310, "overlap_frames": 150}
    reconstruct(path, tmp_path / "single.h5")

    def stop_within_the_fault(job, writer, batch, real=Job._write):
        real(job, writer, batch)
        if job.done == 310:
            raise KeyboardInterrupt

    monkeypatch.setattr(Job, "_write", stop_within_the_fault)
    with pytest.raises(KeyboardInterrupt):
        reconstruct(path, tmp_path / "cut.h5", **options)
    reconstruct(path, tmp_path / "cut.h5", **options)
    cut, single = (
        contents(tmp_path / name)["temperature"][-10:] for name in ("cut.h5", "single.h5")
    )
    assert np.linalg.norm(cut - single) < 0.003 * np.linalg.norm(single)


def test_a_spool_that_cannot_be_written_says_where(tmp_path):
    spool = Spool(tmp_path / "gone", memory_bytes=4)
    assert spool.get(spool.put(b"fits"), last_time=True) == spool.get(spool.put(b"fits"))
    with pytest.raises(UserError, match=r"gone .* make room there"):
        spool.put(b"more")


def test_the_seam_difference_is_relative_and_leaves_out_the_outside():
    expected = np.array([[3.0, 4.0, np.nan], [0.0, 0.0, np.nan]])
    found = expected + np.array([[0.0, 0.5, 0.0], [0.0, 0.0, 0.0]])
    assert cluster._difference(found, expected).tolist() == [0.1, 0.0]


def test_an_absent_scheduler_gets_a_message(tmp_path, recording):
    script = (
        "from tasstream.cli.main import main; from tasstream.storage import cluster;"
        "cluster._CONNECT_S = 0.2; main()"
    )
    line = ["reconstruct", recording, "-o", tmp_path / "out.h5", "--scheduler", free_endpoint()]
    done = subprocess.run([sys.executable, "-c", script, *line], capture_output=True, text=True)
    assert done.returncode == 2
    assert "cannot reach a Dask scheduler" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"overlap_frames": 0}, "need --workers"),
        ({"workers": 2, "chunk_frames": 10**9}, "lower them"),
    ],
)
def test_options_that_cannot_work_are_refused(tmp_path, recording, options, words):
    with pytest.raises(UserError, match=words):
        reconstruct(recording, tmp_path / "out.h5", **options)


def test_without_dask_the_message_names_the_extra(tmp_path, recording, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(UserError, match=r"pip install .dask"):
        reconstruct(recording, tmp_path / "out.h5", workers=2)
