"""`tasstream serve` as a process."""

import signal
import socket
import time

import msgpack
import numpy as np
import pytest

from tasstream import Reconstructor
from tasstream.transport.sockets import MAX_TRANSPORT_BYTES
from tasstream.wire.messages import Frame
from tests.support import PATIENCE_S, free_endpoint, run, serve


def counters(status):
    return [
        status[key] for key in ("received", "published", "rejected", "dropped", "ignored", "lost")
    ]


def test_frames_become_the_librarys_fields_and_every_message_is_counted(paper, stream):
    solver = Reconstructor(paper)
    with serve("paper") as served:
        for seq, name, pressure in (0, "a", None), (1, "a", None), (4, "a", 1.1), (0, "b", None):
            frame = stream.frames[seq]
            field = served.ask(seq, frame, name, pressure)
            assert (field.run, field.seq, field.warm, field.quality) == (name, seq, seq > 0, "good")
            expected = solver.solve(frame, pressure, name)
            np.testing.assert_allclose(field.mole_fraction, expected.mole_fraction, rtol=1e-3)
        served.sender.send(b"junk")
        served.sender.send(msgpack.packb({"type": "note", "v": 1}))
        served.sender.send(Frame("b", 0, 0.0, stream.frames[0]))
        served.sender.send(Frame("b", 1, 0.0, stream.frames[0].T))
        assert served.ask(2, stream.frames[2], "b").warm
        status = served.wait_for("status", lambda status: status["received"] == 9)
        assert counters(status) == [9, 5, 3, 0, 1, 2]
        assert "looks transposed" in status["last_rejection"]
        assert "not one valid msgpack value" in served.log()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly_with_a_last_status(stream, number):
    with serve("paper") as served:
        served.ask(0, stream.frames[0])
        served.process.send_signal(number)
        assert served.process.wait(PATIENCE_S) == 0
        while served.client.status["published"] != 1:
            served.client.receive(PATIENCE_S)
        assert "Traceback" not in served.log()


def test_it_reconnects_after_a_message_that_cuts_the_connection(stream):
    with serve("paper") as served:
        served.sender.send(bytes(MAX_TRANSPORT_BYTES + 1))
        served.wait_for("status", lambda s: s["reconnections"] and s["source_connected"])
        assert served.sender.wait_for_subscriber(PATIENCE_S)
        served.sender.send(Frame("r", 0, time.time(), stream.frames[0]))
        assert served.client.next_field(PATIENCE_S).seq == 0


def test_a_users_mistake_gets_one_message_and_status_2():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
        for arguments, cause in [
            (["papre"], "paper"),
            (["paper", "--publish", taken], "stop the program that holds it"),
            (["paper", "--publish", free_endpoint(), "--source", "5555"], "cannot connect to 5555"),
        ]:
            done = run("serve", "--http", "off", "--source", free_endpoint(), *arguments)
            assert done.returncode == 2
            assert cause in done.stderr
            assert len(done.stderr.splitlines()) == 1
