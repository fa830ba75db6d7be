"""`tasstream view FILE.h5` in a real browser."""

import io
import os
import re
import signal
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread

from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.storage.calibration import write_calibration
from tests.display.firing import BAD, MARKUP, TABLES, probe_K, viewed, write_firing, write_result
from tests.display.stage import field
from tests.display.test_page import Map, is_grey, picture

expect = pytest.importorskip("playwright.sync_api").expect

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with viewed(write_firing(tmp_path_factory.mktemp("firing") / "firing.h5")) as url:
        yield url


def enter(page, box, value):
    page.fill(box, str(value))
    page.press(box, "Enter")
    page.locator(box).blur()


def expect_row(page, row):
    expect(page.locator("#solve")).to_contain_text(re.compile(f"row in the file{row}alarms"))


def curves(page, figure):
    """The x and y of each line and band that a chart holds."""
    take = "(plot) => plot.data.map(({ x, y }) => [Array.from(x), Array.from(y)])"
    return [np.array(pair, float) for pair in page.locator(f"#{figure} .plot").evaluate(take)]


def on_timeline(page, share, lane):
    """The place that far along the upper lane, of the file, or the lower, of the range."""
    box = page.locator("#timeline canvas").bounding_box()
    em = 0.88 * page.evaluate("parseFloat(getComputedStyle(document.documentElement).fontSize)")
    x = box["x"] + 3.4 * em + share * (box["width"] - 4.8 * em)
    return x, box["y"] + {"file": 1, "range": 4.5}[lane] * em


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def test_a_firing_is_stepped_scrubbed_and_played_past_its_marks(url, page):
    page.goto(url)
    expect(page.locator("#state-detail")).to_have_text("burner 3 · 2\u202f400 frames in 12 s")
    expect(page.locator("#history li")).to_have_text([
        f"4.000 smore fuel {MARKUP}",
        f"6.000 shot raised: {MARKUP}.T is 2000, above 1700",
        "7.000 shot acknowledged",
    ])  # fmt: skip
    expect(page.locator("#spectrum output")).to_contain_text(f"{MARKUP}: ")
    page.locator("#trend .nsewdrag").hover(force=True)
    expect(page.locator("#trend .hoverlayer")).to_contain_text("<a href=")
    assert page.locator("a").count() == 0
    lane = picture(page, "timeline")[-25]
    red = np.flatnonzero((lane[:, 0] > 200) & (lane[:, 1] < 130))
    left = page.locator("#timeline canvas").bounding_box()["x"]
    assert left + red.mean() == pytest.approx(on_timeline(page, 2.55 / 12, "range")[0], abs=3)

    for key in ("ArrowRight", "ArrowRight", "ArrowRight", "ArrowLeft"):
        page.keyboard.press(key)
    expect_row(page, 2)
    expect(page.locator("#values")).to_contain_text(f"{probe_K(2):.0f}")
    expect(page.locator("#series")).to_contain_text(f"Peak{probe_K(2):.0f} K")
    shown = Map(page)
    page.mouse.move(*shown.point(4.25, 2.75))
    expect(page.locator("#pointer")).to_contain_text("T 1540 ± 30 K")

    drag(page, on_timeline(page, 0.9, "range"), on_timeline(page, 2.55 / 12, "range"))
    expect(page.locator("#reasons")).to_have_text("no fit")
    expect(page.locator("#verdict")).to_have_text("✕ bad")
    assert is_grey(shown.around(2, 4))

    page.get_by_role("button", name="hot acknowledged").click()
    expect(page.locator("#solve")).to_contain_text("row in the file1\u202f400alarmshot")
    enter(page, "#at", 11.7)
    expect_row(page, "2\u202f340")
    page.click("#play")
    expect_row(page, "2\u202f399")
    expect(page.locator("#play")).to_have_text("Play")


def test_a_range_has_its_own_mean_rms_trend_spectrum_and_profile(url, page):
    page.goto(f"{url}#range=0,5.995")
    expect(page.locator("#coverage")).to_contain_text("1180 good, 0 degraded, 20 bad")
    valid = probe_K(np.setdiff1d(np.arange(1200), BAD))
    expect(page.locator("#means")).to_contain_text(f"{valid.mean():.0f} ± 30{valid.std():.0f} K")
    expect(page.locator("#temperature_mean output")).to_have_text("600 K to 1500 K")
    expect(page.locator("#temperature_rms output")).to_contain_text("to 28 K")
    expect(page.locator("#spectrum output")).to_have_text(f"{MARKUP}: ±40 K at 25 Hz")
    t, kelvin = curves(page, "trend")[-1]
    expected = np.where(np.isin(np.arange(1200), BAD), np.nan, probe_K(np.arange(1200)))
    np.testing.assert_allclose([t, kelvin], [np.arange(1200) / 200, expected], atol=1e-3)

    box = page.locator("#spectrum .nsewdrag").bounding_box()
    drag(page, *((box["x"] + share * box["width"], box["y"] + 50) for share in (0.7, 0.8)))
    expect(page.locator("#spectrum .xtick").first).to_have_text(re.compile(r"^[12]\d$"))
    assert page.locator("#spectrum .xtick").count() > 1

    shown = Map(page, "temperature_mean")
    drag(page, shown.point(4.25, -4.5), shown.point(4.25, 4.5))
    page.wait_for_function("document.querySelector('#profile .plot').data[1].x.at(-1) < 10")
    (_, band), (cm, mean) = curves(page, "profile")[:2]
    assert mean == pytest.approx(600 + 900 * np.exp(-((cm - 7.25) ** 2) / 4), abs=35)
    assert (np.nanmin(band), np.nanmax(band)) == pytest.approx((mean.min() - 30, mean.max() + 30))

    drag(page, on_timeline(page, 0.55, "file"), on_timeline(page, 0.95, "file"))
    expect(page.locator("#temperature_mean output")).to_have_text("600 K to 2000 K")
    assert float(page.input_value("#from")) == pytest.approx(6.6, abs=0.05)
    box = page.locator("#trend .nsewdrag").bounding_box()
    drag(page, *((box["x"] + share * box["width"], box["y"] + 50) for share in (0.25, 0.5)))
    expect(page.locator("#from")).to_have_value(re.compile(r"^7\.[78]"))
    expect(page.locator("#to")).to_have_value(re.compile(r"^(8\.9|9\.0)"))

    page.mouse.click(*shown.point(-4.25, -2.75))
    page.click("#celsius")
    expect(page.locator("#means")).to_contain_text("P1327 ± 30")
    page.get_by_role("button", name="mole fraction").click()
    page.reload()
    expect(page.locator("#means")).to_contain_text("P10.120")
    expect(page.locator("#from")).to_have_value(re.compile(r"^7\.[78]"))

    with page.expect_download() as saving:
        page.click("#save")
    saved = 255 * imread(io.BytesIO(saving.value.path().read_bytes()))[..., :3]
    charts = saved[-len(saved) // 4 :]
    assert (charts[..., 0] - charts[..., 2] > 100).sum() > 200  # the orange of the peak's trend

    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390")


def test_files_of_version_1_open_and_a_recording_leaves_nothing_behind(page, tmp_path):
    with h5py.File(VERSION_1 / "result.h5") as file:
        peak_K = np.nanmax(np.where(file["supported"][-1], file["temperature"][-1], np.nan))
    for name in ("result.h5", "recording.h5"):
        env, hang_up = os.environ | {"TMPDIR": str(tmp_path)}, getattr(signal, "SIGHUP", 15)
        with viewed(VERSION_1 / name, env=env, ended_by=hang_up) as url:
            page.goto(f"{url}#at=1000&errors=on")
            expect(page.locator("#coverage")).to_contain_text("56 frames")
            expect_row(page, 55)
            shown_K = float(page.locator("#series b").first.text_content().split()[0])
            assert shown_K == pytest.approx(peak_K, rel=0.001 if name == "result.h5" else 0.15)
            bars = "" if name == "result.h5" else re.compile(r"\d+ K to \d+ K")
            expect(page.locator("#temperature_sd")).to_be_visible()
            expect(page.locator("#temperature_sd output")).to_have_text(bars)
            assert len(list(tmp_path.iterdir())) == (name == "recording.h5")
    assert not list(tmp_path.iterdir())


def test_home_stays_in_the_range_and_steps_and_play_go_on_from_a_pending_seek(url, page):
    def press(*buttons):
        """All before any answer can come."""
        page.evaluate("(ids) => ids.forEach((id) => document.getElementById(id).click())", buttons)

    page.goto(f"{url}#range=1.002,4&at=3")
    expect_row(page, 600)
    press("first")
    expect_row(page, 201)
    press("last", "back", "back")
    expect_row(page, 798)
    page.select_option("#speed", "0.01")
    with page.expect_request(lambda request: re.search(r"at_s=(1\.01|3\.9)", request.url)) as asked:
        press("first", "play")
    assert "at_s=1.01" in asked.value.url


def test_a_frame_that_is_not_reconstructed_is_not_said_to_have_no_alarm(url, page):
    def unsolved(route):
        marks = route.fetch().json()
        route.fulfill(json=marks | {"unsolved": marks["good"], "events": []})

    def preview(route):
        route.fulfill(body=route.fetch().body().replace(b'"alarms":[],', b'"alarm_":[],'))

    page.route("**/api/timeline?*", unsolved)
    page.route("**/api/field?*", preview)
    page.goto(url)
    expect(page.locator("#solve")).to_contain_text("alarmsnot known")
    expect(page.locator("#history")).to_contain_text("Alarms are not known for 2\u202f380 frames")


def test_a_file_with_a_pause_has_fine_times_and_shows_profiles_paths_and_gains(page, tmp_path):
    instrument = Instrument.from_dict(TABLES | {"grid": TABLES["grid"] | {"symmetry": "axial"}}, "")
    radii, beams = instrument.radii_cm, np.ones(8)
    arrays = {
        "radius_cm": radii,
        "radial_temperature": 2000 - 100 * radii,
        "radial_mole_fraction": 0.1 + 0 * radii,
        "axis_cm": np.array([0.25, 0]),
        "path_temperature": 900 * beams,
        "path_mole_fraction": 0.1 * beams,
    }
    fields = [field(row, t=row / 1000 + 3600 * (row > 20), **arrays) for row in range(40)]
    path = write_result(tmp_path / "round.h5", instrument, fields)
    learnt = replace(Calibration.of(None, instrument.frame_shape), beam_gain=1.1 * beams, frames=40)
    with h5py.File(path, "r+") as file:
        write_calibration(file, learnt)
    with viewed(path) as url:
        page.goto(f"{url}#range=0.004,0.012")
        expect(page.locator("#to")).to_have_value("0.012")
        expect(page.locator("#learnt")).to_contain_text("beam gains±10.0%")
        for chart, caption in (
            ("Radial", "axis at 0.25, 0 cm"),
            ("Paths", "path averages"),
            ("Gains", "as learnt"),
        ):
            page.get_by_role("button", name=chart).click()
            expect(page.locator("#profile output:visible")).to_have_text([caption])
            blue = np.abs(picture(page, "profile") - [0x6D, 0xB8, 0xFF]).max(axis=2) < 30
            assert blue.sum() > 20
        page.get_by_role("button", name="Profile").click()
        expect(page.locator("#profile .plot")).to_be_visible()
