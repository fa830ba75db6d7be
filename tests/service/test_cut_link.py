"""The instrument in a network namespace of its own, behind a link that the test cuts."""

import os
import shutil
import subprocess

import pytest

from tasstream.transport.client import Client
from tests.support import PATIENCE_S, command

SOURCE = "tcp://10.77.0.1:5555"


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """Two namespaces, joined by a cable named `wire` at both ends."""
    cell, room = (f"tasstream-{name}-{os.getpid()}" for name in ("cell", "room"))
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", cell]).returncode:
        pytest.skip("network namespaces need root and iproute2")
    try:
        ip("netns", "add", room)
        ip("-n", cell, "link", "add", "wire", "type", "veth", "peer", "wire", "netns", room)
        for number, host in enumerate((cell, room), 1):
            ip("-n", host, "address", "add", f"10.77.0.{number}/24", "dev", "wire")
            ip("-n", host, "link", "set", "wire", "up")
        yield cell, room
    finally:
        for host in cell, room:
            subprocess.run(["ip", "netns", "delete", host])


def test_it_reconnects_after_a_cut_link_and_counts_what_it_missed(hosts, tmp_path_factory):
    cell, room = hosts
    publish = f"ipc://{tmp_path_factory.mktemp('cut')}/fields"
    device = command("run", "two-line", "--publish", SOURCE, "--rate", 50, package="sim_device")
    service = command(
        "serve", "two-line", "--source", SOURCE, "--publish", publish, "--http", "off"
    )
    with (
        subprocess.Popen(["ip", "netns", "exec", cell, *device]) as simulator,
        subprocess.Popen(["ip", "netns", "exec", room, *service]) as server,
        Client(publish) as client,
    ):

        def read_until(condition):
            for _ in range(100 * PATIENCE_S):
                client.receive(PATIENCE_S)
                if client.status and condition(client.status):
                    return client.status
            raise AssertionError(client.status)

        try:
            read_until(lambda status: status["published"])
            ip("-n", cell, "link", "set", "wire", "down")
            cut = read_until(lambda status: not status["source_connected"])
            ip("-n", cell, "link", "set", "wire", "up")
            mended = read_until(lambda status: status["published"] > cut["published"])
            assert mended["source_connected"]
            assert mended["lost"] > 50
        finally:
            simulator.terminate()
            server.terminate()
