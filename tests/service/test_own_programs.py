"""Services that other programs put together: with observers, and as the manual shows."""

import asyncio
import contextlib
import dataclasses
import json
import re
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from urllib.request import urlopen

import numpy as np

from tasstream import AsyncClient, Client, Field, Reconstructor, load_instrument
from tasstream.display.hosting import host_display
from tasstream.model.reconstruction import Reconstruction
from tasstream.pipeline.monitoring import LiveMonitor
from tasstream.pipeline.sinks import Sink
from tasstream.pipeline.stages import Pipeline
from tasstream.service.monitoring import MonitoringObserver
from tasstream.service.plane import Plane
from tasstream.service.recording import RecordingObserver
from tasstream.service.server import Observer, Service
from tasstream.storage.stored import Stored
from tasstream.transport.sender import Sender
from tasstream.transport.sockets import Sockets
from tasstream.wire.codec import encode_field
from tasstream.wire.messages import Frame
from tests.support import PATIENCE_S, free_endpoint

ANY = "tcp://127.0.0.1:*"
SMALL = load_instrument("two-line")
GAS = np.outer(SMALL.lines.strengths(1200.0), 0.1 * SMALL.inside_cm)


async def test_observers_add_to_messages_in_their_order(tmp_path):
    class Celsius(Observer):
        def on_field(self, field, extras):
            extras["values"]["all.mean_C"] = extras["values"]["all.mean_T"] - 273

        def on_status(self, status):
            status["seen"] = len(status["alarms"])

    def get(url):
        with urlopen(url, timeout=PATIENCE_S) as answer:
            return answer.read().decode()

    alarms = {"hot": {"on": "all.mean_T", "above": 900}, "quiet": {"on": "silence", "above": 0.1}}
    instrument = SMALL.replace(monitor={"zones": {"all": {}}, "alarms": alarms})
    recording, heard = RecordingObserver(tmp_path / "fire.h5", instrument), []
    with Sockets() as sockets, Sender(ANY) as sender, recording:
        service = Service(Reconstructor(instrument), sockets, sender.endpoint, ANY)
        service.observers += [recording, monitor := MonitoringObserver(service), Celsius()]
        monitor.listeners.append(heard.append)
        async with (
            host_display(service, "127.0.0.1:0") as url,
            AsyncClient(service.endpoint) as client,
            asyncio.timeout(PATIENCE_S),
        ):
            task = asyncio.create_task(service.run())
            assert await asyncio.to_thread(sender.wait_for_subscriber, PATIENCE_S)
            sender.send(Frame("r", 0, time.time(), GAS))
            while isinstance(last := await client.receive(), Field) or last.get("seen") != 2:
                pass
            values = json.loads(await asyncio.to_thread(get, url + "api/latest"))["values"]
            metrics = await asyncio.to_thread(get, url + "metrics")
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task
    assert values["all.mean_C"] == values["all.mean_T"] - 273
    assert 'tasstream_alarm_active{name="hot"} 1.0' in metrics
    assert {alarm["name"] for alarm in heard} == {"hot", "quiet"}
    assert "recording" in last
    assert len(Stored(tmp_path / "fire.h5")) == 1


def test_the_manuals_sink_adds_to_the_status():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    code, publish = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], free_endpoint()
    with Sender(ANY) as sender, Client(publish) as client:
        ends = {"tcp://127.0.0.1:5555": sender.endpoint, "tcp://127.0.0.1:5556": publish}
        code = re.sub(r"tcp://[\d.:]+", lambda match: ends[match[0]], code)
        with subprocess.Popen([sys.executable, "-c", code]) as process:
            try:
                assert client.receive(PATIENCE_S)["bad_fields"] == 0
                assert sender.wait_for_subscriber(PATIENCE_S)
                sender.send(Frame("r", 0, time.time(), GAS * np.nan))
                assert client.next_field(PATIENCE_S).quality == "bad"
                assert client.receive(PATIENCE_S)["bad_fields"] == 1
            finally:
                process.terminate()


def test_a_result_of_a_programs_own_class_becomes_a_field():
    @dataclasses.dataclass(frozen=True, slots=True, kw_only=True)
    class Own(Reconstruction):
        note: str = ""

    result = Reconstructor(SMALL).solve(GAS)
    frame = Frame("a", 3, 1.5, GAS, reasons=("clipped",))
    expected = encode_field(Field.of(frame, result))
    for own in Own(**vars(result)), SimpleNamespace(**vars(result)):
        assert encode_field(Field.of(frame, own)) == expected


async def test_in_one_turn_an_alarm_follows_the_fields_before_it_and_a_lost_field_is_counted():
    class Order(Sink):
        def field_published(self, event):
            told.append(event.field.seq)

        def alarm_changed(self, event):
            told.append(event.name)

    alarms = {"hot": {"on": "all.mean_T", "above": 1500, "hold_s": 0}}
    instrument = SMALL.replace(monitor={"zones": {"all": {}}, "alarms": alarms})
    pipeline, told = Pipeline.of(instrument), []
    cool = pipeline(Frame("a", 0, 0.0, GAS))
    hot = dataclasses.replace(cool, temperature=cool.temperature * 1.5)
    fields = [dataclasses.replace(f, seq=k, t=k) for k, f in enumerate([cool, cool, hot, hot, hot])]
    fields[3] = dataclasses.replace(fields[3], reasons=(object(),))  # no message can hold it
    with Sockets() as sockets:
        plane = Plane(pipeline, sockets, free_endpoint(), ANY, monitor=LiveMonitor(instrument))
        plane.add_sink(Order())
        plane._answer(fields)
        plane._source.close()
    assert told == [0, 1, "hot", 2, 4]
    assert (plane.counters()["published"], plane.counters()["dropped"]) == (4, 1)
