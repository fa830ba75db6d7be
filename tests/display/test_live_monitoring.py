"""Monitoring and HTTP in a real service."""

import asyncio
import json
import time

import aiohttp
import h5py
import numpy as np
import pytest

from sim_device.optics import Optics
from sim_device.phantoms import flat
from tasstream import Client, Reconstructor, load_instrument
from tasstream.analysis.monitor import Monitor
from tasstream.wire.messages import Field, Frame
from tests.display.stage import get
from tests.display.test_feed import ask
from tests.support import PATIENCE_S, free_port, run, serve

INSTRUMENT = """
[grid]
shape = [20, 20]
x_cm = [-5, 5]
y_cm = [-5, 5]
[beams.parallel]
angles_deg = [0, 45, 90, 135]
per_view = 20
[lines]
species = "H2O"
transitions = [["a", 7185.6, 7.9e-22, 1045.06], ["b", 7444.36, 4.7e-23, 1790.0]]
[monitor.zones.core]
centre_cm = [0, 0]
radius_cm = 2
[monitor.alarms.hot]
on = "core.mean_T"
above = 1200
[monitor.alarms.out]
on = "flame_out"
below = 800
[monitor.alarms.quiet]
on = "silence"
above = 0.5
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "burner.toml").write_text(INSTRUMENT)
    return tmp_path / "burner.toml"


def flame(instrument):
    optics = Optics(instrument)
    return optics.absorbance(optics.sample(flat))


def test_alarms_are_published_logged_and_told_to_late_joiners(file):
    port, absorbance = free_port(), flame(load_instrument(file))
    with serve(file, http=f"127.0.0.1:{port}") as served:
        served.wait_for("status", lambda status: status["alarms"])  # silent from the start
        served.sender.send(Frame("r", 0, time.time(), absorbance))
        changes = [served.wait_for("alarm") for _ in range(3)]
        assert [(alarm["name"], alarm["active"], alarm["seq"]) for alarm in changes] == [
            ("hot", True, 0),
            ("quiet", False, 0),
            ("quiet", True, 0),
        ]
        with Client(served.publish) as late:
            status = late.receive(PATIENCE_S)
        assert [alarm["name"] for alarm in status["alarms"]] == ["hot", "quiet"]
        assert np.shape(json.loads(json.dumps(status))["layout"]["beams"]) == (80, 4)
        assert "alarm 'hot' raised: core.mean_T is" in served.log()

        assert get(port, "/healthz")[0] == 200
        latest = json.loads(get(port, "/api/latest")[1])
        assert latest["values"]["core.mean_T"] == changes[0]["value"]
        assert changes[0]["value"] == pytest.approx(1800, rel=0.1)
        lines = get(port, "/metrics")[1].splitlines()
        assert "tasstream_published_total 1.0" in lines
        assert 'tasstream_alarm_active{name="hot"} 1.0' in lines
        assert 'tasstream_alarm_active{name="out"} 0.0' in lines


def test_a_page_is_told_of_a_replay_with_its_first_field(file):
    port, absorbance = free_port(), flame(load_instrument(file))

    async def first_with_a_field(served):
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"http://127.0.0.1:{port}/feed") as page,
            asyncio.timeout(PATIENCE_S),
        ):
            served.sender.send(Frame("r", 0, time.time(), absorbance, replay=True))
            while "field" not in (head := (await ask(page))[0]):
                pass
            return head

    with serve(file, http=f"127.0.0.1:{port}") as served:
        assert asyncio.run(first_with_a_field(served))["replay"] is True


def test_a_recording_gives_the_values_and_alarms_of_the_live_run(file, tmp_path):
    file.write_text(INSTRUMENT.partition("[monitor.alarms.quiet]")[0])
    instrument = load_instrument(file)
    lit, port, values, alarms = flame(instrument), free_port(), [], []
    noise, flags = (
        np.random.default_rng(0),
        ("--record", tmp_path / "run.h5", "--max-age-ms", 60_000),
    )
    with serve(file, *flags, http=f"127.0.0.1:{port}") as served:
        for seq, gain in enumerate([1, 1.01, 0, 0, 0, np.nan, 1, 1, 1, 1]):
            absorbance = gain * lit + noise.normal(0, 1e-5, lit.shape)
            served.sender.send(Frame("r", seq, 1.8e9 + seq / 100, absorbance))
            while not isinstance(message := served.client.receive(PATIENCE_S), Field):
                if message["type"] == "alarm":
                    alarms.append((message["name"], message["active"], message["seq"]))
            values.append(list(json.loads(get(port, "/api/latest")[1])["values"].values()))
    assert run("reconstruct", tmp_path / "run.h5", "-o", tmp_path / "out.h5").returncode == 0
    with h5py.File(tmp_path / "out.h5") as result:
        np.testing.assert_allclose(result["monitor"], np.array(values, float), rtol=1e-5)
        table = result["alarms"]
        assert (
            list(zip(table["name"].asstr(), table["active"], table["seq"], strict=True)) == alarms
        )
    assert [active for name, active, _ in alarms if name == "out"] == [True, False]


@pytest.mark.parametrize(
    ("gain", "noise", "out"), [(0, 0, False), (0, 1e-5, True), (np.nan, 0, False), (1e9, 0, False)]
)
def test_with_the_real_solver_flame_out_is_told_from_a_failed_instrument(file, gain, noise, out):
    instrument = load_instrument(file)
    solver, monitor, lit = Reconstructor(instrument), Monitor(instrument), flame(instrument)
    noises = np.random.default_rng(0).normal(0, noise, (5, *lit.shape))
    for seq, absorbance in enumerate([lit, *(gain * lit + noises)]):
        frame = Frame("r", seq, seq / 100, absorbance)
        monitor.update(Field.of(frame, solver.solve(absorbance)))
    assert ("out" in [event.name for event in monitor.active]) == out
