import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tasstream import Field, Instrument, UserError, load_instrument
from tasstream.analysis.monitor import Monitor
from tasstream.model.errors_of_means import sd_of_mean

T0 = 1.8e9
SMALL = load_instrument("two-line").replace(grid={"shape": [2, 4], "x_cm": [0, 4], "y_cm": [-1, 1]})
TEMPERATURE = np.array([[1000, 1100, 1200, 1300], [1400, 1500, 2000, 1700]], "f4")


def monitor(instrument=SMALL, **tables):
    return Monitor(instrument.replace(monitor=tables))


def alarmed(**alarm):
    return monitor(zones={"all": {}}, alarms={"a": {"on": "all.mean_T", **alarm}})


def field(t=0.0, temperature=TEMPERATURE, quality="good", run="r", **more):
    temperature = np.broadcast_to(np.float32(temperature), (2, 4))
    return Field(
        run=run,
        seq=round(10 * t),
        t=T0 + t,
        temperature=temperature,
        mole_fraction=temperature / 1e4,
        quality=quality,
        reasons=(),
        residual=0.01,
        warm=True,
        **more,
    )


def changes(watcher, fields):
    events = [event for one in fields for event in watcher.update(one).events]
    return [(round(event.t - T0, 3), event.active) for event in events]


def every_tenth(temperatures):
    """None stands for a bad field, which reads high and low by turns."""
    return [
        field(i / 10, 3000 * (i % 2), "bad") if value is None else field(i / 10, value)
        for i, value in enumerate(temperatures)
    ]


def test_probes_and_zones_read_their_own_pixels():
    watcher = monitor(
        inlet_temperature_K=550,
        probes={"tip": {"x_cm": 1.2, "y_cm": 0.5}, "corner": {"x_cm": 4, "y_cm": -1}},
        zones={"right": {"x_cm": [2, 4]}, "disc": {"centre_cm": [0.5, -0.5], "radius_cm": 1.1}},
    )
    values = watcher.update(field()).values
    assert tuple(values) == watcher.names
    expected = {
        "tip.T": 1500,
        "tip.X": 0.15,
        "corner.T": 1300,
        "right.mean_T": 1550,
        "right.peak_T": 2000,
        "right.spread_T": math.sqrt((350**2 + 250**2 + 450**2 + 150**2) / 4),
        "right.hot_x_cm": 2.5,
        "right.hot_y_cm": 0.5,
        "right.mean_X": 0.155,
        "right.peak_X": 0.2,
        "right.pattern_factor": 0.45,
        "disc.mean_T": 3500 / 3,
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected)


@given(st.integers(0, 1000), st.sampled_from(["<f4", ">f4", "<f8"]), st.sampled_from("CF"))
def test_zones_agree_with_numpy_whatever_the_layout_of_the_array(seed, dtype, order):
    drawn = np.random.default_rng(seed).normal(2000, 10.0 ** (seed % 5 - 2), (2, 4)).astype("f4")
    given_as = replace(field(), temperature=np.array(drawn, dtype, order=order))
    values = monitor(zones={"z": {"x_cm": [1, 4]}}).update(given_as).values
    inside = drawn[:, 1:].astype(float)
    found = [values[f"z.{what}"] for what in ("mean_T", "peak_T", "spread_T", "hot_x_cm")]
    expected = [inside.mean(), inside.max(), inside.std(), 1.5 + inside.argmax() % 3]
    assert found == pytest.approx(expected, rel=1e-9)


def test_an_unsupported_pixel_gives_no_temperature_and_raises_no_alarm():
    watcher = monitor(
        probes={"dry": {"x_cm": 2.5, "y_cm": 0.5}},
        zones={"top": {"y_cm": [0, 1]}, "dead": {"centre_cm": [2.5, 0.5], "radius_cm": 0.1}},
        alarms={"hot": {"on": "top.peak_T", "above": 1900}},
    )
    update = watcher.update(field(supported=TEMPERATURE < 2000))
    expected = dict.fromkeys(["dry.T", "dead.mean_T", "dead.peak_T", "dead.hot_x_cm"], math.nan)
    expected |= {"dry.X": 0.2, "dead.mean_X": 0.2, "top.mean_X": 0.165}
    expected |= {"top.mean_T": 4600 / 3, "top.peak_T": 1700, "top.hot_x_cm": 3.5}
    assert {key: update.values[key] for key in expected} == pytest.approx(expected, nan_ok=True)
    assert update.events == []


def test_errors_average_out_of_a_zone_only_as_far_as_they_are_independent():
    watcher = monitor(probes={"p": {"x_cm": 0.5, "y_cm": 0.5}}, zones={"z": {"x_cm": [2, 4]}})
    sd = {"temperature_sd": TEMPERATURE / 10, "mole_fraction_sd": np.full((2, 4), 0.02, "f4")}
    apart, together = np.eye(8, dtype="f4").reshape(8, 2, 4), np.ones((8, 2, 4), "f4")
    for modes, expected in (
        (np.array([together, apart]), [155, 0.01]),
        (np.array([apart, together]), [math.hypot(120, 130, 200, 170) / 4, 0.02]),
        (None, [155, 0.02]),
    ):
        values = watcher.update(field(error_modes=modes, **sd)).values
        assert list(values)[-4:] == ["p.T_sd", "p.X_sd", "z.mean_T_sd", "z.mean_X_sd"]
        assert list(values.values())[-4:] == pytest.approx([140, 0.02, *expected])
    assert math.isnan(watcher.update(field()).values["z.mean_T_sd"])


@given(st.integers(0, 1000))
def test_a_zones_error_bar_is_that_of_the_mean_of_its_supported_pixels(seed):
    rng = np.random.default_rng(seed)
    sd, modes = rng.uniform(1, 99, (2, 4)), rng.normal(size=(2, 5, 2, 4))
    supported = (rng.random((2, 4)) < 0.7) | (TEMPERATURE == 2000)
    one = field(temperature_sd=sd, mole_fraction_sd=sd, error_modes=modes, supported=supported)
    weights = supported * (np.arange(4) > 0)
    expected = sd_of_mean(sd, modes[0], weights / weights.sum())
    found = monitor(zones={"z": {"x_cm": [1, 4]}}).update(one).values["z.mean_T_sd"]
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_bad_field_has_no_values_and_cold_gas_no_pattern_factor():
    watcher = monitor(inlet_temperature_K=300, zones={"all": {}})
    assert all(map(math.isnan, watcher.update(field(quality="bad")).values.values()))
    assert math.isnan(watcher.update(field(temperature=300)).values["all.pattern_factor"])


def test_hysteresis_keeps_an_alarm_from_chattering():
    fields = every_tenth([1400, 1501, 1490, 1510, 1460, 1440, 1490])
    assert changes(alarmed(above=1500, hysteresis=50), fields) == [(0.1, True), (0.5, False)]
    fields = every_tenth([1000, 890, 920, 960, 1600])
    both = alarmed(below=900, above=1500, hysteresis=50)
    assert changes(both, fields) == [(0.1, True), (0.3, False), (0.4, True)]


def test_a_change_must_last_for_the_hold_time():
    fields = every_tenth([1600, 1600, 1000, 1600, 1600, 1600, 1000, 1600, 1000, 1000, 1000])
    assert changes(alarmed(above=1500, hold_s=0.2), fields) == [(0.5, True), (1.0, False)]


def test_bad_fields_neither_raise_nor_clear_nor_count_towards_the_hold_time():
    fields = every_tenth([1000, None, None, 1600, None, None, 1600, 1000])
    assert changes(alarmed(above=1500), fields) == [(0.3, True), (0.7, False)]
    fields = every_tenth([1600, None, None, None, 1600, None, 1600])
    assert changes(alarmed(above=1500, hold_s=0.2), fields) == [(0.6, True)]


def test_a_new_run_restarts_the_hold_time_and_keeps_active_alarms():
    watcher = alarmed(above=1500, hold_s=1)
    fields = [field(0, 1600), field(5, 1600, run="b"), field(6, 1600, run="b"), field(0, 1600)]
    assert changes(watcher, fields) == [(6, True)]
    assert [(event.name, event.text) for event in watcher.active] == [
        ("a", "all.mean_T is 1600, above 1500")
    ]


def test_flame_out_is_cold_gas_or_live_beams_that_see_nothing():
    watcher = monitor(alarms={"out": {"on": "flame_out", "below": 800}})
    nothing, some = np.zeros((2, 4), bool), TEMPERATURE < 1450
    fields = [
        field(0, 300, "bad", supported=nothing, dead_beams=tuple(range(32))),
        field(1, 300, "bad", supported=some),
        field(2, 3000, "bad", supported=nothing),
        field(3, 3000, "bad", supported=some),
        field(4, 1800),
        field(5, np.where(some, 400, 3000), supported=some),
    ]
    assert changes(watcher, fields) == [(2, True), (4, False), (5, True)]


def test_dead_beams_are_counted_in_bad_fields_too():
    watcher = monitor(alarms={"beams": {"on": "dead_beams", "above": 2}})
    fields = [field(0, dead_beams=(1, 2)), field(1, quality="bad", dead_beams=(1, 2, 3)), field(2)]
    assert changes(watcher, fields) == [(1, True), (2, False)]


def test_silence_gives_the_same_events_from_a_clock_as_from_gaps_in_time():
    tables = {"alarms": {"quiet": {"on": "silence", "above": 1, "hold_s": 0.2}}}
    batch, live = monitor(**tables), monitor(**tables)
    before, after = [field(0), field(1.1)], [field(5), field(5.1), field(5.2), field(5.3)]
    from_gaps = [event for one in before + after for event in batch.update(one).events]
    assert changes(live, before) == live.silent_for(1.1, 0) == []
    from_clock = live.silent_for(1.3, 0) + live.silent_for(2.0, 0)
    from_clock += [event for one in after for event in live.update(one).events]
    assert from_clock == from_gaps
    assert [(round(e.t - T0, 3), e.active) for e in from_gaps] == [(2.3, True), (5.2, False)]


@given(st.lists(st.sampled_from([1000, 1480, 1600, None]), max_size=30), st.integers(0, 30))
def test_a_restored_monitor_goes_on_as_the_first_would(temperatures, cut):
    whole, first, second = (alarmed(above=1500, hysteresis=50, hold_s=0.2) for _ in range(3))
    fields = every_tenth(temperatures)
    early = changes(first, fields[:cut])
    second.restore(json.loads(json.dumps(first.snapshot(), allow_nan=False)))
    assert early + changes(second, fields[cut:]) == changes(whole, fields)
    assert second.active == whole.active


def test_settings_survive_json():
    tables = {"zones": {"all": {}, "a.b <ü>": {"y_cm": [0, 1]}}, "inlet_temperature_K": 300}
    instrument = SMALL.replace(monitor=tables | {"alarms": {"s": {"on": "silence", "above": 1}}})
    copy = Instrument.from_dict(json.loads(instrument.to_json()))
    assert copy.settings.monitor == instrument.settings.monitor
    assert "a.b <ü>.pattern_factor" in Monitor(copy).names


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"probes": {"p": {"x_cm": 50, "y_cm": 0}}}, "probe 'p' at .* outside the region"),
        ({"probes": {"p": {"x_cm": 4.9, "y_cm": 4.9}}}, "within 5 cm of the middle"),
        ({"zones": {"z": {"x_cm": [4.5, 5], "y_cm": [4.5, 5]}}}, "zone 'z' holds no pixel"),
        ({"zones": {"z": {"radius_cm": 1}}}, "both centre_cm"),
        ({"zones": [{"name": "z"}]}, r"\[monitor.zones.NAME\]"),
        ({"zones": {"\x1b[2J": {}}}, "printable"),
        ({"zones": {str(i): {} for i in range(33)}}, "at most 32"),
        ({"zones": {"z": {}}, "probes": {"z": {"x_cm": 0, "y_cm": 0}}}, "both a probe and a zone"),
        ({"zones": {"z": {}}, "alarms": {"a": {"on": "z.peakT", "above": 1}}}, "mean 'z.peak_T'"),
        ({"zones": {"z": {}}, "alarms": {"a": {"on": "z.pattern_factor", "above": 1}}}, "inlet"),
        ({"zones": {"z": {}}, "alarms": {"a": {"on": "z.mean_T"}}}, "give a limit"),
        ({"alarms": {"a": {"on": "flame_out"}}}, "give 'below'"),
        ({"alarms": {"a": {"on": "dead_beams", "above": 1, "hysteresis": 2}}}, "never clear"),
    ],
)
def test_mistakes_are_refused_with_their_mend(tables, words):
    with pytest.raises(UserError, match=words):
        monitor(load_instrument("fan"), **tables)
