"""Naming a wrong axis or line list, from the mean spectrum of all beams.

The mean has little noise and few fringes, so what the lines leave unexplained shows. If another
axis explains it, that is said; a wrong axis hides in each beam's own residual.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.scans.baseline import BASELINE_TERMS, LEAST_NOISE, Levels
from tasstream.scans.feature import FeatureModel
from tasstream.scans.windows import Window

MUCH_BETTER = 0.5  # another axis or pressure must leave this share of what is unexplained, or less
_SUSPICIOUS = 0.012  # unexplained share of the signal from which they are tried
_MISMATCH = 0.04  # unexplained share that is reported even if none of them is better
_COMMON_FRINGES = 4e-4  # rms that may be left without a word, whatever the signal
_LARGEST_FRINGES = 2e-3  # likewise, where no line shows at all
_SIGNIFICANT = 3.5  # standard errors
_OTHER_PRESSURES = (0.15, 0.4, 2.5, 6.0)  # as factors
_STRETCHES = np.geomspace(0.4, 2.5, 93)
_BENDS = np.linspace(-0.3, 0.3, 9)
_TRIED = 4
_HARMLESS_STRETCH = 0.035


class MeanSpectrum(NamedTuple):
    """The beams' mean weighted spectrum, and what it takes to fit it."""

    values: Floats  # float32 [samples]
    air_column: float | None
    pressure_key: int
    levels: Levels  # of single beams
    beams: int


class Misfit(NamedTuple):
    unexplained: float  # rms absorbance, beyond the noise
    signal: float  # the rms of the fitted lines
    noise: float
    hidden: float  # what the noise and the beams' own fringes could leave unexplained
    stretch: float  # a low estimate of the axis's error of scale, if it clearly has one
    steps: int | None  # the drift, if a line was found

    @property
    def share(self) -> float:
        """What is unexplained, as a share of the signal; 0 where it could be chance."""
        if self.unexplained < self.hidden:
            return 0.0
        return min(1.0, self.unexplained / (self.signal + 1e-30))

    @property
    def suspicion(self) -> float:
        """0 if all is well; otherwise a measure that stays alike while the cause does."""
        if self.share < _SUSPICIOUS:
            return abs(self.stretch)
        return max(self.share, abs(self.stretch))


class Doubt(NamedTuple):
    text: str
    error: float  # the share by which the areas may be off; infinite if they mean nothing


def misfit_of(model: FeatureModel, mean: MeanSpectrum) -> Misfit:
    """How well the lines explain the mean spectrum along a model's axis."""
    search = model.search(mean.pressure_key)
    index = search(mean.values)
    steps = None if index is None else index - search.middle
    groups, fringes = (
        np.array(mean.levels.groups),
        slice(BASELINE_TERMS, len(model.baseline.groups)),
    )
    groups[:BASELINE_TERMS] = np.maximum(groups, model.first_levels)[:BASELINE_TERMS]
    groups[fringes] = np.maximum(groups / np.sqrt(mean.beams), model.least_levels)[fringes]
    levels = Levels(max(LEAST_NOISE, mean.levels.noise / np.sqrt(mean.beams)), tuple(groups))
    estimator = model.estimator(mean.pressure_key, steps or 0, levels)
    air = None if mean.air_column is None else np.array([mean.air_column])
    estimates = estimator(mean.values[None], air)
    measured, fitted = estimator.explain(mean.values, estimates, 0, mean.air_column or 0.0)
    residual = (measured - fitted) * model.power
    noise = float(np.sqrt(np.mean(np.diff(residual, 2) ** 2) / 6))
    unexplained = float(np.sqrt(max(0.0, residual.var() - noise**2)))
    own_fringes = float(np.linalg.norm(groups[fringes])) * min(2.0, mean.beams**0.5 / 2)

    detuning = model.window.detuning
    slope = np.gradient(fitted) / np.gradient(detuning)
    stretch, error = estimator.amount_of((detuning - detuning[fitted.argmax()]) * slope, estimates)
    clear = steps is not None and abs(stretch) > max(_HARMLESS_STRETCH / 3, _SIGNIFICANT * error)
    signal = float((fitted * model.power).std())
    return Misfit(unexplained, signal, noise, max(0.7 * noise, own_fringes), stretch * clear, steps)


def diagnose(model: FeatureModel, mean: MeanSpectrum, misfit: Misfit) -> Doubt | None:
    """What is wrong, given a `misfit` with some `suspicion`."""
    if misfit.steps is None and misfit.unexplained < _LARGEST_FRINGES:
        return None
    listed = model.feature.settings.lines is not None
    trials = chain(_other_axes(model, mean, misfit), _other_pressures(model, mean, misfit))
    if listed and (found := [trial for trial in trials if trial[0].steps is not None]):
        best, doubt = min(found, key=lambda trial: np.hypot(trial[0].unexplained, trial[0].noise))
        much_better = misfit.share and best.unexplained < MUCH_BETTER * misfit.unexplained
        straightened = (
            misfit.stretch and not best.stretch and best.unexplained <= misfit.unexplained
        )
        if (much_better or straightened) and best.share < _MISMATCH / 2:
            return doubt
    if misfit.share > _MISMATCH * (1 if listed else 4) and misfit.unexplained > _COMMON_FRINGES:
        return Doubt(
            f"the scans do not match the line list, which leaves {misfit.share:.0%} of their "
            "signal unexplained; check the axis, line_list and the pressure, and look for fringes",
            min(0.5, 2 * misfit.share),
        )
    return None


def _other_axes(
    model: FeatureModel, mean: MeanSpectrum, misfit: Misfit
) -> Iterator[tuple[Misfit, Doubt | None]]:
    """Each other axis's misfit, and what to say if it is the right one."""
    window, etalon = model.window, model.feature.settings.etalon is not None
    cover = 2 * float(np.abs(window.detuning).max() + window.reach)
    step = model.family(mean.pressure_key).shift_step

    def along(other: Window) -> FeatureModel:
        return FeatureModel(model.feature, other, model.baseline.power, cover)

    if misfit.share:
        mend = "change direction" if etalon else "check whether the wavenumber rises or falls"
        backward = Doubt(f"the wavenumber axis seems to run the wrong way; {mend}", 0.2)
        for axis in window.detuning[::-1], -window.detuning:
            yield misfit_of(along(window.with_axis(axis)), mean), backward
        far = misfit_of(along(replace(window, reach=float(np.ptp(window.detuning)))), mean)
        if abs(offset := (far.steps or 0) * step) > window.reach:
            text = f"the wavenumber axis seems to be {-offset:+.2f} cm⁻¹ off, too far to follow"
            yield far, Doubt(f"{text}; correct it, or tune the laser back", np.inf)
    if misfit.steps is not None:
        drifted = window.detuning + misfit.steps * step
        for axis, stretch, bend in _likely_axes(along(window), mean, drifted):
            trial = misfit_of(along(replace(window, detuning=axis, reach=4 * step)), mean)
            yield trial, _about_scale(stretch, bend, etalon)


def _about_scale(stretch: float, bend: float, etalon: bool) -> Doubt | None:
    if abs(stretch - 1) <= _HARMLESS_STRETCH and abs(bend) < 0.2:
        return None
    mend = (
        "check etalon_fsr" if etalon else "measure the axis with an etalon, as it is not straight"
    )
    return Doubt(
        f"by the lines' spacing, the laser tunes {stretch:.2f} times as far around the feature as "
        f"the wavenumber axis says; {mend if etalon or abs(stretch - 1) < 0.3 else 'check it'}",
        max(abs(stretch - 1), _HARMLESS_STRETCH),
    )


def _other_pressures(
    model: FeatureModel, mean: MeanSpectrum, misfit: Misfit
) -> Iterator[tuple[Misfit, Doubt]]:
    stated = model.feature.pressure_atm(mean.pressure_key)
    for factor in _OTHER_PRESSURES if misfit.share >= _SUSPICIOUS else ():
        other = mean._replace(pressure_key=model.feature.pressure_key(stated * factor))
        text = (
            f"the lines are {'wider' if factor > 1 else 'narrower'} than the line list makes them"
        )
        doubt = Doubt(f"{text} at this pressure; check pressure_atm and line_list", 0.25)
        yield misfit_of(model, other), doubt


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
