"""Scans through the commands, as processes."""

import json
import subprocess
import time

import h5py
import numpy as np
from PIL import Image

from tasstream.wire.messages import Scan
from tests.display.stage import eventually, get
from tests.display.test_demo import demo
from tests.support import PATIENCE_S, command, free_endpoint, run, serve


def test_served_scans_are_answered_recorded_replayed_and_fitted_again(tmp_path, shot):
    scans = shot.scans.copy()
    scans[3, 0, 7] = np.minimum(scans[3, 0, 7], np.median(scans[3, 0, 7]))
    with serve("scans", "--record", tmp_path / "live.h5") as served:
        fields = []
        for seq, scan in enumerate(scans):
            served.sender.send(Scan("r", seq, time.time(), scan))
            fields.append(served.client.next_field(PATIENCE_S))
        served.sender.send(Scan("r", 8, time.time(), scans[0, :, :, 1:]))
        status = served.wait_for("status", lambda status: status["rejected"])
    assert (status["received"], status["published"], status["scans"]["fitted"]) == (9, 8, 8)
    assert "as many samples as a scan" in status["last_rejection"]
    assert fields[3].quality == "degraded"
    assert any("7185.60 on beam 7: the scan is clipped" in text for text in fields[3].reasons)

    endpoint = free_endpoint()
    with subprocess.Popen(command("replay", tmp_path / "live.h5", "--publish", endpoint)) as replay:
        assert run("record", endpoint, tmp_path / "raw.h5", "--frames", 8).returncode == 0
        assert replay.wait(PATIENCE_S) == 0
    fitted = run("fit", "raw.h5", "--instrument", "scans", "-o", "frames.h5", cwd=tmp_path)
    assert "8 frames, 511 readings fitted, 1 missing" in fitted.stdout
    assert "in 1 of 8 frames, no reading of feature 7185.60 on beam 7" in fitted.stdout
    with h5py.File(tmp_path / "live.h5") as live, h5py.File(tmp_path / "frames.h5") as again:
        np.testing.assert_array_equal(live["intensity"], scans)
        for name in "absorbance", "absorbance_sd", "t":
            np.testing.assert_allclose(live[name], again[name], rtol=1e-5)

    np.save(tmp_path / "scans.npy", scans)
    done = run("reconstruct", "scans.npy", "--instrument", "scans", "-o", "out.h5", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    with h5py.File(tmp_path / "out.h5") as result:
        np.testing.assert_allclose(result["temperature"][-1], fields[-1].temperature, rtol=1e-3)
        assert b"clipped" in result["reasons"][3]


def test_fit_writes_nothing_if_no_scan_gives_a_reading(tmp_path, shot):
    np.save(tmp_path / "dark.npy", np.full_like(shot.scans, 300))
    done = run("fit", "dark.npy", "--instrument", "scans", "-o", "out.h5", cwd=tmp_path)
    assert done.returncode == 2 and "the scan is dark" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["dark.npy"]


def test_check_names_a_blocked_beam_and_draws_the_fit(tmp_path, shot):
    scans = shot.scans.copy()
    scans[:, :, 20] = 300
    np.save(tmp_path / "scans.npy", scans)
    done = run("check", "scans", "--scans", "scans.npy", "--picture", "fit.png", cwd=tmp_path)
    assert "in 8 of 8 frames, no reading on beam 20" in done.stdout
    with Image.open(tmp_path / "fit.png") as picture:
        pixels = np.asarray(picture.convert("RGB"))
    assert (pixels == (214, 39, 40)).all(axis=2).sum() > 500  # the fitted lines


def test_the_demo_runs_from_scans():
    with demo("--scans") as (_, url):
        port = int(url.split(":")[2][:-1])
        eventually(lambda: get(port, "/api/latest")[0] == 200)
        field = json.loads(get(port, "/api/latest")[1])
    assert field["quality"] != "bad"
    assert 1200 < np.max(field["temperature"]) < 2800
