from itertools import combinations

import numpy as np
import pytest

from sim_device.faults import KINDS
from tasstream.errors import UserError
from tasstream.wire.codec import decode_frame, unpack
from tasstream.wire.intake import Intake
from tests.sim.bench import SMALL, play, readings, simulator

CLEAN = readings(play(1))[0]


def during(kind, count=1, **settings):
    """The ticks of a fault that starts at once, and one more after it."""
    return play(count + 1, fault=[{"kind": kind, "for_frames": count, **settings}])


def sent(ticks):
    return [packet for tick in ticks for packet in tick.packets]


def frames(ticks):
    return [decode_frame(unpack(packet.data)) for packet in sent(ticks)]


@pytest.mark.parametrize(
    ("kind", "settings", "factors"),
    [
        ("dead", {}, [np.nan, np.nan]),
        ("zero", {}, [0, 0]),
        ("gain", {}, [3, 3]),
        ("drift", {"per_s": 10}, [1.1, 1.2]),
    ],
)
def test_a_beam_fault_changes_its_own_beams_for_its_own_time(kind, settings, factors):
    fault = {"kind": kind, "beams": [3, 20], "at_s": 0.01, "for_s": 0.02, **settings}
    expected = np.array([CLEAN] * 4)
    expected[1:3, :, [3, 20]] *= np.reshape(factors, (2, 1, 1))
    on_the_wire = [frame.absorbance for frame in frames(play(4, fault=[fault]))]
    np.testing.assert_allclose(on_the_wire, expected, rtol=1e-6)


def test_a_stuck_beam_keeps_its_reading_while_the_others_follow_the_flame():
    fault = {"kind": "stuck", "beams": [3]}
    before, after = readings(play(2, fault=[fault], step=[{"at_s": 0.01, "concentration": 2}]))
    np.testing.assert_allclose((after / before)[:, 2:5], [[2, 1, 2]] * 2, rtol=1e-5)


def test_missing_readings_are_different_ones_each_frame():
    missing = np.isnan(readings(during("missing", 200, share=0.1)[:-1]))
    assert missing.mean() == pytest.approx(0.1, abs=0.01)
    assert missing.any(axis=0).all()


def test_a_spike_raises_every_feature_of_a_beam_for_one_frame():
    rise = readings(during("spikes", 200, share=0.05)[:-1]) - CLEAN
    assert rise.min() == 0
    assert np.array_equal(rise[:, 0] > 0, rise[:, 1] > 0)
    assert (rise > 0).mean() == pytest.approx(0.05, abs=0.01)


def test_a_fouling_window_grows_noisy_and_then_dark():
    beam = readings(during("fouling", 100, beams=[3], transmission=0.01))[:, 0, 3] / CLEAN[0, 3]
    assert np.diff(beam[60:80]).std() > 5 * np.diff(beam[:20]).std() > 0
    assert np.isnan(beam[90:100]).all()
    assert beam[100] == 1


def test_absurd_readings_are_far_outside_any_flame():
    assert np.nanmax(np.abs(during("absurd")[0].absorbance)) > 1e20


def test_ambient_water_adds_cold_absorption_and_leaves_the_truth():
    wet, dry = during("ambient", mole_fraction=0.02, length_cm=50)
    added = SMALL.lines.strengths(296.0)[:, None] * 0.02 * 50
    np.testing.assert_allclose(wet.absorbance, dry.absorbance + added, rtol=1e-5)
    np.testing.assert_array_equal(wet.moment.truth(), dry.moment.truth())


@pytest.mark.parametrize(("reported", "told"), [(True, [3, 5, 5, None]), (False, [None] * 4)])
def test_a_pressure_ramp_scales_the_readings(reported, told):
    got = frames(during("pressure", 3, to_atm=5, ramp_s=0.02, reported=reported))
    assert [frame.pressure_atm for frame in got] == told
    assert [frame.absorbance.sum() / CLEAN.sum() for frame in got] == pytest.approx([3, 5, 5, 1])


def test_flameout_and_cooling_change_the_truth_too():
    out, lit = during("flameout")
    assert not out.absorbance.any()
    assert (out.moment.truth()[0] == 296).all()
    cooled = during("cooling", share=0.25)[0].moment.truth()[0]
    np.testing.assert_allclose(cooled - 296, 0.75 * (lit.moment.truth()[0] - 296), rtol=1e-5)


def test_a_noisy_instrument_reads_exact_zeros_only_when_it_fails():
    out, failed = (play(1, noise=0.02, fault=[{"kind": kind}])[0] for kind in ("flameout", "zero"))
    assert out.absorbance.all() and np.abs(out.absorbance / CLEAN).max() < 0.01
    assert not failed.absorbance.any()


@pytest.mark.parametrize("fresh_t", [True, False])
def test_a_hung_instrument_resends_its_buffer_under_new_numbers(fresh_t):
    fault = {"kind": "resend", "frames": 2, "for_frames": 5, "fresh_t": fresh_t}
    got, sound = frames(play(6, noise=0.02, fault=[fault])), readings(play(6, noise=0.02))
    np.testing.assert_array_equal(readings(got), sound[[0, 1, 0, 1, 0, 5]])
    assert [frame.seq for frame in got] == list(range(6))
    assert (got[4].t == got[0].t) != fresh_t


@pytest.mark.parametrize(
    ("kind", "whole", "extra"),
    [("lose", 0.8, 0), ("repeat", 1, 0.2), ("corrupt", 0.8, 0.2), ("reorder", 5 / 6, 1 / 6)],
)
def test_the_frames_that_are_owed_a_field_are_those_the_wire_format_accepts(kind, whole, extra):
    packets, intake = sent(during(kind, 1000, share=0.2)), Intake(SMALL.frame_shape)
    owed = [packet.owed for packet in packets]
    assert [intake.take([packet.data]) is not None for packet in packets] == owed
    assert (sum(owed) / 1000, intake.rejected / 1000) == pytest.approx((whole, extra), abs=0.04)


def test_a_burst_holds_frames_back_and_loses_none():
    ticks = during("burst", 7, frames=3)
    assert [len(tick.packets) for tick in ticks] == [0, 0, 3, 0, 0, 3, 1, 1]
    assert [frame.seq for frame in frames(ticks)] == list(range(8))


def test_clearing_a_burst_sends_what_it_held():
    playing = simulator(fault=[{"kind": "burst"}])
    ticks = [playing.tick(), playing.tick()]
    playing.clear()
    assert [frame.seq for frame in frames([*ticks, playing.tick(), playing.tick()])] == [0, 1, 2, 3]


def test_silence_leaves_no_gap_in_seq():
    ticks = play(6, fault=[{"kind": "silence", "at_s": 0.02, "for_frames": 3}])
    assert [frame.seq for frame in frames(ticks)] == [0, 1, 2]
    assert [len(tick.packets) for tick in ticks] == [1, 1, 0, 0, 0, 1]


@pytest.mark.parametrize("same_run", [True, False])
def test_a_restart_counts_from_zero(same_run):
    got = frames(play(5, fault=[{"kind": "restart", "at_s": 0.02, "same_run": same_run}]))
    assert [frame.seq for frame in got] == [0, 1, 0, 1]
    assert (got[1].run == got[2].run) == same_run


def test_an_oversized_message_comes_once():
    huge, normal = sent(play(2, fault=[{"kind": "oversize", "megabytes": 5}]))
    assert (len(huge.data), huge.owed, normal.owed) == (5_000_000, False, True)


def test_any_two_faults_may_overlap_and_leave_nothing_behind():
    playing = simulator()
    for pair in combinations(KINDS, 2):
        for kind in pair:
            size = {"megabytes": 0.001} if kind == "oversize" else {}
            playing.inject(KINDS[kind](kind=kind, for_frames=4, **size))
        *_, last = (playing.tick() for _ in range(5))
        (frame,) = frames([last])
        np.testing.assert_array_equal(frame.absorbance, CLEAN, str(pair))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "stuk"}, "did you mean 'stuck'"),
        ({"beams": [1]}, "a table with a 'kind'"),
        ({"kind": "dead", "beams": [32]}, "beams are 0 to 31"),
        ({"kind": "dead", "beam": [3]}, "did you mean 'beams'"),
        ({"kind": "lose", "share": 10}, "less than or equal to 1"),
        ({"kind": "lose", "for_s": 1, "for_frames": 1}, "not both"),
        ({"kind": "lose", "limits": {"named_share": 1}}, "lists its beams"),
    ],
)
def test_a_mistaken_fault_is_refused_with_its_cause(fault, words):
    with pytest.raises(UserError, match=words):
        simulator(fault=[fault])
