import numpy as np
import pytest

from tasstream.pipeline.averaging import grouped, mean_of
from tasstream.wire.messages import Frame

NAN = np.nan


def frame(seq, run="a", t=None, readings=(1.0,), **more):
    return Frame(run, seq, seq / 100 if t is None else t, np.array([readings]), **more)


def test_a_missing_reading_spoils_no_mean_and_errors_shrink():
    rows = [(1, NAN, NAN, np.inf), (2, 4, NAN, 1), (6, 6, NAN, 3)]
    frames = [frame(i, readings=r, absorbance_sd=np.ones((1, 4))) for i, r in enumerate(rows)]
    mean = mean_of(frames, 1.0)
    assert mean.absorbance[0] == pytest.approx([3, 5, NAN, 2], nan_ok=True)
    assert mean.absorbance_sd[0] == pytest.approx([3**-0.5, 2**-0.5, NAN, 2**-0.5], nan_ok=True)
    assert (mean.seq, mean.t, mean.averaged, mean.pressure_atm) == (2, 0.02, 3, None)


def test_pressure_is_averaged_and_only_lasting_reasons_stay():
    doubted = frame(0, pressure_atm=5.0, reasons=("clipped",))
    mean = mean_of([doubted, frame(1), frame(2)], 2.0)
    assert (mean.pressure_atm, mean.reasons, mean.absorbance_sd) == (3.0, (), None)
    assert mean_of([doubted, doubted, frame(2)], 2.0).reasons == ("clipped",)
    assert mean_of([frame(0, pressure_atm=1e-6)] * 49, 1.0).pressure_atm == 1e-6  # the lowest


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
    assert [[f.seq for f in group.members] for group in grouped(frames, 3)] == expected
