"""The bridge on real sockets."""

import contextlib
import socket
import time

import numpy as np
import pytest
import zmq

from tasstream.bridge.arrivals import RowLayout
from tasstream.bridge.flattened import element_type
from tasstream.bridge.network import MAX_CONNECTIONS, TcpInput, UdpInput
from tasstream.bridge.relay import Relay
from tasstream.errors import UserError
from tasstream.transport.sender import Sender
from tasstream.transport.sockets import Sockets
from tasstream.wire.codec import decode_frame, unpack
from tests.bridge.test_decoding import FRAMES, SCANS, SHAPE, flattened, line
from tests.support import PATIENCE_S, run


@contextlib.contextmanager
def bridged(kind, element="dbl", subscribe=True):
    """The address to send to, the counts, and a function that relays so many more messages."""
    with (
        contextlib.closing(kind("0", RowLayout(SHAPE), element_type(element))) as source,
        Sender("tcp://127.0.0.1:*") as sender,
        Sockets() as sockets,
    ):
        relay, service = Relay(source, sender), sockets.connect(zmq.SUB, sender.endpoint, "")
        service.rcvtimeo = 1000 * PATIENCE_S
        if subscribe:
            service.subscribe(b"")
            assert sender.wait_for_subscriber(PATIENCE_S)
        counts = relay.counts

        def pass_on(count):
            published, deadline = counts.published, time.monotonic() + PATIENCE_S
            goal = counts.published + counts.unheard + counts.refused + count
            while counts.published + counts.unheard + counts.refused < goal:
                assert time.monotonic() < deadline
                relay.step()
            return [unpack(service.recv()) for _ in range(counts.published - published)]

        assert source.address[0] == "127.0.0.1"
        yield source.address, counts, pass_on


def test_a_run_goes_on_through_a_torn_message_and_a_reconnection():
    messages = []
    with bridged(TcpInput) as (address, counts, pass_on):
        for data in [
            line(FRAMES[0]) + line(FRAMES[1])[:-3],
            flattened(FRAMES[2]) + flattened(FRAMES[1])[:100],
            line(FRAMES[3]) + b"hello\n",
        ]:
            with socket.create_connection(address) as link:
                link.sendall(data)
            messages += pass_on(2)
    frames = [decode_frame(message, SHAPE) for message in messages]
    np.testing.assert_array_equal([frame.absorbance for frame in frames], FRAMES[[0, 2, 3]])
    assert [frame.seq for frame in frames] == [0, 2, 4]
    assert len({frame.run for frame in frames}) == 1
    assert (counts.published, counts.refused) == (3, 3)


def test_connections_that_went_silent_keep_no_sender_out():
    with bridged(TcpInput) as (address, _, pass_on), contextlib.ExitStack() as stack:
        for _ in range(MAX_CONNECTIONS + 3):
            link = stack.enter_context(socket.create_connection(address))
        link.sendall(line(FRAMES[0]))
        assert len(pass_on(1)) == 1


def test_a_web_request_is_no_way_to_send_frames():
    with bridged(TcpInput) as (address, counts, pass_on), socket.create_connection(address) as link:
        link.sendall(b"POST / HTTP/1.1\r\n\r\n" + line(FRAMES[0]))
        assert pass_on(1) == [] and "not HTTP" in counts.last_refusal


def test_each_datagram_stands_alone():
    torn, two = flattened(FRAMES[0])[:-1], line(FRAMES[2]) + line(FRAMES[3], end="")
    with (
        bridged(UdpInput) as (address, counts, pass_on),
        socket.socket(type=socket.SOCK_DGRAM) as link,
    ):
        for datagram in line(FRAMES[0], end=""), torn, b"", flattened(FRAMES[1]), two:
            link.sendto(datagram, address)
        frames = [decode_frame(message).absorbance for message in pass_on(5)]
    np.testing.assert_array_equal(frames, FRAMES)
    assert counts.refused == 1


def test_scans_are_published_as_their_counts():
    with (
        bridged(TcpInput, "u16") as (address, _, pass_on),
        socket.create_connection(address) as link,
    ):
        link.sendall(flattened(SCANS[0], ">u2"))
        [message] = pass_on(1)
    array = {"dtype": "<u2", "shape": [2, 32, 50], "data": SCANS[0].astype("<u2").tobytes()}
    assert (message["type"], message["intensity"]) == ("scan", array)


def test_frames_that_nobody_subscribes_to_are_counted_and_logged(caplog):
    with (
        bridged(TcpInput, subscribe=False) as (address, _, pass_on),
        socket.create_connection(address) as link,
    ):
        link.sendall(line(FRAMES[0]))
        assert pass_on(1) == []
    assert "1 with nobody subscribed" in caplog.text


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(UserError, match="in use"):
        TcpInput(str(taken.getsockname()[1]), RowLayout(SHAPE), element_type("dbl"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--udp", 0, "--tcp", 0], "one input"), (["--follow", "fire.mat"], "tasstream replay")],
)
def test_a_mistake_in_the_options_is_named(flags, words):
    ended = run("bridge", "two-line", *flags)
    assert ended.returncode == 2 and words in ended.stderr
