"""What the page draws, read back from its canvases."""

import base64
import io
import itertools
import re
import time

import numpy as np
import pytest
from matplotlib.image import imread

from tasstream.model.settings.monitor import ZONE_QUANTITIES
from tasstream.wire.codec import encode_field, pack
from tests.display.stage import LAYOUT, X, Y, eventually, field, get, spot, staged

expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = '<img src=x onerror="document.title=1"><b>'


def picture(page, figure="temperature", live=True):
    """Taken at a moment when the page is live, or is not: a busy machine may stall the stream."""
    take = """([figure, live]) => document.body.classList.contains("stale") !== live
        && document.querySelector(`#${figure} canvas`).toDataURL()"""
    url = page.wait_for_function(take, arg=[figure, live]).json_value()
    return 255 * imread(io.BytesIO(base64.b64decode(url.split(",")[1])))[..., :3]


class Map:
    """Finds the map in its canvas, as the first block of coloured pixels."""

    def __init__(self, page, figure="temperature"):
        self.page, self.figure, self.live = page, figure, True
        coloured = np.ptp(picture(page, figure), axis=2) > 35
        columns = coloured.sum(axis=0) > 100
        self.left = columns.argmax()
        self.width = columns[self.left :].argmin()
        rows = np.flatnonzero(coloured[:, self.left : self.left + self.width].mean(axis=1) > 0.3)
        self.top, self.height = rows[0], rows[-1] - rows[0] + 1

    def pixels(self):
        whole = picture(self.page, self.figure, self.live)
        return whole[self.top : self.top + self.height, self.left : self.left + self.width]

    def place(self, x_cm, y_cm):
        return round((x_cm + 7.5) / 15 * self.width), round((5 - y_cm) / 10 * self.height)

    def around(self, x_cm, y_cm, reach=8):
        column, row = self.place(x_cm, y_cm)
        patch = self.pixels()[row - reach : row + reach, column - reach : column + reach]
        return patch.reshape(-1, 3)

    def brightest_cm(self):
        light = self.pixels() @ [0.3, 0.6, 0.1]
        rows, columns = np.nonzero(light == light.max())
        return 15 * columns.mean() / self.width - 7.5, 5 - 10 * rows.mean() / self.height

    def point(self, x_cm, y_cm):
        box = self.page.locator(f"#{self.figure} canvas").bounding_box()
        column, row = self.place(x_cm, y_cm)
        return box["x"] + self.left + column, box["y"] + self.top + row


def is_grey(pixels):
    return np.ptp(pixels, axis=-1).max() < 20


@pytest.fixture
def shown(stage, page):
    """The temperature map of a live page."""
    stage.status(name="burner 3")
    stage.play()
    page.goto(stage.url)
    expect(page.locator("#temperature output")).to_have_text("600 K to 2000 K")
    expect(page.locator("#state")).to_have_text("Live")
    return Map(page)


def test_maps_have_x_rightwards_and_y_upwards_and_give_values_under_the_pointer(shown, page):
    assert shown.width / shown.height == pytest.approx(1.5, abs=0.02)
    assert shown.brightest_cm() == pytest.approx((4.25, 2.75), abs=0.1)
    assert Map(page, "mole_fraction").brightest_cm() == pytest.approx((-4.25, -2.75), abs=0.1)
    page.mouse.move(*shown.point(4.25, 2.75))
    expect(page.locator("#pointer")).to_have_text("x 4.25, y 2.75 cm\nT 2000 K\nX 0.0200")

    ramps = page.evaluate("import('./page/colours.js').then((maps) => [maps.HEAT, maps.GAS])")
    luminance = ((np.array(ramps) / 255 + 0.055) / 1.055) ** 2.4 @ [0.2126, 0.7152, 0.0722]
    steps = np.diff(np.cbrt(luminance)[:, ::17])
    assert steps.min() > 0.6 * steps.max() > 0


def test_an_old_or_bad_field_is_never_shown_as_live_and_the_page_reconnects(shown, stage, page):
    stage.play(quality="bad", reasons=("no fit",))
    expect(page.locator("#reasons")).to_have_text("no fit")
    assert is_grey(shown.around(4.25, 2.75))
    stage.play()
    expect(page.locator("#quality")).to_have_text("good")
    assert not is_grey(shown.around(4.25, 2.75))

    stage.playing, shown.live = None, False
    for _ in ("while open", "and when opened late"):
        expect(page.locator("#state")).to_have_text("No data")
        expect(page.locator("#state-detail")).to_contain_text("s ago")
        expect(page.locator("#quality")).to_have_text("unknown")
        assert is_grey(shown.around(4.25, 2.75))
        page.reload()

    stage.stop_view()
    expect(page.locator("#state")).not_to_have_text("No data")
    stage.start_view()
    stage.play()
    expect(page.locator("#state")).to_have_text("Live")


def test_beams_are_coloured_by_misfit_and_dead_beams_and_unsupported_pixels_marked(
    shown, stage, page
):
    before = shown.around(5, -3.5)
    stage.play(supported=(X < 3) | (Y > -2), beam_misfit=np.array([0.2, -0.2]), reasons=("a",))
    expect(page.locator("#reasons")).to_have_text("a")
    hatched = shown.around(5, -3.5)
    assert np.ptp(hatched[:, 1]) > 50 > np.ptp(before[:, 1])
    assert np.ptp(shown.around(-2, -3.5)[:, 1]) < 5

    page.click("#beams")
    stage.play(beam_misfit=np.array([0.2, -0.2]), reasons=("b",))
    expect(page.locator("#reasons")).to_have_text("b")
    whole = picture(page)
    red = (whole[..., 0] > 180) & (whole[..., 1:].max(axis=2) < 80)
    blue = (whole[..., 2] > 180) & (whole[..., 0] < 80)
    row, column = red.sum(axis=1).argmax(), blue.sum(axis=0).argmax()
    across, down = np.flatnonzero(red[row, :-100]), np.flatnonzero(blue[:, column])
    assert (row - down[0]) / np.ptp(down) == pytest.approx(0.3, abs=0.02)  # y = 2
    assert column - across[0] == pytest.approx(0.35 * np.ptp(down), abs=4)  # x = -4

    page.click("#beams")
    stage.play(beam_misfit=np.array([0, np.nan]), dead_beams=(1,))
    expect(page.locator("#solve")).to_contain_text("dead beams1 (1)")
    assert shown.around(-4, 0)[:, [0, 2]].min(axis=1).max() > 180  # magenta
    assert shown.around(-1, 2)[:, 0].max() < 100


def test_pause_holds_the_picture_and_it_can_be_saved(shown, stage, page):
    page.click("#pause")
    expect(page.locator("#state")).to_have_text("Paused")
    stage.play(temperature=600 + 1400 * spot(-2.25, -1.25), values={"tip.T": 1000})
    eventually(lambda: "tip.T" in get(stage.port, "/api/latest")[1])
    stage.status(name="burner 3", received=77)
    expect(page.locator("#counters")).to_contain_text("77")
    expect(page.locator("#values")).to_be_empty()
    assert shown.around(4.25, 2.75).mean() > 150 > shown.around(-2.25, -1.25).mean()

    with page.expect_download() as saving:
        page.click("#save")
    assert saving.value.suggested_filename.startswith("burner-3-")
    saved = 255 * imread(io.BytesIO(saving.value.path().read_bytes()))[..., :3]
    hottest = shown.around(4.25, 2.75, reach=1)[0]
    assert (np.abs(saved - hottest).max(axis=2) < 2).sum() > 100

    page.click("#pause")
    expect(page.locator("#values")).to_contain_text("1000")
    assert shown.brightest_cm() == pytest.approx((-2.25, -1.25), abs=0.1)


def test_a_range_is_steady_under_small_changes_and_stays_where_it_is_locked(shown, stage, page):
    high = page.locator("#temperature [name=high]")
    stage.play(temperature=610 + 1340 * spot(4.25, 2.75))
    expect(page.locator("#temperature output")).to_have_text("610 K to 1950 K")
    expect(high).to_have_value("2000")
    stage.play(temperature=600 + 1700 * spot(4.25, 2.75))
    expect(high).to_have_value("2300")

    high.fill("700")
    high.press("Enter")
    high.blur()
    expect(page.locator("#temperature [name=locked]")).to_be_checked()
    stage.play(temperature=600 + 2400 * spot(4.25, 2.75))
    expect(page.locator("#temperature output")).to_have_text("600 K to 3000 K")
    expect(high).to_have_value("700")
    assert (shown.around(2.25, 2.75) == shown.around(4.25, 2.75)).all()

    page.select_option("#span", "5min")
    page.click("#beams")
    assert page.url == f"{stage.url}#temperature=600,700&trend=5min&beams=on"
    page.reload()
    expect(page.locator("#state")).to_have_text("Live")
    expect(high).to_have_value("700")
    expect(page.locator("#span")).to_have_value("5min")
    expect(page.locator("#beams")).to_have_attribute("aria-pressed", "true")


def test_bad_fields_that_come_and_go_are_counted_and_do_not_make_the_maps_strobe(
    shown, stage, page
):
    page.evaluate("""() => {
        const [word, turns] = [document.getElementById("quality"), (window.turns = [])];
        new MutationObserver(() => turns.push(performance.now())).observe(word, {childList: true});
    }""")
    stage.playing = None
    seqs, dice = itertools.count(1000), np.random.default_rng(0)

    def turns():
        for quality in dice.permutation(["good", "good", "good", "bad"]).tolist():
            stage.send(field(next(seqs), quality=quality))
        found = page.evaluate("turns")
        return len(found) > 6 and found

    times_ms = eventually(turns)
    assert np.ptp(times_ms) / (len(times_ms) - 1) > 300
    expect(page.locator("#mix")).to_have_text(re.compile(r"7\d% good2\d% bad"))


def test_trends_and_spectra_come_from_every_frame(shown, stage, page):
    with page.expect_websocket() as opening:
        page.reload()
    expect(page.locator("#state")).to_have_text("Live")
    with opening.value.expect_event("framereceived", lambda data: b'"pixels":[315]' in data):
        page.mouse.click(*shown.point(0.25, 0.25))
    stage.playing = None
    expect(page.locator("#state")).to_have_text("No data")
    start = time.time()
    for seq in range(1000):  # a second's worth in a burst, so that hardly any is drawn
        temperature = 1000 + 40 * np.sin(2 * np.pi * 170 * seq / 1000) * spot(0.25, 0.25)
        temperature[0, 0] = 2900 if seq == 500 else 1000
        stage.send(field(seq, run="b", t=start + seq / 1000, temperature=temperature))
    expect(page.locator("#spectrum output")).to_have_text("P1: ±40 K at 170 Hz")

    def spike():
        """The share of the chart's height that the peak's orange line covers near the end."""
        trend = picture(page, "trend", live=False)
        last_second = trend[:, int(0.85 * trend.shape[1]) :]
        return (last_second[..., 0] - last_second[..., 2] > 40).any(axis=1).mean()

    eventually(lambda: spike() > 0.5)

    page.get_by_title("Remove P1").click()
    expect(page.locator("#spectrum output")).to_contain_text("Mean")


def test_alarms_values_and_a_failed_recording_show_and_users_text_stays_text(shown, stage, page):
    stage.playing = None
    layout = LAYOUT | {"probes": {MARKUP: {"x_cm": 0, "y_cm": 0}}, "zones": {MARKUP: {}}}
    stage.status(
        name=MARKUP,
        layout=layout,
        last_rejection=MARKUP,
        alarms=[{"name": MARKUP, "active": True, "text": "too hot"}],
        recording={"file": MARKUP, "frames": 5, "dropped": 2, "error": "the disk is full"},
    )
    stage.send(encode_field(field(999, run=MARKUP), {"values": {f"{MARKUP}.T": 1234.4}}))
    for selector in ("#name", "#alerts", "#notes", "#solve", "#series", "#values"):
        expect(page.locator(selector)).to_contain_text(MARKUP)
    expect(page.locator("#values")).to_contain_text("1234")
    expect(page.locator("#alerts li").first).to_have_text("Recording failed the disk is full")
    stage.play(reasons=(MARKUP,))
    expect(page.locator("#reasons")).to_have_text(MARKUP)
    stage.send(pack("alarm", {"name": MARKUP, "active": False}))
    expect(page.locator("#history")).to_contain_text(f"{MARKUP} cleared")
    expect(page.locator("#alerts li")).to_have_count(1)
    assert page.locator("img").count() == 1


@pytest.mark.parametrize("size", [(1280, 620), (3840, 2160), (800, 1100)])
def test_no_number_is_cut_short_on_a_laptop_a_wall_or_a_tablet(stage, page, size):
    quantities = dict.fromkeys(ZONE_QUANTITIES, 0.000123) | {"mean_T": 1888.8, "hot_x_cm": -12.25}
    values = {f"{zone}.{key}": value for zone in "abcd" for key, value in quantities.items()}
    stage.status(received=123_456_789, published=123_456_000, dropped=123_456, lost=0)
    stage.send(encode_field(field(123_456_789), {"values": values}))
    page.set_viewport_size({"width": size[0], "height": size[1]})
    page.goto(stage.url)
    expect(page.locator("#values th")).to_have_text(list("abcd"))
    expect(page.locator("#values tr").nth(1)).to_have_text("mean T (K)188918891889")
    cut = "(all) => all.filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.textContent)"
    assert page.locator("html, aside, td, dd").evaluate_all(cut) == []


def test_a_foreign_service_is_drawn_in_pixels_whatever_its_numbers(stage, page):
    page.goto(stage.url)
    expect(page.locator("#state-detail")).to_contain_text("no field has come yet")
    for seq, value in enumerate([np.nan, np.inf, 0, 3e38, -3e38]):
        odd = np.full((1 + seq, 3), value)
        stage.send(field(seq, t=(-1e300, 1e300)[seq % 2], temperature=odd, mole_fraction=odd))
        expect(page.locator("#solve")).to_contain_text(f"frame{seq} at")
    stage.play()
    expect(page.locator("#temperature output")).to_have_text("600 K to 2000 K")
    page.mouse.move(*Map(page).point(4.25, 2.75))
    expect(page.locator("#pointer")).to_contain_text("x 23.5, y 15.5 pixels")
    expect(page.locator("#beams")).to_be_disabled()
    eventually(lambda: page.locator("#rate").text_content() not in ("0", "–"))


def test_the_token_is_asked_for_once(page, tmp_path):
    (tmp_path / "token").write_text("open-sesame\n")
    with staged("--http-token-file", tmp_path / "token") as stage:
        stage.play()
        page.goto(stage.url)
        for token, words in (("guess", "That is not the token"), ("open-sesame", "Live")):
            page.fill("#token", token)
            page.keyboard.press("Enter")
            expect(page.locator("body")).to_contain_text(words)
        page.reload()
        expect(page.locator("#state")).to_have_text("Live")
