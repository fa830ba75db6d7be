import numpy as np
import pytest

from sim_device.flaws import AsBuilt, Flaws
from sim_device.optics import Optics, add_noise
from tasstream import Reconstructor
from tasstream.inspection.prediction import predict, report_prediction, resolution_cm
from tests.sim.bench import SMALL


def views(angles, per_view, **more):
    return SMALL.replace(beams={"parallel": {"angles_deg": angles, "per_view": per_view, **more}})


def test_more_views_resolve_more_and_nothing_is_resolved_where_no_beam_goes():
    one, four, eight = (
        np.median(resolution_cm(views([180 * i / count for i in range(count)], 20)))
        for count in (1, 4, 8)
    )
    assert one > 2 * four and four > 1.3 * eight
    narrow = resolution_cm(views([0, 45, 90, 135], 8, spacing_cm=0.3))
    assert narrow[20, 20] < 0.6 * narrow[2, 11]


@pytest.mark.parametrize("pixel", [(20, 20), (12, 26)])
def test_the_solver_keeps_half_of_a_spot_as_wide_as_the_resolution(pixel):
    width_cm, optics = resolution_cm(SMALL)[pixel], Optics(SMALL)
    x, y = (centres[pixel] for centres in SMALL.grid.centres_cm())

    def kept(width_cm):
        spot = 0.5 ** (4 * ((5 * optics.u - x) ** 2 + (5 * optics.v - y) ** 2) / width_cm**2)
        clean = optics.absorbance((np.full_like(spot, 1400), 0.1 + 0.1 * spot))
        solver, rng = Reconstructor(SMALL), np.random.default_rng(0)
        fields = [solver.solve(add_noise(clean, rng, 0.01)) for _ in range(20)]
        return fields[-1].mole_fraction[pixel] / 0.1 - 1

    assert kept(width_cm) > 0.45 > kept(width_cm / 3)


def test_the_predicted_error_follows_the_layout_and_how_well_it_is_known(paper):
    keys = ("strength_sd", "beam_gain_sd", "reading_gain_sd", "offset_sd", "position_sd_cm")
    exact = paper.replace(calibration=dict.fromkeys(keys, 0))
    single = views([0], 32)
    predictions = [predict(instrument) for instrument in (exact, paper, SMALL, single)]
    errors = [np.median(prediction.temperature_sd) for prediction in predictions]
    assert errors == sorted(set(errors))
    sound, poor = (
        report_prediction(SMALL, predictions[2]),
        report_prediction(single, predictions[3]),
    )
    assert f"temperature error bar: {errors[2]:.0f} K" in sound.facts[0] and not sound.warnings
    assert "is mostly lost" in poor.warnings[-1]


def test_the_predicted_error_is_about_that_of_simulated_instruments():
    prediction, errors = predict(SMALL), []
    truth = np.array([prediction.temperature, prediction.mole_fraction])
    for seed in range(4):
        fine = tuple(np.kron(field, np.ones((3, 3))) for field in truth)
        typical = Optics(SMALL).absorbance(fine).mean(axis=1, keepdims=True)
        built = AsBuilt.draw(SMALL, Flaws.model_validate("typical"), seed, typical)
        clean = built.read(Optics(SMALL, beams=built.beams).absorbance(fine))
        solver, rng = Reconstructor(SMALL), np.random.default_rng(seed)
        *_, field = (solver.solve(clean * rng.normal(1, 0.01, clean.shape)) for _ in range(60))
        errors.append(np.array([field.temperature, field.mole_fraction]) - truth)
    predicted = np.square([prediction.temperature_sd, prediction.mole_fraction_sd])
    ratios = np.sqrt(predicted.mean(axis=(1, 2)) / np.square(errors).mean(axis=(0, 2, 3)))
    assert (ratios > 0.7).all() and (ratios < 3).all(), ratios


def test_no_error_bars_are_predicted_from_a_solve_that_fails(monkeypatch):
    real = Reconstructor.solve
    monkeypatch.setattr(Reconstructor, "solve", lambda solver, b: real(solver, np.nan * b))
    section = report_prediction(SMALL, predict(SMALL))
    assert "too few readings" in section.warnings[0] and "error bar" not in str(section.facts)
