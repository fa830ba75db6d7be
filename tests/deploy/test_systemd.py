"""The unit's own command line, with this test in the place of systemd."""

import contextlib
import json
import os
import re
import shlex
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil

from tasstream.cli import options
from tasstream.config.presets import water_lines
from tasstream.console import endpoints
from tasstream.service.systemd import SystemdNotifier
from tasstream.transport.client import Client
from tasstream.transport.sender import Sender
from tasstream.wire.messages import Frame
from tests.support import PATIENCE_S, free_endpoint

UNIT = "systemd/tasstream@.service"
NOBODY = 65534
# The capability lets it read a checkout or an interpreter in root's home. It can write to neither.
AS_NOBODY = f"""setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups --no-new-privs
    --inh-caps +dac_read_search --ambient-caps +dac_read_search"""
# One beam, whose solver is soon compiled where no cache can be kept.
INSTRUMENT = f"""
grid = {{ shape = [8, 8], x_cm = [-5, 5], y_cm = [-5, 5] }}
beams.segments = [[-5, 0, 5, 0]]
lines = {{ species = "H2O", transitions = {json.dumps(water_lines()["transitions"])} }}
"""
STATUS = {"published": 5, "dropped": 1, "lost": 0, "source_connected": False}


@contextlib.contextmanager
def manager(address):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(address.replace("@", "\0"))
        listener.settimeout(PATIENCE_S)
        yield listener


def notice(listener):
    return dict(line.split("=", 1) for line in listener.recv(4096).decode().split("\n"))


def test_systemd_accepts_the_unit_and_rates_it_well_confined(tool):
    assert "tasstream@" not in tool("systemd-analyze", "verify", UNIT)  # where warnings would be
    tool("systemd-analyze", "security", "--offline=true", "--threshold=20", UNIT)


def test_the_shipped_settings_are_the_defaults_and_those_are_on_loopback(deploy):
    (line,) = shlex.split((deploy / "systemd/plane.env").read_text(), comments=True)
    addresses = line.split()[1::2]
    assert addresses == [endpoints.SOURCE, endpoints.PUBLISH, options.HTTP]
    assert all(re.fullmatch(r"(tcp://)?127\.0\.0\.1:\d+", address) for address in addresses)


def test_the_watchdog_is_fed_only_while_the_service_is_healthy(monkeypatch):
    address = f"@tasstream-test-{uuid.uuid4().hex}"
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    service = SimpleNamespace(healthy=True)
    notifier = SystemdNotifier(service)
    notifier.on_status(STATUS)  # nobody listens, which is no error
    with manager(address) as listener:
        for count, service.healthy in enumerate([False, True]):
            notifier.on_status(STATUS | {"published": count})
        assert notice(listener) == {
            "READY": "1",
            "WATCHDOG": "1",
            "STATUS": "published 1, dropped 1, lost 0; the instrument is not connected",
        }


def exec_start(deploy, plane):
    """With the specifiers and paths that systemd and an install would give it."""
    text = (deploy / UNIT).read_text().replace("\\\n", " ")
    line = re.search(r"^ExecStart=(.*)", text, re.MULTILINE)[1]
    line = line.replace("/opt/tasstream/bin/tasstream", f"{sys.executable} -m tasstream")
    line = line.replace("/etc/tasstream/%i", str(plane))
    return shlex.split(line.replace("%%", "%").replace("$$", "$"))


def test_a_plane_starts_unprivileged_reports_ready_and_feeds_the_watchdog(deploy):
    """Under root it runs as nobody, with no home and no place for a cache."""
    publish, as_root = free_endpoint(), os.geteuid() == 0
    with contextlib.ExitStack() as stack:
        plane = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (plane / "instrument.toml").write_text(INSTRUMENT)
        listener = stack.enter_context(manager(f"{plane}/notify"))
        for path in (plane, plane / "notify") if as_root else ():
            os.chown(path, NOBODY, NOBODY)
        sender = stack.enter_context(Sender("tcp://127.0.0.1:*"))
        env = {
            "PATH": os.defpath,
            "HOME": "/nonexistent",
            "NOTIFY_SOCKET": f"{plane}/notify",
            "OPTIONS": f"--source {sender.endpoint} --publish {publish} --http 127.0.0.1:0",
            "RECORD_AS": "test day",
        }
        line = [*(AS_NOBODY.split() if as_root else ()), *exec_start(deploy, plane)]
        process = stack.enter_context(subprocess.Popen(line, env=env, cwd=plane))
        stack.callback(process.kill)

        assert notice(listener)["READY"] == "1"
        service = psutil.Process(process.pid)  # systemd heeds the main process alone
        ports = [c.laddr.ip for c in service.net_connections() if c.status == "LISTEN"]
        assert (ports, service.uids().effective != 0) == (["127.0.0.1"] * 2, True)

        client = stack.enter_context(Client(publish))
        client.receive(PATIENCE_S)
        assert sender.wait_for_subscriber(PATIENCE_S)
        sender.send(Frame("a", 0, time.time(), np.full((10, 1), 0.01)))
        assert client.next_field(PATIENCE_S).seq == 0
        notices = (notice(listener) for _ in range(PATIENCE_S))
        assert next(n for n in notices if "published 1" in n["STATUS"])["WATCHDOG"] == "1"

        process.terminate()
        assert process.wait(PATIENCE_S) == 0
        (recording,) = plane.glob("*.h5")
        assert re.fullmatch(r"test day-\d{8}T\d{6}Z\.h5", recording.name)
