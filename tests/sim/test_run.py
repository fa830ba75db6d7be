import contextlib
import json
import signal

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from sim_device.control import Control, answer
from sim_device.faults import KINDS
from sim_device.scenario import Change
from tasstream.errors import UserError
from tasstream.transport.sockets import Sockets
from tasstream.transport.subscriber import Subscriber
from tasstream.wire.codec import decode_frame, pack, unpack, unpack_array
from tests.sim.bench import play, readings, running, simulator
from tests.support import PATIENCE_S, free_endpoint, run


@contextlib.contextmanager
def listening(endpoint):
    """An iterator over the messages of a stream."""
    with Sockets() as sockets, contextlib.closing(Subscriber(sockets, endpoint, "")) as stream:
        yield iter(lambda: unpack(stream.receive(PATIENCE_S)[0]), None)


def device(*flags):
    return running("run", "two-line", *flags, package="sim_device")


def test_a_timed_run_sends_every_seeded_frame_and_ends():
    publish = free_endpoint()
    flags = f"--publish {publish} --phantom gaussians --noise 0.05 --seed 4 --rate 1000"
    with device(*flags.split(), "--duration-s", 0.2, "--wait") as process:
        with listening(publish) as stream:
            frames = [decode_frame(next(stream)) for _ in range(200)]
        assert process.wait(PATIENCE_S) == 0
    assert [frame.seq for frame in frames] == list(range(200))
    expected = readings(play(200, phantom="gaussians", noise=0.05, seed=4))
    np.testing.assert_array_equal(readings(frames), expected)


def test_control_changes_the_truth_and_the_frames_while_it_runs():
    publish, truth, control = free_endpoint(), free_endpoint(), free_endpoint()
    with (
        device("--publish", publish, "--truth", truth, "--control", control) as process,
        Control(control, timeout_s=PATIENCE_S) as burner,
        listening(truth) as truths,
        listening(publish) as frames,
    ):
        state = burner.set(phantom="flat", heat=0.5)
        true = next(message for message in truths if message["seq"] >= state["seq"])
        assert (true["type"], true["run"], true["phantom"]) == ("truth", state["run"], "flat")
        assert unpack_array(true, "temperature").max() == pytest.approx(296 + 1504 / 2, abs=1)

        def dead_beams_from(state):
            frame = next(message for message in frames if message["seq"] >= state["seq"])
            return np.flatnonzero(np.isnan(decode_frame(frame).absorbance[0])).tolist()

        done = run("control", control, "inject", "kind=dead", "beams=3,4", package="sim_device")
        assert dead_beams_from(json.loads(done.stdout)) == [3, 4]
        assert dead_beams_from(burner.clear()) == []

        with pytest.raises(UserError, match="no phantom"):
            burner.set(phantom="nothing", heat=2)
        assert burner.get()["heat"] == 0.5

        burner.inject("restart", for_s=0.05)  # closes the socket, and binds it again
        assert next(message for message in frames if message["run"] != state["run"])
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 0


def test_a_request_that_nobody_answers_times_out_and_is_never_obeyed():
    endpoint = free_endpoint()
    with Control(endpoint, timeout_s=0.01) as burner, Sockets() as sockets:
        with pytest.raises(TimeoutError, match="--control"):
            burner.set(heat=9)
        with sockets.bind(zmq.REP, endpoint) as late:
            assert not late.poll(300)


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ("run", "no instrument is named"),
        ("run paper --rate 0", "rate: input should be greater"),
        ("run paper --phantom nothing.npy", "nothing.npy"),
        ("run paper --publish 5555", "write it like tcp://"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(args, words):
    done = run(*args.split(), package="sim_device")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr


KEYS = {*Change.model_fields, *(key for kind in KINDS.values() for key in kind.model_fields)}
VALUES = st.floats() | st.integers(-1, 2**63 - 1) | st.text(max_size=3) | st.none() | st.binary()
BODIES = st.dictionaries(st.sampled_from(sorted(KEYS)), VALUES | st.lists(VALUES), max_size=2)


@given(
    st.binary()
    | BODIES.map(lambda body: pack("set", body))
    | st.builds(lambda k, b: pack("inject", {"kind": k} | b), st.sampled_from([*KINDS]), BODIES)
)
def test_no_request_stops_the_simulator(request):
    playing = simulator()
    before = answer(playing, [pack("get", {})])
    if msgpack.unpackb(answer(playing, [request]))["type"] == "error":
        assert answer(playing, [pack("get", {})]) == before
    assert playing.tick().index == 0
