import msgpack
import numpy as np
import pytest

from tasstream.wire.codec import encode_frame
from tasstream.wire.intake import Intake
from tasstream.wire.messages import Frame


def frame(seq, run="a", t=None, shape=(2, 3)):
    return [encode_frame(Frame(run, seq, seq if t is None else t, np.ones(shape)))]


def taken(intake, messages):
    return [got.seq for message in messages if (got := intake.take(message))]


def test_gaps_are_lost_and_repeats_and_stragglers_are_rejected():
    intake = Intake((2, 3))
    assert taken(intake, map(frame, [5, 6, 6, 9, 8, 10])) == [5, 6, 9, 10]
    assert (intake.received, intake.rejected, intake.sequence.lost) == (6, 2, 2)


def test_a_new_run_counts_afresh():
    intake = Intake((2, 3))
    assert taken(intake, [frame(50), frame(0, "b"), frame(900, "c")]) == [50, 0, 900]
    assert (intake.rejected, intake.sequence.lost) == (0, 0)


@pytest.mark.parametrize(("first_t", "followed_from"), [(2000, 2), (0, 5)])
def test_a_restarted_count_is_followed_within_a_few_frames(first_t, followed_from):
    intake = Intake((2, 3))
    messages = [frame(1000), *(frame(seq, t=first_t + seq) for seq in range(8))]
    assert taken(intake, messages) == [1000, *range(followed_from, 8)]
    assert (intake.sequence.restarts, intake.sequence.lost) == (1, 0)


def test_a_frame_that_came_malformed_is_not_lost_as_well():
    intake = Intake((2, 3))
    assert taken(intake, [frame(0), frame(1, shape=(3, 3)), frame(3)]) == [0, 3]
    assert (intake.rejected, intake.sequence.lost) == (1, 1)


def test_other_types_are_ignored_and_topics_are_refused():
    intake = Intake((2, 3))
    assert not taken(intake, [[msgpack.packb({"type": "hello"})], [b"topic", *frame(0)]])
    assert (intake.ignored, intake.rejected) == (1, 1)
    assert "no topic" in intake.last_rejection


def test_a_flood_of_refusals_is_logged_sparingly(caplog):
    now = [0.0]
    intake = Intake((2, 3), clock=lambda: now[0])
    for now[0] in np.arange(5000) / 1000:
        intake.take([b"junk"])
    assert intake.rejected == 5000
    assert 10 <= len(caplog.records) <= 15
