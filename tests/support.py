"""Running the commands as a user would, on loopback."""

import contextlib
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from typing import IO

from tasstream.transport.client import Client
from tasstream.transport.sender import Sender
from tasstream.wire.messages import Field, Frame

PATIENCE_S = 120  # a bound for a broken test, long enough to compile the kernels


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def command(*args, package="tasstream"):
    return [sys.executable, "-m", package, *map(str, args)]


def run(*args, package="tasstream", **options):
    """Run a command to its end, with its output as text."""
    line = command(*args, package=package)
    return subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE_S, **options)


@dataclass
class Served:
    """A running `tasstream serve`, with an instrument and a display connected."""

    process: subprocess.Popen
    sender: Sender
    client: Client
    publish: str
    stderr: IO[str]

    def ask(self, seq, absorbance, run="test", pressure_atm=None):
        self.sender.send(Frame(run, seq, time.time(), absorbance, pressure_atm))
        return self.client.next_field(PATIENCE_S)

    def wait_for(self, kind, condition=lambda message: True):
        """The next message of a type other than field that meets the condition."""
        deadline = time.monotonic() + PATIENCE_S
        while self.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(TimeoutError):
                message = self.client.receive(0.5)
                if (
                    not isinstance(message, Field)
                    and message["type"] == kind
                    and condition(message)
                ):
                    return message
        raise AssertionError(f"no such {kind}; last status {self.client.status}\n{self.log()}")

    def log(self):
        self.stderr.seek(0)
        return self.stderr.read()


@contextlib.contextmanager
def serve(instrument, *flags, http="off", sender_keys=None, client_keys=None, **popen):
    publish = free_endpoint()
    with (
        Sender("tcp://127.0.0.1:*", keys=sender_keys) as sender,
        Client(publish, keys=client_keys) as client,
        tempfile.TemporaryFile("a+") as stderr,
    ):
        ends = ("--source", sender.endpoint, "--publish", publish, "--http", http)
        line = command("serve", instrument, *ends, *flags)
        with subprocess.Popen(line, stderr=stderr, **popen) as process:
            try:
                served = Served(process, sender, client, publish, stderr)
                served.wait_for("status")
                assert sender.wait_for_subscriber(PATIENCE_S)
                yield served
            finally:
                process.terminate()
                try:
                    process.wait(10)
                except subprocess.TimeoutExpired:
                    process.kill()
