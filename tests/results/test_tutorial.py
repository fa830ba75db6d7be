"""The tutorial, followed to the letter but for its ports, and the analysis page's examples."""

import csv
import re
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

from sim_device.phantoms import flicker
from tasstream import open_result
from tests.support import PATIENCE_S, command, free_endpoint, free_port, run

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder, and what each command printed."""
    folder, source, printed = tmp_path_factory.mktemp("tutorial"), free_endpoint(), {}
    service = None
    try:
        for language, name, text in BLOCK.findall((DOCS / "tutorial.md").read_text("utf-8")):
            if name:
                (folder / name).write_text(text, "utf-8")
            for line in text.splitlines() if language == "sh" else ():
                program, *args = shlex.split(line)
                if args[0] == "serve":
                    http = f"127.0.0.1:{free_port()}"
                    ports = "--source", source, "--publish", free_endpoint(), "--http", http
                    service = subprocess.Popen(command(*args, *ports), cwd=folder)
                    continue
                args += ["--publish", source] * (program == "sim-device")
                done = run(*args, package=program.replace("-", "_"), cwd=folder)
                assert done.returncode == 0, f"{line}\n{done.stderr}"
                printed[args[0]] = done.stdout
                if program == "sim-device":
                    service.send_signal(signal.SIGINT)
                    assert service.wait(PATIENCE_S) == 0
    finally:
        if service:
            service.kill()
            service.wait()
    return folder, printed


def examples(page, language):
    blocks = BLOCK.findall((DOCS / page).read_text("utf-8"))
    return [text for kind, _, text in blocks if kind == language]


def test_the_firing_has_what_the_tutorial_says(followed):
    folder, printed = followed
    for words in "5 lost from seq 100", "11: in ", "flame_out raised":
        assert words in printed["info"]
    assert open_result(folder / "fields.h5").between(4.4, 5).statistics().coverage.bad >= 25
    assert {"report.html", "mean.png", "flame.mp4", "flame.pvd"} < {
        p.name for p in folder.iterdir()
    }
    assert re.search(r"bare bead .* \+\d{3}", printed["compare"])


def test_the_statistics_are_the_simulated_flames(followed):
    with h5py.File(followed[0] / "stats.h5") as file:
        u, v = np.meshgrid(file["x"][:] / 5, file["y"][:] / 5)
        mean, rms = file["temperature_mean"][:], file["temperature_rms"][:]
        amplitude = file["oscillation/temperature_amplitude"][:]
    seconds, core = np.arange(400) / 100, np.hypot(u, v) < 0.6
    truth = np.array([flicker(u, v, t)[0] for t in seconds])
    true_amplitude = abs(2 * np.tensordot(np.exp(-6j * np.pi * seconds), truth, 1) / 400)
    for found, true, allowed in [
        (mean, truth.mean(0), 0.05),
        (rms, truth.std(0), 0.15),
        (amplitude, true_amplitude, 0.15),
    ]:
        assert np.linalg.norm((found - true)[core]) < allowed * np.linalg.norm(true[core])


def test_the_python_examples_run(followed, monkeypatch, capsys):
    monkeypatch.chdir(followed[0])
    for text in examples("tutorial.md", "python") + examples("analysis.md", "python"):
        exec(text, {})
    assert "puffing at 3.0 Hz" in capsys.readouterr().out


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_the_matlab_example_masks_as_stats_does(followed):
    folder = followed[0]
    assert run("export", "fields.h5", "-o", "fields.mat", cwd=folder).returncode == 0
    script = examples("analysis.md", "matlab")[0] + "csvwrite('mean.csv', T_mean);"
    subprocess.run(["octave-cli", "--eval", script], cwd=folder, check=True, timeout=PATIENCE_S)
    with (folder / "mean.csv").open() as file:
        found = np.array(list(csv.reader(file)), float)
    expected = open_result(folder / "fields.h5").statistics().temperature.mean
    np.testing.assert_allclose(found, expected, rtol=1e-5)
