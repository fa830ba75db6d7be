"""Frames, files and limits for the tests of storage."""

import contextlib
import functools
import resource
import subprocess
import time

import h5py
import numpy as np

from sim_device.optics import Optics, add_noise
from tasstream.config.instrument_file import load_instrument
from tasstream.storage.inputs import open_series
from tasstream.storage.recording import RecordingWriter
from tasstream.wire.messages import Frame
from tests.support import PATIENCE_S, command

T0 = 1.7e9
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
MONITOR = {
    "probes": {"=tip": {"x_cm": 0.0, "y_cm": 1.0}},
    "zones": {"flame": {"centre_cm": [0, 0], "radius_cm": 3}},
    "alarms": {"hot": {"on": "flame.mean_T", "above": 1300, "hysteresis": 20, "hold_s": 0.035}},
}


@functools.cache
def burner():
    """A small instrument on an oblong grid with a round region, and with things to monitor."""
    grid = {"shape": [14, 18], "x_cm": [-6, 6], "y_cm": [-5, 5], "radius_cm": 5.5}
    return load_instrument("two-line").replace(name="burner", grid=grid, monitor=MONITOR)


def flame(count, run="fire", first_seq=0, start_s=0.0):
    """Noisy frames at 100 a second, of a flame that swells and sinks every 0.6 s."""
    optics, rng = Optics(burner()), np.random.default_rng(first_seq)
    frames = []
    for index in range(count):
        t = start_s + index / 100
        peak = np.exp(-((optics.u - 0.1 * np.sin(9 * t)) ** 2 + optics.v**2) / 0.5)
        fields = 800 + (800 - 500 * np.cos(2 * np.pi * t / 0.6)) * peak, 0.04 + 0.1 * peak
        pressure = 1.2 if index % 7 == 3 else None
        readings = add_noise(optics.absorbance(fields, pressure), rng, 0.01).astype("f4")
        frames.append(Frame(run, first_seq + index, T0 + t, readings, pressure))
    return frames


def numbered(seqs, shape=(2, 32), run="count", dtype="f4"):
    """Frames at 1,000 a second, whose readings follow from their numbers."""
    pattern = np.arange(1, np.prod(shape) + 1).reshape(shape) / 7000
    return [
        Frame(run, seq, T0 + seq / 1000, (pattern * (1 + seq / 9973)).astype(dtype)) for seq in seqs
    ]


def write_recording(path, frames, instrument=None, **options):
    writer = RecordingWriter(path, instrument, **options)
    writer.start()
    writer.write(frames)
    writer.close()
    return path


def read_frames(path):
    with open_series(path) as series:
        return list(series.frames(range(len(series))))


def plain(frames):
    """Frames as values that compare exactly."""
    return [
        (f.run, f.seq, f.t, f.pressure_atm, f.absorbance.shape, f.absorbance.astype("f8").tobytes())
        for f in frames
    ]


def contents(path):
    """Every dataset of a file, as plain h5py reads it."""
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: found.update({name: item[()]} if hasattr(item, "shape") else {})
        )
    return found


def assert_same_contents(path, other):
    found, expected = contents(path), contents(other)
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], err_msg=name)


@contextlib.contextmanager
def started(*args, **options):
    """A running command, with its output as text; killed at the end if it still runs."""
    with subprocess.Popen(command(*args), **PIPES, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition):
    """For what gives no event to wait on, such as a file that another process writes."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.03)
    return value


def limit_file_size(process, size):
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
