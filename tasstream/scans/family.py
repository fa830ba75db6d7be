"""The spectra that a feature can show at one pressure, as a mixture of Gaussians.

A beam's spectrum is a sum over the gases along its path. Many paths are drawn at random, their
spectra are scaled to one size and sorted into classes of like shape, and each class keeps
its mean and the main ways in which it varies: from path to path, and with the list's errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from tasstream.model.arrays import Floats, Ints
from tasstream.scans.lineshapes import Lines, Spectra

CLASSES = 12
MODES = 18  # kept of each class
_BASIS = 40  # curves that span all classes
_PATHS = 720
_TEMPERATURES = 11
_COLDEST_K, _HOTTEST_K = 280.0, 2800.0  # paths beyond these are rare, whatever the solver allows
# Shares of the largest mole fraction, each with a factor on the widths for other broadeners.
_BROADENING = ((0.0, 0.75), (0.05, 1.0), (0.35, 1.0), (1.0, 1.15))
_SPREAD = 1.3  # classes are cut apart sharply, so each is widened again
_MOST_GRID_POINTS = 4000


class Gas(NamedTuple):
    """What is known beforehand of the gas in the region."""

    temperature_K: tuple[float, float]
    max_mole_fraction: float

    @property
    def temperatures(self) -> Floats:
        low, high = self.temperature_K
        if high > 1.5 * _COLDEST_K and low < _HOTTEST_K / 1.5:
            low, high = max(low, _COLDEST_K), min(high, _HOTTEST_K)
        return np.geomspace(low, high, _TEMPERATURES)

    def half_width(self, lines: Lines, pressure_atm: float) -> float:
        """The feature's half width at a middling temperature, cm⁻¹."""
        return lines.half_width(self.temperatures[_TEMPERATURES // 2], pressure_atm)


class Family:
    """Classes of spectra, in the coordinates of `curves`. A class's mean has an rms of about 1."""

    def __init__(
        self, lines: Lines, gas: Gas, pressure_atm: float, seen: tuple[float, float], reach: float
    ) -> None:
        """`seen` is the span of the scan about the feature; it may drift by `reach` either way."""
        self.half_width = gas.half_width(lines, pressure_atm)
        self.shift_step = self.half_width / 3  # the laser's drift is followed in steps of this
        self.grid = grid = lay_grid(lines, gas.temperatures[0], pressure_atm, seen, reach)
        nodes = _node_spectra(lines, gas, pressure_atm, grid)
        errors = lines.deviations(
            grid, gas.temperatures, pressure_atm, 0.25 * gas.max_mole_fraction
        )
        in_view = nodes.values[:, (grid >= seen[0]) & (grid <= seen[1])]
        gram = in_view @ in_view.T / in_view.shape[1]
        paths = _draw_paths(np.random.default_rng(0))
        paths /= np.sqrt(((paths @ gram) * paths).sum(axis=1, keepdims=True))
        labels = _cluster(paths @ _root(gram))
        members = [paths[labels == label] for label in np.unique(labels)]
        classes = [self._describe(group, nodes, errors) for group in members]

        rows = np.concatenate([spectra.values for spectra, _ in classes])
        curves = leading(Spectra(rows, np.zeros(len(rows))), _BASIS).values
        self.curves = CubicSpline(grid, curves, axis=1)  # orthogonal, and scaled by their weight
        coordinates = rows @ curves.T / (curves**2).sum(axis=1)
        # [classes, 1 + MODES, ...]: a class's mean, then its modes at one standard deviation
        self.classes = Spectra(
            coordinates.reshape(len(classes), 1 + MODES, -1),
            np.array([spectra.areas for spectra, _ in classes]),
        )
        self.unseen_variance = np.array([variance for _, variance in classes])  # of the area
        self.shares = np.array([len(group) / _PATHS for group in members])

    def means(self, detuning: Floats) -> Floats:
        """[classes, *detuning's shape]: each class's mean spectrum."""
        on_grid = self.classes.values[:, 0] @ self.curves(self.grid)
        return np.array([np.interp(detuning, self.grid, mean) for mean in on_grid])

    def _describe(self, paths: Floats, nodes: Spectra, errors: Spectra) -> tuple[Spectra, float]:
        """A class's mean and modes, and the variance of its area that they do not explain."""
        weights = paths.mean(axis=0)
        spread = _SPREAD * _root(np.cov(paths.T, bias=True)).T
        by_temperature = weights.reshape(len(_BROADENING), -1).sum(axis=0)
        mean = weights @ nodes.values
        slope = np.gradient(mean, self.grid) * self.shift_step
        bend = np.gradient(slope, self.grid) * self.shift_step / 2
        values = [
            spread @ nodes.values,
            np.tensordot(by_temperature, errors.values, 1),
            slope,
            bend,
        ]
        areas = np.concatenate([spread @ nodes.areas, by_temperature @ errors.areas, [0, 0]])
        modes = leading(Spectra(np.vstack(values), areas), MODES)
        return (
            Spectra(np.vstack([mean, modes.values]), np.append(weights @ nodes.areas, modes.areas)),
            max(0.0, float(areas @ areas - modes.areas @ modes.areas)),
        )


def lay_grid(
    lines: Lines, coldest_K: float, pressure_atm: float, seen: tuple[float, float], reach: float
) -> Floats:
    """Wavenumbers about the feature, close enough for a spline through its narrowest line."""
    narrowest = min(lines.half_width(kelvin, pressure_atm) for kelvin in (coldest_K, 1000.0))
    low, high = seen[0] - reach, seen[1] + reach
    return np.linspace(
        low, high, int(np.clip(3.5 * (high - low) / narrowest, 64, _MOST_GRID_POINTS))
    )


def leading(spectra: Spectra, count: int) -> Spectra:
    """The `count` orthogonal combinations of the rows that keep the most of their covariance."""
    largest = np.argsort(-np.einsum("ij,ij->i", spectra.values, spectra.values))[: 5 * count]
    values = spectra.values[largest]
    mix = np.linalg.eigh(values @ values.T)[1][:, ::-1][:, :count].T
    return Spectra(mix @ values, mix @ spectra.areas[largest])


def _node_spectra(lines: Lines, gas: Gas, pressure_atm: float, grid: Floats) -> Spectra:
    """A row for each broadening and temperature."""
    parts = [
        lines.spectra(grid, gas.temperatures, pressure_atm, share * gas.max_mole_fraction, widening)
        for share, widening in _BROADENING
    ]
    return Spectra(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _draw_paths(rng: np.random.Generator) -> Floats:
    """[paths, nodes]: columns of absorber. A path has a core and two cooler, leaner stretches."""
    core = rng.uniform(0, 1, (_PATHS, 1)) ** 0.6
    heat = core * np.hstack([np.ones_like(core), rng.uniform(0, 1, (_PATHS, 2)) ** 0.5])
    richness = rng.triangular(0, 0.55, 1, (_PATHS, 1)) * (1 - 0.4 * (core - heat))
    column = np.hstack([np.ones_like(core), rng.uniform(0, 1, (_PATHS, 2)) ** 3])
    by_richness, by_heat = _hats(richness, len(_BROADENING)), _hats(heat, _TEMPERATURES)
    paths: Floats = np.einsum("ps,psb,pst->pbt", column, by_richness, by_heat)
    return paths.reshape(_PATHS, -1)


def _hats(place: Floats, nodes: int) -> Floats:
    """Weights of linear interpolation among evenly spaced nodes from 0 to 1."""
    hats: Floats = (1 - np.abs(place[..., None] * (nodes - 1) - np.arange(nodes))).clip(0)
    return hats


def _root(covariance: Floats) -> Floats:
    """R with R Rᵀ = covariance."""
    values, vectors = np.linalg.eigh(covariance)
    root: Floats = vectors * np.sqrt(values.clip(0))
    return root


def _cluster(points: Floats) -> Ints:
    """Lloyd's k-means, from equal slices along the direction of greatest spread."""
    centred = points - points.mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    labels: Ints = along.argsort().argsort() * CLASSES // len(points)
    for _ in range(10):
        centres = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
        labels = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
    return labels
