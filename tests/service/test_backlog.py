import numpy as np

from tasstream.service.backlog import MAX_BYTES, Backlog
from tasstream.wire.messages import Frame


def fill(backlog, seqs, absorbance=None):
    for seq in seqs:
        backlog.put(Frame("r", seq, 0, np.ones((2, 2)) if absorbance is None else absorbance))


def drain(backlog):
    return [frame.seq for frame in iter(backlog.take, None)]


def test_a_hiccup_shorter_than_the_age_limit_loses_nothing():
    now = [0.0]
    backlog = Backlog(0.1, lambda: now[0])
    fill(backlog, range(500))
    now[0] = 0.099
    assert (drain(backlog), backlog.dropped) == (list(range(500)), 0)


def test_the_oldest_are_shed_and_counted_but_never_the_newest():
    now = [0.0]
    backlog = Backlog(0.1, lambda: now[0])
    fill(backlog, range(5))
    now[0] = 0.15
    fill(backlog, [5, 6, 7])
    assert backlog.take().seq == 5
    now[0] = 60
    assert (drain(backlog), backlog.dropped) == ([7], 6)


def test_memory_is_bounded_whatever_the_age_limit():
    backlog, large = Backlog(3600), np.zeros((32, 2048))
    fill(backlog, range(1000), large)
    kept = drain(backlog)
    assert kept == list(range(backlog.dropped, 1000))
    assert MAX_BYTES / 2 < len(kept) * large.nbytes <= MAX_BYTES
