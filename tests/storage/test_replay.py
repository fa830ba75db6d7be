import contextlib
import signal
import subprocess
import time
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import zmq

from tasstream.errors import UserError
from tasstream.transport.replay import Pace, looped
from tasstream.transport.sockets import Sockets
from tasstream.wire.codec import decode_frame, unpack
from tests.storage.streams import T0, flame, numbered, plain, started, write_recording
from tests.support import PATIENCE_S, free_endpoint


@pytest.fixture
def listen():
    """Connects a subscriber with a short queue, and yields the frames that it gets."""
    with Sockets() as sockets, contextlib.ExitStack() as stack:

        def frames(socket):
            while socket.poll(1000 * PATIENCE_S):
                yield decode_frame(unpack(socket.recv()))

        def connect(endpoint):
            socket = sockets.connect(zmq.SUB, endpoint, "instrument", queue=10)
            stack.enter_context(socket)
            socket.subscribe(b"")
            return frames(socket)

        yield connect


def test_a_late_and_slow_subscriber_gets_every_frame_at_full_speed(tmp_path, listen):
    frames, endpoint = numbered(range(3000), (10, 160), dtype="f8"), free_endpoint()
    path = write_recording(tmp_path / "fire.h5", frames, rotate_mb=10)
    with started("replay", path, "--publish", endpoint, "--speed", 0) as process:
        assert "waiting for a subscriber" in process.stderr.readline()
        stream = listen(endpoint)
        found = []
        for count in 1, 1999:  # stall in the middle, and when the last frames are queued
            found += islice(stream, count)
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1.2 if count > 1 else 0.3)
        found += islice(stream, 1000)
        assert process.wait(PATIENCE_S) == 0
        assert process.stdout.read() == "3000 frames sent\n"
    assert plain(found) == plain(frames)


def test_a_looped_range_comes_round_under_new_runs_at_its_pace(tmp_path, listen):
    frames, endpoint = flame(100), free_endpoint()
    path = write_recording(tmp_path / "fire.h5", frames)
    flags = "--start-s", 0.2, "--stop-s", 0.5, "--loop", "--speed", 2
    with started("replay", path, "--publish", endpoint, *flags) as process:
        process.stderr.readline()
        began = time.monotonic()
        found = list(islice(listen(endpoint), 90))
        assert time.monotonic() - began > 0.44
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 0
    assert plain(found[:30]) == plain(frames[20:50])
    assert [f.run for f in found[::30]] == ["fire", "fire (lap 2)", "fire (lap 3)"]
    assert [f.seq for f in found] == list(range(20, 50)) * 3
    np.testing.assert_allclose(np.diff([f.t for f in found]), 0.01, atol=1e-5)


def test_an_imported_file_can_be_sent_as_if_measured_now(tmp_path, listen):
    readings, endpoint = np.array([f.absorbance for f in flame(5)]), free_endpoint()
    np.save(path := tmp_path / "shot.npy", readings)
    began = time.time()
    flags = "--instrument", "two-line", "--rate", 500, "--as-new"
    with started("replay", path, "--publish", endpoint, *flags):
        found = list(islice(listen(endpoint), 5))
    np.testing.assert_array_equal([f.absorbance for f in found], readings)
    assert began < found[0].t < found[4].t - 0.005 < time.time()
    assert len({f.run for f in found}) == 1 and found[0].run.startswith("shot (replay ")


@pytest.mark.parametrize(
    ("pace", "step_s", "run", "wait_s"),
    [
        (Pace(), 0.5, "count", 0.5),
        (Pace(speed=4), 60, "count", 15),
        (Pace(speed=0), 0.5, "count", 0),
        (Pace(rate_hz=50), 60, "count", 0.02),
        (Pace(), 3600, "next", 2),
        (Pace(), -3600, "count", 0),
        (Pace(), -0.25, "count", -0.25),
    ],
)
def test_the_pace_follows_the_times_but_not_a_reset_clock_or_a_lunch_break(
    pace, step_s, run, wait_s
):
    [first] = numbered([0])
    assert pace.wait_s(first, replace(first, t=T0 + step_s, run=run)) == wait_s


@pytest.mark.parametrize("pace", [(-1, None), (np.nan, None), (None, 0), (2, 100)])
def test_an_impossible_pace_is_refused(pace):
    with pytest.raises(UserError, match=r"--speed|--rate"):
        Pace(*pace)


def test_laps_of_the_longest_run_name_stay_apart_and_within_the_limit():
    runs = [f.run for f in islice(looped(lambda: numbered([0], run="x" * 256)), 3)]
    assert len(set(runs)) == 3
    assert {len(run) for run in runs} == {256}
