"""No sequence of messages may end the service, or let a frame go uncounted."""

import asyncio
import contextlib
import logging

import msgpack
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from tasstream import load_instrument
from tasstream.pipeline.monitoring import LiveMonitor
from tasstream.pipeline.sinks import Sink
from tasstream.pipeline.stages import Pipeline
from tasstream.service.plane import Plane
from tasstream.transport.sender import Sender
from tasstream.transport.sockets import Sockets
from tasstream.wire.codec import pack, unpack
from tests.support import PATIENCE_S

FATES = ("published", "rejected", "dropped", "ignored", "queued")
SEQS = st.integers(0, 300) | st.sampled_from([2**24, 2**56, 2**63 - 1, 2**63, -1, 0.5, 1e300])
TIMES = st.floats() | st.sampled_from([0, 1.7e9, 1.7e12])
JUNK = st.recursive(
    st.none() | st.floats() | st.integers(-(2**63), 2**64 - 1) | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=5,
)
KEYS = ["type", "v", "run", "seq", "t", "absorbance", "absorbance_sd", "pressure_atm", "reasons"]


class Witness(Sink):
    def __init__(self):
        self.frames, self.answered, self.status = 0, 0, None

    def frame_received(self, frame):
        self.frames += 1

    def field_published(self, event):
        self.answered += event.field.averaged

    def status_published(self, event):
        self.status = event.message()


@pytest.mark.parametrize("average", [1, 3])
def test_every_message_is_accounted_for(average, caplog):
    alarms = {"hot": {"on": "all.mean_T", "above": 900, "hold_s": 0.1}}
    alarms |= {"quiet": {"on": "silence", "above": 1, "hold_s": 0.1}}
    instrument = load_instrument("two-line").replace(
        monitor={"zones": {"all": {}}, "alarms": alarms}
    )
    pipeline = Pipeline.of(instrument)
    good = np.outer(instrument.lines.strengths(1200.0), 0.1 * instrument.inside_cm)

    def array(values):
        return {"dtype": "<f8", "shape": values.shape, "data": values.tobytes()}

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.stack = contextlib.ExitStack()
            self.sender = self.stack.enter_context(Sender("tcp://127.0.0.1:*"))
            sockets = self.stack.enter_context(Sockets())
            self.loop = self.stack.enter_context(asyncio.Runner()).get_loop()
            where = self.sender.endpoint, "tcp://127.0.0.1:*"
            monitor = LiveMonitor(instrument)
            self.plane = Plane(pipeline, sockets, *where, monitor=monitor, average=average)
            self.plane.add_sink(witness := Witness())
            self.witness, self.sent = witness, 0
            self.frame = {"run": "a", "seq": 0, "t": 1.7e9, "absorbance": array(good)}
            self.task = self.loop.create_task(self.plane.run())
            assert self.sender.wait_for_subscriber(PATIENCE_S)

        def send(self, data):
            async def arrival():
                while self.plane.counters()["received"] < self.sent:  # noqa: ASYNC110
                    await asyncio.sleep(0.001)

            self.sender.send(data)
            self.sent += 1
            self.loop.run_until_complete(asyncio.wait_for(arrival(), PATIENCE_S))

        @rule(step=st.sampled_from([1, 1, 1, 0, -1, 2, 256, 2**56]))
        def next_frame(self, step):
            seq = self.frame["seq"] + step
            self.frame |= {"seq": seq if 0 <= seq < 2**64 else 0, "t": self.frame["t"] + 0.05}
            self.send(pack("frame", self.frame))

        @rule(run=st.sampled_from("ab") | st.text(max_size=3), seq=SEQS, t=TIMES)
        def any_frame(self, run, seq, t):
            self.frame |= {"run": run, "seq": seq, "t": t}
            self.send(pack("frame", self.frame))

        @rule(key=st.sampled_from(["absorbance", "absorbance_sd"]), value=st.floats())
        def any_readings(self, key, value):
            self.frame["seq"] += 1
            self.send(pack("frame", self.frame | {key: array(np.full_like(good, value))}))

        @rule(key=st.sampled_from(KEYS), value=JUNK)
        def wrong_key(self, key, value):
            self.send(pack("frame", self.frame | {key: value}))

        @rule(data=st.binary(max_size=20) | JUNK.map(msgpack.packb))
        def junk(self, data):
            self.send(data)

        @invariant()
        def counters_add_up_and_fit_a_message(self):
            counters = unpack(pack("status", self.plane.counters()))
            assert counters["received"] == sum(counters[fate] for fate in FATES)
            assert type(counters["lost"]) is int and 0 <= counters["lost"] < 2**63
            assert not self.task.done()

        def teardown(self):
            with self.stack, contextlib.suppress(asyncio.CancelledError):
                self.loop.call_soon(self.task.cancel)
                self.loop.run_until_complete(self.task)
            last = self.witness.status
            assert last["received"] == self.sent == sum(last[fate] for fate in FATES)
            assert last["published"] == self.witness.answered
            assert self.witness.frames == self.sent - last["rejected"] - last["ignored"]

    options = {"max_examples": 15, "stateful_step_count": 40, "derandomize": True}
    checks = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
    run_state_machine_as_test(Machine, settings=settings(**options, **checks))
    assert [record.exc_text for record in caplog.records if record.levelno >= logging.ERROR] == []
