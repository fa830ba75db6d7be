"""Alarms must rise, and only when they should, whatever a sender does with `run` and `t`."""

import numpy as np
import pytest

from tasstream import Field, load_instrument
from tasstream.analysis.monitor import Monitor
from tasstream.pipeline.monitoring import LiveMonitor

T0 = 1.7e9
ALARMS = {
    "beams": {"on": "dead_beams", "above": 0, "hold_s": 0.5},
    "quiet": {"on": "silence", "above": 2},
}
INSTRUMENT = load_instrument("two-line").replace(monitor={"alarms": ALARMS})
MAP = np.ones(INSTRUMENT.grid.shape, "f4")
MISTAKES = {
    "none": (lambda i: "a", lambda i: T0 + i / 100),
    "a new run a frame": (str, lambda i: T0 + i / 100),
    "two runs in turn": (lambda i: "ab"[i % 2], lambda i: T0 + i / 100),
    "a constant t": (lambda i: "a", lambda i: T0),
    "whole seconds": (lambda i: "a", lambda i: T0 + i // 100),
    "t runs backwards": (lambda i: "a", lambda i: T0 - i / 100),
    "milliseconds": (lambda i: "a", lambda i: 1000 * T0 + 10 * i),
}


def fields(run, t):
    """100 a second; a beam dies at the 170th."""
    for i in range(300):
        yield Field(
            **{"run": run(i), "seq": i, "t": t(i), "temperature": MAP, "mole_fraction": MAP},
            **{"quality": "good", "reasons": (), "residual": 0, "warm": True},
            dead_beams=(1,) * (i >= 170),
        )


def live_events(run, t, replay=False):
    now = [0.0]
    monitor, events = LiveMonitor(INSTRUMENT, lambda: now[0]), []
    for field in fields(run, t):
        now[0] = field.seq / 100
        events += monitor.listen() + monitor(field, replay).events
    assert monitor.status_sections()["alarm_counts"] == {"beams": 1, "quiet": 0}
    return events


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_hold_takes_its_time_live_and_in_a_file(mistake):
    monitor = Monitor(INSTRUMENT)
    from_file = [e for field in fields(*MISTAKES[mistake]) for e in monitor.update(field).events]
    for events in live_events(*MISTAKES[mistake]), from_file:
        assert [(event.name, event.seq) for event in events] == [
            ("beams", pytest.approx(220, abs=2))
        ]


def test_a_clock_that_is_set_forward_is_no_silence():
    events = live_events(lambda i: "a", lambda i: T0 + i / 100 + 3600 * (i > 50))
    assert [event.name for event in events] == ["beams"]


@pytest.mark.parametrize(
    "t",
    [
        lambda i: T0 + i / 100 + 3600 * (i > 180),
        lambda i: T0 + i / 100 + 1 * (i > 180),
        lambda i: (T0 + i / 100) * (i != 180),
        lambda i: 5000 + 10 * i,
        lambda i: i / 100,
    ],
)
def test_live_a_hold_takes_its_time_though_t_leaps_or_counts_milliseconds(t):
    assert [event.seq for event in live_events(lambda i: "a", t)] == [pytest.approx(220, abs=12)]


def test_a_recording_played_at_full_speed_keeps_its_own_time():
    events = live_events(lambda i: "a", lambda i: T0 + 10 * i)
    assert [event.seq for event in events] == [171]
    from_zero = live_events(lambda i: "a", lambda i: 10 * i, replay=True)
    assert [event.seq for event in from_zero] == [171]
