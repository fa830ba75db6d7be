"""The worker with the default solver, which takes several frames at a time."""

import asyncio
import threading
import time

import numpy as np
import pytest

from tasstream import Reconstructor
from tasstream.pipeline.stages import Pipeline
from tasstream.service.backlog import Backlog
from tasstream.service.worker import Worker
from tasstream.wire.messages import Frame
from tests.support import PATIENCE_S


def frames_of(stream, runs):
    return [Frame(run, seq, 0.0, stream.frames[seq % 8]) for seq, run in enumerate(runs)]


async def work_off(pipeline, frames, on_answer=lambda worker: None):
    """The worker, its fields, and the size of each batch."""
    backlog, fields, sizes, many = Backlog(PATIENCE_S), [], [], pipeline.many
    pipeline.many = lambda items: sizes.append(len(items)) or many(items)

    def answer(solved):
        fields.extend(solved)
        on_answer(worker)
        assert len(fields) + sum(worker.tally()) == len(frames)

    worker = Worker(pipeline, backlog, answer)
    for frame in frames:
        backlog.put(frame)
    worker.start()
    worker.hand_over()
    await worker.stop(PATIENCE_S)
    return worker, fields, sizes


@pytest.fixture(autouse=True)
def long_turns(monkeypatch):
    """So that a slow machine makes batches too, and a fast one uses the thread."""
    monkeypatch.setattr("tasstream.service.worker._TURN_S", PATIENCE_S)
    monkeypatch.setattr("tasstream.service.worker._LIGHT_S", 0.0)


async def test_batches_keep_to_one_run_and_give_the_fields_of_single_frames(paper, stream):
    frames = frames_of(stream, "a" * 21 + "b" * 3 + "a" * 30)
    worker, fields, sizes = await work_off(Pipeline.of(paper), frames)
    assert (worker.runs_beside, sizes) == (True, [1, 16, 4, 3, 16, 14])
    for field, expected in zip(fields, map(Pipeline.of(paper), frames), strict=True):
        assert (field.seq, field.warm) == (expected.seq, expected.warm)
        assert np.array_equal(field.temperature, expected.temperature)


@pytest.mark.parametrize("on_the_loop", [False, True])
async def test_a_frame_that_fails_takes_none_of_its_batch_with_it(
    paper, stream, caplog, monkeypatch, on_the_loop
):
    if on_the_loop:
        monkeypatch.setattr(Worker, "_is_light", lambda worker: True)
    frames = frames_of(stream, "a" * 12)
    frames[5] = Frame("a", 5, 0.0, np.ones((3, 3)))
    worker, fields, _ = await work_off(Pipeline.of(paper), frames)
    assert [field.seq for field in fields] == [*range(5), *range(6, 12)]
    assert worker.failed == 1 and "the solver failed on frame 5" in caplog.text


async def test_the_solver_waits_for_a_loop_that_lags(paper, stream):
    waiting = []

    def lag(worker):
        deadline = time.monotonic() + PATIENCE_S
        while worker._turn_began is not None and time.monotonic() < deadline:
            time.sleep(0.001)
        waiting.append(len(worker._solved))

    _, fields, _ = await work_off(Pipeline.of(paper), frames_of(stream, "a" * 200), lag)
    assert len(fields) == 200 and max(waiting) <= 48


async def test_a_wrapper_round_the_solver_sees_every_frame(paper, stream):
    class Wrapper:
        def __init__(self):
            self.inner, self.calls = Reconstructor(paper), 0

        def __getattr__(self, name):
            return getattr(self.inner, name)

        def solve(self, *frame):
            self.calls += 1
            return self.inner.solve(*frame)

    await work_off(Pipeline(wrapper := Wrapper()), frames_of(stream, "aaaaa"))
    assert wrapper.calls == 5


async def test_the_loop_solves_light_work_itself_and_leaves_the_rest_to_the_thread(
    paper, stream, monkeypatch
):
    pipeline, backlog, fields, on_loop = Pipeline.of(paper), Backlog(PATIENCE_S), [], []
    many, loop_thread = pipeline.many, threading.current_thread()
    pipeline.many = lambda items: (
        on_loop.extend([threading.current_thread() is loop_thread] * len(items)) or many(items)
    )
    frames, answered = frames_of(stream, "aaaabbbb"), asyncio.Event()
    worker = Worker(pipeline, backlog, lambda solved: fields.extend(solved) or answered.set())
    worker.start()
    for count, light_s in (1, 9), (1, 9), (2, 9), (1, 9), (1, 9), (2, 0):
        monkeypatch.setattr("tasstream.service.worker._LIGHT_S", light_s * PATIENCE_S)
        wanted = len(fields) + count
        for frame in frames[len(fields) : wanted]:
            backlog.put(frame)
        worker.hand_over()
        while len(fields) < wanted:
            answered.clear()
            await asyncio.wait_for(answered.wait(), PATIENCE_S)
    await worker.stop(PATIENCE_S)
    assert on_loop == [False, True, True, True, False, True, False, False]
    assert worker.tally() == (0, 0)
    for field, expected in zip(fields, map(Pipeline.of(paper), frames), strict=True):
        assert np.array_equal(field.temperature, expected.temperature)


@pytest.mark.parametrize(
    ("runs", "waited", "settling"),
    [("abcdef", 0.6, "bcde"), ("abcdef", 0.4, ""), ("a" * 20 + "b" * 20, 0.6, "")],
)
async def test_one_cold_start_after_another_is_cut_short_before_frames_are_shed(
    paper, stream, runs, waited, settling
):
    now = [0.0]
    backlog, fields = Backlog(1.0, lambda: now[0]), []
    for frame in frames_of(stream, runs):
        backlog.put(frame)
    now[0] = waited
    worker = Worker(Pipeline.of(paper), backlog, fields.extend)
    worker.start()
    worker.hand_over()
    await worker.stop(PATIENCE_S)
    assert len(fields) == len(runs)
    assert "".join(f.run for f in fields if "settling" in "".join(f.reasons)) == settling
