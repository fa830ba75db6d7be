"""What can be checked of the compose file and the alert rules without a Docker engine."""

import contextlib
import http.client
import re
import shlex
import subprocess
import sys

import pytest
import yaml

from tasstream.transport.client import Client
from tests.sim.bench import running
from tests.support import PATIENCE_S, free_port


@pytest.fixture
def services(tool):
    return yaml.safe_load(tool("docker-compose", "config"))["services"]


def test_containers_are_confined_and_open_the_hosts_loopback_alone(services, deploy):
    assert set(services) == {"simulator", "service", "prometheus"}
    for service in services.values():
        assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"])
        assert all("127.0.0.1" in str(port) for port in service.get("ports", ()))
    dockerfile = (deploy / "Dockerfile").read_text()
    assert int(re.findall(r"^USER (\d+)", dockerfile, re.MULTILINE)[-1]) > 0
    for sources in re.findall(r"^COPY (?!--)(.*) \S+$", dockerfile, re.MULTILINE):
        assert all((deploy.parent / source).exists() for source in sources.split())


def test_the_composed_commands_yield_every_metric_that_a_rule_reads(
    services, deploy, tool, tmp_path
):
    ports = {port: str(free_port()) for port in ("5555", "5556", "8080")}

    def on_loopback(words):
        words = shlex.split(words) if isinstance(words, str) else words
        words = [re.sub(r"(0\.0\.0\.0|simulator):", "127.0.0.1:", word) for word in words]
        return [re.sub(r"(?<=:)\d{4}", lambda port: ports[port[0]], word) for word in words[1:]]

    service = services["service"]
    health = [sys.executable, *on_loopback(service["healthcheck"]["test"][1:])]
    assert subprocess.run(health, capture_output=True).returncode == 1
    (job,) = yaml.safe_load((deploy / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    with (
        running(*on_loopback(services["simulator"]["command"]), package="sim_device"),
        running(*on_loopback(service["command"]), "--record", tmp_path / "frames.h5"),
        Client(f"tcp://127.0.0.1:{ports['5556']}") as client,
        contextlib.closing(http.client.HTTPConnection(f"127.0.0.1:{ports['8080']}")) as scraper,
    ):
        client.next_field(PATIENCE_S)
        assert subprocess.run(health).returncode == 0
        scraper.request("GET", "/metrics", headers={"Host": job["static_configs"][0]["targets"][0]})
        metrics = scraper.getresponse().read().decode()
    tool("promtool", "check", "metrics", input=metrics)
    for name in set(re.findall(r"tasstream_\w+", (deploy / "prometheus/alerts.yml").read_text())):
        assert re.search(rf"\b{name}\b", metrics), name


HEALTHY = {
    "up{}": "1x40",
    "tasstream_healthy{}": "1x40",
    "tasstream_received_total{}": "0+1000x40",
    "tasstream_published_total{}": "0+990x40",
    "tasstream_dropped_total{}": "0+5x40",
    "tasstream_lost_total{}": "0+5x40",
    "tasstream_rejected_total{}": "0+5x40",
    'tasstream_fields_total{quality="good",}': "0+900x40",
    'tasstream_fields_total{quality="degraded",}': "0+90x40",
    "tasstream_dead_beams{}": "0x35 1x4",
    'tasstream_latency_seconds_bucket{le="0.2",}': "0+990x40",
    'tasstream_latency_seconds_bucket{le="0.5",}': "0+990x40",
    'tasstream_latency_seconds_bucket{le="+Inf",}': "0+990x40",
    "tasstream_recording_failed{}": "0x40",
    "tasstream_recording_dropped_total{}": "7x40",
    'tasstream_alarm_active{name="hot",}': "0x40",
    'tasstream_alarm_raised_total{name="hot",}': "0x5 3x34",
}
TROUBLES = [
    (None, {}),
    ("AlarmRaised", {'tasstream_alarm_raised_total{name="hot",}': "0x37 1x2"}),
    ("ServiceDown", {"up{}": "0x40"}),
    ("ServiceDown", {"tasstream_healthy{}": "0x40"}),
    ("NoFields", {"tasstream_published_total{}": "500x40"}),
    ("FramesShed", {"tasstream_dropped_total{}": "0+20x40"}),
    ("FramesLost", {"tasstream_lost_total{}": "0+20x40"}),
    ("FramesRejected", {"tasstream_rejected_total{}": "0+20x40"}),
    ("FieldsDoubtful", {'tasstream_fields_total{quality="good",}': "0+80x40"}),
    ("BeamsDead", {"tasstream_dead_beams{}": "1x40"}),
    ("LatencyHigh", {'tasstream_latency_seconds_bucket{le="0.2",}': "0+900x40"}),
    ("RecordingFailed", {"tasstream_recording_failed{}": "1x40"}),
    ("RecordingFailed", {"tasstream_recording_dropped_total{}": "0+1x40"}),
    ("AlarmRaised", {'tasstream_alarm_active{name="hot",}': "1x40"}),
]


def test_each_trouble_fires_its_own_alert_and_no_other(tool, deploy, tmp_path):
    def case(alert, changes):
        series = [
            {"series": name.replace("}", 'job="tasstream"}'), "values": values}
            for name, values in (HEALTHY | changes).items()
        ]
        firing = {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": "400s",
            "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else [],
        }
        return {"interval": "10s", "input_series": series, "promql_expr_test": [firing]}

    rules, file = deploy / "prometheus/alerts.yml", tmp_path / "cases.yml"
    cases = [case(*trouble) for trouble in TROUBLES]
    file.write_text(
        yaml.safe_dump({"rule_files": [str(rules)], "evaluation_interval": "10s", "tests": cases})
    )
    tool("promtool", "test", "rules", file)
    tool("promtool", "check", "config", "prometheus/prometheus.yml")
    assert set(re.findall(r"alert: (\w+)", rules.read_text())) <= {name for name, _ in TROUBLES}
