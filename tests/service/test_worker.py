"""The worker with the default solver, which takes several frames at a time."""

import asyncio
import threading
import time
from dataclasses import replace
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest

from tasstream import Reconstructor
from tasstream.pipeline.grouping import grouped
from tasstream.pipeline.stages import Pipeline
from tasstream.service.backlog import Backlog
from tasstream.service.pacing import Pace
from tasstream.service.worker import Worker
from tasstream.wire.messages import Frame
from tests.support import PATIENCE_S


def frames_of(stream, runs):
    return [Frame(run, seq, 0.0, stream.frames[seq % 8]) for seq, run in enumerate(runs)]


async def work_off(pipeline, frames, on_answer=lambda worker: None):
    """The worker, its fields, and the size of each batch."""
    backlog, fields, sizes, many = Backlog(PATIENCE_S), [], [], pipeline.many
    sums = set()
    pipeline.many = lambda items: sizes.append(len(items)) or many(items)

    def answer(solved):
        fields.extend(solved)
        on_answer(worker)
        sums.add(len(fields) + sum(worker.tally()))

    worker = Worker(pipeline, backlog, answer)
    for frame in frames:
        backlog.put(frame)
    worker.start()
    worker.hand_over()
    await worker.stop(PATIENCE_S)
    assert sums == {len(frames)}
    return worker, fields, sizes


def set_turns(monkeypatch, turn_s, catch_up_turns):
    for module in "worker", "pacing":
        monkeypatch.setattr(f"tasstream.service.{module}.TURN_S", turn_s)
    monkeypatch.setattr("tasstream.service.pacing._CATCH_UP_TURNS", catch_up_turns)


@pytest.fixture(autouse=True)
def long_turns(monkeypatch):
    """So that a slow machine makes batches too, and a fast one uses the thread."""
    set_turns(monkeypatch, PATIENCE_S, 0)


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
        monkeypatch.setattr(Pace, "suits_the_loop", lambda pace: True)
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


@pytest.mark.parametrize(
    ("turns", "expected"),
    [
        ("a a aa b b", "T L L T L"),  # a cold start is for the thread
        ("a a aaaaaa a aaaaaa", "T L L L L"),  # the loop catches up after stalls,
        ("a a aaaaaaa a", "T L LT L"),  # but a queue that stays long is for the thread,
        ("a a aaaaaaa aaa", "T L LT T"),  # and so is one that comes straight back,
        ("A A A", "T T T"),  # and a large rig,
        ("0 0 A A", "T T T T"),  # even if it has refused frames quickly until now
        ("a a B B", "T L T T"),  # or a run that is slower than the last
        ("a A a A A A", "T L L L L T"),  # one stall changes nothing
    ],
)
async def test_the_loop_takes_light_turns_itself(paper, stream, monkeypatch, turns, expected):
    """A letter is a frame of that run: 0.8 ms of work, or 5 as a capital. 0 is refused at once."""
    now, places, fields, answered = [0.0], [], [], asyncio.Event()
    monkeypatch.setattr("tasstream.service.worker.time", SimpleNamespace(monotonic=lambda: now[0]))
    set_turns(monkeypatch, 0.002, 2)
    letters, pipeline, backlog = turns.replace(" ", ""), Pipeline.of(paper), Backlog(PATIENCE_S)
    frames = frames_of(stream, letters.lower().replace("0", "a"))
    frames = [replace(f, absorbance=f.absorbance * (letters[f.seq] != "0")) for f in frames]
    many, loop_thread = pipeline.many, threading.current_thread()

    def timed(items):
        places[-1].append("L" if threading.current_thread() is loop_thread else "T")
        now[0] += sum(
            {"0": 1e-5, "A": 5e-3, "B": 5e-3}.get(letters[item.seq], 8e-4) for item in items
        )
        return many(items)

    pipeline.many = timed
    worker = Worker(pipeline, backlog, lambda solved: fields.extend(solved) or answered.set())
    worker.start()
    for turn in turns.split():
        places.append([])
        for frame in frames[len(fields) : (wanted := len(fields) + len(turn))]:
            backlog.put(frame)
        worker.hand_over()
        while len(fields) < wanted or worker._turn_began is not None or worker._called:
            answered.clear()
            await asyncio.wait_for(answered.wait(), PATIENCE_S)
    await worker.stop(PATIENCE_S)
    assert ["".join(place for place, _ in groupby(turn)) for turn in places] == expected.split()
    assert worker.tally() == (0, 0)
    for field, alone in zip(fields, map(Pipeline.of(paper), frames), strict=True):
        assert np.array_equal(field.temperature, alone.temperature)


@pytest.mark.parametrize(
    ("runs", "waited", "settling"),
    [("abcdef", 0.3, "bcde"), ("abcdef", 0.2, ""), ("a" * 20 + "b" * 20, 0.6, "")],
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


def paced(frames, max_age_s, frame_s, waited_s=0.0):
    """A `Pace` after the turn of the first of these, which took `frame_s`."""
    now = [0.0]
    pace = Pace(backlog := Backlog(max_age_s, lambda: now[0]), 16)
    for frame in frames:
        backlog.put(frame)
    now[0] = waited_s
    pace.begin_turn([backlog.take()])
    pace.end_turn(frame_s, all_solved=True)
    return pace


@pytest.mark.parametrize(
    ("waited_s", "frame_s", "loop_turns"), [(0.04, 3e-4, 16), (0.06, 3e-4, 0), (0.0, 6e-4, 0)]
)
def test_the_loop_tries_to_catch_up_only_while_there_is_time(
    stream, monkeypatch, waited_s, frame_s, loop_turns
):
    set_turns(monkeypatch, 0.002, 16)
    pace = paced(frames_of(stream, "a" * 100), 0.1, frame_s, waited_s)
    assert [pace.suits_the_loop() for _ in range(20)] == [k < loop_turns for k in range(20)]


def test_a_refused_frame_does_not_lengthen_the_next_turn(stream, monkeypatch):
    set_turns(monkeypatch, 0.002, 16)
    pace = paced(frames_of(stream, "a" * 17), 0.1, 9e-4)
    pace.end_turn(1e-5, all_solved=False)
    assert pace.at_once == 2


@pytest.mark.parametrize("max_age_s", [0.0, 0.1, np.inf])
def test_short_runs_are_not_hurried_while_nothing_waits(stream, max_age_s):
    pace = Pace(Backlog(max_age_s), 16)
    assert not any(pace.begin_turn([frame]) for frame in frames_of(stream, "abcdef"))


@pytest.mark.parametrize(("size", "is_light"), [(2, False), (20, True)])
def test_means_that_are_quicker_to_solve_than_to_read_stay_on_the_loop(
    stream, monkeypatch, size, is_light
):
    set_turns(monkeypatch, 0.002, 0)
    pace = paced(grouped(frames_of(stream, "a" * 200), size), PATIENCE_S, 3e-4)
    for _ in range(3):  # as while a recorder commits
        pace.end_turn(1.5e-3, all_solved=True)
    assert (pace.suits_the_loop(), pace.at_once) == (is_light, 16 if is_light else 1)


@pytest.mark.parametrize(
    ("new_run", "turns", "frame_s"), [(False, 60, 8e-4), (True, 1, 8e-4), (False, 3, 5e-3)]
)
def test_groups_that_have_become_slow_go_to_the_thread(
    stream, monkeypatch, new_run, turns, frame_s
):
    set_turns(monkeypatch, 0.002, 0)
    first, *others = grouped(frames_of(stream, "ab"[new_run] * 200), 20)
    (quick,) = grouped(frames_of(stream, "a" * 20), 20)
    pace = paced([quick, *others], PATIENCE_S, 3e-4)
    for _ in range(turns):
        pace.begin_turn([first])
        pace.end_turn(frame_s, all_solved=True)
    assert not pace.suits_the_loop()


def test_the_turn_after_frames_are_shed_is_hurried(stream):
    now, frames = [0.0], frames_of(stream, "aaa")
    pace = Pace(backlog := Backlog(0.1, lambda: now[0]), 16)
    for frame in frames:
        backlog.put(frame)
    now[0] = 0.2
    assert [pace.begin_turn([frame]) for frame in (backlog.take(), frames[0])] == [True, False]
