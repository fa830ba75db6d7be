"""All that a scan holds besides the absorber: baseline, fringes, other gases and noise.

Spectra are weighted by the laser's power, so that the detector's noise is alike in all samples.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from tasstream.model.arrays import Floats

FREE = 2  # a spectrum's offset and tilt may be anything
BASELINE_TERMS = 6  # its other terms, which come first among the groups
_ORDERS = FREE + np.arange(BASELINE_TERMS)
_FRINGE_BANDS = (1.0, 2.5, 5.0, 10.0, 20.0)  # edges, in periods across the scan
_FRINGE_STEP = 0.6
_SAMPLES_PER_FRINGE = 12  # at the least; a shorter period counts as noise
LEAST_NOISE = 1e-5


class Levels(NamedTuple):
    """The sizes of a rig's disturbances, as standard deviations in absorbance."""

    noise: float  # of one sample, on a typical beam
    groups: tuple[float, ...]  # of each term of the baseline, each band of fringes, and other gases


class Baseline:
    """The disturbances of one feature's scans, in groups that each have a level of their own."""

    def __init__(
        self, detuning: Floats, power: Floats, referenced: bool, dark_samples: float
    ) -> None:
        """`power` has a mean of 1. `dark_samples` is how many the dark level is the mean of."""
        self.power = power
        polynomials = legvander(np.linspace(-1, 1, len(power)), _ORDERS[-1]).T * power
        fringes = _fringes(detuning)
        self.groups = [*polynomials[FREE:, None], *(band * power for band in fringes)]
        self.dark_error = np.full(len(power), dark_samples**-0.5 if dark_samples else 0.0)
        # Orthonormal rows: FREE of them for offset and tilt, then those for all the groups.
        free = np.linalg.qr(polynomials[:FREE].T)[0].T
        self.basis = extend(free, np.vstack([*self.groups, self.dark_error]), tolerance=0.01)
        self.smooth = np.linalg.qr(polynomials[:6].T)[0].T  # what a search for the line ignores

        falling = 0.35 ** (_ORDERS - _ORDERS[0])
        first, least = (5e-4, 1e-4) if referenced else (1e-2, 2e-3)
        self.first_levels = np.append(first * falling, np.full(len(fringes), 1.5e-4))
        self.least_levels = np.append(least * falling, np.full(len(fringes), 3e-5))


def extend(basis: Floats, rows: Floats, tolerance: float, most: int | None = None) -> Floats:
    """Orthonormal `basis`, followed by what else it takes to span `rows` to an rms `tolerance`."""
    rest = rows - (rows @ basis.T) @ basis
    energies, vectors = np.linalg.eigh(rest @ rest.T)
    keep = np.flatnonzero(energies > tolerance**2 * rows.shape[1])[::-1][:most]
    return np.vstack([basis, (vectors[:, keep] / np.sqrt(energies[keep])).T @ rest])


def laser_power(light: Floats) -> Floats:
    """A parabola along the top of a scan's light, with a mean of 1: absorption only lowers it."""
    ramp, weights = np.linspace(-1, 1, len(light)), np.ones(len(light))
    terms = legvander(ramp, 2)
    for _ in range(6):
        fitted = terms @ np.linalg.lstsq(terms * weights[:, None], light * weights)[0]
        weights = np.where(light < fitted - 2 * np.median(np.abs(light - fitted)), 0.1, 1.0)
    if fitted.min() < 0.02 * fitted.max():  # too near zero to divide by
        fitted = np.exp(terms @ np.linalg.lstsq(terms, np.log(light))[0])
    power: Floats = fitted / fitted.mean()
    return power


def _fringes(detuning: Floats) -> list[Floats]:
    """For each band of periods, sines and cosines whose squares add up to 1."""
    phase = 2 * np.pi * (detuning - detuning.mean()) / np.ptp(detuning)
    bands = []
    for low, high in pairwise(_FRINGE_BANDS):
        if high * _SAMPLES_PER_FRINGE <= len(detuning):
            angles = np.outer(np.arange(low, high, _FRINGE_STEP), phase)
            bands.append(np.vstack([np.sin(angles), np.cos(angles)]) / np.sqrt(len(angles)))
    return bands
