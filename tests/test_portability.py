"""What is done in a way that every operating system allows."""

import logging
import os
import subprocess
import sys

import psutil

from tasstream.cli.commands.keygen import keygen
from tests.storage.streams import until

PARENT = """
import time
from tasstream.cli.tether import tethered
with tethered("timeit", "-n1", "import time; print('up', flush=True); time.sleep(300)") as child:
    time.sleep(300)
"""


def test_a_tethered_child_ends_with_a_killed_parent_that_nobody_has_waited_for():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        try:
            assert parent.stdout.readline() == b"up\n"
            [child] = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
        assert parent.stdout.read() == b""  # the child has let go of the pipe
    until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)


def test_secrets_are_private_without_the_help_of_a_umask(tmp_path, monkeypatch, caplog):
    umask = os.umask(0)
    try:
        with monkeypatch.context() as patch, caplog.at_level(logging.WARNING):
            patch.setattr(os, "umask", lambda _: 0)
            keygen(tmp_path, ["lab"])
    finally:
        os.umask(umask)
    modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.iterdir()}
    assert modes == {"lab.key": 0o644, "lab.key_secret": 0o600, "http.token": 0o600}
    assert not caplog.records
