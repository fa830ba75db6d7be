"""`sim-device verify` against a mock that shares no code with the service, and the service."""

import contextlib
import json
import os
import threading
import time
from xml.etree import ElementTree

import msgpack
import numpy as np
import pytest
import zmq

from sim_device.device import Device
from sim_device.verify.scoring import score
from sim_device.verify.trial import Trial
from tasstream.config.presets import water_lines
from tasstream.transport.client import Client
from tests.sim.bench import play, running, simulator
from tests.support import PATIENCE_S, free_endpoint, run

TRUE = np.array(play(1, phantom="gaussians")[0].moment.truth())
SCENARIO = """
name = "Zelle <3> & Prüfstand"
instrument = "two-line"
phantom = "gaussians"
duration_s = 0.3
limits = { latency_ms = 60000, recovery_s = 0.1 }
"""


def arrays(temperature, fraction, suffix=""):
    return {
        key + suffix: {
            "dtype": "<f8",
            "shape": values.shape,
            "data": values.astype("<f8").tobytes(),
        }
        for key, values in (("temperature", temperature), ("mole_fraction", fraction))
    }


@contextlib.contextmanager
def mock_service(source, flaw=lambda field: [field], miscount=0):
    """Answers each frame with the one flame that it knows, as changed by `flaw`."""
    stop = threading.Event()

    def work():
        counts = dict.fromkeys(("received", "published", "rejected", "dropped", "ignored"), 0)
        while not stop.is_set():
            if not frames.poll(20):
                out.send(msgpack.packb({"type": "status", "v": 1, **counts, "ignored": miscount}))
                continue
            frame = msgpack.unpackb(frames.recv())
            field = {key: frame[key] for key in ("v", "run", "seq", "t")} | arrays(*TRUE)
            field |= {"type": "field", "quality": "good", "reasons": [], "residual": 0, "warm": 1}
            for answer in flaw(field):
                out.send(msgpack.packb(answer))
            counts["received"] = counts["published"] = counts["received"] + 1

    with zmq.Context() as zm, zm.socket(zmq.SUB) as frames, zm.socket(zmq.PUB) as out:
        frames.linger = out.linger = 0
        frames.subscribe(b"")
        frames.connect(source)
        endpoint = f"tcp://127.0.0.1:{out.bind_to_random_port('tcp://127.0.0.1')}"
        thread = threading.Thread(target=work)
        thread.start()
        try:
            yield endpoint
        finally:
            stop.set()
            thread.join()


def misses(latency_ms=60_000, wait_s=PATIENCE_S, **mock):
    limits = {"latency_ms": latency_ms, "recovery_s": 0.05}
    playing = simulator(phantom="gaussians", duration_s=0.2, limits=limits)
    with (
        Device(playing, "tcp://127.0.0.1:*") as device,
        mock_service(device.endpoint, **mock) as fields,
        Client(fields) as client,
    ):
        checks = score(playing.scenario, Trial(playing).run(device, client, wait_s))
    return {c.name: c.detail for c in checks if not c.passed and c.name != "bench_slips"}


def at_frame_7(change):
    return lambda field: change(field) if field["seq"] == 7 else [field]


def with_bars(share, error=0.02):
    return lambda f: [f | arrays(*(1 + error) * TRUE) | arrays(*share * TRUE, "_sd")]


BOTH_COVERED = {"temperature_covered", "mole_fraction_covered"}
FLAWS = {
    "honest error bars": (with_bars(0.015), set()),
    "narrow error bars": (with_bars(0.005), BOTH_COVERED),
    "wide error bars": (with_bars(0.1), {"temperature_sd"}),
    "negative error bars": (with_bars(-0.015), {"wire_breaches"} | BOTH_COVERED),
    "error bars once": (at_frame_7(with_bars(0.015)), {"error_bars_sent"}),
    "none": (lambda f: [f], set()),
    "8% too hot": (lambda f: [f | arrays(1.08 * TRUE[0], TRUE[1])], {"temperature_error"}),
    "upside down": (
        lambda f: [f | arrays(*TRUE[:, ::-1])],
        {"temperature_error", "mole_fraction_error", "wrong_good"},
    ),
    "always doubtful": (lambda f: [f | {"quality": "degraded"}], {"good_share"}),
    "skips a frame": (at_frame_7(lambda f: []), {"loss"}),
    "answers twice": (at_frame_7(lambda f: [f, f]), {"wire_breaches"}),
    "stamps its own time": (at_frame_7(lambda f: [f | {"t": f["t"] + 1}]), {"wire_breaches"}),
    "sends rubbish": (at_frame_7(lambda f: [f, "rubbish"]), {"wire_breaches"}),
    "NaN in the region": (
        at_frame_7(lambda f: [f | arrays(*TRUE * np.nan)]),
        {"wire_breaches", "wrong_good", "temperature_error", "mole_fraction_error"},
    ),
}


@pytest.mark.parametrize("name", FLAWS)
def test_each_flaw_of_a_service_misses_its_own_checks(name):
    flaw, expected = FLAWS[name]
    assert set(misses(flaw=flaw)) == expected


def test_counters_that_do_not_add_up_miss():
    assert set(misses(miscount=1)) == {"uncounted"}


def test_a_slow_service_misses_its_latency():
    assert "latency_ms" in misses(20, flaw=at_frame_7(lambda f: time.sleep(0.1) or [f]))


def test_a_service_with_another_grid_is_told_so():
    assert "one instrument" in misses(flaw=lambda f: [f | arrays(*TRUE[:, :20])])["answers"]


def verify(
    folder,
    source,
    fields,
    *flags,
):
    (folder / "cell.toml").write_text(SCENARIO, "utf-8")
    ends = ("--publish", source, "--fields", fields)
    env = os.environ | {"PYTHONIOENCODING": "ascii"}  # a console that cannot show the name
    return run("verify", "cell.toml", *ends, *flags, package="sim_device", cwd=folder, env=env)


@pytest.mark.parametrize("name", ["none", "upside down"])
def test_the_status_the_text_and_both_reports_agree(tmp_path, name):
    source, (flaw, expected) = free_endpoint(), FLAWS[name]
    with mock_service(source, flaw) as fields:
        done = verify(tmp_path, source, fields, "--json", "r.json", "--junit", "out/r.xml")
    report = json.loads((tmp_path / "r.json").read_text())
    missed = {check["name"] for check in report["checks"] if not check["passed"]}
    assert missed - {"bench_slips"} == expected
    assert (done.returncode, report["passed"]) == ((1, False) if missed else (0, True))
    assert (report["frames"], report["fields"], done.stdout.count("MISS")) == (30, 30, len(missed))
    suite = ElementTree.parse(tmp_path / "out/r.xml").find("testsuite")
    assert (suite.get("name"), suite.get("failures")) == ("Zelle <3> & Prüfstand", str(len(missed)))
    failed = {case.get("name") for case in suite if case.find("failure") is not None}
    assert failed == {f"whole run: {name}" for name in missed}


def test_an_absent_service_misses_and_replaces_an_old_report(tmp_path):
    (tmp_path / "r.json").write_text('{\n  "format_version": 1, "passed": true}')
    done = verify(tmp_path, free_endpoint(), free_endpoint(), "--wait-s", 0, "--json", "r.json")
    assert done.returncode == 1
    assert "nothing subscribes" in done.stdout
    assert not json.loads((tmp_path / "r.json").read_text())["passed"]


def test_a_report_never_overwrites_another_kind_of_file(tmp_path):
    done = verify(tmp_path, free_endpoint(), free_endpoint(), "--json", "cell.toml")
    assert (done.returncode, (tmp_path / "cell.toml").read_text()) == (2, SCENARIO)


INSTRUMENT = """
grid = {{ shape = [24, 24], x_cm = [-5, 5], y_cm = [-5, 5] }}
beams.parallel = {{ angles_deg = {angles}, per_view = 24 }}
lines = {{ species = "H2O", transitions = {transitions} }}
"""


def test_the_real_service_is_accurate_only_where_its_instrument_file_is_right(tmp_path):
    """A file turned by a right angle fits the readings perfectly; only the truth shows it."""
    transitions = json.dumps(water_lines()["transitions"])
    for name, angles in ("right.toml", [0, 45, 90, 135]), ("turned.toml", [90, 135, 180, 225]):
        (tmp_path / name).write_text(INSTRUMENT.format(angles=angles, transitions=transitions))
    source, fields = free_endpoint(), free_endpoint()
    ends = ("--source", source, "--publish", fields, "--http", "off", "--max-age-ms", 60_000)

    def missed_with(name):
        flags = ("--instrument", name, "--json", "r.json", "--wait-s", PATIENCE_S)
        verify(tmp_path, source, fields, *flags)
        checks = json.loads((tmp_path / "r.json").read_text())["checks"]
        return {check["name"] for check in checks if not check["passed"]} - {"bench_slips"}

    with running("serve", tmp_path / "right.toml", *ends):
        assert missed_with("right.toml") == set()
        assert missed_with("turned.toml") == FLAWS["upside down"][1] | BOTH_COVERED
