"""What a rig will be able to see, before it is built: its error bars and its resolution."""

from dataclasses import dataclass

import numpy as np

from tasstream.inspection.geometry import Agreement
from tasstream.inspection.report import Section
from tasstream.inspection.sensitivity import FLAME_FRACTION, NOISE
from tasstream.model.arrays import Floats
from tasstream.model.grid import resample
from tasstream.model.instrument import Instrument
from tasstream.solvers.reconstructor import Reconstructor

_FRAMES = 60  # for the solver to measure the noise
_COFLOW_K, _PEAK_K = 700.0, 1900.0
_WIDTHS = np.geomspace(0.03, 0.8, 12)  # of the spots that are tried, as shares of the region's
_HALF_WIDTHS = 2 * np.sqrt(2 * np.log(2))  # standard deviations in a Gaussian's full width
_POOR_ERROR = 0.25
_POOR_RESOLUTION = 1 / 3  # of the region's width


@dataclass(frozen=True)
class Prediction:
    """Maps are [ny, nx], NaN outside the region; None where a rig of that kind has none."""

    temperature: Floats  # of the flame that the error bars are for
    mole_fraction: Floats
    temperature_sd: Floats | None
    mole_fraction_sd: Floats | None
    resolution_cm: Floats | None
    failure: str | None = None  # why the solver gave no field, and so no error bars


def predict(instrument: Instrument) -> Prediction:
    """The error bars are the solver's own, for noisy readings of a made-up flame."""
    temperature, fraction = _broad_flame(instrument)
    coefficients = instrument.lines.strengths(temperature.ravel()) * fraction.ravel()
    pressure = instrument.pressure_atm
    clean = pressure * (instrument.paths @ coefficients.T).T + instrument.background(pressure)
    # Readings are made from the description, so a stored calibration must not be undone in them.
    table = instrument.settings.calibration.model_dump() | {"known": None}
    solver, rng = Reconstructor(instrument.replace(calibration=table)), np.random.default_rng(0)
    for _ in range(_FRAMES):
        field = solver.solve(clean * rng.normal(1, NOISE, clean.shape))
    outside = np.where(instrument.grid.region, 0, np.nan)
    pictures = instrument.kind in ("tomographic", "known-temperature")
    solved = field.quality != "bad"
    return Prediction(
        temperature + outside,
        fraction + outside,
        field.temperature_sd if solved and instrument.known_temperature_K is None else None,
        field.mole_fraction_sd if solved else None,
        resolution_cm(instrument) + outside if pictures else None,
        None if solved else field.reasons[0],
    )


def resolution_cm(instrument: Instrument) -> Floats:
    """[ny, nx]: the width at half height of the smallest round spot that keeps half its height.

    It is found for the best linear estimate of a smooth field, so it depends on the beams alone.
    """
    agreement, grid = Agreement(instrument), instrument.grid
    widths_cm = _WIDTHS * _width_cm(instrument)
    kept = agreement.kept_of_spots(widths_cm / _HALF_WIDTHS)
    kept = np.maximum.accumulate(kept, axis=0)
    below = (kept < 0.5).sum(axis=0).clip(1, len(widths_cm) - 1)[None]
    low, high = (np.take_along_axis(kept, i, axis=0)[0] for i in (below - 1, below))
    steps = below[0] - 1 + ((0.5 - low) / (high - low + 1e-12)).clip(0, 1)
    widths = np.exp(np.interp(steps, np.arange(len(widths_cm)), np.log(widths_cm)))
    return np.asarray(resample(widths, grid.shape).clip(max(grid.pixel_cm)))


def report_prediction(instrument: Instrument, prediction: Prediction) -> Section:
    known = instrument.known_temperature_K is not None
    gas = "plume" if known else f"flame of {np.nanmax(prediction.temperature):.0f} K"
    section = Section(f"Predicted for a broad {gas}, with {NOISE:.0%} noise")
    worst_share = 0.0
    if prediction.failure:
        section.warnings.append(
            f"the solver finds no field even for this made-up gas ({prediction.failure}), so no "
            "error bars are predicted. Mend what else is warned of, and check [solver]."
        )
    if (sd := prediction.temperature_sd) is not None:
        section.facts.append(f"temperature error bar: {_range(instrument, sd, '.0f', ' K')}")
        worst_share = float(np.nanmedian(sd / prediction.temperature))
    if (sd := prediction.mole_fraction_sd) is not None:
        shares = sd / prediction.mole_fraction
        section.facts.append(f"mole fraction error bar: {_range(instrument, shares, '.0%', '')}")
    if worst_share > _POOR_ERROR:
        section.warnings.append(
            f"even for a broad flame, temperature would be uncertain by {worst_share:.0%} over "
            "half of the region. Add views, or features of other lower energies."
        )
    if (widths := prediction.resolution_cm) is not None:
        section.facts += [
            f"resolution: {_range(instrument, widths, '.2g', ' cm')}",
            "(a round hot spot that narrow keeps half its height, or more if it stands alone)",
        ]
        if (median := np.nanmedian(widths)) > _POOR_RESOLUTION * _width_cm(instrument):
            section.warnings.append(
                f"over half of the region, structure under {median:.2g} cm across is mostly "
                "lost. Add beams and views, or fit the grid more closely to them."
            )
    return section


def _range(instrument: Instrument, values: Floats, form: str, unit: str) -> str:
    best, median, worst = np.nanpercentile(values, [0, 50, 100])
    x, y = (centres.flat[np.nanargmax(values)] for centres in instrument.grid.centres_cm())
    return (
        f"{median:{form}}{unit} in the median, from {best:{form}} to {worst:{form}}{unit}; worst "
        f"at ({x:.3g}, {y:.3g}) cm"
    )


def _width_cm(instrument: Instrument) -> float:
    """Of a square with the region's area."""
    grid = instrument.grid
    return float(np.sqrt(grid.region.sum() * grid.pixel_cm[0] * grid.pixel_cm[1]))


def _broad_flame(instrument: Instrument) -> tuple[Floats, Floats]:
    """A round bell in the grid's middle, within the temperatures that the solver allows."""
    bell = np.exp(-0.5 * (instrument.grid.radii_cm / (0.22 * _width_cm(instrument))) ** 2)
    low, high = instrument.settings.solver.temperature_K
    margin = 0.15 * (high - low)
    coflow, peak = np.clip([_COFLOW_K, _PEAK_K], low + 0.5 * margin, high - margin)
    temperature = instrument.known_temperature_K
    if temperature is None:
        temperature = coflow + (peak - coflow) * bell
    return temperature, FLAME_FRACTION * (0.3 + bell)
