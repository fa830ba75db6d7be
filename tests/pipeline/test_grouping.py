import numpy as np
import pytest

from tasstream.pipeline.grouping import Grouper, grouped
from tasstream.wire.messages import Frame


def frame(seq, run="a", t=None):
    return Frame(run, seq, seq / 100 if t is None else t, np.ones((1, 1)))


def seqs(groups):
    return [[member.seq for member in group.members] for group in groups]


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ([frame(s) for s in range(1, 8)], [[1, 2, 3], [4, 5, 6], [7]]),
        ([frame(s) for s in (0, 2, 3, 4, 20, 21)], [[0, 2, 3], [4], [20, 21]]),
        ([frame(0), frame(1), frame(2, "b")], [[0, 1], [2]]),
        ([frame(0), frame(1), frame(2, t=60)], [[0, 1], [2]]),
        ([frame(s, t=60 * s) for s in range(4)], [[0, 1, 2], [3]]),
    ],
)
def test_a_group_spans_no_run_pause_or_long_gap(frames, expected):
    assert seqs(grouped(frames, 3)) == expected


def test_after_a_stalled_link_the_live_groups_are_those_of_the_file_again():
    grouper, groups = Grouper(3), []
    for seq in range(9):
        groups += grouper.add(frame(seq))
        groups += grouper.flush() if seq == 3 else ()
    assert seqs(groups) == [[0, 1, 2], [3], [4, 5], [6, 7, 8]]
    assert [group.nbytes for group in groups] == [24, 8, 16, 24]


def test_a_pause_is_not_taken_for_the_frames_period():
    grouper = Grouper(10)
    for one in frame(0), frame(1), frame(2, t=3600):
        grouper.add(one)
    assert grouper.pause_s == 1
