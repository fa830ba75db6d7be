"""The service in this process, where a test can hold its solver back."""

import asyncio
import contextlib
import threading
import time

import pytest
import zmq

from tasstream import AsyncClient, Field, Reconstructor
from tasstream.service.server import Observer, Service
from tasstream.transport.sender import Sender
from tasstream.transport.sockets import Sockets
from tasstream.wire.messages import Frame
from tests.support import PATIENCE_S, free_endpoint

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


class Gated(Reconstructor):
    """Solves only while its gate is open, and fails on run 'fail'."""

    def __init__(self, instrument):
        super().__init__(instrument)
        self.gate, self.entered = threading.Event(), threading.Event()
        self.gate.set()

    def solve(self, absorbance, pressure_atm=None, run=None):
        self.entered.set()
        assert self.gate.wait(PATIENCE_S)
        if run == "fail":
            raise ArithmeticError
        return super().solve(absorbance, pressure_atm, run)


class Bench:
    def __init__(self, solver, service, sender, client, stream):
        self.solver, self.service, self.sender, self.client = solver, service, sender, client
        self._frames = stream.frames

    def send(self, seq, run="r"):
        self.sender.send(Frame(run, seq, time.time(), self._frames[seq % len(self._frames)]))

    async def ask(self, seq, run="r"):
        self.send(seq, run)
        return await self.client.next_field()

    async def status(self, condition=lambda status: True):
        while isinstance(message := await self.client.receive(), Field) or not condition(message):
            pass
        return message


@contextlib.asynccontextmanager
async def running(instrument, stream, source="tcp://127.0.0.1:*", **options):
    solver = Gated(instrument)
    with Sockets() as sockets, Sender(source) as sender:
        service = Service(solver, sockets, sender.endpoint, "tcp://127.0.0.1:*", **options)
        task = asyncio.create_task(service.run())
        try:
            async with AsyncClient(service.endpoint) as client, asyncio.timeout(PATIENCE_S):
                bench = Bench(solver, service, sender, client, stream)
                await bench.status()
                assert await asyncio.to_thread(sender.wait_for_subscriber, PATIENCE_S)
                yield bench
        finally:
            solver.gate.set()
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task


async def test_overload_sheds_the_oldest_and_the_counters_add_up(paper, stream):
    async with running(paper, stream) as bench:
        bench.solver.gate.clear()
        bench.send(0)
        await asyncio.to_thread(bench.solver.entered.wait)
        for seq in range(1, 300):
            bench.send(seq)
        held = await bench.status(lambda status: status["received"] == 300)
        assert held["queued"] + held["dropped"] == 300
        await bench.status()  # a second on, so all that wait are too old
        bench.solver.gate.set()
        assert [(await bench.client.next_field()).seq for _ in range(2)] == [0, 299]
        done = await bench.status()
        assert (done["published"], done["dropped"], done["queued"], done["lost"]) == (2, 298, 0, 0)


async def test_a_burst_within_the_age_limit_is_answered_in_order(paper, stream):
    async with running(paper, stream, max_age_s=PATIENCE_S) as bench:
        for seq in range(300):
            bench.send(seq)
        assert [(await bench.client.next_field()).seq for _ in range(300)] == list(range(300))


async def test_a_stalled_subscriber_delays_nobody(paper, stream):
    async with running(paper, stream) as bench:
        with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
            stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 4096, 0
            stalled.subscribe(b"")
            stalled.connect(bench.service.endpoint)
            await asyncio.to_thread(stalled.poll)
            count = 4000  # past what the service and the kernel hold for one subscriber
            assert [(await bench.ask(seq)).seq for seq in range(count)] == list(range(count))
            heard = 0
            while stalled.poll(200):
                heard += len(stalled.recv()) > 10_000
            assert 0 < heard < count


async def test_a_failing_solver_or_observer_does_not_stop_the_stream(paper, stream, caplog):
    class Faulty(Observer):
        def on_field(self, field, extras):
            raise KeyError

    async with running(paper, stream) as bench:
        bench.service.observers.append(Faulty())
        bench.send(0, "fail")
        await bench.status(lambda status: status["dropped"] == 1)
        assert [(await bench.ask(seq)).seq for seq in range(3)] == [0, 1, 2]
        assert bench.service.healthy
    assert [record.exc_info[0] for record in caplog.records] == [ArithmeticError, KeyError]


async def test_it_follows_an_instrument_that_restarts(paper, stream):
    source = free_endpoint()
    async with running(paper, stream, source) as bench:
        await bench.ask(1000)
        bench.sender.close()
        await bench.status(lambda status: not status["source_connected"])
        with Sender(source) as bench.sender:
            assert await asyncio.to_thread(bench.sender.wait_for_subscriber, PATIENCE_S)
            bench.send(0)
            bench.send(1)
            assert (await bench.ask(2)).seq == 2
            assert (await bench.status())["restarts"] == 1


async def test_silence_loses_no_frame(paper, stream):
    async with running(paper, stream) as bench:
        await bench.ask(0)
        await bench.status(lambda status: status["uptime_s"] > 4)
        assert (await bench.ask(1)).warm
        status = await bench.status()
        assert (status["received"], status["rejected"], status["reconnections"]) == (2, 0, 0)
