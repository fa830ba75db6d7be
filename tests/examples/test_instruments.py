"""The example instruments and the Node.js display, against a running service."""

import contextlib
import re
import runpy
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from tasstream.transport.client import Client
from tests.support import PATIENCE_S, command, free_endpoint

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
NODE = EXAMPLES / "node"


@contextlib.contextmanager
def running(line, **options):
    """Killed at the end, or sooner if a broken test would wait for ever."""
    with subprocess.Popen(line, **options) as process:
        limit = threading.Timer(PATIENCE_S, process.kill)
        limit.start()
        try:
            yield process
        finally:
            limit.cancel()
            process.kill()


@contextlib.contextmanager
def service_fed_by(*instrument):
    source, publish = free_endpoint(), free_endpoint()
    ends = ("--source", source, "--publish", publish, "--http", "off")
    with running(command("serve", "two-line", *ends)), running([*instrument, source]):
        yield publish


def test_the_python_adapter_gives_the_service_its_flame():
    with service_fed_by(sys.executable, EXAMPLES / "adapter.py") as publish, Client(publish) as c:
        field = [c.next_field(PATIENCE_S) for _ in range(20)][-1]
    assert field.quality == "good", field.reasons
    assert field.temperature[18:22, 18:22].mean() == pytest.approx(1800, rel=0.1)
    assert field.mole_fraction[18:22, 18:22].mean() == pytest.approx(0.12, rel=0.2)


def test_the_python_adapter_sends_nan_for_a_blocked_beam():
    adapter = runpy.run_path(str(EXAMPLES / "adapter.py"))
    intensity, baseline = adapter["acquire"]()
    intensity[:, 5] = 0
    areas = adapter["integrate"](intensity, baseline)
    assert np.argwhere(np.isnan(areas)).tolist() == [[0, 5], [1, 5]]


@pytest.mark.skipif(
    not (shutil.which("node") and (NODE / "node_modules").is_dir()),
    reason="needs Node.js, and `npm install` in examples/node",
)
def test_the_node_display_shows_the_node_senders_flame_in_its_place():
    text = ""
    with (
        service_fed_by("node", NODE / "sender.js") as publish,
        running(["node", NODE / "display.js", publish], stdout=subprocess.PIPE, text=True) as shown,
    ):
        for line in shown.stdout:
            text += line
            if text.count("frame") > 1 and line.startswith("published"):
                break
    assert "rejected 0" in text.splitlines()[-1]
    found = re.findall(r"is good: (\d+) K at row (\d+), column (\d+), .* (\S+)", text)
    assert found, text
    temperature, row, column, fraction = map(float, found[-1])
    assert (-4.875 + column / 4, -4.875 + row / 4) == pytest.approx((1, -0.5), abs=0.7)
    assert (fraction, temperature) == (pytest.approx(0.12, rel=0.2), pytest.approx(1800, rel=0.1))
