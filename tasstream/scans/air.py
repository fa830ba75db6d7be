"""Room air on the beams, and in the reference.

The solver takes `Instrument.background` off every frame. So the fitter takes the air that it knows
of off the spectrum, fits the rest, and adds that background to the area: air is then taken off
once, with a reference or without. Any change in the air stays in the area, for the solver to learn.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from tasstream.model.arrays import Flags, Floats
from tasstream.model.instrument import Instrument
from tasstream.scans.baseline import Baseline
from tasstream.scans.drift import DriftSearch, shift_steps
from tasstream.scans.estimator import AirModel
from tasstream.scans.family import lay_grid
from tasstream.scans.lineshapes import Lines, Spectra
from tasstream.scans.windows import Window

_MODES = 10  # errors of the list that are allowed for
_MOLE_FRACTION = 0.01  # for the self-broadening, where no table gives it
_CHANGE_SINCE_REFERENCE = 0.15  # of the amount
_MEASURED_SD = 0.05  # of an amount that is read from the reference
_RIPPLE = 2e-4  # the rms of a reference's fringes, roughly
_SAMPLES_PER_RIPPLE = 20  # about as many neighbours share one error of the baseline


class AirSpectrum:
    """The spectrum of 1 atm·cm of the absorber at the room's temperature and one pressure."""

    def __init__(
        self,
        instrument: Instrument,
        lines: Lines,
        seen: tuple[float, float],
        pressure_atm: float,
        like: AirSpectrum | None = None,
    ) -> None:
        """With `like`, the errors are of the same lines as in that spectrum."""
        ambient = instrument.settings.ambient
        kelvin = np.array([ambient.temperature_K if ambient else 296.0])
        fraction = (ambient and ambient.mole_fraction) or _MOLE_FRACTION
        self.pressure_atm, self.half_width = pressure_atm, lines.half_width(kelvin[0], pressure_atm)
        grid = lay_grid(lines, kelvin[0], pressure_atm, seen, 0.0)
        spectrum = lines.spectra(grid, kelvin, pressure_atm, fraction)
        errors = lines.deviations(grid, kelvin, pressure_atm, fraction).values[0]
        self._chosen: np.ndarray = like._chosen if like else np.argsort(-errors.std(1))[:_MODES]
        self.strength = float(spectrum.areas[0])
        self.spectrum = CubicSpline(grid, spectrum.values[0])
        self.errors = CubicSpline(grid, errors[self._chosen], axis=1)


class ReferenceAir(NamedTuple):
    """The air in a reference, as a mean over the positions that the laser had."""

    columns: Floats  # [beams], atm·cm
    spectrum: Floats  # [samples], of a unit column
    errors: Floats  # [modes, samples]
    pressure_atm: float


def find_air(
    air: AirSpectrum,
    window: Window,
    baseline: Baseline,
    by_frame: Floats,
    by_beam: Floats,
    usable: Flags,
    declared: Floats,
) -> ReferenceAir | None:
    """The air that a reference holds, if any.

    `by_frame` and `by_beam` are its weighted spectra, and `declared` the columns that the
    instrument file leads one to expect. Those stand where the air is too faint to measure, unless
    the reference shows that they are not there.
    """
    shifts = shift_steps(air.half_width / 8, window.reach)
    search = DriftSearch(air.spectrum(window.detuning + shifts[:, None])[None], baseline)
    found = [index for row in by_frame if (index := search(row)) is not None]
    seen = 2 * len(found) > len(by_frame)
    detunings = window.detuning + (shifts[found] if seen else np.zeros(1))[:, None]
    spectrum = air.spectrum(detunings).mean(axis=0)

    def ripple(rows: Floats) -> Floats:
        return np.asarray(rows - rows @ baseline.smooth.T @ baseline.smooth)

    template, spectra = ripple(spectrum * baseline.power), ripple(by_beam)
    columns = np.where(usable, spectra @ template / (template @ template), 0.0).clip(0)
    errors = air.errors(detunings).mean(axis=1)
    if seen:  # weigh the spectra so that an error of the listed widths leaves the amount right
        modes = ripple(errors * baseline.power) * columns[usable].mean()
        gram = modes @ modes.T + _SAMPLES_PER_RIPPLE * _RIPPLE**2 * np.eye(len(modes))
        weights = template - np.linalg.solve(gram, modes @ template) @ modes
        columns = np.where(usable, spectra @ weights / (template @ weights), 0.0).clip(0)
    else:
        rest = spectra[usable].mean(axis=0) - columns[usable].mean() * template
        error = rest.std() * np.sqrt(_SAMPLES_PER_RIPPLE / (template @ template))
        if columns[usable].mean() + 2 * error < declared[usable].mean() / 2 or not declared.any():
            return None
        columns = declared
    return ReferenceAir(columns, spectrum, errors, air.pressure_atm)


def model_air(
    air: AirSpectrum,
    detuning: Floats,
    shift_step: float,
    columns: Floats,
    reference: ReferenceAir | None,
    amount_sd: float,
) -> AirModel:
    """The air's spectrum at the laser's position, and what taking `columns` of it off may leave.

    The errors of the list cancel against the reference's, until the laser drifts.
    """
    typical, spectrum = np.sqrt(np.mean(columns**2)), air.spectrum(detuning)
    rows = typical * air.errors(detuning)
    if reference is not None:
        before = np.sqrt(np.mean(reference.columns**2))
        measured = _MEASURED_SD * (typical * spectrum - before * reference.spectrum)
        rows = np.vstack([rows - before * reference.errors, measured])
        amount_sd = min(amount_sd, _CHANGE_SINCE_REFERENCE)
    slope = typical * air.spectrum(detuning, 1) * shift_step
    bend = typical * air.spectrum(detuning, 2) * shift_step**2 / 4
    rows = np.vstack([amount_sd * typical * spectrum, slope, bend, rows])
    areas = np.zeros(len(rows))
    areas[0] = amount_sd * typical * air.strength
    return AirModel(spectrum, Spectra(rows, areas))
