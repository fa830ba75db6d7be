"""Counters, runs and clocks as senders really get them wrong."""

import numpy as np
import pytest

from tasstream.wire.codec import encode_frame, pack, unpack
from tasstream.wire.faults import SHOWN_S
from tasstream.wire.intake import Intake
from tasstream.wire.messages import Frame, Scan
from tasstream.wire.sequence import SequenceTracker

T0 = 1.7e9


class Stream:
    """An intake that gets 100 frames a second."""

    def __init__(self, seqs, run=lambda i: "a", t=lambda i: T0 + i / 100, replay=False):
        self.now = 0.0
        self.intake, self.taken = Intake((2, 3), lambda: self.now), []
        for i, seq in enumerate(seqs):
            self.now = i / 100
            frame = Frame(run(i), seq, t(i), np.ones((2, 3)), replay=replay)
            if self.intake.take([encode_frame(frame)]):
                self.taken.append(seq)
        self.lost, self.faults = self.intake.sequence.lost, " ".join(self.intake.faults.current())


@pytest.mark.parametrize("wild", [[500], [2**31], [2**63 - 1], [2**40, 2**50], [9000, 2**62]])
@pytest.mark.parametrize("in_place", [True, False])
def test_a_wild_seq_costs_no_frame_and_no_loss(wild, in_place):
    first = 3 + len(wild) * in_place
    seqs = [0, 1, 2, *wild, *range(first, 10), 12]
    stream = Stream(seqs)
    assert (stream.taken, stream.lost, stream.intake.sequence.restarts) == (seqs, 2, 0)
    assert "'seq' jumped" in stream.faults


def test_a_slightly_wild_seq_is_found_out_within_three_frames():
    stream = Stream([0, 1, 2, 67, *range(4, 10)])
    assert (stream.taken, stream.lost) == ([0, 1, 2, 67, 6, 7, 8, 9], 0)


def test_a_wild_first_seq_costs_no_frame():
    assert Stream([2**60, 1, 2, 3]).taken == [2**60, 1, 2, 3]


def test_long_outages_are_loss():
    stream = Stream([0, 1, 5000, 5001, 900_000, 900_001, 2**30], t=lambda i: T0 + i**5)
    assert (stream.lost, "seq" in stream.faults) == (2**30 + 1 - 7, False)


@pytest.mark.parametrize("size", [2, 4, 8])
def test_a_byte_swapped_counter_is_named_and_loses_nothing(size):
    seqs = [int.from_bytes(n.to_bytes(size, "big"), "little") for n in range(600)]
    seqs = [seq for seq in seqs if seq < 2**63]
    stream = Stream(seqs)
    assert (stream.taken, stream.lost) == (seqs, 0)
    assert "byte order" in stream.faults


def test_runs_that_leap_to_the_highest_seq_overflow_nothing():
    stream = Stream([0, 2**63 - 1] * 3, run=lambda i: str(i // 2))
    assert (len(stream.taken), stream.lost) == (6, 0)


@pytest.mark.parametrize(
    ("seqs", "run", "lost", "words"),
    [
        ([*range(10), *range(13, 20)], str, 3, "nearly every frame"),
        ([*range(10), *range(5010, 5020)], str, 5000, "nearly every frame"),
        ([*range(10), 5000, *range(11, 20)], str, 0, "'seq' jumped"),
        ([1000 * (i % 5) + i // 5 for i in range(20)], lambda i: str(i % 5), 0, "runs alternate"),
        ([0] * 20, str, 0, "nearly every frame"),
        ([*range(10), *range(14, 20)], lambda i: "ab"[i % 2], 4, "runs alternate"),
        ([0, 0, 1, 1, 2, 2, 5, 3, 6, 4], lambda i: "ab"[i % 2], 2, "runs alternate"),
    ],
)
def test_loss_is_counted_through_changing_runs(seqs, run, lost, words):
    stream = Stream(seqs, run)
    assert (stream.taken, stream.lost) == (seqs, lost)
    assert words in stream.faults


@pytest.mark.parametrize(
    ("t", "words"),
    [
        (lambda i: T0, "stands still"),
        (lambda i: 1000 * T0 + 10 * i, "milliseconds"),
        (lambda i: 1e9 * T0 + 1e7 * i, "nanoseconds"),
        (lambda i: 1.5 * i, "150 times too fast"),
        (lambda i: T0 + i / 100 + 3600 * (i > 50), "stepped by 3600"),
        (lambda i: T0 + i / 100 - 3600 * (i > 50), "stepped by -3600"),
    ],
)
def test_a_wrong_clock_is_named_once_and_for_a_while(t, words, caplog):
    stream = Stream(range(300), t=t)
    assert (len(stream.taken), words in stream.faults, len(caplog.records)) == (300, True, 1)
    stream.now += SHOWN_S + 1
    assert stream.intake.faults.current() == []


def test_a_sound_sender_and_a_fast_replay_are_not_blamed():
    assert not Stream([*range(100)] * 3, run=lambda i: "aba"[i // 100]).faults
    assert not Stream(range(300), t=lambda i: T0 + i // 2 / 64).faults
    assert not Stream(range(300), t=lambda i: T0 + 5 * i, replay=True).faults


def test_scans_for_an_instrument_without_a_table_are_ignored_with_a_word():
    intake = Intake((2, 3))
    assert intake.take([encode_frame(Scan("a", 0, T0, np.ones((2, 3, 9), "u2")))]) is None
    assert (intake.ignored, "[scans]" in intake.faults.current()[0]) == (1, True)


def test_a_reader_of_fields_counts_only_what_no_mean_holds(caplog):
    tracker = SequenceTracker()
    for seq in (9, 19, *range(1019, 9000, 1000)):
        assert tracker.accept(Frame("a", seq, T0, np.ones((2, 3))), averaged=10)
    assert (tracker.lost, caplog.records) == (8 * 990, [])


def test_whatever_a_status_holds_is_packed():
    body = {"file": "br\udcfcl.h5", "lost": 2**70, "gain": np.ones(1, "f4")}
    message = unpack(pack("status", body))
    assert (message["file"], message["lost"], message["gain"]) == ("br?l.h5", 2.0**70, [1.0])


def test_a_coarse_clock_at_a_high_rate_is_no_mistake():
    now = 0.0
    intake = Intake((2, 3), lambda: now)
    for seq in range(400):
        now = seq / 5000
        intake.take([encode_frame(Frame("a", seq, T0 + now // 0.0156 * 0.0156, np.ones((2, 3))))])
    assert intake.faults.current() == []


def test_a_late_frame_after_a_true_gap_is_out_of_order():
    seqs = [9, 10, 200, 11, 201]
    stream = Stream(seqs, t=lambda i: T0 + seqs[i] / 100)
    assert (stream.taken, stream.lost) == ([9, 10, 200, 201], 189)


def test_no_length_of_malformed_frames_counts_as_loss_too():
    tracker, frame = SequenceTracker(), lambda seq: Frame("a", seq, T0 + seq, np.ones((2, 3)))
    tracker.accept(frame(0))
    for seq in [*range(1, 5000), 7, 8]:
        tracker.arrived_malformed("a", seq)
    tracker.accept(frame(5003))
    assert tracker.lost == 3


def test_malformed_frames_are_no_loss_under_a_new_run_each():
    tracker = SequenceTracker()
    for seq in range(300):
        if 10 <= seq < 290:
            tracker.arrived_malformed(str(seq), seq)
        else:
            tracker.accept(Frame(str(seq), seq, T0 + seq, np.ones((2, 3))))
    assert tracker.lost == 0
