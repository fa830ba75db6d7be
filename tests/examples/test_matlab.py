"""The MATLAB examples, run by Octave against the bridge and the service."""

import os
import shutil
import signal
import subprocess

import numpy as np
import pytest

from tasstream.transport.client import Client
from tests.examples.test_instruments import EXAMPLES, running
from tests.support import PATIENCE_S, command, free_endpoint, free_port


def octave(code):
    line = ["octave-cli", "--norc", "--no-history", "--path", EXAMPLES / "matlab", "--eval", code]
    return subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE_S)


def test_the_senders_flame_reaches_the_reader_in_its_place():
    if not os.environ.get("CI") and (
        not shutil.which("octave-cli") or octave("pkg load instrument-control").returncode
    ):
        pytest.skip("needs Octave and its package instrument-control")
    port, http, source, publish = free_port(), free_port(), free_endpoint(), free_endpoint()
    bridge = command("bridge", "two-line", "--tcp", port, "--publish", source, "--leading", "seq,t")
    serve = command("serve", "two-line", "--source", source, "--publish", publish, "--http", http)
    reading = f"f = read_field('http://127.0.0.1:{http}/');"
    with (
        running(bridge, stdout=subprocess.PIPE, text=True) as bridged,
        running([*serve, "--max-age-ms", "60000"]),
        Client(publish) as client,
    ):
        while not client.receive(PATIENCE_S).get("source_connected"):
            pass
        assert "has no field yet" in octave(reading).stderr
        sent = octave(f"send_frames('127.0.0.1', {port}, 40)")
        assert sent.returncode == 0, sent.stderr
        while (field := client.next_field(PATIENCE_S)).seq < 39:
            pass
        read = octave(
            reading + r"fprintf('%s %d\n', f.quality, f.seq); fprintf('%g ', f.temperature')"
        )
        bridged.send_signal(signal.SIGINT)
        report, _ = bridged.communicate()
    assert report == "40 frames published, 0 with nobody subscribed, 0 messages refused\n"
    head, numbers = read.stdout.split("\n")
    assert head == "good 39", field.reasons
    temperature = np.array(numbers.split(), float).reshape(40, 40)
    np.testing.assert_allclose(temperature, field.temperature, rtol=1e-4)
    row, column = np.unravel_index(temperature.argmax(), temperature.shape)
    assert (-4.875 + column / 4, -4.875 + row / 4) == pytest.approx((1, -0.5), abs=0.7)
    assert temperature.max() == pytest.approx(1800, rel=0.1)
