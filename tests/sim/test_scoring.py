"""Records made by hand, so that each figure is known exactly."""

import math

import numpy as np
import pytest

from sim_device.scenario import Scenario
from sim_device.verify.record import Record
from sim_device.verify.scoring import names_beams, score

STATUS = {"received": 300, "published": 290, "rejected": 4, "dropped": 5, "ignored": 1}


@pytest.fixture
def record():
    """Three flawless seconds at 100 frames/s."""
    record = Record(300)
    record.owed[:] = record.good[:] = True
    record.latency_s[:], record.errors[:], record.status = 0.002, (0.02, 0.04), STATUS
    return record


def judged(record, kind="zero", **fault):
    """With a fault from tick 100 to tick 149. Returns values by name, and the names missed."""
    faults = [{"kind": kind, "at_s": 1, "for_s": 0.5, **fault}]
    tables = {"duration_s": 3, "fault": faults, "limits": {"recovery_s": 0.2}}
    checks = score(Scenario.parse(tables, ""), record)
    return {c.name: c.value for c in checks}, {c.name for c in checks if not c.passed}


def test_a_flawless_record_misses_nothing(record):
    values, missed = judged(record)
    assert not missed
    assert (values["temperature_error"], values["latency_ms"]) == pytest.approx((0.02, 2))


def test_a_wrong_field_misses_only_if_it_is_called_good(record):
    record.errors[100:150, 1], record.good[100:150] = 0.5, False
    assert not judged(record)[1]
    record.good[120] = True
    values, missed = judged(record)
    assert (values["wrong_good"], missed) == (1, {"wrong_good"})


def test_calling_every_field_doubtful_is_no_way_out(record):
    record.good[:] = False
    assert judged(record)[1] == {"good_share"}


def test_an_accurate_stretch_does_not_hide_an_inaccurate_one(record):
    record.errors[:100, 0] = 0.07
    values, missed = judged(record)
    assert (values["temperature_error"], missed) == (pytest.approx(0.07), {"temperature_error"})


@pytest.mark.parametrize(("frames", "missed"), [(5, set()), (6, {"recovery_frames"})])
def test_recovery_is_counted_to_the_first_of_three_normal_fields(record, frames, missed):
    record.errors[100 : 149 + frames, 0] = 0.031
    record.errors[151:153, 0] = 0.02  # a lucky pair
    values, found = judged(record, limits={"recovery_frames": 5})
    assert (values["recovery_frames"], found) == (frames, missed)
    assert values["recovery_s"] == pytest.approx((frames - 1) / 100 + 0.002)


def test_a_service_that_never_recovers_misses(record):
    record.errors[100:, 0] = 0.04
    values, missed = judged(record)
    assert (values["recovery_s"], missed) == (math.inf, {"recovery_s"})


def test_beams_must_be_named_while_wrong_and_taken_back_afterwards(record):
    record.reasons = dict.fromkeys(range(110, 150), ("beams 3 and 7 are left out",))
    record.good[100:180], record.errors[100:150, 1] = False, 0.08
    limits = {"named_share": 0.9, "good_again_s": 0.25, "error_ratio": 1.5}
    values, missed = judged(record, beams=[3, 7], limits=limits)
    assert missed == set(limits)
    assert [values[name] for name in limits] == pytest.approx([0.8, 0.302, 2])


@pytest.mark.parametrize(("kind", "loss"), [("zero", 10 / 300), ("restart", 0)])
def test_the_wait_after_a_broken_link_counts_as_recovery_and_not_as_loss(record, kind, loss):
    record.latency_s[150:160] = np.nan
    values, _ = judged(record, kind)
    assert (values["loss"], values["recovery_s"]) == pytest.approx((loss, 0.102))


def test_a_failed_instrument_must_be_doubted_for_the_right_reason(record):
    record.good[100:150] = False
    record.reasons = dict.fromkeys(range(110, 150), ("The Instrument sends zeros",))
    assert judged(record, limits={"doubted_share": 1})[0]["doubted_share"] == 1
    values, missed = judged(record, limits={"doubted_share": 0.9, "reason": "instrument"})
    assert (values["doubted_share"], missed) == (0.8, {"doubted_share"})


def missed_under(record, limits, **tables):
    scenario = Scenario.parse({"duration_s": 3, "limits": limits, **tables}, "")
    return {check.name for check in score(scenario, record) if not check.passed}


def test_absent_error_bars_miss_only_where_they_are_required(record):
    assert not missed_under(record, {})
    assert "error_bars_sent" in missed_under(record, {"require_error_bars": True})


def test_error_bars_must_hold_in_each_calm_stretch_and_where_a_fault_asks(record):
    record.covered[:], record.widths[:] = 1, 0.03
    record.covered[:100, 0], record.covered[100:150, 1] = 0.75, 0.5
    values, missed = judged(record, limits={"covered_share": 0.8})
    assert missed == {"temperature_covered", "covered_share"}
    assert (values["temperature_covered"], values["covered_share"]) == (0.75, 0.5)


def test_time_to_learn_is_allowed_at_the_start_and_after_new_flaws(record):
    record.errors[:50] = record.errors[200:250] = 0.11, 0.2
    record.errors[50:200] = record.errors[250:] = 0.055, 0.1
    limits, step = {"recovery_s": 0}, [{"at_s": 2, "flaws": "typical"}]
    assert "temperature_error" in missed_under(record, limits, step=step)
    assert not missed_under(record, limits | {"learning_s": 0.51}, step=step)


def test_what_cannot_be_measured_misses(record):
    record.latency_s[:], record.status = np.nan, None
    assert judged(record)[1] >= {"temperature_error", "latency_ms", "loss", "uncounted"}


@pytest.mark.parametrize(
    ("reason", "named"),
    [
        ("beams 3, 17 read wrongly", True),
        ("Beam #3 is stuck; beams 15–20 are dark", True),
        ("left out: beams [3, 17]", True),
        ("beams 3, 170", False),
        ("beam 3 has been off for 17 frames", False),
        ("3 of 17 beams are left out", False),
    ],
)
def test_beam_numbers_are_told_from_other_numbers(reason, named):
    assert names_beams((reason,), (3, 17)) == named
