"""What the solver learns of a flawed instrument, on its way to files, the status and metrics."""

import contextlib
import json

import numpy as np
import pytest
import xarray
from prometheus_client.parser import text_string_to_metric_families

from sim_device.optics import relative_error
from tasstream import Reconstructor
from tasstream.batch.job import Job
from tasstream.cli.commands.calibrate import calibrate
from tasstream.cli.commands.info import info
from tasstream.cli.commands.reconstruct import reconstruct
from tasstream.config.instrument_file import load_instrument
from tasstream.config.starter import starter_files
from tasstream.storage.calibration import read_calibration
from tasstream.wire.messages import Frame
from tests.display.stage import eventually, get
from tests.sim.bench import simulator
from tests.storage.streams import assert_same_contents, contents, write_recording
from tests.support import free_port, serve

COUNT = 900
MONITOR = {"probes": {"tip": {"x_cm": 1, "y_cm": 1}}, "zones": {"all": {}}}


@pytest.fixture(scope="module")
def firing(paper, tmp_path_factory):
    """The simulator, its ticks, their recording and its result."""
    playing = simulator(paper, phantom="swirl", noise=0.02, flaws="typical")
    ticks = [playing.tick() for _ in range(COUNT)]
    frames = [Frame("a", tick.seq, tick.seq / 100, tick.absorbance) for tick in ticks]
    path = tmp_path_factory.mktemp("firing") / "firing.h5"
    write_recording(path, frames, paper.replace(monitor=MONITOR))
    reconstruct(path, path.with_name("fields.h5"))
    return playing, ticks, path, path.with_name("fields.h5")


def likeness(found, true):
    return np.corrcoef(np.ravel(found), np.ravel(true))[0, 1]


def test_a_result_holds_what_was_learnt_and_info_says_it(firing, capsys):
    playing, _, _, result = firing
    learnt = read_calibration(result)
    assert likeness(learnt.reading_gain, playing.built.calibration.reading_gain) > 0.5
    with xarray.open_dataset(result, group="calibration") as group:
        assert group.reading_gain.dims == ("feature", "beam")
    info(result, as_json=True)
    summary = json.loads(capsys.readouterr().out)["calibration"]
    assert summary["beam_gain"] == pytest.approx(learnt.beam_gain, abs=1e-5)
    assert (summary["doubts"], summary["air_factor"]) == ([], None)
    info(result)
    assert f"7185.60 {learnt.feature_gain[4] - 1:+.1%}" in capsys.readouterr().out


def test_a_zones_error_bar_holds_the_truth_and_is_narrower_than_its_pixels(firing):
    _, ticks, _, result = firing
    with xarray.open_dataset(result) as fields:
        late = fields.isel(t=slice(-200, None)).load()
    mean, sd = (late.monitor.sel(quantity=f"all.mean_X{end}").values for end in ("", "_sd"))
    true = np.array([tick.moment.truth()[1].mean() for tick in ticks[-200:]])
    assert (np.abs(mean - true) < 3 * sd).all()
    assert (sd < late.mole_fraction_sd.mean(("y", "x"))).all()
    at_tip = late.temperature_sd.sel(x=1.125, y=1.125)
    np.testing.assert_array_equal(late.monitor.sel(quantity="tip.T_sd"), at_tip)


def test_a_job_that_is_stopped_while_it_learns_resumes_to_the_same_result(firing, monkeypatch):
    *_, recording, result = firing
    again = result.with_name("again.h5")

    def stop_early(job, writer, batch, real=Job._write):
        real(job, writer, batch)
        if job.done < 300:
            raise KeyboardInterrupt

    monkeypatch.setattr(Job, "_write", stop_early)
    with pytest.raises(KeyboardInterrupt):
        reconstruct(recording, again)
    for _ in range(300):
        with contextlib.suppress(KeyboardInterrupt):
            reconstruct(recording, again)
            break
    assert_same_contents(again, result)
    np.testing.assert_array_equal(read_calibration(again).gain, read_calibration(result).gain)


def test_with_a_stored_calibration_the_first_frame_is_already_right(firing, paper, tmp_path):
    _, ticks, recording, result = firing
    calibrate(recording, tmp_path / "calibration.toml")
    for name, text in starter_files(paper, "rig").items():
        named = '\n[calibration]\nfile = "calibration.toml"\n' * name.endswith(".toml")
        (tmp_path / name).write_text(text + named, "utf-8")
    last, truth = ticks[-1].absorbance, ticks[-1].moment.truth()[0]
    fresh, stored = (
        relative_error(Reconstructor(instrument).solve(last).temperature, truth)
        for instrument in (paper, load_instrument(tmp_path))
    )
    learnt = relative_error(contents(result)["temperature"][-1], truth)
    assert stored < min(fresh, 1.3 * learnt)


def test_the_status_and_the_metrics_show_it_and_say_when_it_is_implausible(paper):
    playing, port = simulator(paper, phantom="swirl", noise=0.02), free_port()
    gains = np.where(np.arange(10) == 4, 1.2, 1)[:, None]
    with serve("paper", http=f"127.0.0.1:{port}") as served:
        assert served.client.status["calibration"] is None
        for seq in range(600):
            served.ask(seq, gains * playing.tick().absorbance)
        learnt = served.wait_for("status", lambda s: s["published"] == 600)["calibration"]
        assert learnt["feature_gain"][4] > 1.12 and "7185.60" in " ".join(learnt["doubts"])
        eventually(lambda: "tasstream_calibration_implausible 1" in get(port, "/metrics")[1])
        families = {
            f.name: f.samples for f in text_string_to_metric_families(get(port, "/metrics")[1])
        }
        assert families["tasstream_calibration_feature_gain"][4].value > 1.12
        assert "implausible" in served.log()
