"""Simulators without sockets, and commands that run beside a test."""

import contextlib
import subprocess
import tempfile

import numpy as np

from sim_device.scenario import Scenario
from sim_device.simulator import Simulator
from tasstream.config.instrument_file import load_instrument
from tests.support import command

SMALL = load_instrument("two-line")


def simulator(instrument=SMALL, **scenario):
    """A still flame without noise at 100 frames/s, unless told otherwise."""
    return Simulator(instrument, Scenario.parse({"phantom": "flat", "noise": 0} | scenario, "test"))


def play(count, **scenario):
    playing = simulator(**scenario)
    return [playing.tick() for _ in range(count)]


def readings(ticks):
    return np.array([tick.absorbance for tick in ticks])


@contextlib.contextmanager
def running(*args, package="tasstream", **options):
    """A command's process. Its log is printed at the end, for pytest to show on a failure."""
    with (
        tempfile.TemporaryFile("a+") as log,
        subprocess.Popen(command(*args, package=package), stderr=log, **options) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(20)
            process.kill()
            log.seek(0)
            print(log.read())
