"""From weighted spectra to areas, at one pressure and one position of the laser."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Floats, Ints
from tasstream.scans import mixture
from tasstream.scans.baseline import BASELINE_TERMS, FREE, Baseline, Levels, extend
from tasstream.scans.family import Family
from tasstream.scans.lineshapes import Spectra

_AXIS_SD = 0.004  # of the wavenumber axis's scale, which every area shares and no scan shows


class AirModel(NamedTuple):
    """Room air on the beams, as the estimator needs it."""

    spectrum: Floats  # [samples], of a unit column
    errors: Spectra  # how the air on a typical beam may differ from what is taken off


class Estimates(NamedTuple):
    """For each beam."""

    area: Floats  # cm⁻¹
    area_sd: Floats
    noise: Floats  # the rms of what no model can explain, in absorbance
    misfit: Floats  # reduced χ² of the rest
    rho: Floats
    whitened: Floats  # [beams, coordinates]
    details: Floats  # see `mixture`


class Estimator:
    """Projects spectra on a few dozen curves that span all that it expects, and fits them there."""

    def __init__(
        self,
        family: Family,
        baseline: Baseline,
        levels: Levels,
        detuning: Floats,
        air: AirModel | None = None,
        other_gases: Floats | None = None,
    ) -> None:
        """`detuning` is each sample's true distance from the feature, drift included."""
        self.levels, self._power = levels, baseline.power
        power, nothing = baseline.power, np.zeros((0, len(detuning)))
        curves = family.curves(detuning) * power
        groups = [*baseline.groups, *([] if other_gases is None else [other_gases * power])]
        air_errors = nothing if air is None else air.errors.values * power
        air_spectrum = np.zeros(len(power)) if air is None else air.spectrum * power
        others = np.vstack([air_spectrum, air_errors, *groups[len(baseline.groups) :]])
        others /= others.std(axis=1, keepdims=True) + 1e-300
        room = int(0.75 * len(power)) - len(baseline.basis)  # the rest must show the noise
        basis = extend(baseline.basis, np.vstack([curves, others]), 1e-3, room)
        self._basis = np.ascontiguousarray(basis, np.float32)
        self._transposed = np.ascontiguousarray(basis.T, np.float32)
        self._air = basis @ air_spectrum

        # From here on, curves and rows of disturbances are coordinates in the basis.
        groups = [level * g @ basis.T for level, g in zip(levels.groups, groups, strict=True)]
        dark_error, air_errors = basis @ baseline.dark_error * levels.noise, air_errors @ basis.T
        own = len(baseline.groups)
        self._curves, self._classes = curves @ basis.T, family.classes.values
        self._rows = rows = np.vstack([*groups[:own], dark_error, *groups[own:], air_errors])
        self._absorbing = np.arange(len(rows)) > sum(map(len, groups[:own]))
        identity = np.eye(len(basis) - FREE)
        covariance = rows[:, FREE:].T @ rows[:, FREE:] + levels.noise**2 * identity
        inverse_root = solve_triangular(np.linalg.cholesky(covariance), identity, lower=True)
        self._whiten = whiten = np.vstack([np.zeros((FREE, len(identity))), inverse_root.T])
        self._groups = [group @ whiten for group in groups]
        self._whitened_air, self._whitened_rows = self._air @ whiten, rows @ whiten
        self._whitened_curves = self._curves @ whiten
        air_areas = np.zeros(0) if air is None else air.errors.areas
        self._lay_out_classes(family, Spectra(air_errors @ whiten, air_areas))

    def _lay_out_classes(self, family: Family, air: Spectra) -> None:
        """Find each class's axes, and fill the tables of `mixture`."""
        rows, areas = self._classes @ self._whitened_curves, family.classes.areas
        air_covariance = air.areas @ air.values
        spanned = np.concatenate([rows, np.tile(air_covariance, (len(rows), 1, 1))], axis=1)
        span = np.linalg.qr(spanned.swapaxes(1, 2))[0]
        modes = rows[:, 1:] @ span
        variances, rotation = np.linalg.eigh(modes.swapaxes(1, 2) @ modes)
        self._axes = axes = span @ rotation  # [classes, coordinates, axes]
        self._all_axes = axes.swapaxes(1, 2).reshape(-1, axes.shape[1])
        self._tables = np.stack(
            [
                (rows[:, :1] @ axes)[:, 0],
                variances.clip(0),
                (areas[:, None, 1:] @ modes @ rotation)[:, 0],
                air_covariance @ axes,
            ],
            axis=1,
        )
        self._numbers = np.column_stack(
            [
                areas[:, 0],
                (areas[:, 1:] ** 2).sum(axis=1) + family.unseen_variance,
                np.full(len(rows), air.areas @ air.areas),
                family.shares,
            ]
        )

    @property
    def degrees_of_freedom(self) -> int:
        return len(self._basis) - FREE - 1

    def __call__(self, spectra: Floats, air_columns: Floats | None = None) -> Estimates:
        """Fit float32 `spectra` [beams, samples], after taking `air_columns` [beams] of air off."""
        coordinates = spectra @ self._transposed
        noise, rho = _noise(spectra, coordinates, self._basis, self.levels.noise)
        whitened = coordinates @ self._whiten
        if air_columns is not None:
            whitened -= air_columns[:, None] * self._whitened_air
        details = mixture.estimate_areas(
            whitened, self._all_axes @ whitened.T, rho, self._tables, self._numbers
        )
        area = details[mixture.ESTIMATE]
        misfit = details[mixture.CHI_SQUARE] / self.degrees_of_freedom
        sd = _standard_deviations(area, details[mixture.ESTIMATE_VARIANCE], misfit)
        return Estimates(area, sd, noise, misfit, rho, whitened, details)

    def level_scores(
        self, estimates: Estimates, beams: Ints, worst: float
    ) -> tuple[Floats, Floats]:
        """Fisher's scoring step for each group's variance, and its standard error.

        Both are shares of the present variance, from the likelihood of the chosen beams. One
        whose misfit is past `worst` is scaled down to that.
        """
        score, information = np.zeros((2, len(self._groups)))
        rows = np.vstack(self._groups)
        starts = np.cumsum([0, *(len(group) for group in self._groups[:-1])])
        for beam in beams:
            precision = self._precision(estimates, beam) * estimates.rho[beam]
            weighted = rows @ precision
            pull, seen = weighted @ estimates.whitened[beam], weighted @ rows.T
            variance = estimates.rho[beam] * max(1.0, estimates.misfit[beam] / worst)
            score += np.add.reduceat(pull**2 / variance - seen.diagonal(), starts)
            blocks = np.add.reduceat(np.add.reduceat(seen**2, starts), starts, axis=1)
            information += blocks.diagonal()
        information += 1e-12
        return score / information, np.sqrt(2 / information)

    def amount_of(self, curve: Floats, estimates: Estimates) -> tuple[float, float]:
        """How much of a further curve of absorbance the first beam holds, and the error of that."""
        whitened = (curve * self._power) @ self._transposed @ self._whiten
        weighted = self._precision(estimates, 0) @ whitened
        information = max(float(weighted @ whitened), 1e-30)
        amount = float(weighted @ estimates.whitened[0]) / information
        left = estimates.misfit[0] - amount**2 * information / self.degrees_of_freedom
        return amount, float(np.sqrt(max(1.0, left) / information))

    def explain(
        self, spectrum: Floats, estimates: Estimates, beam: int, air_column: float = 0.0
    ) -> tuple[Floats, Floats]:
        """A beam's absorbance above its baseline, as measured and as fitted.

        Their difference holds the noise, the fringes, and whatever the lines do not explain.
        """
        k, details = int(estimates.details[mixture.CLASS, beam]), estimates.details[:, beam]
        pull = self._precision(estimates, beam) @ estimates.whitened[beam]
        rho, classes = estimates.rho[beam], self._classes[k]
        mix = details[mixture.PRIOR_AMPLITUDE] ** 2 * (classes @ self._whitened_curves @ pull)
        mix[0] = details[mixture.AMPLITUDE]
        disturbances = rho * (self._whitened_rows @ pull)[:, None] * self._rows
        fitted = mix @ classes @ self._curves + air_column * self._air
        fitted += disturbances[self._absorbing].sum(axis=0)
        baseline = disturbances[:BASELINE_TERMS].sum(axis=0)
        rest = self._basis @ spectrum - fitted - disturbances[~self._absorbing].sum(axis=0)
        baseline[:FREE] += rest[:FREE]
        return (spectrum - baseline @ self._basis) / self._power, fitted @ self._basis / self._power

    def _precision(self, estimates: Estimates, beam: int) -> Floats:
        """The inverse covariance of a beam's whitened spectrum, with its amplitude left free."""
        k, rho = int(estimates.details[mixture.CLASS, beam]), estimates.rho[beam]
        axes, table = self._axes[k], self._tables[k]
        prior = estimates.details[mixture.PRIOR_AMPLITUDE, beam] ** 2
        weights = 1 / (rho + prior * table[mixture.VARIANCE])
        mean = weights * table[mixture.MEAN]
        inner = np.diag(1 / rho - weights) + np.outer(mean, mean) / (mean @ table[mixture.MEAN])
        precision: Floats = np.eye(len(axes)) / rho - axes @ inner @ axes.T
        return precision


@kernel
def _noise(
    spectra: Floats, coordinates: Floats, basis: Floats, typical: float
) -> tuple[Floats, Floats]:
    """Each beam's noise, from what the curves do not span, and the factor ρ that goes with it."""
    (beams, samples), rank = spectra.shape, len(basis)
    noise, rho, rest = np.empty(beams), np.empty(beams), np.empty(samples, np.float32)
    for beam in range(beams):
        whole, spanned = np.float32(0), np.float32(0)
        for i in range(samples):
            whole += spectra[beam, i] ** 2
        for j in range(rank):
            spanned += coordinates[beam, j] ** 2
        energy = whole - spanned
        if energy < 2e-5 * whole:  # the difference is lost in rounding, so take the long way
            for i in range(samples):
                rest[i] = spectra[beam, i]
            for j in range(rank):
                for i in range(samples):
                    rest[i] -= coordinates[beam, j] * basis[j, i]
            energy = np.float32(0)
            for i in range(samples):
                energy += rest[i] ** 2
        noise[beam] = np.sqrt(energy / (samples - rank))
        ratio = (noise[beam] / typical) ** 2
        rho[beam] = max(ratio, (1 + ratio) / 2)  # a quiet beam still has its fringes
    return noise, rho


@kernel
def _standard_deviations(area: Floats, variance: Floats, misfit: Floats) -> Floats:
    """A spectrum that fits worse than it should gets a wider error bar."""
    sd = np.empty(len(area))
    for beam in range(len(area)):
        sd[beam] = np.sqrt(variance[beam] * max(1.0, misfit[beam]) + (_AXIS_SD * area[beam]) ** 2)
    return sd
