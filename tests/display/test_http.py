import json
import socket

import msgpack
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tasstream.display.guard import read_token
from tasstream.display.listening import serve_routes
from tasstream.errors import UserError
from tasstream.wire.codec import encode_field, pack
from tests.display.stage import LAYOUT, eventually, field, get, staged
from tests.support import free_endpoint, run

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec_WebSocket_Version": "13",
    "Sec_WebSocket_Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


def latest(stage, seq):
    def fetch():
        found = json.loads(get(stage.port, "/api/latest")[1], parse_constant=pytest.fail)
        return found.get("seq") == seq and found

    return eventually(fetch)


def metrics(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_the_newest_field_is_json_with_null_for_nan(stage):
    assert get(stage.port, "/api/latest")[0] == 404
    assert get(stage.port, "/healthz")[0] == 503
    temperature = np.random.default_rng(0).uniform(300, 2000, (150, 70)).astype("f4")
    temperature[0, 1] = np.nan
    stage.send(field(7, t=5.0, temperature=temperature, mole_fraction=temperature / 1e4))
    found = latest(stage, 7)
    assert found["temperature"][0][1] is None
    np.testing.assert_array_equal(np.array(found["temperature"], float), temperature)
    expected = {"type": "field", "v": 1, "run": "test", "t": 5.0, "quality": "good", "reasons": []}
    assert found | expected | {"residual": 0.01, "warm": True} == found
    assert get(stage.port, "/healthz")[0] == 200


def test_metrics_hold_counters_latency_values_and_alarms(stage):
    name = 'a."b"\\\n} 1'
    recording = {"file": "x.h5", "frames": 5, "dropped": 2, "error": "full"}
    stage.status(received=9, lost=3, recording=recording, alarms=[{"name": name, "active": True}])
    stage.send(field(0, t=field().t - 1000, quality="bad"))
    stage.send(encode_field(field(1, t=2e9, iterations=4), {"values": {f"{name}.mean_T": 1500}}))
    latest(stage, 1)
    found = metrics(stage.port)
    expected = {
        ("tasstream_received_total",): 9,
        ("tasstream_lost_total",): 3,
        ("tasstream_fields_total", "bad"): 1,
        ("tasstream_latency_seconds_bucket", "5.0"): 1,
        ("tasstream_latency_seconds_count",): 2,
        ("tasstream_iterations",): 4,
        ("tasstream_residual",): 0.01,
        ("tasstream_recording_dropped_total",): 2,
        ("tasstream_recording_failed",): 1,
        ("tasstream_value", name, "mean_T"): 1500,
        ("tasstream_alarm_active", name): 1,
    }
    assert {key: found.get(key) for key in expected} == expected
    stage.status(alarms=[])
    eventually(lambda: metrics(stage.port)["tasstream_alarm_active", name] == 0)


def test_view_outlives_malformed_messages_and_requests(stage):
    whole = msgpack.unpackb(encode_field(field()))
    status = {"type": "status", "received": 1, "name": "a", "alarms": [], "recording": {}}
    alarm = {"type": "alarm", "name": "a", "active": True, "t": 1.0, "text": "b"}
    for junk in (None, "text", b"\xff", -1, 2**63, float("nan"), [[]], [{"name": 1}], {1: 2}):
        for message in (whole | {"values": {}}, status | {"layout": LAYOUT}, alarm):
            for key in message:
                stage.send(msgpack.packb(message | {key: junk}))
        for key in (*LAYOUT, "zones", "probes"):
            stage.status(layout=LAYOUT | {key: junk})
        assert get(stage.port, "/metrics")[0] == 200
    stage.send(b"\xc1")
    stage.send(pack("field", {}))
    with socket.create_connection(("127.0.0.1", stage.port)) as link:
        link.sendall(b"this is not HTTP\r\n\r\n")
        assert b" 400 " in link.recv(100)
    stage.send(field(12345))
    latest(stage, 12345)
    assert metrics(stage.port)["tasstream_unreadable_total",] > 50


def test_foreign_hosts_and_origins_are_refused():
    with staged("--http-host", "Cell3.lab") as stage:
        port = stage.port
        for host in (f"localhost:{port}", f"[::1]:{port}", "cell3.lab"):
            assert get(port, "/", Host=host, Origin=f"http://{host}")[0] == 200
        for host in ("other.example", "localhost.example", "192.0.2.1", "a@localhost", "[", ""):
            assert get(port, "/metrics", Host=host)[0] == 403
        for origin in ("http://other.example", "null", f"http://127.0.0.1:{port + 1}"):
            assert get(port, "/metrics", Origin=origin)[0] == 403
            assert get(port, "/feed", Origin=origin, **UPGRADE)[0] == 403
        assert get(port, "/feed", Origin=stage.url[:-1], **UPGRADE)[0] == 101
        assert get(port, "/page/..%2Fguard.py")[0] == 404


def test_a_stranger_without_the_token_is_refused(tmp_path):
    (tmp_path / "token").write_text("open-sesame\r\n", "utf-8-sig")
    with staged("--http-token-file", tmp_path / "token") as stage:
        port = stage.port
        for headers in ({}, {"Authorization": "Bearer open-sesamé"}, {"Authorization": "Bearer"}):
            for path in ("/", "/?token=guess", "/metrics", "/api/latest", "/page/main.js"):
                assert get(port, path, **headers)[0] == 401
            assert get(port, "/feed", **headers, **UPGRADE)[0] == 401
        assert get(port, "/healthz")[0] == 503
        assert get(port, "/metrics", Authorization="Bearer open-sesame")[0] == 200
        cookie = get(port, "/?token=open-sesame")[2]["Set-Cookie"].split(";")[0]
        assert "sesame" not in cookie
        assert get(port, "/feed", Cookie=cookie, **UPGRADE)[0] == 101
        assert get(port, "/", Cookie=cookie[:-1])[0] == 401


@pytest.mark.parametrize("content", [None, b"", b" \n", b"two words", b"\xff\x00", b"a" * 5000])
def test_a_token_file_that_holds_no_token_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "token").write_bytes(content)
    with pytest.raises(UserError, match="tasstream keygen"):
        read_token(tmp_path / "token")


def test_a_wrong_or_busy_address_gets_one_message():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        busy = f"127.0.0.1:{holder.getsockname()[1]}"
        for address, words in ((busy, "the port is in use"), ("localhost", "write it like")):
            result = run("view", free_endpoint(), "--http", address)
            assert (result.returncode, result.stderr.count("\n")) == (2, 1)
            assert words in result.stderr


def test_counts_that_fall_are_exported_as_counters_that_do_not(stage):
    steps = (500, {"frames": 70}), (2, None), (5, {"frames": 10})
    for received, (lost, recording) in enumerate(steps, 1):
        learnt = {"frames": received}
        stage.status(received=received, lost=lost, recording=recording, calibration=learnt)
        eventually(lambda n=received: metrics(stage.port).get(("tasstream_received_total",)) == n)
    found = metrics(stage.port)
    assert (found["tasstream_lost_total",], found["tasstream_recording_frames_total",]) == (503, 80)
    assert found["tasstream_calibration_frames",] == 3


def test_another_port_of_a_named_host_is_another_site_but_a_proxy_is_not():
    with staged("--http-host", "cell3.lab", "--http-host", "cell4.lab:8443") as stage:
        direct, rewritten = f"cell3.lab:{stage.port}", f"127.0.0.1:{stage.port}"
        for origin, host, more, status in (
            (f"http://{direct}", direct, {}, 200),
            ("http://cell3.lab:9", direct, {}, 403),
            ("http://cell3.lab", direct, {}, 403),
            ("https://cell3.lab:9", "cell3.lab:8443", {}, 403),
            ("https://cell3.lab", direct, {}, 200),
            ("https://cell3.lab", rewritten, {}, 200),
            ("https://cell3.lab:8443", "cell3.lab", {}, 200),
            ("https://cell3.lab:8443", rewritten, {"X_Forwarded_Host": "cell3.lab:8443"}, 200),
            ("https://cell3.lab:9", rewritten, {"X_Forwarded_Host": "cell3.lab:8443"}, 403),
            ("https://cell3.lab:9", rewritten, {"Sec_Fetch_Site": "same-site"}, 403),
            ("https://cell4.lab:8443", rewritten, {}, 200),
            ("https://cell4.lab:9", rewritten, {}, 403),
            ("https://cell4.lab", rewritten, {}, 403),
        ):
            assert get(stage.port, "/", Origin=origin, Host=host, **more)[0] == status, origin


@pytest.mark.parametrize(("host", "warned"), [("cell3.lab", True), ("localhost:8443", False)])
async def test_a_name_for_a_proxy_without_a_token_gets_a_warning(caplog, host, warned):
    async with serve_routes([], "127.0.0.1:0", hosts=iter([host])):
        assert ("--http-token-file" in caplog.text) == warned
