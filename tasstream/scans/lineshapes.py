"""The lines near one feature, and their Voigt spectra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tasstream.model.arrays import Flags, Floats
from tasstream.model.partition import molar_mass
from tasstream.model.settings.scans import SpectralLine
from tasstream.model.spectroscopy import C2_CM_K, REFERENCE_K, LineSet, Transition
from tasstream.scans.faddeeva import faddeeva

DOPPLER = 3.0415e-7  # the Gaussian's standard deviation is this × ν × √(T / molar mass)
_SD_PER_FULL_WIDTH = 1 / 2.35482


class Tolerances(NamedTuple):
    """How far real lines stray from a list, as standard deviations."""

    neighbour_strength: float = 0.12
    blend_strength: float = 0.02  # of each of the feature's own lines
    width: float = 0.12  # of each line's collisional width
    doppler_width: float = 0.05  # collisions narrow it, which a Voigt profile leaves out
    shift: float = 0.2  # of each line's pressure shift
    position: float = 0.001  # cm⁻¹, and as much again for each atm


class Spectra(NamedTuple):
    """Rows of absorbance on a grid, each with the area that it adds to the feature's."""

    values: Floats  # [..., rows, grid]
    areas: Floats  # [..., rows], cm⁻¹


class Lines:
    """Lines as arrays. Wavenumbers count from `centre`; `own` marks the feature's lines."""

    def __init__(
        self,
        lines: Sequence[SpectralLine],
        own: Flags,
        centre: float,
        resolution: float = 0.0,
        tolerances: Tolerances | None = None,
    ) -> None:
        self.own, self.tolerances = own, tolerances or Tolerances()
        self._lines, self._blur = lines, resolution * _SD_PER_FULL_WIDTH
        columns = np.array([line[2:] for line in lines]).T
        wavenumber, _, _, self._air, self._self, self._exponent, self._shift = columns
        self._position = wavenumber - centre
        mass = np.array([molar_mass(line.species, line.isotopologue) for line in lines])
        self._doppler = DOPPLER * wavenumber / np.sqrt(mass)

    def half_width(self, temperature_K: float, pressure_atm: float) -> float:
        """The half width at half maximum of the feature's narrowest line, in air."""
        gauss, lorentz, _ = self._shape(np.array([temperature_K]), pressure_atm, 0.0)
        voigt = 0.5346 * lorentz + np.sqrt(0.2166 * lorentz**2 + 2 * np.log(2) * gauss**2)
        return float(voigt[:, self.own if self.own.any() else slice(None)].min())

    def spectra(
        self,
        grid: Floats,
        temperature_K: Floats,
        pressure_atm: float,
        mole_fraction: float,
        widening: float = 1.0,
    ) -> Spectra:
        """A row for each temperature: the absorbance of 1 atm·cm of the absorber."""
        gauss, lorentz, position = self._shape(temperature_K, pressure_atm, mole_fraction)
        strengths, scale = line_strengths(self._lines, temperature_K), np.sqrt(2) * gauss
        heights, offsets = strengths / (np.sqrt(np.pi) * scale), grid - position[:, None]
        values = [
            height @ faddeeva(offsets / width[:, None], y)[0]
            for height, width, y in zip(heights, scale, widening * lorentz / scale, strict=True)
        ]
        return Spectra(np.array(values), strengths @ self.own)

    def deviations(
        self, grid: Floats, temperature_K: Floats, pressure_atm: float, mole_fraction: float
    ) -> Spectra:
        """[temperatures, rows, grid]: how `spectra` changes with each error of the list.

        Each row is one standard deviation of one line's strength, width or position; the last is
        that of all the Doppler widths.
        """
        gauss, lorentz, position = self._shape(temperature_K, pressure_atm, mole_fraction)
        strengths, sd = line_strengths(self._lines, temperature_K), self.tolerances
        scale, count = np.sqrt(2) * gauss, len(self.own)
        heights, offsets = strengths / (np.sqrt(np.pi) * scale), grid - position[:, None]
        strength_sd = np.where(self.own, sd.blend_strength, sd.neighbour_strength)
        position_sd = np.hypot(
            sd.shift * pressure_atm * self._shift, sd.position * (1 + pressure_atm)
        )
        values = np.empty((len(scale), 3 * count + 1, len(grid)))
        for rows, height, width, ratio in zip(values, heights, scale, lorentz / scale, strict=True):
            x, y = offsets / width[:, None], ratio[:, None]
            real, imaginary = faddeeva(x, ratio)
            along_x = 2 * (y * imaginary - x * real)  # the slopes of `real`
            along_y = 2 * (x * imaginary + y * real) - 2 / np.sqrt(np.pi)
            rows[:count] = (height * strength_sd)[:, None] * real
            rows[count : 2 * count] = (height * sd.width * ratio)[:, None] * along_y
            rows[2 * count : -1] = (height * position_sd / width)[:, None] * along_x
            rows[-1] = sd.doppler_width * height @ (real + x * along_x + y * along_y)
        areas = np.zeros(values.shape[:2])
        areas[:, : len(self.own)] = strengths * self.own * strength_sd
        return Spectra(values, areas)

    def _shape(
        self, temperature_K: Floats, pressure_atm: float, mole_fraction: float
    ) -> tuple[Floats, Floats, Floats]:
        """Gaussian and Lorentzian widths as [temperatures, lines], and each line's position."""
        kelvin, air = temperature_K[:, None], 1 - mole_fraction
        per_atm = self._air * air + self._self * mole_fraction
        return (
            np.hypot(self._doppler * np.sqrt(kelvin), self._blur),
            pressure_atm * per_atm * (REFERENCE_K / kelvin) ** self._exponent,
            self._position + pressure_atm * air * self._shift,
        )


def line_strengths(lines: Sequence[SpectralLine], temperature_K: Floats) -> Floats:
    """S(T) in cm⁻² atm⁻¹, as [temperatures, lines]."""
    wavenumber, strength, energy = np.array([line[2:5] for line in lines]).reshape(-1, 3).T
    kelvin = temperature_K[:, None]
    strengths: Floats = strength * np.exp(-C2_CM_K * energy * (1 / kelvin - 1 / REFERENCE_K))
    for species, isotopologue in {line[:2] for line in lines}:
        alike = np.array([line[:2] == (species, isotopologue) for line in lines])
        # Nearby lines of one isotopologue differ only in their strength and their lower energy.
        ground = Transition("", float(wavenumber[alike].mean()), 1.0, 0.0, isotopologue)
        strengths[:, alike] *= LineSet(species, (ground,)).strengths(kelvin)[0]
    return strengths
