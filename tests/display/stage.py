"""A stand-in service that publishes known fields, with `tasstream view` following it."""

import contextlib
import http.client
import itertools
import subprocess
import threading
import time

import numpy as np

from tasstream.transport.sender import Sender
from tasstream.wire.codec import encode_field, pack
from tasstream.wire.messages import Field
from tests.support import PATIENCE_S, command, free_port

# 20 rows and 30 columns of 0.5 cm; one beam along y = 2 and one along x = -4.
X, Y = np.meshgrid(np.arange(-7.25, 7.5, 0.5), np.arange(-4.75, 5, 0.5))
LAYOUT = {"x_cm": [-7.5, 7.5], "y_cm": [-5, 5], "beams": [[-9, 2, 9, 2], [-4, -9, -4, 9]]}


def spot(x_cm, y_cm):
    return np.exp(-((X - x_cm) ** 2 + (Y - y_cm) ** 2) / 4)


def field(seq=0, **changes):
    """Hot at the top right, and wet at the bottom left."""
    parts = {
        "run": "test",
        "t": time.time(),
        "temperature": 600 + 1400 * spot(4.25, 2.75),
        "mole_fraction": 0.02 + 0.1 * spot(-4.25, -2.75),
        "quality": "good",
        "reasons": (),
        "residual": 0.01,
        "warm": True,
    }
    return Field(seq=seq, **parts | changes)


def get(port, path, method="GET", body=None, **headers):
    """The status, the body as text, and the headers."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, PATIENCE_S)) as link:
        link.request(method, path, body, {key.replace("_", "-"): v for key, v in headers.items()})
        response = link.getresponse()
        return response.status, response.read().decode(), response.headers


def eventually(find):
    """What `find` returns, once that is true."""
    deadline = time.monotonic() + PATIENCE_S
    while not (found := find()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


class Stage:
    def __init__(self, sender, flags):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        self._line = command("view", sender.endpoint, "--http", f"127.0.0.1:{self.port}", *flags)
        self._sender = sender
        self._sending = threading.Lock()
        self._seqs = itertools.count()
        self.playing = None  # changes to the fields that are sent ten times a second

    def start_view(self):
        self.process = subprocess.Popen(self._line, stderr=subprocess.PIPE, text=True)
        assert self.url in self.process.stderr.readline()
        with self._sending:
            assert self._sender.wait_for_subscriber(PATIENCE_S)

    def stop_view(self):
        self.process.terminate()
        log = self.process.communicate(timeout=PATIENCE_S)[1]
        assert self.process.returncode == 0
        assert "Traceback" not in log, log

    def send(self, message):
        with self._sending:
            self._sender.send(encode_field(message) if isinstance(message, Field) else message)

    def status(self, **keys):
        self.send(pack("status", {"received": 0, "layout": LAYOUT} | keys))

    def play(self, values=None, **changes):
        self.playing = changes, values and {"values": values}

    def keep_playing(self, ended):
        while not ended.wait(0.1):
            if playing := self.playing:
                changes, extras = playing
                self.send(encode_field(field(next(self._seqs), **changes), extras))


@contextlib.contextmanager
def staged(*flags):
    with Sender("tcp://127.0.0.1:*") as sender:
        stage, ended = Stage(sender, flags), threading.Event()
        player = threading.Thread(target=stage.keep_playing, args=[ended])
        player.start()
        try:
            stage.start_view()
            yield stage
        finally:
            ended.set()
            player.join()
            stage.stop_view()
