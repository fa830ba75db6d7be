import numpy as np
import pytest

from tasstream import Reconstructor, load_instrument
from tasstream.errors import UserError
from tasstream.pipeline.averaging import mean_of
from tasstream.pipeline.grouping import grouped
from tasstream.pipeline.stages import Pipeline
from tasstream.wire.messages import Frame
from tests.solvers.scenes import Stream

NAN = np.nan
RIG = load_instrument("two-line").replace(pressure_atm=2.0)


def array(*first, rest=1.0, dtype="f4"):
    """In thousandths: the first readings, and then the rest."""
    values = np.full(RIG.frame_shape, rest, float)
    values[0, : len(first)] = first
    return (values / 1000).astype(dtype)


def frame(readings=None, seq=0, **more):
    return Frame("a", seq, seq / 100, array() if readings is None else readings, **more)


def first(values, count):
    return pytest.approx((1000 * values[0, :count]).tolist(), nan_ok=True)


@pytest.mark.parametrize("dtypes", [["f4"] * 3, ["f8"] * 3, [">f4"] * 3, ["f4", ">f8", "f4"]])
def test_a_missing_or_absurd_reading_spoils_no_mean_and_errors_shrink(dtypes):
    rows = [(1, NAN, NAN, np.inf, 1e30), (2, 4, NAN, 1, 5), (6, 6, NAN, 3, 7)]
    frames = [
        frame(array(*row, dtype=dtype), seq, absorbance_sd=array())
        for seq, (row, dtype) in enumerate(zip(rows, dtypes, strict=True))
    ]
    mean = mean_of(frames, RIG)
    assert first(mean.absorbance, 5) == [3, 5, NAN, 2, 6]
    assert first(mean.absorbance_sd, 2) == [3**-0.5, 2**-0.5]
    assert (mean.seq, mean.t, mean.averaged) == (2, 0.02, 3)
    assert (mean.pressure_atm, mean.reasons) == (None, ())


def test_a_huge_sd_marks_a_reading_as_missing_and_a_negative_one_states_nothing():
    marked = frame(array(9, 9, 3), absorbance_sd=array(np.inf, 1e30, -1))
    mean = mean_of([marked, frame(absorbance_sd=array())], RIG)
    assert first(mean.absorbance, 3) == [1, 1, 2]
    assert first(mean.absorbance_sd, 3) == [1, 1, NAN]
    mean = mean_of([marked, frame()], RIG)
    assert first(mean.absorbance, 3) == [1, 1, 2] and mean.absorbance_sd is None


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (np.zeros_like, "exactly zero"),
        (lambda readings: array(np.inf, rest=0), "exactly zero"),
        (np.ndarray.byteswap, "garbled"),
    ],
    ids=["zeros", "zeros and one absurd reading", "swapped bytes"],
)
def test_a_failed_frame_is_left_out_and_named_and_a_group_of_them_is_bad(spoil, cause):
    sound = [readings.astype("f4") for readings in Stream(RIG, 5).frames]

    def field_of(arrays):
        (group,) = grouped([frame(a, seq) for seq, a in enumerate(arrays)], len(arrays))
        return Pipeline.of(RIG)(group)

    expected, found = field_of(sound[:4]), field_of([*sound[:4], spoil(sound[4])])
    assert np.array_equal(found.mole_fraction, expected.mole_fraction)
    assert (expected.quality, found.quality, found.averaged) == ("good", "degraded", 5)
    assert found.reasons == ("garbled or all-zero frames were left out of the mean",)
    failed = field_of([spoil(readings) for readings in sound])
    assert failed.quality == "bad" and cause in failed.reasons[0]


def test_frames_that_fail_in_unlike_ways_do_not_average_to_a_flame():
    loud = 300 * Stream(RIG, 1).frames[0]
    (group,) = grouped([frame(loud * (seq == 3), seq) for seq in range(100)], 100)
    assert Pipeline.of(RIG)(group).quality == "bad"


def test_a_failed_frame_fills_no_gap_of_the_sound_ones():
    mean = mean_of([frame(array(NAN, 1e30)), frame(array(rest=0))], RIG)
    assert first(mean.absorbance, 3) == [NAN, 1e30, 1]


def test_frames_that_the_solver_would_take_are_all_averaged():
    marked = array(*[1e30] * 20)
    frames = [frame(np.maximum(marked, array(rest=k)), absorbance_sd=marked) for k in (1, 3)]
    mean = mean_of(frames, RIG)
    assert first(mean.absorbance, 21) == [NAN] * 20 + [2] and not mean.reasons
    leak = load_instrument("leak")
    visits = np.full((2, *leak.frame_shape), NAN)
    visits[:, 0, 5] = 0, 2e-9  # one beam, which may truly see no gas
    assert mean_of([frame(readings) for readings in visits], leak).absorbance[0, 5] == 1e-9


@pytest.mark.parametrize("pressure_atm", [None, 0.01, 30.0])
@pytest.mark.parametrize("has_sd", [False, True])
@pytest.mark.parametrize(
    ("known", "air"),
    [
        ({}, 0.0),
        ({"feature_gain": [50, 0.02]}, 0.0),
        ({"offset": np.full(RIG.frame_shape, 5.0).tolist()}, 0.0),
        ({"air_factor": 2.0}, 2.5),
    ],
    ids=["uncalibrated", "gains", "offsets", "air"],
)
def test_a_frame_is_left_out_just_where_the_solver_would_call_it_failed(
    known, air, has_sd, pressure_atm
):
    ambient = {"background": np.full(RIG.frame_shape, air).tolist()}
    rig = RIG.replace(calibration={"known": known}, ambient=ambient)
    solver, verdicts = Reconstructor(rig), []
    sd = np.geomspace(1e-7, 1e3, 64).reshape(RIG.frame_shape) if has_sd else None
    for k, size in enumerate([0.0, 5.0, *np.geomspace(1e-5, 1e5, 21)]):
        one = frame(np.full(RIG.frame_shape, size), pressure_atm=pressure_atm, absorbance_sd=sd)
        reasons = "".join(solver.solve(one.absorbance, pressure_atm, str(k), sd).reasons)
        verdicts.append("garbled" in reasons or "exactly zero" in reasons)
        assert bool(mean_of([one], rig).reasons) == verdicts[-1], size
    assert set(verdicts) == {False, True}


def test_a_beam_that_is_known_to_cross_the_region_is_screened():
    beams = {"segments": [*RIG.beams[1:].reshape(-1, 4).tolist(), [-6, -5.05, 6, -5.05]]}
    rig = RIG.replace(beams=beams, calibration={"known": {"beam_shift_cm": [0] * 31 + [0.2]}})
    assert rig.inside_cm[-1] == 0
    absurd = array()
    absurd[0, -1] = 1e3
    assert mean_of([frame(), frame(absurd)], rig).absorbance[0, -1] == pytest.approx(1e-3)


def test_frames_of_another_instrument_are_refused():
    with pytest.raises(UserError, match=r"shape \[10, 160\]; give \[2, 32\]"):
        mean_of([frame(np.ones((10, 160)))], RIG)


def test_pressure_is_averaged():
    mean = mean_of([frame(pressure_atm=5.0), frame(), frame()], RIG)
    assert (mean.pressure_atm, mean.absorbance_sd) == (3.0, None)
    assert mean_of([frame(pressure_atm=1e-6)] * 49, RIG).pressure_atm == 1e-6  # the lowest


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        (["a", "", ""], ""),
        (["a", "a", ""], "a"),
        (["ab", "ac", "ad"], "a"),
        (["ab", "ba", "c"], "ab"),
        (["a", "b", "b", "c", "d"], "b"),
    ],
)
def test_only_lasting_reasons_stay(given, kept):
    assert mean_of([frame(reasons=tuple(r)) for r in given], RIG).reasons == tuple(kept)
