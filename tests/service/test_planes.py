"""Planes as the builder makes them: their sinks, averaging, and several side by side."""

import asyncio
import contextlib
import gc
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tasstream import AsyncClient, Client, Field, UserError, load_instrument
from tasstream.batch.engines import InOrder
from tasstream.batch.job import Job
from tasstream.cli.planes import lay_out_planes
from tasstream.pipeline.sinks import Sink
from tasstream.service.builder import PlanePlan, RecordingPlan, build_service
from tasstream.storage.stored import Stored
from tasstream.transport.sender import Sender
from tasstream.wire.messages import Frame
from tests.support import PATIENCE_S, command, free_endpoint

ANY = "tcp://127.0.0.1:*"
SMALL = load_instrument("two-line")
GAS = np.outer(SMALL.lines.strengths(1200.0), 0.1 * SMALL.inside_cm)


async def status(client, condition=lambda status: True):
    while isinstance(message := await client.receive(), Field) or not condition(message):
        pass
    return message


@contextlib.asynccontextmanager
async def running(*options):
    """For each map of options: a plane, its instrument and a display."""
    interval_s, ready = sys.getswitchinterval(), asyncio.Future()
    async with contextlib.AsyncExitStack() as stack:
        senders = [stack.enter_context(Sender(ANY)) for _ in options]
        pairs = zip(senders, options, strict=True)
        plans = [PlanePlan(SMALL, s.endpoint, ANY, max_age_s=PATIENCE_S, **o) for s, o in pairs]
        task = asyncio.create_task(build_service(plans, on_ready=ready.set_result))
        try:
            async with asyncio.timeout(PATIENCE_S):
                planes = await ready
                clients = [await stack.enter_async_context(AsyncClient(p.endpoint)) for p in planes]
                for sender, client in zip(senders, clients, strict=True):
                    await status(client)
                    assert await asyncio.to_thread(sender.wait_for_subscriber, PATIENCE_S)
                yield list(zip(planes, senders, clients, strict=True))
        finally:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task
            sys.setswitchinterval(interval_s)
            gc.unfreeze()


async def test_no_sink_can_change_what_another_sees(caplog):
    class Meddler(Sink):
        def field_published(self, event):
            event.field.temperature[...] = 0

        def status_published(self, event):
            event.message().clear()

        def status_sections(self):
            return {"received": -1}

    class Reader(Sink):
        def field_published(self, event):
            self.peak = np.nanmax(event.field.temperature)

        def status_published(self, event):
            self.status = event.message()

        def status_sections(self):
            return {"reader": 7}

    async with running({}) as [(plane, sender, client)]:
        plane.add_sink(Meddler())
        plane.add_sink(reader := Reader())
        sender.send(Frame("r", 0, time.time(), GAS, replay=True))
        assert np.nanmax((await client.next_field()).temperature) == reader.peak > 1000
    assert [reader.status[key] for key in ("reader", "received", "replay")] == [7, 1, True]
    assert [r.getMessage() for r in caplog.records if r.exc_info] == ["Meddler failed"]


async def test_averaged_fields_count_every_frame_and_equal_those_of_the_recording(tmp_path):
    rng, recording = np.random.default_rng(0), RecordingPlan(tmp_path / "fire.h5")
    async with running({"average": 10, "recording": recording}) as [(_, sender, client)]:
        for seq in range(43):
            readings = GAS * rng.normal(1, 0.02, GAS.shape)
            readings[rng.random(GAS.shape) < 0.1] = np.nan
            sender.send(Frame("r", seq, 1.7e9 + seq / 1e4, readings))
        fields = [await client.next_field() for _ in range(5)]  # the pause ends the last group
        last = await status(client)
    assert [(f.seq, f.averaged) for f in fields] == [(9, 10), (19, 10), (29, 10), (39, 10), (42, 3)]
    assert not any(field.dead_beams for field in fields)
    assert (last["received"], last["published"], last["queued"]) == (43, 43, 0)

    def job(average):
        series = Stored(recording.path)
        return Job(series, range(43), SMALL, InOrder(SMALL), tmp_path / "out.h5", average=average)

    def interrupt(done):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        job(10).run(interrupt)
    with pytest.raises(UserError, match="begun with --average 10"):
        job(5)
    job(10).run()
    (block,) = Stored(tmp_path / "out.h5").blocks(["temperature", "averaged"], range(9))
    assert block["averaged"].tolist() == [10, 10, 10, 10, 3]
    np.testing.assert_array_equal(block["temperature"], [field.temperature for field in fields])


async def test_a_plane_that_fails_does_not_stop_the_other(caplog):
    async with running({}, {}) as [(broken, _, listener), (sound, sender, client)]:
        broken._source._tend = None
        await status(listener, lambda status: status["failure"])
        assert not broken.healthy
        sender.send(Frame("r", 0, time.time(), GAS))
        assert (await client.next_field()).seq == 0
        assert sound.healthy
        assert (listener.status["name"], client.status["name"]) == (SMALL.name, f"{SMALL.name} 2")
    assert f"{SMALL.name}: this plane has failed" in caplog.text


def test_options_go_to_the_planes_in_order():
    assert lay_out_planes(2, None, None, [Path("d/fire.h5")], [4], None) == [
        ("tcp://127.0.0.1:5555", "tcp://127.0.0.1:5556", Path("d/fire-1.h5"), 4, "instrument"),
        ("tcp://127.0.0.1:5557", "tcp://127.0.0.1:5558", Path("d/fire-2.h5"), 4, "instrument"),
    ]
    with pytest.raises(UserError, match="2 instruments and 1 of --source"):
        lay_out_planes(2, ["tcp://127.0.0.1:1"], None, None, None, None)
    with pytest.raises(UserError, match="the same --record"):
        lay_out_planes(2, None, None, [Path("a.h5"), Path("b/../a.h5")], None, None)


def has_ipv6():
    with contextlib.suppress(OSError), socket.socket(socket.AF_INET6) as probe:
        probe.bind(("::1", 0))
        return True
    return False


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_streams_run_on_ipv6():
    with Sender("tcp://[::1]:*") as sender, Client(sender.endpoint) as client:
        assert sender.wait_for_subscriber(PATIENCE_S)
        sender.send(Frame("r", 7, 0, GAS))
        assert client.receive(PATIENCE_S)["seq"] == 7


def test_serve_runs_two_planes_whose_last_status_counts_their_whole_recordings(tmp_path):
    name = os.fsdecode(b"br\xfcl") if sys.platform == "linux" else "brül"
    with contextlib.ExitStack() as stack:
        senders = [stack.enter_context(Sender(ANY)) for _ in range(2)]
        outputs = [free_endpoint() for _ in senders]
        clients = [stack.enter_context(Client(output)) for output in outputs]
        flags = [f"--source={sender.endpoint}" for sender in senders]
        flags += [f"--publish={output}" for output in outputs]
        flags += ["--average=1", "--average=5", "--http=off", f"--record={tmp_path / name}.h5"]
        process = stack.enter_context(subprocess.Popen(command("serve", *["two-line"] * 2, *flags)))
        stack.callback(process.kill)
        for count, sender, client in zip((7, 20), senders, clients, strict=True):
            assert client.receive(PATIENCE_S)["type"] == "status"
            assert sender.wait_for_subscriber(PATIENCE_S)
            for seq in range(count):
                sender.send(Frame("r", seq, time.time(), GAS))
            while client.next_field(PATIENCE_S).seq < count - 1:
                pass
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE_S) == 0
        for number, (count, client) in enumerate(zip((7, 20), clients, strict=True), 1):
            with contextlib.suppress(TimeoutError):
                while client.receive(0.3):
                    pass
            assert client.status["received"] == client.status["recording"]["frames"] == count
            assert len(Stored(tmp_path / f"{name}-{number}.h5")) == count


def test_a_timed_recording_ends_although_every_message_is_refused(tmp_path):
    with Sender(ANY) as sender:
        line = command("record", sender.endpoint, tmp_path / "fire.h5", "--duration-s=0.1")
        with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
            assert sender.wait_for_subscriber(PATIENCE_S)
            sender.send(b"junk")
            errors = process.communicate(timeout=PATIENCE_S)[1]
    assert (process.returncode, "was refused: not one valid msgpack" in errors) == (2, True)


def test_no_plane_subscribes_to_anothers_fields():
    sources = ["tcp://127.0.0.1:5555", "tcp://127.0.0.1:5556"]
    with pytest.raises(UserError, match="5556 is a --source and also where a plane publishes"):
        lay_out_planes(2, sources, None, None, None, None)
