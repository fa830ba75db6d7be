"""The report, in a real browser and of every kind of result."""

import csv
import html
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from sim_device.optics import Optics, add_noise
from sim_device.phantoms import flicker
from tasstream import UserError, load_instrument, open_result
from tasstream.analysis.trends import over_the_region
from tasstream.cli.commands.compare import compare
from tasstream.cli.commands.export import export
from tasstream.cli.commands.reconstruct import reconstruct
from tasstream.cli.commands.report import report
from tasstream.cli.commands.stats import stats
from tasstream.model.calibration import Calibration
from tasstream.storage import hdf5
from tasstream.storage.calibration import write_calibration
from tasstream.storage.notes import Note, append_notes
from tasstream.wire.messages import Frame
from tests.display.conftest import browser  # noqa: F401
from tests.results.flames import SD_K, T0, rig, wave, write_result
from tests.storage.streams import write_recording

V1 = Path(__file__).parents[1] / "fixtures" / "v1"
ODD = "<img src=x onerror=document.write(1)> $\\bad{$ {{ 7*7 }} 火"


def text_of(result, folder, **options):
    report(result, folder / "report.html", overwrite=True, **options)
    page = (folder / "report.html").read_text("utf-8")
    return html.unescape(" ".join(re.sub(r"<[^>]*>", " ", page).split()))


def test_a_browser_shows_every_section_with_users_text_as_text(tmp_path, browser):  # noqa: F811
    instrument = rig().replace(name=ODD, monitor={"probes": {ODD: {"x_cm": 1, "y_cm": 1}}})
    path = write_result(
        tmp_path / "fields.h5",
        wave(1000),
        instrument=instrument,
        bad=range(80, 120),
        keep=np.r_[:640, 648:1000],
    )
    learnt = Calibration.of(None, instrument.frame_shape)
    with h5py.File(path, "r+") as file:
        write_calibration(file, replace(learnt, feature_gain=np.array([1.03, 0.98]), frames=900))
        append_notes(file, [Note(T0 + 0.25, ODD), Note(T0 + 0.5, "hot", "acknowledgement")])
        event = {"row": [300], "t": [T0 + 0.3], "seq": [300], "active": [1], "value": [1.0]}
        event |= {
            name: [text] for name, text in {"name": "hot", "run": "fire", "text": ODD}.items()
        }
        alarms = file["alarms"]
        hdf5.append(alarms, {name: np.array(v, alarms[name].dtype) for name, v in event.items()})
    rows = [f'"{ODD}",1,0,{t},{1400 + t}' for t in (0.3, 0.5, 0.7)] + ["B,-1,1,,1430"]
    (tmp_path / "tc.csv").write_text("\n".join(["name,x,y,time,T (K)", *rows]), "utf-8")
    report(path, output := tmp_path / "report.html", compare=tmp_path / "tc.csv")

    page, requests, problems = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: problems.append(message.text))
    page.goto(output.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [output.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
    assert page.locator("img").count() >= 12 and not problems
    assert page.inner_text("h1") == f"Firing of {ODD}"
    shown = dict(text.split("\n", 1) for text in page.locator("section").all_inner_texts())
    for section, words in {
        "Summary": "mean 1500 ± 25 K",
        "Rig": "16 by 12 pixels",
        "Settings": "warm_start = true",
        "What was learnt of the instrument": "7185.60 +3.0%",
        "Data loss and quality": "too few readings to solve\t40\t4.0%",
        "Mean and rms maps": "rms is about the mean",
        "Profiles": "error bar",
        "Trends": "alarms and notes",
        "Spectra": "Welch",
        "Amplitude and phase": "At 125 Hz",
        "Alarms": f"0.300\t22:13:20.300\thot\traised\t{ODD}",
        "Notes": "hot acknowledged",
        "Comparison with thermocouples": "field is hotter by 5.6 sd",
    }.items():
        assert words in shown[section], section
    page.set_viewport_size({"width": 680, "height": 1000})  # A4, less its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
    page.close()
    late = open_result(path).between(0.4)
    assert (late.standing_alarms, late.alarms, len(late.notes)) == (["hot"], [], 1)


def test_a_trend_keeps_a_single_frames_spike_and_shows_a_gap(tmp_path):
    temperature = np.full((3000, 12, 16), 1000.0)
    temperature[1234, 3, 3] = 1000 + 192 * 5
    result = open_result(write_result(tmp_path / "a.h5", temperature, bad=range(2000, 2100)))
    result.gather(
        gatherer := result.trend_gatherer(["temperature"], over_the_region("temperature"))
    )
    trends = gatherer.result()
    assert trends.max[1234 // 5].tolist() == [1005, 1960] and trends.mean[1234 // 5, 0] == 1001
    assert np.flatnonzero(np.isnan(trends.mean[:, 0])).tolist() == [*range(400, 420)]
    assert trends.sd[0, 0] == SD_K and trends.elapsed_s[0] == pytest.approx(0.002, abs=1e-5)


def test_a_result_of_version_1_is_reported_without_error_bars(tmp_path):
    text = text_of(V1 / "result.h5", tmp_path)
    assert "has no error bars" in text and "tasstream 0.1.0" in text and "Profiles" in text
    assert not re.search(r"learn = |\d ±|\bnan\b", text)


def test_one_bad_frame_from_another_program_still_gives_a_report(tmp_path):
    with h5py.File(tmp_path / "bare.h5", "w") as file:
        file["t"], file["seq"] = [0.0], [0]
        file["temperature"] = file["mole_fraction"] = np.full((1, 3, 4), np.nan)
    assert "No value counts" in text_of(tmp_path / "bare.h5", tmp_path)


def solved(folder, preset, frames=100, **tables):
    """A second of the flickering flame; with a known temperature, of a trace gas."""
    instrument = load_instrument(preset).replace(**tables)
    optics, rng, stream = Optics(instrument), np.random.default_rng(0), []
    for seq in range(frames):
        temperature, fraction = optics.sample(flicker, seq / 100)
        if instrument.known_temperature_K is not None:
            temperature = np.full_like(temperature, np.nanmean(instrument.known_temperature_K))
            fraction = fraction * 1e-3
        readings = add_noise(optics.absorbance((temperature, fraction)), rng, 0.005)
        stream.append(Frame("fire", seq, T0 + seq / 100, readings))
    with h5py.File(write_recording(folder / "fire.h5", stream, instrument), "r+") as file:
        append_notes(file, [Note(T0 + 0.01, "=fuel up")])
    reconstruct(folder / "fire.h5", folder / "fields.h5")
    return folder / "fields.h5"


def exported_rows(path, **options):
    export(path, output := path.with_suffix(".csv"), overwrite=True, **options)
    with output.open(newline="") as file:
        return list(csv.DictReader(file))


def test_one_beam_gets_path_averages_and_no_map(tmp_path, capsys):
    path = solved(tmp_path, "one-beam", 200)
    kelvin = open_result(path).path_temperature[:, 0]
    text = text_of(path, tmp_path, frequency_hz=3)
    assert f"beam 0: mean {kelvin.mean():.0f} ±" in text and "Amplitude and phase" in text
    assert "N1 0.010 22:13:20.010 =fuel up" in text
    assert exported_rows(path, table="notes")[0]["text"] == "'=fuel up"
    assert "maps" not in text and "Profiles" not in text
    stats(path, tmp_path / "stats.h5", frequency_hz=3, reference="0")
    with h5py.File(tmp_path / "stats.h5") as file:
        assert file["path_temperature_rms"][0] == pytest.approx(kelvin.std(), rel=1e-4)
    assert np.float32(exported_rows(path)[7]["beam0_path_temperature_K"]) == kelvin[7]
    assert np.float32(exported_rows(path, table="beams")[7]["path_temperature_K"]) == kelvin[7]
    export(path, tmp_path / "trend.png")
    with pytest.raises(UserError, match="too few beams for a map"):
        export(path, tmp_path / "film.mp4")
    (table := tmp_path / "tc.csv").write_text(f"beam,T (K)\n0,{kelvin.mean() - 500}")
    compare(path, table)
    assert "+500 ±" in capsys.readouterr().out
    table.write_text("x,y,T (K)\n0,0,1000")
    with pytest.raises(UserError, match="column 'beam'"):
        compare(path, table)


def test_a_trace_gas_is_in_ppm_and_its_known_temperature_is_no_finding(tmp_path):
    path = solved(tmp_path, "leak", 3)
    text = text_of(path, tmp_path)
    assert re.search(r"highest mean 1\d\d(\.\d)? ± [\d.]+ ppm", text) and " K, at" not in text
    export(path, tmp_path / "mean.png", mean=True)
    export(path, tmp_path / "last.png")
    (tmp_path / "tc.csv").write_text("x,y,T (K)\n400,300,300")
    with pytest.raises(UserError, match="given as known"):
        compare(path, tmp_path / "tc.csv")


def test_an_axisymmetric_flame_keeps_its_own_profile_masked_as_its_map_is(tmp_path):
    path = solved(tmp_path, "axial", 3)
    with h5py.File(path, "r+") as file:
        file["supported"][:] = file["supported"][:] * (load_instrument("axial").grid.radii_cm < 3)
        stored, radius_cm = file["radial_temperature"][:], file["radius_cm"][:]
    found = open_result(path).statistics().radial_profile().temperature.mean
    np.testing.assert_allclose(found[radius_cm < 2.5], stored.mean(0)[radius_cm < 2.5], rtol=1e-6)
    assert np.isnan(found[radius_cm > 3.5]).all()
    assert len(exported_rows(path, table="radii")) == stored.size


def test_a_solid_body_has_no_statistics(tmp_path):
    instrument = load_instrument("annular")
    field = np.where(instrument.grid.region, 1000 + 100 * instrument.grid.radii_cm, np.nan)
    path = write_result(tmp_path / "fields.h5", [field], instrument=instrument)
    profile = open_result(path).statistics().radial_profile()
    radius_cm, found = profile.position_cm, profile.temperature.mean
    assert np.isnan(found[radius_cm < 1.3]).all()
    np.testing.assert_allclose(
        found[radius_cm > 1.6], 1000 + 100 * radius_cm[radius_cm > 1.6], rtol=0.005
    )
    text = text_of(path, tmp_path)
    assert "are solid" in text and "never supported" not in text
