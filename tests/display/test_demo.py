import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys

import numpy as np
import psutil
import pytest

from tasstream.cli.desktop import free_address
from tests.display.stage import eventually, get
from tests.support import PATIENCE_S, command, free_endpoint, run

HEADLESS = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "BROWSER"}


def free_ports():
    return "--source", free_endpoint(), "--publish", free_endpoint(), "--http", "127.0.0.1:0"


@contextlib.contextmanager
def demo(*flags, **environment):
    line = command("demo", "--rate", 20, *free_ports(), *flags)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, env=HEADLESS | environment, process_group=0, **pipes) as process:
        try:
            yield process, re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.kill()


def gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [(os.killpg, signal.SIGINT, 0), (os.kill, signal.SIGKILL, -signal.SIGKILL)],
    ids=["Ctrl-C", "kill -9"],
)
def test_the_demo_leaves_no_process_behind(send, number, status):
    with demo("two-line") as (process, url):
        eventually(lambda: get(int(url.split(":")[2][:-1]), "/api/latest")[0] == 200)
        children = psutil.Process(process.pid).children(recursive=True)
        assert children
        send(process.pid, number)
        assert "Traceback" not in process.communicate(timeout=PATIENCE_S)[1]
        assert process.returncode == status
        eventually(lambda: all(map(gone, children)))


def test_the_demo_ends_when_its_simulator_dies():
    with demo("two-line") as (process, _):
        psutil.Process(process.pid).children()[0].kill()
        assert "the simulator ended with status -9" in process.communicate(timeout=PATIENCE_S)[1]
        assert process.returncode == 1


def test_the_demo_opens_a_page_with_the_truth_the_error_and_a_choice_of_phantom(page, tmp_path):
    from playwright.sync_api import expect

    opener, opened = tmp_path / "browser", tmp_path / "opened"
    opener.write_text(
        f"#!{sys.executable}\nimport sys\nopen({str(opened)!r}, 'w').write(sys.argv[1])"
    )
    opener.chmod(0o700)
    with demo("--phantom", "gaussians", BROWSER=str(opener)) as (_, url):
        eventually(lambda: opened.exists() and opened.read_text() == url)
        page.goto(url)
        expect(page.locator("#phantom")).to_have_value("gaussians")
        expect(page.locator("#temperature_error output")).to_have_text(re.compile(r"^\d\.\d% of"))
        page.select_option("#phantom", "flat")
        page.hover("#true_temperature canvas")
        expect(page.locator("#pointer")).to_contain_text("true 1800 K")


def test_an_unknown_phantom_gets_one_message():
    result = run("demo", "--phantom", "swril", *free_ports(), env=HEADLESS)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "swirl" in result.stderr


def test_a_busy_port_gives_way_to_a_free_one():
    with contextlib.ExitStack() as held:
        with socket.create_server(("127.0.0.1", 0)) as holder:
            wanted = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
            assert free_address(wanted, held) not in (wanted, "tcp://127.0.0.1:0")
        assert free_address(wanted, held) == wanted


def test_the_demo_of_scans_shows_a_beams_scan_its_fit_and_the_residual(page):
    from playwright.sync_api import expect

    from tests.display.test_live_page import coloured

    with demo("--scans") as (_, url):
        page.goto(f"{url}#chart=scan")
        page.fill("#scan-choice [name=beam]", "3")
        expect(page.locator("#spectrum output")).to_have_text(re.compile(r"^0\.\d+ ± 0\.\d+ cm⁻¹"))
        eventually(lambda: coloured(page, "spectrum", [0xFF, 0xBE, 0x45]).any())  # the fit's amber
        page.check("#scan-choice [name=raw]")
        eventually(lambda: not coloured(page, "spectrum", [0xFF, 0xBE, 0x45]).any())
        port = int(url.split(":")[2][:-1])
        scan = json.loads(get(port, "/api/scan?beam=3&feature=1")[1])
        measured, fitted, residual = (np.array(scan[k]) for k in ("measured", "fitted", "residual"))
        assert residual == pytest.approx(measured - fitted, abs=1e-6)
        assert residual.std() < 0.1 * np.ptp(fitted)
        for query in ("beam=9999", "feature=-1", "beam=x"):
            assert get(port, f"/api/scan?{query}")[0] == 400
