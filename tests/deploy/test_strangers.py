"""CURVE on every ZeroMQ socket. Each refusal stands beside the same handshake succeeding."""

import contextlib
import subprocess
import time
import urllib.error
import urllib.request

import numpy as np
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from sim_device.control import Control
from tasstream.transport.client import Client
from tasstream.transport.keys import Keys, make_keys
from tasstream.transport.sender import Sender
from tasstream.wire.codec import pack
from tasstream.wire.messages import Frame
from tests.sim.bench import SMALL, running
from tests.support import PATIENCE_S, free_endpoint, free_port, run

ACCEPTED = zmq.Event.HANDSHAKE_SUCCEEDED
ENDINGS = ACCEPTED | zmq.Event.HANDSHAKE_FAILED_AUTH | zmq.Event.DISCONNECTED


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """The secret file of each party. The stranger's folder is its own."""
    plant, elsewhere = tmp_path_factory.mktemp("plant"), tmp_path_factory.mktemp("elsewhere")
    assert run("keygen", plant).returncode == 0
    make_keys(elsewhere, ["stranger"])
    return {file.stem: file for place in (plant, elsewhere) for file in place.glob("*.key_secret")}


@contextlib.contextmanager
def socket_of(secret_file, kind):
    """A bare socket that admits anyone, and a function that waits for its handshake to end."""
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        if secret_file:
            own = Keys.load(secret_file)
            socket.curve_publickey, socket.curve_secretkey = own.public, own.secret
        with socket.get_monitor_socket(ENDINGS) as monitor:

            def ending():
                assert monitor.poll(1000 * PATIENCE_S), "no handshake took place"
                return recv_monitor_message(monitor)["event"]

            yield socket, ending
            socket.disable_monitor()


def assert_admits_only_the_allowed(keys, endpoint, owner, kind=zmq.SUB):
    """The stranger knows the owner's public key, which is no secret. None has no key at all."""
    endings = {}
    for name in ("display", "stranger", None):
        with socket_of(keys.get(name), kind) as (socket, ending):
            if name:
                socket.curve_serverkey = Keys.load(keys[owner]).public
            socket.connect(endpoint)
            if kind == zmq.REQ and name != "display":
                with contextlib.suppress(zmq.Again):
                    socket.send(pack("set", {"heat": 9}), zmq.NOBLOCK)
            endings[name] = ending()
    assert endings == {
        "display": ACCEPTED,
        "stranger": zmq.Event.HANDSHAKE_FAILED_AUTH,
        None: zmq.Event.DISCONNECTED,
    }


@contextlib.contextmanager
def impostors_then(owner, keys, endpoint):
    """Two impostors hold the endpoint in turn, and are refused; yields the true sender."""
    for name in ("stranger", None):
        with socket_of(keys.get(name), zmq.XPUB) as (socket, ending):
            socket.curve_server = bool(name)
            socket.bind(endpoint)
            assert ending() != ACCEPTED
            assert not socket.poll(0)  # no subscription came
    with Sender(endpoint, keys=Keys.load(keys[owner])) as sender:
        assert sender.wait_for_subscriber(PATIENCE_S)
        yield sender


def test_simulator_and_service_work_together_and_refuse_strangers_everywhere(keys):
    frames, truth, control, fields = (free_endpoint() for _ in range(4))
    token, http = keys["service"].with_name("http.token"), f"127.0.0.1:{free_port()}"
    device = ("--publish", frames, "--truth", truth, "--control", control, "--rate", 20)
    service = ("--source", frames, "--publish", fields, "--http", http, "--http-token-file", token)
    display = Keys.load(keys["display"])
    with (
        running("serve", "two-line", *service, "--key", keys["service"]),
        Client(fields, keys=display) as client,
        Control(control, keys=display, timeout_s=PATIENCE_S) as burner,
    ):
        with impostors_then("instrument", keys, frames) as sender:
            client.receive(PATIENCE_S)
            sender.send(Frame("true", 0, time.time(), np.ones(SMALL.frame_shape)))
            assert client.next_field(PATIENCE_S).run == "true"
        with running("run", "two-line", *device, "--key", keys["instrument"], package="sim_device"):
            assert client.next_field(PATIENCE_S).run == burner.get()["run"]
            assert_admits_only_the_allowed(keys, fields, "service")
            assert_admits_only_the_allowed(keys, frames, "instrument")
            assert_admits_only_the_allowed(keys, truth, "instrument")
            assert_admits_only_the_allowed(keys, control, "instrument", zmq.REQ)
            assert burner.get()["heat"] == 1

        def status_with(word):
            headers = {"Authorization": f"Bearer {word}"}
            request = urllib.request.Request(f"http://{http}/api/latest", headers=headers)
            try:
                reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
            except urllib.error.HTTPError as refusal:
                reply = refusal
            with reply:
                return reply.status

        assert (status_with("guess"), status_with(token.read_text().strip())) == (401, 200)


def test_record_and_replay_refuse_strangers(keys, tmp_path):
    endpoint, file = free_endpoint(), tmp_path / "fire.h5"
    flags = ("--frames", 1, "--key", keys["service"])
    with (
        running("record", endpoint, file, *flags, stdout=subprocess.PIPE) as recorder,
        impostors_then("instrument", keys, endpoint) as sender,
    ):
        sender.send(Frame("true", 0, time.time(), np.ones(SMALL.frame_shape)))
        assert b"1 frames recorded" in recorder.stdout.read()
    flags = ("--publish", endpoint, "--key", keys["instrument"])
    with running("replay", file, *flags):
        assert_admits_only_the_allowed(keys, endpoint, "instrument")


@pytest.mark.parametrize("viewer", [["watch"], ["view", "--http", "127.0.0.1:0"]], ids=str)
def test_a_viewer_subscribes_to_the_true_service_alone(keys, viewer):
    endpoint = free_endpoint()
    with (
        running(*viewer, endpoint, "--key", keys["display"]) as process,
        impostors_then("service", keys, endpoint),
    ):
        assert process.poll() is None


def test_verify_refuses_strangers_on_both_its_sockets(keys, tmp_path):
    frames, fields, scenario = free_endpoint(), free_endpoint(), tmp_path / "short.toml"
    scenario.write_text('instrument = "two-line"\nduration_s = 1')
    flags = ("--publish", frames, "--fields", fields, "--key", keys["instrument"])
    with (
        running("verify", scenario, *flags, "--wait-s", PATIENCE_S, package="sim_device"),
        impostors_then("service", keys, fields),
    ):
        assert_admits_only_the_allowed(keys, frames, "instrument")
