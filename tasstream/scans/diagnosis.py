"""Naming a wrong axis or line list, from the mean spectrum of all beams.

The mean has little noise and few fringes, so what the lines leave unexplained shows. If another
axis explains it, that is said; a wrong axis hides in each beam's own residual.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.scans.baseline import BASELINE_TERMS, LEAST_NOISE, Levels
from tasstream.scans.feature import FeatureModel

SUSPICIOUS = 0.012  # unexplained share of the signal from which other axes are tried
MUCH_BETTER = 0.5  # another axis must leave this share of that, or less
_MISMATCH = 0.1  # unexplained share that is reported even if no other axis is better
_FRINGES = 1e-3  # rms that may be left without a word, whatever the signal
_STRETCHES = np.geomspace(0.4, 2.5, 93)
_BENDS = np.linspace(-0.3, 0.3, 9)
_TRIED = 4
_HARMLESS_STRETCH = 0.03


class MeanSpectrum(NamedTuple):
    """The beams' mean weighted spectrum, and what it takes to fit it."""

    values: Floats  # float32 [samples]
    air_column: float | None
    pressure_key: int
    levels: Levels  # of single beams


class Misfit(NamedTuple):
    unexplained: float  # rms absorbance, beyond the noise
    signal: float  # the rms of the fitted lines
    noise: float
    steps: int | None  # the drift, if a line was found

    @property
    def share(self) -> float:
        """What is unexplained, as a share of the signal; 0 where the noise could hide it."""
        hidden = self.unexplained < 0.7 * self.noise
        return 0.0 if hidden else min(1.0, self.unexplained / (self.signal + 1e-30))


class Doubt(NamedTuple):
    text: str
    error: float  # the share by which the areas may be off


def misfit_of(model: FeatureModel, mean: MeanSpectrum) -> Misfit:
    """How well the lines explain the mean spectrum along a model's axis."""
    search = model.search(mean.pressure_key)
    index = search(mean.values)
    steps = None if index is None else index - search.middle
    groups = np.array(mean.levels.groups)
    fringes = slice(BASELINE_TERMS, len(model.baseline.groups))
    groups[:BASELINE_TERMS] = model.first_levels[:BASELINE_TERMS]
    groups[fringes] = model.least_levels[fringes]
    levels = Levels(max(LEAST_NOISE, mean.levels.noise / 3), tuple(groups))
    estimator = model.estimator(mean.pressure_key, steps or 0, levels)
    air = None if mean.air_column is None else np.array([mean.air_column])
    estimates = estimator(mean.values[None], air)
    measured, fitted = estimator.explain(mean.values, estimates, 0, mean.air_column or 0.0)
    residual = (measured - fitted) * model.power
    noise = float(np.sqrt(np.mean(np.diff(residual, 2) ** 2) / 6))
    unexplained = float(np.sqrt(max(0.0, residual.var() - noise**2)))
    return Misfit(unexplained, float((fitted * model.power).std()), noise, steps)


def diagnose(model: FeatureModel, mean: MeanSpectrum, misfit: Misfit) -> Doubt | None:
    """What is wrong, given a `misfit` that is at least `SUSPICIOUS`."""
    window = model.window
    cover = 2 * float(np.abs(window.detuning).max() + window.reach)
    power, step = model.baseline.power, model.family(mean.pressure_key).shift_step
    axes = [
        (window.with_axis(window.detuning[::-1]), 0.0, 0.0),
        (window.with_axis(-window.detuning), 0.0, 0.0),
    ]
    if misfit.steps is not None:
        wide = FeatureModel(model.feature, window, power, cover)
        for axis, stretch, bend in _likely_axes(wide, mean, window.detuning + misfit.steps * step):
            axes.append((replace(window, detuning=axis, reach=4 * step), stretch, bend))
    trials = [misfit_of(FeatureModel(model.feature, axis[0], power, cover), mean) for axis in axes]
    best = int(np.argmin([np.inf if t.steps is None else t.unexplained for t in trials]))
    trial, (_, stretch, bend) = trials[best], axes[best]
    if trial.steps is not None and trial.unexplained < MUCH_BETTER * misfit.unexplained:
        return _about_axis(model, stretch, bend)
    if misfit.share > _MISMATCH and misfit.unexplained > _FRINGES:
        return Doubt(
            f"the scans do not match the line list, which leaves {misfit.share:.0%} of their "
            "signal unexplained; check the axis, line_list and the pressure",
            misfit.share,
        )
    return None


def _about_axis(model: FeatureModel, stretch: float, bend: float) -> Doubt | None:
    etalon = model.feature.settings.etalon is not None
    if not stretch:
        mend = (
            "change direction" if etalon else "check whether the laser's wavenumber rises or falls"
        )
        return Doubt(f"the wavenumber axis seems to run the wrong way; {mend}", 0.2)
    error = max(abs(stretch - 1), _HARMLESS_STRETCH)
    if abs(bend) > 0.1 and not etalon:
        return Doubt(
            "the wavenumber axis seems bent differently from the laser's tuning, as when it is "
            "taken to be straight; measure it with an etalon",
            error,
        )
    if abs(stretch - 1) <= _HARMLESS_STRETCH:
        return None
    return Doubt(
        f"the lines' spacing suggests that the laser tunes {stretch:.2f} times as far as the "
        f"wavenumber axis says; check {'etalon_fsr' if etalon else 'the axis'}",
        error,
    )


def _likely_axes(
    model: FeatureModel, mean: MeanSpectrum, detuning: Floats
) -> list[tuple[Floats, float, float]]:
    """Axes that are stretched and bent about the strongest line, chosen by a quick linear fit."""
    family, smooth = model.family(mean.pressure_key), model.baseline.smooth
    curves = family.curves(family.grid)[:5]
    curves = np.vstack([curves, np.gradient(curves[0])])
    if mean.air_column is not None:
        curves = np.vstack([curves, model.air(mean.pressure_key).spectrum(family.grid)])
    curves /= curves.std(axis=1, keepdims=True)
    spectrum = mean.values - mean.values @ smooth.T @ smooth
    pivot = detuning[spectrum.argmax()]
    away = detuning - pivot
    trials = []
    for bend in _BENDS:
        axes = pivot + np.outer(_STRETCHES, away + bend * away**2 / np.abs(away).max())
        design = np.stack([np.interp(axes, family.grid, curve) for curve in curves], axis=1)
        design *= model.baseline.power
        design -= design @ smooth.T @ smooth
        gram, along = design @ design.swapaxes(1, 2), design @ spectrum
        amounts = np.linalg.solve(gram + 1e-9 * np.eye(len(curves)), along[..., None])[..., 0]
        best = int((explained := (amounts * along).sum(axis=1)).argmax())
        axis = axes[best].clip(family.grid[0], family.grid[-1])
        trials.append((float(explained[best]), axis, float(_STRETCHES[best]), float(bend)))
    return [trial[1:] for trial in sorted(trials, key=lambda trial: -trial[0])[:_TRIED]]
