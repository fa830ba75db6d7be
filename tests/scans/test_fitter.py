"""The fitter on the simulator's scans."""

import json
import re

import numpy as np
import pytest
from scipy.special import wofz

from tasstream import Instrument, ScanFitter, UserError
from tasstream.config.presets import water_lines
from tasstream.scans.conditioning import Fault
from tasstream.scans.etalon import count_fringes
from tasstream.scans.faddeeva import faddeeva
from tests.scans.rigs import (
    AXIS,
    CENTRES,
    DARK,
    PRESET,
    assert_good,
    etalon_trace,
    fit_all,
    flame_off,
    referenced,
    shoot,
    with_scans,
)


def turned(array):
    """The lit part backwards, as from a ramp that runs the other way."""
    return np.concatenate([array[..., :DARK], array[..., : DARK - 1 : -1]], axis=-1)


def test_the_faddeeva_function_is_scipys():
    x, y = np.tile(np.linspace(-300, 300, 3001), (4, 1)), np.array([0.0, 0.3, 3, 60])
    real, imaginary = faddeeva(x, y)
    np.testing.assert_allclose(real + 1j * imaginary, wofz(x + 1j * y[:, None]), atol=1e-8)


def test_areas_are_right_without_a_reference_and_better_with_one(shot, with_reference):
    assert_good(fit_all(PRESET, shot), shot.truth, 1.6)
    assert_good(fit_all(with_reference, shot), shot.truth, 0.9)


def test_the_lasers_drift_is_followed(with_reference):
    shot = shoot(detectors={"drift": 0.25})
    fits = fit_all(with_reference, shot)
    assert_good(fits, shot.truth, 1.0)
    assert np.ptp([fit.drift for fit in fits], axis=0) == pytest.approx([0.48, 0.48], abs=0.04)


def test_a_rising_ramp_and_an_inverting_amplifier(shot):
    volts = shot._replace(scans=(0.2 - turned(shot.scans) * 1e-4).astype(">f8"))
    assert_good(fit_all(with_scans(axis=turned(AXIS)), volts), shot.truth, 1.6)


def test_each_frame_is_fitted_at_its_own_pressure(with_reference):
    shot = shoot(frames=4, fault=[{"kind": "pressure", "to_atm": 4, "ramp_s": 3}])
    assert shot.pressures[0] < 2 and shot.pressures[-1] == 4
    assert_good(fit_all(with_reference, shot), shot.truth, 1.5)


def test_error_bars_grow_with_fringes_that_nobody_declared(shot, with_reference):
    fringed = shoot(detectors={"fringe": 4e-3})
    fits = fit_all(with_reference, fringed)
    assert_good(fits, fringed.truth, 6)
    assert (
        fits[-1].absorbance_sd.mean() > 3 * fit_all(with_reference, shot)[-1].absorbance_sd.mean()
    )


def test_a_reference_that_has_gone_stale_in_its_curvature(shot, with_reference):
    stale = shot.scans.astype(float)
    dark = stale[..., :DARK].mean(axis=-1, keepdims=True)
    stale = dark + (stale - dark) * (1 + 0.005 * np.linspace(-1.17, 1, 400) ** 2)
    assert_good(fit_all(with_reference, shot._replace(scans=stale)), shot.truth, 1.2)


def test_no_flame_reads_zero_within_the_error_bars(with_reference):
    fitter = ScanFitter(with_reference)
    for scan in flame_off(frames=3, seed=0):
        fit = fitter.fit(scan)
        assert fit.reasons == ()
        assert np.abs(fit.absorbance).max() < 3e-4
        assert (np.abs(fit.absorbance) < 3 * fit.absorbance_sd).mean() > 0.95


def test_long_scans_are_binned():
    axis = np.hstack([np.full((2, 200), np.nan), CENTRES + np.linspace(-0.8, 0.7, 5000)])
    instrument = with_scans(axis=axis, dark_samples=None)
    shot = shoot(instrument, 3, detectors={"noise": 1.5e-3})
    fits = fit_all(instrument, shot)
    assert_good(fits, shot.truth, 1.8)
    assert len(fits[0].view(0, 0).wavenumber) < 500


@pytest.mark.parametrize("quantity", ["transmission", "absorbance", "decadic absorbance"])
def test_one_spectrum_that_holds_both_features(quantity):
    axis = np.concatenate([centre + np.arange(-3, 3, 0.0067) for centre in CENTRES])[None]
    instrument = with_scans(axis=axis, quantity=quantity, dark_samples=None, resolution=0.02)
    shot = shoot(instrument, 3)
    assert shot.scans.shape[1:] == (1, 32, axis.size)
    assert_good(fit_all(instrument, shot), shot.truth, 1.5)


def test_two_lasers_in_turn_on_one_detector(shot):
    instrument = with_scans(axis=AXIS.reshape(1, -1))
    dark = shot.scans[..., :DARK].mean(axis=-1, keepdims=True)
    joined = (shot.scans - dark + 100).swapaxes(1, 2).reshape(-1, 1, 32, 800)
    assert_good(fit_all(instrument, shot._replace(scans=joined)), shot.truth, 1.6)


def test_another_species_with_two_features_in_a_scan_and_water_in_the_way():
    rows = [(2059.91, 8.8e-20, 806.4), (2060.33, 2.5e-23, 2543.1)]  # made up, but like CO's
    carbon = [["CO", 1, *row, 0.05, 0.055, 0.68, -0.003] for row in rows]
    water = [["H2O", 1, 2060.48, 9e-23, 1500.0, 0.07, 0.3, 0.6, -0.005]]
    axis = np.hstack([[np.nan] * DARK, np.linspace(2059.4, 2060.9, 500)])[None]

    def instrument(species, transitions, lines, **tables):
        scans = with_scans(axis=axis, lines=lines).to_dict()["scans"]
        own = {"species": species, "transitions": transitions}
        return PRESET.replace(lines=own, scans=scans, **tables)

    both = instrument("CO", [[f"{row[0]}", *row] for row in rows], carbon + water)
    shot = shoot(both, 4, step=[{"at_s": 0, "concentration": 0.02}], detectors={"drift": 0})
    known = {"known_temperature_K": 1500}
    wet = instrument("H2O", [["w", *water[0][2:5]]], water, solver=known)
    clear = with_scans(wet, quantity="absorbance", dark_samples=None)
    in_the_way = shoot(clear, 4, detectors={"drift": 0, "noise": 0, "fringe": 0}).scans
    assert in_the_way.max() > 0.05
    dark = shot.scans[..., :DARK].mean(axis=-1, keepdims=True)
    scans = dark + (shot.scans - dark) * np.exp(-in_the_way)
    assert_good(fit_all(both, shot._replace(scans=scans)), shot.truth, 2.5)


def test_a_feature_given_as_one_merged_line_keeps_its_whole_area(shot):
    merged = [["7185.60", 7185.597, 7.908e-22, 1045.058], *water_lines("7444.36")["transitions"]]
    instrument = PRESET.replace(lines={"species": "H2O", "transitions": merged})
    assert_good(fit_all(instrument, shot), shot.truth, 1.6)


class TestEtalon:
    def test_fringes_give_the_tuning_curve(self):
        swept = 0.04 * count_fringes(etalon_trace(AXIS, 0.04)[0, DARK:])
        np.testing.assert_allclose(swept, AXIS[0, DARK] - AXIS[0, DARK:], atol=5e-4)

    @pytest.mark.parametrize("way", [lambda array: array, turned], ids=["falling", "rising"])
    def test_the_line_gives_the_offset_and_the_direction(self, shot, way):
        instrument = with_scans(axis=None, etalon=etalon_trace(way(AXIS), 0.05), etalon_fsr=0.05)
        fits = fit_all(instrument, shot._replace(scans=way(shot.scans)))
        assert_good(fits, shot.truth, 1.6)
        np.testing.assert_allclose(fits[0].view(0, 1).wavenumber, way(AXIS)[1, DARK:], atol=0.035)

    def test_it_waits_for_the_flame(self, shot):
        fitter = ScanFitter(
            with_scans(axis=None, etalon=etalon_trace(turned(AXIS), 0.05), etalon_fsr=0.05)
        )
        assert all(fitter.fit(scan).reasons == () for scan in turned(flame_off(frames=2)))
        assert_good([fitter.fit(scan) for scan in turned(shot.scans)], shot.truth, 1.8)

    @pytest.mark.parametrize(
        ("trace", "words"),
        [
            (etalon_trace(AXIS, 0.6), "fringes, and 4 are the fewest"),
            (etalon_trace(AXIS + 0.02 * (np.arange(400) > 200), 0.05), "mode hop"),
            (np.random.default_rng(0).normal(size=(2, 400)), "noise"),
        ],
    )
    def test_a_useless_trace_is_refused(self, trace, words):
        with pytest.raises(UserError, match=f"etalon trace 0.*{words}"):
            ScanFitter(with_scans(axis=None, etalon=trace, etalon_fsr=0.05))


class TestRoomAir:
    """The air is half of the first feature's reading, and the laser drifts by a line's width."""

    HUMID = PRESET.replace(ambient={"mole_fraction": 0.04})
    DRIFT = {"drift": 0.05}  # noqa: RUF012

    @pytest.fixture(scope="class")
    @classmethod
    def shot(cls):
        return shoot(cls.HUMID, detectors=cls.DRIFT)

    @pytest.mark.parametrize("reference", ["none", "with air", "purged"])
    def test_the_solvers_background_is_in_the_reading_once(self, shot, reference):
        instrument, air = self.HUMID, self.HUMID.background(1.0)
        assert air[0].mean() > 0.3 * (shot.truth - air)[:, 0].mean()
        if reference != "none":
            taken_with = instrument if reference == "with air" else PRESET
            instrument = referenced(instrument, flame_off(taken_with, detectors=self.DRIFT))
        assert_good(fit_all(instrument, shot), shot.truth, 2.2, shot.truth - air)

    def test_a_reference_takes_off_air_that_no_table_declares(self, shot):
        instrument = referenced(PRESET, flame_off(self.HUMID, detectors=self.DRIFT))
        assert_good(fit_all(instrument, shot), shot.truth - self.HUMID.background(1.0), 1.5)

    def test_a_change_since_the_reference_is_left_for_the_solver(self):
        instrument = referenced(self.HUMID, flame_off(self.HUMID))
        wetter = shoot(self.HUMID, flaws={"air_factor": 1.3})
        assert_good(fit_all(instrument, wetter), wetter.truth, 1.5)

    def test_a_reference_with_air_in_the_region_too(self, shot):
        whole = self.HUMID.background(1.0) * (1 + PRESET.inside_cm / PRESET.outside_cm)
        filled = flame_off(PRESET.replace(ambient={"background": whole.tolist()}))
        instrument = referenced(self.HUMID, filled, reference_air_inside=True)
        assert_good(fit_all(instrument, shot), shot.truth, 2.2)


def clipped(scan):
    return np.minimum(scan, np.sort(scan)[-12])


def dimmed(scan, share):
    dark = scan[:DARK].mean()
    return dark + (scan - dark) * share + np.random.default_rng(0).normal(0, 16, 400)


SAMPLE = np.arange(400)
SPOILED = {
    "clipped": (clipped, Fault.CLIPPED),
    "dark level off the scale": (lambda scan: (scan - 2500).clip(0), Fault.CLIPPED),
    "laser off": (lambda scan: dimmed(scan, 0), Fault.DARK),
    "triggered late": (lambda scan: np.append(scan[8:], scan[-8:]), Fault.NOT_DARK),
    "all zero": (np.zeros_like, Fault.DARK),
    "nearly blocked": (lambda scan: dimmed(scan, 0.015), Fault.BLOCKED),
    "blocked for a while": (lambda scan: dimmed(scan, abs(SAMPLE - 150) > 20), Fault.OPAQUE),
    "half blocked from halfway": (lambda s: dimmed(s, 1 - 0.4 * (SAMPLE > 260)), Fault.DISTORTED),
    "a particle passes": (
        lambda scan: dimmed(scan, 1 - 0.2 * np.exp(-(((SAMPLE - 120) / 15) ** 2))),
        Fault.DISTORTED,
    ),
}


@pytest.mark.parametrize("name", SPOILED)
def test_a_spoiled_scan_is_a_missing_reading_with_a_reason(shot, with_reference, name):
    spoil, fault = SPOILED[name]
    scans = shot.scans[:2].copy()
    scans[:, 1, 5] = [spoil(scan.astype(float)).clip(0) for scan in scans[:, 1, 5]]
    for instrument in PRESET, with_reference:
        fitter = ScanFitter(instrument)
        for scan, truth in zip(scans, shot.truth, strict=False):
            fit = fitter.fit(scan)
            assert np.argwhere(np.isnan(fit.absorbance)).tolist() == [[1, 5]]
            assert fit.reasons == (f"no reading of feature 7444.36 on beam 5: {fault.text}",)
            assert np.nanmax(np.abs(fit.absorbance - truth)) < 0.06 * truth.max()
        assert fit.view(5, 1).reason == fault.text


def test_absurd_samples_spoil_only_their_own_scan(shot):
    scan = shot.scans[0].astype(float)
    scan[:, 0, 100], scan[:, 1, 3 + DARK // 2], scan[:, 2, 200] = np.nan, np.inf, 1e300
    scan[:, 3] = np.frombuffer(np.random.default_rng(0).bytes(6400)).reshape(2, 400)
    fit = ScanFitter(PRESET).fit(scan)
    assert np.isnan(fit.absorbance[:, :4]).all()
    np.testing.assert_allclose(fit.absorbance[:, 4:], shot.truth[0, :, 4:], atol=6e-4)


def test_a_coarse_digitiser_is_not_taken_for_a_clipped_one(shot):
    assert ScanFitter(PRESET).fit((shot.scans[0] >> 8).astype("u1")).reasons == ()
    limited = ScanFitter(with_scans(full_scale=float(shot.scans[0].max()))).fit(shot.scans[0])
    assert (limited.faults == Fault.CLIPPED).sum() == 1


def test_a_beam_that_was_dark_in_the_reference_gives_no_reading(shot):
    reference = flame_off(frames=4)
    reference[:, :, 9] = 700
    fit = ScanFitter(referenced(PRESET, reference)).fit(shot.scans[0])
    assert fit.reasons == (f"no reading on beam 9: {Fault.NO_REFERENCE.text}",)


SHIFTED_LIST = [
    line._replace(wavenumber=line.wavenumber + 0.15 * (abs(line.wavenumber - 7444.36) > 0.05))
    for line in PRESET.settings.scans.lines
    if line.wavenumber > 7400
]


@pytest.mark.parametrize(
    ("instrument", "words"),
    [
        (with_scans(axis=turned(AXIS)), "seems to run the wrong way"),
        (with_scans(axis=CENTRES + 1.15 * (AXIS - CENTRES)), r"tunes 0\.8[5-9] times as far"),
        (with_scans(axis=AXIS + 0.62), r"\+0\.6\d cm⁻¹ off"),
        (PRESET.replace(pressure_atm=3), "narrower than the line list makes them"),
        (with_scans(lines=[*PRESET.settings.scans.lines[:11], *SHIFTED_LIST]), "line list"),
    ],
    ids=["reversed", "stretched", "offset", "pressure", "list"],
)
def test_a_wrong_axis_or_list_is_named(shot, instrument, words):
    fit = ScanFitter(instrument).fit(shot.scans[0])
    assert fit.doubts and set(fit.doubts) <= set(fit.reasons)
    assert re.search(words, fit.doubts[-1])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"axis": AXIS[::-1]}, "rows in the features' order"),
        ({"axis": 1e7 / AXIS}, 'axis_unit = "nm"'),
        ({"axis": AXIS - CENTRES}, "looks relative"),
        ({"axis": CENTRES + (AXIS - CENTRES) / 30}, "too little for feature 7185.60"),
        ({"lines": PRESET.settings.scans.lines[:11]}, "no H2O line for feature 7444.36"),
        ({"dark_samples": 390}, "no ramp of it covers|only . samples"),
    ],
)
def test_what_cannot_fit_is_refused_at_the_start(keys, words):
    with pytest.raises(UserError, match=words):
        ScanFitter(with_scans(**keys))


def test_the_view_shows_the_line_and_leaves_the_noise(shot):
    view = fit_all(PRESET, shot)[-1].view(12, 0)
    assert view.wavenumber[view.fitted.argmax()] == pytest.approx(7185.585, abs=0.015)
    assert view.residual.std() < 0.015 * view.fitted.max()
    assert 1 < abs(np.trapezoid(view.fitted, view.wavenumber)) / view.area < 1.25
    np.testing.assert_array_equal(view.raw, shot.scans[-1, 0, 12])


def test_a_snapshot_and_the_instruments_json_carry_everything(shot, with_reference):
    for instrument in PRESET, with_reference:
        first = ScanFitter(instrument)
        second = ScanFitter(Instrument.from_dict(json.loads(instrument.to_json())))
        second.warm_up()
        for scan in shot.scans[:3]:
            first.fit(scan)
        second.restore(first.snapshot())
        for scan in shot.scans[3:]:
            np.testing.assert_array_equal(first.fit(scan).absorbance, second.fit(scan).absorbance)


@pytest.mark.parametrize("pressure_atm", [1e-6, 60, 1000])
def test_any_pressure_that_the_wire_allows_gets_an_answer(shot, pressure_atm):
    fit = ScanFitter(PRESET.replace(ambient={"mole_fraction": 0.01})).fit(
        shot.scans[0], pressure_atm
    )
    assert fit.doubts


@pytest.mark.parametrize(
    ("instrument", "scenario", "percent"),
    [
        (PRESET.replace(beams={"segments": [[-8, 0, 8, 0]]}), {"frames": 30}, 2.5),
        (with_scans(axis=AXIS[:, ::6], dark_samples=None), {}, 3.5),
        (PRESET, {"detectors": {"noise": 0, "fringe": 0}}, 1.0),
        (PRESET, {"detectors": {"noise": 5e-3}}, 9),
        (PRESET.replace(grid={"shape": [20, 20], "x_cm": [-70, 70], "y_cm": [-70, 70]}), {}, 1.5),
    ],
    ids=["one beam", "few samples", "no noise", "much noise", "optically thick"],
)
def test_rigs_at_the_edges(instrument, scenario, percent):
    shot = shoot(instrument, **scenario)
    assert_good(fit_all(instrument, shot), shot.truth, percent)
