"""The simulator's own spectral model: Voigt lines, summed along each beam.

It shares nothing with the fitter but the line list and the partition sums.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.constants import Avogadro, Boltzmann, speed_of_light
from scipy.special import voigt_profile

from sim_device.footage import COLDEST_K, HOTTEST_K, Camera, KeyFrame
from sim_device.phantoms import Fields
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.model.partition import molar_mass
from tasstream.model.settings.scans import SpectralLine
from tasstream.model.spectroscopy import REFERENCE_K, LineSet, Transition

KELVINS = np.geomspace(COLDEST_K, HOTTEST_K, 64)  # spectra are tabulated at these nodes
FRACTIONS = np.array([0.0, 0.05, 0.12, 0.25, 0.5, 1.0])
_PRESSURE_STEP = 0.1  # in its logarithm
_FAINTEST = 1e-4  # of the strongest line in the same gas


class Absorber:
    """The absorption of one species' lines."""

    def __init__(self, lines: Sequence[SpectralLine], resolution: float = 0.0) -> None:
        """`resolution` is the full width, in cm⁻¹, of a Gaussian that blurs the spectrum."""
        self.lines, self._blur = lines, resolution / math.sqrt(8 * math.log(2))
        self._each = [
            LineSet(line.species, (Transition("", *line[2:5], line.isotopologue),))
            for line in lines
        ]
        self._strengths = lru_cache(256)(self._strengths_at)

    def coefficient(
        self, wavenumber: Floats, temperature_K: float, pressure_atm: float, mole_fraction: float
    ) -> Floats:
        """The absorbance of 1 atm·cm of the absorber, in air."""
        total, air = np.zeros(len(wavenumber)), 1 - mole_fraction
        strengths = self._strengths(temperature_K)
        for index in np.flatnonzero(strengths >= _FAINTEST * strengths.max(initial=0)).tolist():
            line = self.lines[index]
            mass_kg = molar_mass(line.species, line.isotopologue) / 1000 / Avogadro
            doppler = math.sqrt(Boltzmann * temperature_K / mass_kg) / speed_of_light
            collisions = pressure_atm * (line.air_width * air + line.self_width * mole_fraction)
            total += strengths[index] * voigt_profile(
                wavenumber - line.wavenumber - pressure_atm * air * line.air_shift,
                math.hypot(doppler * line.wavenumber, self._blur),
                collisions * (REFERENCE_K / temperature_K) ** line.width_exponent,
            )
        return total

    def _strengths_at(self, temperature_K: float) -> Floats:
        return np.array([line.strengths(temperature_K)[0] for line in self._each])


class SpectrumTable:
    """Spectra on one grid at each node of temperature and mole fraction, made when first needed."""

    def __init__(self, absorber: Absorber, grid: Floats, pressure_atm: float) -> None:
        self._absorber, self.grid, self._pressure_atm = absorber, grid, pressure_atm
        self._page = lru_cache(8)(self._new_page)

    def __call__(self, columns: Floats, pressure_atm: float) -> Floats:
        """[beams, grid] of absorbance, for `columns` [beams, nodes] in atm·cm."""
        step, share = divmod(math.log(pressure_atm / self._pressure_atm) / _PRESSURE_STEP, 1)
        used = np.flatnonzero(columns.any(axis=0))
        rows = self._rows(int(step), used)
        if share:
            rows += share * (self._rows(int(step) + 1, used) - rows)
        return columns[:, used].astype(np.float32) @ rows

    def _new_page(self, step: int) -> tuple[Floats, np.ndarray]:
        nodes = len(KELVINS) * len(FRACTIONS)
        return np.zeros((nodes, len(self.grid)), np.float32), np.zeros(nodes, bool)

    def _rows(self, step: int, nodes: np.ndarray) -> Floats:
        rows, made = self._page(step)
        pressure_atm = self._pressure_atm * math.exp(_PRESSURE_STEP * step)
        for node in nodes[~made[nodes]]:
            kelvin, fraction = KELVINS[node // len(FRACTIONS)], FRACTIONS[node % len(FRACTIONS)]
            rows[node] = self._absorber.coefficient(self.grid, kelvin, pressure_atm, fraction)
        made[nodes] = True
        return rows.take(nodes, axis=0)


class ColumnCamera(Camera):
    """Its key frames hold, in place of readings, each beam's X·length at each node, in cm."""

    def __init__(self, instrument: Instrument, beams: Floats) -> None:
        super().__init__(instrument, beams)
        self._steps = self._paths.tocoo()

    def shoot(self, fields: Fields) -> KeyFrame:
        steps = self._steps
        temperature, fraction = (field.ravel()[steps.col] for field in fields)
        columns = np.zeros(len(self.beams) * len(KELVINS) * len(FRACTIONS))
        for hot, by_heat in _neighbours(np.log(temperature), np.log(KELVINS)):
            for rich, by_fraction in _neighbours(fraction, FRACTIONS):
                places = (steps.row * len(KELVINS) + hot) * len(FRACTIONS) + rich
                weights = steps.data * fraction * by_heat * by_fraction
                columns += np.bincount(places, weights, len(columns))
        return KeyFrame(columns.reshape(len(self.beams), -1).astype(np.float32), np.zeros(0))


def _neighbours(values: Floats, nodes: Floats) -> list[tuple[np.ndarray, Floats]]:
    """The node below each value and the one above, with their weights in an interpolation."""
    place = np.interp(values, nodes, np.arange(len(nodes)))
    below = np.minimum(place.astype(np.intp), len(nodes) - 2)
    return [(below, below + 1 - place), (below + 1, place - below)]
