"""A result whose every number is known, on the grid of `stage`."""

import contextlib
import os
import re
import signal
import subprocess

import numpy as np

from tasstream.analysis.monitor import Monitor
from tasstream.model.instrument import Instrument
from tasstream.storage import hdf5, result
from tasstream.storage.notes import Note, append_notes
from tests.display.stage import field, spot
from tests.support import PATIENCE_S, command

START, RATE_HZ, FRAMES = 1.8e9, 200, 2400
BAD = range(500, 520)
MARKUP = "<a href='x'>b</a>"
TABLES = {
    "name": "burner 3",
    "grid": {"shape": [20, 30], "x_cm": [-7.5, 7.5], "y_cm": [-5, 5]},
    "beams": {"parallel": {"angles_deg": [0, 90], "per_view": 4}},
    "lines": {
        "species": "H2O",
        "transitions": [["a", 7185.6, 7.9e-22, 1045.06], ["b", 7444.36, 4.7e-23, 1790.0]],
    },
    "monitor": {
        "probes": {MARKUP: {"x_cm": 4.25, "y_cm": 2.75}},
        "alarms": {"hot": {"on": f"{MARKUP}.T", "above": 1700}},
    },
}


def probe_K(row):
    """1500 K for 6 s and then 2000 K, with ±40 K at 25 Hz throughout."""
    return 1500 + 500 * (row >= FRAMES // 2) + 40 * np.sin(2 * np.pi * 25 * row / RATE_HZ)


def write_result(path, instrument, fields, notes=()):
    monitor = Monitor(instrument)
    result.create_result(path, instrument, {}, overwrite=False)
    with contextlib.closing(hdf5.Writer(path)) as writer, writer.transaction() as file:
        result.append_fields(file, fields, [monitor.update(one) for one in fields])
        append_notes(file, notes)
        result.finish(file)
    return path


def write_firing(path):
    """Bad fields hold 250 K, as a solver's do, and the error bar is 30 K everywhere."""
    shape, sd = spot(4.25, 2.75), np.full((20, 30), 30.0)
    fields = [
        field(
            row,
            t=START + row / RATE_HZ,
            temperature=250 + 0 * sd if row in BAD else 600 + (probe_K(row) - 600) * shape,
            temperature_sd=sd,
            quality="bad" if row in BAD else "good",
            reasons=("no fit",) if row in BAD else (),
        )
        for row in range(FRAMES)
    ]
    notes = [Note(START + 4, f"more fuel {MARKUP}"), Note(START + 7, "hot", "acknowledgement")]
    return write_result(path, Instrument.from_dict(TABLES, "the test"), fields, notes)


@contextlib.contextmanager
def viewed(path, *flags, ended_by=signal.SIGTERM, **popen):
    """The URL of `tasstream view` on a file. It must end cleanly."""
    line = command("view", path, "--http", "127.0.0.1:0", "--no-browser", *flags)
    if os.name == "posix":  # under `nohup`, the program would inherit a signal that is ignored
        popen["preexec_fn"] = lambda: signal.signal(ended_by, signal.SIG_DFL)
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, **popen) as process:
        try:
            while not (url := re.search(r"http://\S+", said := process.stderr.readline())):
                assert said, "it ended"
            yield url[0]
        finally:
            process.send_signal(ended_by)
            try:
                log = process.communicate(timeout=PATIENCE_S)[1]
            finally:
                process.kill()
    assert (process.returncode, "Traceback" in log) == (0, False), log
