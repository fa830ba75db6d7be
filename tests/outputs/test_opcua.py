"""OPC UA, read by asyncua's client from a real server process."""

import asyncio
import contextlib
import socket
from dataclasses import replace

import numpy as np
import psutil
import pytest
from asyncua import Client, ua

from sim_device.optics import Optics
from tasstream.config.instrument_file import load_instrument
from tasstream.errors import UserError
from tasstream.outputs.opcua.credentials import Credentials, make_credentials
from tasstream.outputs.opcua.hosting import opcua_output
from tasstream.outputs.opcua.sampling import Sampler
from tasstream.outputs.opcua.variables import PlaneVariables
from tasstream.pipeline.sinks import AlarmEvent, FieldEvent, Sinks
from tasstream.wire.messages import Field
from tests.storage.streams import T0, burner, until
from tests.support import PATIENCE_S, free_port, run, serve

TEMPERATURE = np.arange(14 * 18, dtype="f4").reshape(14, 18) + 1000


class StandIn:
    """A plane whose fields and alarms the test makes."""

    def __init__(self, name="burner"):
        self.instrument, self.sinks = burner().replace(name=name), Sinks()
        self.add_sink = self.sinks.add
        self.seq = -1

    def counters(self):
        return {"published": self.seq + 1}

    def publish(self, quality="good", tip_K=1500.0):
        self.seq += 1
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
        self.sinks.tell("field_published", FieldEvent.of(field, values | {"=tip.T": tip_K}))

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
            assert await tip.next() == (None, "BadNoCommunication")
            assert await read(client, "burner.Fields.temperature") == (None, "BadNoCommunication")

            seq = await follow(client, "burner.Counters.published")
            plane.publish()
            while await seq.next() != (5, "Good"):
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
        for ended in True, False:
            async with asyncio.timeout(PATIENCE_S):
                while bool(plane.status()["error"]) != ended:  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
        async with Client(url, timeout=PATIENCE_S) as client:
            assert (await read(client, "burner.Fields.x_cm"))[0][0] == pytest.approx(-6 + 1 / 3)
    assert not [c for c in psutil.Process().children() if "opcua" in "".join(c.cmdline())]


def test_values_alarms_and_staleness_follow_the_field():
    plane, now = StandIn(), 0
    plane.add_sink(sampler := Sampler(plane, lambda: now))
    variables, shown = PlaneVariables(sampler.layout("burner")), {}

    def trust(path):
        shown.update({".".join(v.path): v for v in variables.after(sampler.sample())})
        return shown[path].trust.name

    for now in 0, 10, 20, 30:  # noqa: B007
        plane.publish()
    now = 55  # a slow stream is given three of its gaps
    assert [trust("Probes.=tip.T"), trust("Zones.flame.mean_T")] == ["GOOD", "UNKNOWN"]
    assert [trust("Fields.mole_fraction_sd"), trust("Alarms.hot.active")] == ["UNKNOWN", "GOOD"]
    now = 61
    assert [trust("quality"), trust("Alarms.hot.active")] == ["STALE", "HELD"]
    plane.publish("bad")
    assert [trust("Fields.temperature"), trust("Alarms.hot.active")] == ["BAD", "HELD"]
    assert (trust("reasons"), shown["reasons"].value) == ("GOOD", "one\ntwo")
    lost = {".".join(v.path): v.trust.name for v in variables.without_service()}
    assert {lost[path] for path in ("quality", "Alarms.hot.active", "Counters.published")} == {
        "STALE"
    }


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
