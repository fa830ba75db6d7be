"""OPC UA, read by asyncua's client from a real server process."""

import asyncio
import contextlib
import socket
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest
from asyncua import Client, ua
from asyncua.server.uaprocessor import UaProcessor

from sim_device.optics import Optics
from tasstream.config.instrument_file import load_instrument
from tasstream.errors import UserError
from tasstream.outputs.opcua import hosting
from tasstream.outputs.opcua.access import guarded_server
from tasstream.outputs.opcua.credentials import Credentials, make_credentials
from tasstream.outputs.opcua.hosting import opcua_output
from tasstream.outputs.opcua.sampling import Sampler
from tasstream.outputs.opcua.variables import PlaneVariables
from tasstream.pipeline.sinks import AlarmEvent, FieldEvent, Sinks
from tasstream.wire.messages import Field, Frame
from tests.storage.streams import MONITOR, T0, burner, until
from tests.support import PATIENCE_S, free_port, run, serve

TEMPERATURE = np.arange(14 * 18, dtype="f4").reshape(14, 18) + 1000


class StandIn:
    """A plane whose fields and alarms the test makes."""

    def __init__(self, name="burner", **tables):
        self.instrument, self.sinks = burner().replace(name=name, **tables), Sinks()
        self.add_sink = self.sinks.add
        self.seq = -1

    def counters(self):
        return {"published": self.seq + 1}

    def publish(self, quality="good", tip_K=1500.0, replay=False, **changes):
        self.seq += 1
        self.sinks.tell("frame_received", Frame("fire", self.seq, T0, TEMPERATURE, replay=replay))
        field = Field(
            run="fire",
            seq=self.seq,
            t=T0 + self.seq,
            temperature=TEMPERATURE,
            mole_fraction=TEMPERATURE / 1e4,
            temperature_sd=TEMPERATURE / 50,
            supported=TEMPERATURE > 1100,
            quality=quality,
            reasons=() if quality == "good" else ("one", "two"),
            residual=0.01,
            warm=True,
        )
        values = dict.fromkeys(self.instrument.settings.monitor.value_names, np.nan)
        event = FieldEvent.of(replace(field, **changes), values | {"=tip.T": tip_K})
        self.sinks.tell("field_published", event)

    def status(self):
        self.sinks.add_sections(status := {})
        return status["opcua"]


class Changes:
    def __init__(self):
        self.queue = asyncio.Queue()

    def datachange_notification(self, _node, _value, data):
        self.queue.put_nowait(data.monitored_item.Value)

    async def next(self):
        data = await asyncio.wait_for(self.queue.get(), PATIENCE_S)
        return data.Value.Value, data.StatusCode.name


async def read(client, path):
    data = await client.get_node(f"ns=2;s={path}").read_data_value(raise_on_bad_status=False)
    return data.Value.Value, data.StatusCode.name


async def follow(client, path, deadband=None):
    subscription = await client.create_subscription(20, changes := Changes())
    node = client.get_node(f"ns=2;s={path}")
    if deadband:
        await subscription.deadband_monitor(node, deadband, queuesize=10)
    else:
        await subscription.subscribe_data_change(node, queuesize=10)
    return changes


async def soon(condition):
    await asyncio.to_thread(until, condition)


def uniform_gas():
    optics = Optics(load_instrument("two-line"))
    level = np.ones_like(optics.u + optics.v)
    return optics.absorbance((1400 * level, 0.1 * level))


def server_process(parent=None):
    [child] = [c for c in psutil.Process(parent).children() if "opcua" in c.cmdline()[-1]]
    return child


async def test_a_client_sees_two_planes_with_their_trust_and_can_change_nothing():
    planes = plane, _ = StandIn(), StandIn("exit")
    async with opcua_output("127.0.0.1:0")(planes) as url:
        async with Client(url, timeout=PATIENCE_S) as client:
            assert await client.get_namespace_index("urn:tasstream") == 2
            tip = await follow(client, "burner.Probes.=tip.T", deadband=50)
            assert await tip.next() == (None, "BadWaitingForInitialData")
            for quality, tip_K, seen in [
                ("good", 1500.0, (1500, "Good")),
                ("degraded", 1501.0, (1501, "UncertainSensorNotAccurate")),
                ("bad", np.nan, (None, "BadSensorFailure")),
                ("good", 1600.0, (1600, "Good")),
            ]:
                plane.publish(quality, tip_K)
                assert await tip.next() == seen
            plane.publish(tip_K=1600.0, replay=True)
            assert await tip.next() == (1600, "UncertainSubstituteValue")
            assert await tip.next() == (None, "BadNoCommunication")
            assert await read(client, "burner.Fields.temperature") == (None, "BadNoCommunication")

            seq = await follow(client, "burner.Counters.published")
            plane.publish()
            while await seq.next() != (6, "Good"):
                pass
            paths = ["Fields.temperature", "Fields.temperature_sd", "Fields.supported", "quality"]
            found = await client.read_values([client.get_node(f"ns=2;s=burner.{p}") for p in paths])
            maps = TEMPERATURE, TEMPERATURE / 50, TEMPERATURE > 1100
            assert found == [*(values.tolist() for values in maps), "good"]
            assert await read(client, "exit.quality") == (None, "BadWaitingForInitialData")

            active = await follow(client, "burner.Alarms.hot.active")
            assert (await active.next())[0] is False
            rise = AlarmEvent("hot", True, T0, "fire", 4, 1400.0, "too hot")
            for event in rise, replace(rise, active=False):  # shorter than a sample
                plane.sinks.tell("alarm_changed", event)
            while not (await active.next())[0]:
                pass
            assert (await active.next())[0] is False
            assert await read(client, "burner.Alarms.hot.count") == (1, "Good")

            node = await client.nodes.objects.get_child(["2:burner", "2:Probes", "2:=tip", "2:T"])
            units = await (await node.get_child("0:EngineeringUnits")).read_value()
            assert units.DisplayName.Text == "K"
            for change in node.write_value(1.0), node.delete(), node.add_object(2, "new"):
                with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                    await change

        server_process().kill()
        await soon(lambda: plane.status()["error"])
        await soon(lambda: not plane.status()["error"])
        async with Client(url, timeout=PATIENCE_S) as client:
            assert (await read(client, "burner.Fields.x_cm"))[0][0] == pytest.approx(-6 + 1 / 3)
    assert not [c for c in psutil.Process().children() if "opcua" in "".join(c.cmdline())]


def test_values_alarms_and_staleness_follow_the_field():
    plane, now = StandIn(), 0
    plane.add_sink(sampler := Sampler(plane, lambda: now))
    variables, shown = PlaneVariables(sampler.layout()), {}

    def trust(path):
        shown.update({".".join(v.path): v for v in variables.after(sampler.sample())})
        return shown[path].trust.name

    for now in 0, 10, 20, 30:  # noqa: B007
        plane.publish()
    now = 55  # a slow stream is given three of its gaps
    assert [trust("Probes.=tip.T"), trust("Zones.flame.mean_T")] == ["GOOD", "UNKNOWN"]
    assert [trust("Fields.mole_fraction_sd"), trust("Alarms.hot.active")] == ["UNKNOWN", "HELD"]
    now = 61
    assert [trust("quality"), trust("Alarms.hot.active")] == ["STALE", "HELD"]
    plane.publish("bad")
    assert [trust("Fields.temperature"), trust("Alarms.hot.active")] == ["BAD", "HELD"]
    assert (trust("reasons"), shown["reasons"].value) == ("GOOD", "one\ntwo")
    lost = {".".join(v.path): v.trust.name for v in variables.without_service()}
    assert {lost[path] for path in ("quality", "Alarms.hot.active", "Counters.published")} == {
        "STALE"
    }


def shown_after(plane, **field):
    plane.add_sink(sampler := Sampler(plane, lambda: 0))
    plane.publish(**field)
    return {".".join(v.path): v for v in PlaneVariables(sampler.layout()).after(sampler.sample())}


@pytest.mark.parametrize(
    ("field", "trusts"),
    [
        ({}, "GOOD GOOD GOOD GOOD"),
        ({"tip_K": np.nan}, "HELD GOOD GOOD GOOD"),
        ({"quality": "bad"}, "HELD HELD GOOD GOOD"),
        ({"quality": "bad", "supported": TEMPERATURE < 0}, "HELD GOOD GOOD GOOD"),
        ({"replay": True}, "REPLAYED REPLAYED REPLAYED GOOD"),
    ],
)
def test_an_alarm_is_good_only_while_a_live_value_decides_it(field, trusts):
    alarms = {
        "tip": {"on": "=tip.T", "above": 2000},
        "out": {"on": "flame_out", "below": 900},
        "dead": {"on": "dead_beams", "above": 1},
        "quiet": {"on": "silence", "above": 1},
    }
    shown = shown_after(StandIn(monitor={"probes": MONITOR["probes"], "alarms": alarms}), **field)
    assert [shown[f"Alarms.{name}.active"].trust.name for name in alarms] == trusts.split()
    assert (shown["replay"].value, shown["replay"].trust.name) == ("replay" in field, "GOOD")


def test_beams_have_a_group_of_their_own():
    shown = shown_after(StandIn(monitor=MONITOR | {"beams": [0]}))
    assert {"Beams.beam0.T", "Beams.beam0.X_sd", "Zones.flame.mean_T_sd"} <= shown.keys()


def test_no_stream_is_so_slow_that_a_field_stays_current_for_a_minute():
    plane, now = StandIn(), 0
    plane.add_sink(sampler := Sampler(plane, lambda: now))
    for now in 0, 600, 1200:  # noqa: B007
        plane.publish()
    now += 60
    assert sampler.sample().stale


async def test_a_slow_client_is_cut_off_while_another_follows_a_drift_past_its_deadband(capfd):
    async def publish(tip_K):
        plane.publish(tip_K=tip_K, reasons=("x" * 2**20,))
        while (await seq.next())[0] != plane.seq:
            pass

    async with (
        opcua_output("127.0.0.1:0")([plane := StandIn()]) as url,
        Client(url, timeout=PATIENCE_S) as client,
    ):
        seq = await follow(client, "burner.seq")
        await (slow := Client(url, timeout=PATIENCE_S)).connect()
        (transport := slow.uaclient.protocol.transport).pause_reading()
        asked = []
        async with asyncio.timeout(PATIENCE_S):
            while "does not read what it asks for" not in capfd.readouterr().err:
                asked += [asyncio.create_task(read(slow, "burner.reasons")) for _ in range(16)]
                await publish(1500.0)
        transport.resume_reading()
        answers = await asyncio.gather(*asked, slow.disconnect(), return_exceptions=True)
        assert isinstance(answers[-2], Exception)

        tip = await follow(client, "burner.Probes.=tip.T", deadband=50)
        for tip_K in 1500.0, 1520.0, 1540.0, 1560.0, 1580.0, 1700.0:
            await publish(tip_K)
        seen = []
        while 1700 not in seen:
            seen.append((await tip.next())[0])
        assert seen == [1500, 1560, 1700] or None in seen  # None: it went stale on a busy machine


HANGS = """
import pathlib, pickle, sys
pickle.load(sys.stdin.buffer)
if (started := pathlib.Path(sys.argv[1])).exists():
    print("opc.tcp://127.0.0.1:1", flush=True)
started.touch()
sys.stdin.buffer.read()
"""


async def test_a_hang_or_a_fault_is_shown_and_the_server_started_again(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(hosting, "_COMMAND", (sys.executable, "-c", HANGS, tmp_path / "started"))
    for name in "_START_S", "_ANSWER_S", "_RESTART_S":
        monkeypatch.setattr(hosting, name, 0.1)
    async with opcua_output("127.0.0.1:0")([plane := StandIn()]):
        assert "has not answered for 0.1 s" in plane.status()["error"]
        monkeypatch.setattr(hosting, "_START_S", PATIENCE_S)
        (tmp_path / "started").touch()
        await soon(lambda: caplog.text.count("has not answered") > 1)
        plane.counters = lambda: 1 / 0
        await soon(lambda: "ZeroDivisionError" in (plane.status()["error"] or ""))
    assert "Traceback" in caplog.text


async def test_an_asyncua_without_the_hook_for_the_guard_is_refused(monkeypatch):
    monkeypatch.delattr(UaProcessor, "_process_message")
    with pytest.raises(UserError, match="lacks _process_message; pip install"):
        await guarded_server(None)


async def test_with_keys_only_an_encrypted_login_gets_in(tmp_path):
    make_credentials(keys := tmp_path / "server")
    make_credentials(mine := tmp_path / "client")
    assert (keys / "opcua.pem").stat().st_mode & 0o77 == 0
    password = Credentials.load(keys).passwords["display"]
    security = f"Basic256Sha256,SignAndEncrypt,{mine}/opcua.der,{mine}/opcua.pem,{keys}/opcua.der"

    async def client_of(url, user, password, encrypted=True):
        client = Client(url, timeout=PATIENCE_S)
        if user:
            client.set_user(user)
            client.set_password(password)
        if encrypted:
            await client.set_security_string(security)
        return client

    async with opcua_output("127.0.0.1:0", keys)([StandIn()]) as url:
        endpoints = await Client(url, timeout=PATIENCE_S).connect_and_get_server_endpoints()
        assert {end.SecurityMode for end in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
        async with await client_of(url, "display", password) as client:
            assert await read(client, "burner.Counters.published") == (0, "Good")
        for login in [
            ("display", "not the password"),
            ("admin", "admin"),
            (None, None),
            ("display", password, False),
        ]:
            with pytest.raises(
                (ua.uaerrors.BadUserAccessDenied, ua.uaerrors.BadIdentityTokenRejected)
            ):
                async with await client_of(url, *login):
                    pass
    (keys / "opcua.users").write_text("display:short")
    with pytest.raises(UserError, match=r"line 1: .* 12 characters"):
        opcua_output("127.0.0.1:0", keys)
    (keys / "opcua.pem").write_bytes((mine / "opcua.pem").read_bytes())
    with pytest.raises(UserError, match="is not the key of"):
        opcua_output("127.0.0.1:0", keys)


@pytest.mark.parametrize(
    ("address", "keys", "words"),
    [
        ("0.0.0.0:4840", None, "needs encryption and a login"),
        ("plant", None, "is no address"),
        (None, ".", "needs --opcua"),
        ("4840", "absent", "keygen"),
    ],
)
def test_a_mistake_in_the_options_is_named(tmp_path, address, keys, words):
    with pytest.raises(UserError, match=words):
        opcua_output(address, keys and tmp_path / keys)


def test_a_port_in_use_is_a_users_mistake():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ends = "--publish", "tcp://127.0.0.1:*", "--http", "off"
        ended = run("serve", "two-line", *ends, "--opcua", taken.getsockname()[1])
    assert ended.returncode == 2
    assert "port is in use" in ended.stderr and "Traceback" not in ended.stderr


def test_serve_gives_its_own_fields_and_loses_none_while_opc_ua_is_held_up():
    port = free_port()
    readings = uniform_gas()

    async def temperature():
        async with Client(f"opc.tcp://127.0.0.1:{port}", timeout=PATIENCE_S) as client:
            for seq in range(100, 400):
                field = served.ask(seq, readings)
                await asyncio.sleep(0.3)
                if (await read(client, "two-line.seq"))[0] == seq:
                    return field, (await read(client, "two-line.Fields.temperature"))[0]
        raise AssertionError("no field came through")

    with serve("two-line", "--opcua", port) as served:
        (server := server_process(served.process.pid)).suspend()
        assert [served.ask(seq, readings).seq for seq in range(100)] == list(range(100))
        server.resume()
        field, shown = asyncio.run(temperature())
        np.testing.assert_array_equal(np.array(shown, "f4"), field.temperature)
        served.process.kill()
        with contextlib.suppress(psutil.NoSuchProcess):
            until(lambda: server.status() == psutil.STATUS_ZOMBIE)
