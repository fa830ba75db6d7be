"""Units, error bars, replays, other rigs and several planes, on the live page."""

import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.display.hosted import hosted
from tests.display.stage import LAYOUT, X, Y, eventually, field, get, spot
from tests.display.test_http import metrics
from tests.display.test_page import Map, picture

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture
def plane(page):
    with hosted() as (url, plane):
        plane.status(name="burner 3")
        plane.play()
        page.goto(url)
        expect(page.locator("#temperature output")).to_have_text("600 K to 2000 K")
        eventually(lambda: all(track.quantities for track in plane.board.trends.tracks))
        yield plane


def coloured(page, figure, rgb, live=True):
    return np.abs(picture(page, figure, live) - rgb).max(axis=2) < 30


def test_error_bars_show_in_either_unit_and_probes_and_trends_outlast_a_reload(plane, page):
    page.mouse.click(*Map(page).point(4.25, 2.75))
    zone = {"core.mean_T": 1273.15, "core.mean_T_sd": 12, "core.spread_T": 50}
    plane.play(zone, temperature_sd=20 + 60 * spot(4.25, 2.75), mole_fraction_sd=0 * X + 0.004)
    expect(page.locator("#pointer")).to_contain_text("T 2000 ± 80 K\nX 0.0200 ± 0.004")
    page.click("#celsius")
    page.click("#errors")
    expect(page.locator("#temperature output")).to_have_text("327 °C to 1727 °C")
    expect(page.locator("#temperature_sd output")).to_have_text("20 K to 80 K")
    expect(page.locator("#values")).to_contain_text("mean T (°C)1000 ± 12spread (K)50")
    expect(page.locator("#values")).to_contain_text("P11727 ± 800.0200 ± 0.004")
    page.locator("#quantity").get_by_text("X").click()
    expect(page.locator("#series")).to_contain_text("Peak0.120")
    page.select_option("#span", "30s")

    def traced():
        """How many pixels wide the probe's line is."""
        return (
            coloured(page, "trend", [0x5C, 0xD6, 0xFF], live=plane.playing is not None).any(0).sum()
        )

    eventually(lambda: traced() > 20)
    plane.playing = None
    expect(page.locator("#state")).to_have_text("No data")
    before = traced()
    page.reload()
    expect(page.locator("#values")).to_contain_text("P11727 ± 80")
    eventually(lambda: abs(traced() - before) <= 2)


def test_a_reload_on_a_running_stream_keeps_every_trend(plane, page):
    def oldest():
        """By trace, its first slice of time, from what the page would keep for a reload."""
        kept = page.evaluate("onpagehide(), JSON.parse(Object.values(sessionStorage)[0]).traces")
        return {name: min(spans["5min"][::3]) for name, spans in kept if spans["5min"]}

    page.mouse.click(*Map(page).point(4.25, 2.75))
    before = eventually(lambda: len(found := oldest()) == 6 and found)
    plane.play(late_s=-5)  # so that a trend which starts afresh starts in a later slice
    flood = threading.Event()

    def pour():
        """Fields come even between the page's connecting and its first request."""
        while not flood.wait(0.001):
            plane.give("field", field(t=time.time() + 5), {})

    with ThreadPoolExecutor() as pool:
        pool.submit(pour)
        try:
            page.reload()
            expect(page.locator("#rate")).to_have_text(re.compile(r"[1-9]"))
        finally:
            flood.set()
    assert eventually(lambda: len(found := oldest()) == 6 and found) == before


def test_a_hidden_or_paused_page_gets_no_maps_and_its_title_stays_true(plane, page):
    with page.expect_websocket() as opening:
        page.reload()
    socket = opening.value

    def hide(hidden):
        redefine = "(value) => Object.defineProperty(document, 'hidden', {value, configurable: 1})"
        page.evaluate(f"(hidden) => void ({redefine})(hidden)", hidden)

    hide(True)
    socket.wait_for_event("framereceived", lambda data: b'"withheld"' in data)
    plane.play(quality="degraded", temperature=600 + 900 * spot(0.25, 0.25))
    expect(page).to_have_title("Live · degraded · burner 3")
    hide(False)
    expect(page.locator("#temperature output")).to_have_text("600 K to 1500 K")
    page.click("#pause")
    socket.wait_for_event("framereceived", lambda data: b'"withheld"' in data)


def test_a_plane_that_has_stopped_says_why(plane, page):
    plane.status(failure="the socket broke")
    expect(page.locator("#alerts")).to_have_text("Stopped the socket broke")
    expect(page.locator("#state")).to_have_text("Stopped")


def test_the_key_and_the_table_agree_at_every_moment(plane, page):
    plane.status(layout=LAYOUT | {"probes": {"tip": {"x_cm": 0, "y_cm": 0}}})
    expect(page.locator("#series")).to_contain_text("tip")
    plane.playing = None
    page.evaluate("""() => {
        const cells = ["#series li:last-child b", ".probes tr:last-child td:nth-child(2)"];
        const read = (cell) => parseFloat(document.querySelector(cell).textContent);
        const watcher = new MutationObserver(() => pairs.push(cells.map(read)));
        window.pairs = [];
        watcher.observe(document.querySelector("main"), {childList: true, subtree: true});
    }""")  # fmt: skip
    kelvins = iter(range(700, 10**6))

    def seen():
        kelvin = next(kelvins)
        plane.give(
            "field", field(kelvin, temperature=0 * X + kelvin), {"values": {"tip.T": kelvin}}
        )
        pairs = np.array(page.evaluate("pairs")).reshape(-1, 2)
        return len(set(pairs[:, 0])) > 5 and [pairs]

    (pairs,) = eventually(seen)
    assert pairs[:, 0].tolist() == pairs[:, 1].tolist()


def test_a_replay_is_not_live_and_quality_and_alarms_stay_in_sight_on_a_phone(plane, page):
    page.set_viewport_size({"width": 390, "height": 700})
    for quality, words in ("good", "✓ good"), ("degraded", "▲ degraded"), ("bad", "✕ bad"):
        plane.play(quality=quality)
        expect(page.locator("#verdict")).to_have_text(words)
    plane.play(late_s=5 * 3600)
    expect(page.locator("#state")).to_have_text("Replay?")
    plane.status(
        replay=True, source_faults=["t stands still"], recording={"warning": "it was deleted"}
    )
    expect(page.locator("#state")).to_have_text("Replay")
    expect(page.locator("#state")).not_to_have_attribute("data-tone", "good")

    plane.give("alarm", {"name": "quiet", "active": False, "t": time.time()})
    plane.give("alarm", {"name": "hot", "active": True, "t": time.time() - 5 * 3600})
    expect(page.locator("#history li")).to_have_count(3)
    clocks = re.findall(
        r"(\d\d):(\d\d):\d\d", page.inner_text("#history") + page.inner_text("#alerts")
    )
    minutes = np.array(clocks, int) @ [60, 1]
    assert (len(minutes), np.ptp(minutes) in (0, 1, 1439)) == (3, True)
    expect(page.locator("#alerts")).to_contain_text("Recording it was deletedSender t stands still")
    assert page.locator("#alerts button").count() == 0

    page.locator("#history").scroll_into_view_if_needed()
    assert page.evaluate("[scrollY > 500, document.documentElement.scrollWidth]") == [True, 390]
    for selector in ("#state", "#verdict", "#alerts"):
        expect(page.locator(selector)).to_be_in_viewport(ratio=1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kept": 0.44}, "too many gaps for an amplitude"),
        ({"kept": 0.85}, "±40 K at 170 Hz"),
        ({"averaged": 8}, "±40 K at 170 Hz"),
        ({"frames": 500, "bad_from": 300}, "too many gaps for an amplitude"),
        ({"noise_K": 20, "tone_K": 0}, "no tone stands out"),
    ],
)
def test_a_spectrum_names_an_amplitude_only_of_a_tone_with_few_gaps(plane, page, changes, words):
    plane.playing, start, dice = None, time.time() + 1, np.random.default_rng(0)

    def give(kept=1, averaged=1, frames=1000, bad_from=1000, noise_K=0, tone_K=40):
        for seq in np.flatnonzero(dice.random(frames) < kept).tolist():
            kelvin = dice.normal(1000, noise_K) + tone_K * np.sin(2 * np.pi * 170 * seq / 1000)
            stamps = {"run": "b", "t": start + seq / 1000, "averaged": averaged}
            quality = "good" if seq < bad_from else "bad"
            one = field(averaged * seq, temperature=0 * X + kelvin, quality=quality, **stamps)
            plane.give("field", one, {})

    give(**changes)
    expect(page.locator("#spectrum output")).to_have_text(f"Mean: {words}")


def test_paths_profiles_solids_and_what_was_learnt_are_shown(plane, page):
    shown, solid = Map(page), (abs(X) < 1) & (abs(Y) < 1)
    learnt = {"frames": 900, "air_factor": 1.4, "feature_gain": [1.03, 0.98], "beam_gain": [1, 1.1]}
    layout = LAYOUT | {"solid": [[int(pixel), 1] for pixel in np.flatnonzero(solid)]}
    plane.status(layout=layout, calibration=learnt | {"doubts": ["beam 1 reads 10% high"]})
    plane.play(
        temperature=np.where(solid, np.nan, field().temperature),
        path_temperature=np.array([900.0, 1500]),
        path_mole_fraction=np.array([0.1, 0.1]),
        radius_cm=np.arange(5.0),
        radial_temperature=2000 - 300 * np.arange(5.0),
        radial_mole_fraction=np.full(5, 0.1),
        axis_cm=np.array([0.25, 0]),
    )
    expect(page.locator("#learnt")).to_contain_text(
        "line gains+3.0% −2.0%beam gains0.0% +10.0%room air1.40 ×"
    )
    expect(page.locator("#doubts")).to_have_text("beam 1 reads 10% high")
    expect(page.locator("#chart button:visible")).to_have_text(
        ["Spectrum", "Radial", "Paths", "Gains"]
    )
    assert (shown.around(0, 0) == [0x56, 0x60, 0x70]).all()
    for chart, caption, rising in (
        ("Radial", "axis at 0.25, 0 cm", False),
        ("Paths", "path averages", True),
    ):
        page.get_by_role("button", name=chart).click()
        expect(page.locator("#spectrum output")).to_have_text(caption)
        rows, columns = np.nonzero(coloured(page, "spectrum", [0x6D, 0xB8, 0xFF]))
        assert np.corrcoef(columns, -rows)[0, 1] == pytest.approx(1 if rising else -1, abs=0.05)
    page.get_by_role("button", name="Gains").click()
    expect(page.locator("#spectrum output")).to_have_text("as learnt")
    assert coloured(page, "spectrum", [0x6D, 0xB8, 0xFF]).sum() > 100


def test_a_rig_gets_no_map_of_what_it_does_not_measure(plane, page):
    plane.status(layout=LAYOUT | {"known_temperature": True})
    zone = {"core.mean_T": 900, "core.peak_T": 900, "core.hot_x_cm": 1, "core.mean_X": 0.1}
    plane.play(zone, mole_fraction=2e-6 + 48e-6 * spot(0.25, 0.25))
    expect(page.locator("#values")).to_have_text("coremean X0.100")
    expect(page.locator("#mole_fraction output")).to_have_text("2 ppm to 50 ppm")
    expect(page.locator("#temperature")).to_be_hidden()
    expect(page.locator("#series")).to_contain_text("Peak50 ppm")

    plane.status(layout=LAYOUT | {"kind": "line-of-sight"})
    paths = {
        "path_temperature": [900, 1500],
        "path_temperature_sd": [9, 15],
        "path_mole_fraction": [0.1, 0.2],
    }
    plane.play(
        supported=X > 99, **{name: np.array(values, float) for name, values in paths.items()}
    )
    expect(page.locator("#readouts b")).to_have_text(["900 ± 9 K", "0.100", "1500 ± 15 K", "0.200"])
    expect(page.locator("#series")).to_have_text("Beam 0900 KBeam 11500 K")
    expect(page.locator("#maps")).to_be_hidden()
    eventually(lambda: coloured(page, "trend", [0x7F, 0xE3, 0xA1]).any())


def test_planes_stand_side_by_side_and_one_that_fails_leaves_the_other(page):
    with hosted(2) as (url, inlet, outlet):
        port = int(url.split(":")[2][:-1])
        inlet.status(name="inlet", received=5)
        outlet.status(name="outlet", received=7, alarm_counts={"hot": 3})
        inlet.play()
        outlet.play(temperature=600 + 900 * spot(-2.25, -1.25), quality="degraded")
        page.goto(url)
        expect(page.locator(".plane h1")).to_have_text(["inlet", "outlet"])
        expect(page.locator("#plane2_temperature output")).to_have_text("600 K to 1500 K")
        left, right = (page.locator(".plane").nth(i).bounding_box() for i in (0, 1))
        assert (left["y"], left["x"] < right["x"]) == (right["y"], True)

        inlet.playing, inlet.healthy = None, False
        for active in (True, False, True):
            outlet.give("alarm", {"name": "hot", "active": active})
        expect(page.locator(".plane .state")).to_have_text(["No data", "Live"])
        expect(page.locator("#alerts")).to_contain_text("outlet: hot")
        assert get(port, "/healthz")[:2] == (200, "plane 1 does not answer\n")
        assert get(port, "/planes/1/healthz")[0] == 503
        found = metrics(port)
        assert [found["tasstream_received_total", name] for name in ("inlet", "outlet")] == [5, 7]
        assert found["tasstream_alarm_raised_total", "hot", "outlet"] == 5

        page.get_by_role("link", name="outlet").click()
        expect(page.locator("#temperature output")).to_have_text("600 K to 1500 K")
