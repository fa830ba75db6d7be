"""Fitting one feature frame after frame, while following the laser and learning the rig's noise."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Floats, Ints
from tasstream.scans import diagnosis
from tasstream.scans.baseline import LEAST_NOISE, Levels
from tasstream.scans.conditioning import Conditioned, Fault, condition
from tasstream.scans.estimator import Estimates, Estimator
from tasstream.scans.feature import Feature, FeatureModel, power_of

_FIRST_GAP, _LONGEST_GAP = 16, 4096  # frames between reviews; the gap grows while all is steady
_UNSETTLED_GAP = 128  # after a change, and while there is a doubt
_GLANCE = 8  # frames between looks at whether a review is needed sooner
_LEARNING_STEPS = 8
_LEAST_CHANGE, _ROUTINE_CHANGE = 1.6, 2.8  # factors on a level that are worth following
_LEARNING_BEAMS = 32
_OUTLIER = 10  # a beam counts in the learning as if it fitted at most this much worse than most
_TEXT_BYTES = 256
_TOO_WIDE = "at this pressure the line is too wide for its scan; scan further, or widen window"


@dataclass(slots=True)
class Memory:
    """All that one frame leaves to the next, but for the levels and the laser's power."""

    frames: int = 0  # with a usable scan, in this run
    reviewed: int = 0  # `frames` at the last review
    gap: int = 0  # frames from then to the next
    misfit: float = 1.0  # the typical reduced χ² that it left
    drift: float = 0.0  # cm⁻¹
    seen: bool = False  # whether a line has shown at a review
    flipped: bool = False  # whether an etalon's axis runs against the first guess
    oriented: bool = False  # whether that is settled
    diagnosed: float = 0.0  # the suspicion that led to the doubt
    error: float = 0.0  # the share by which the areas may be off, given the doubt
    doubt: str = ""


class FeatureFit(NamedTuple):
    """One feature in one frame. `model` and what follows are None if no scan was usable."""

    area: Floats  # [beams], cm⁻¹, without the room air that is known; NaN where there is a fault
    area_sd: Floats
    faults: Ints
    drift: float  # cm⁻¹: the laser's wavenumber less the axis's
    doubt: str
    model: FeatureModel | None = None
    estimator: Estimator | None = None
    spectra: Floats | None = None  # [beams, samples], weighted
    estimates: Estimates | None = None
    air_columns: Floats | None = None


class FeatureTracker:
    def __init__(self, feature: Feature) -> None:
        self.feature = feature
        self._models: dict[bool, FeatureModel] = {}
        self._power: Floats | None = None
        if (reference := feature.reference) is not None:
            self._power = power_of(feature, reference.by_beam[reference.usable])
        self.reset()

    def reset(self) -> None:
        self.memory = Memory(oriented=self._knows_direction())
        self.levels: Levels | None = None

    def __call__(self, sweep: NDArray[Any], pressure_atm: float) -> FeatureFit:
        """Fit a sweep [beams, samples]."""
        feature, memory, reference = self.feature, self.memory, self.feature.reference
        scans = condition(sweep, feature.window, feature.settings, reference and reference.light)
        if reference is not None:
            _flag_unreferenced(reference.usable, scans.faults)
        if np.count_nonzero(scans.faults) == len(sweep):
            missing = np.full(len(sweep), np.nan)
            return FeatureFit(missing, missing, scans.faults, memory.drift, memory.doubt)
        if self.levels is None:
            self._begin(scans)
        fit, mean, seen = self._fit(scans, pressure_atm)
        assert fit.estimates is not None
        found = fit.estimates
        if _flag_distorted(found.noise, found.misfit, scans.roughness, scans.faults):
            fit, mean, seen = self._fit(scans, pressure_atm)  # they may have misled the search
        if self._needs_review(fit, seen):
            fit = self._review(scans, pressure_atm, fit, mean, seen)
        memory.frames += 1
        _finish(fit.area, fit.area_sd, scans.faults, memory.error)
        if pressure_atm > feature.highest_pressure_atm:
            return fit._replace(doubt=_TOO_WIDE)
        return fit

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Arrays whose shapes never change."""
        numbers = [getattr(self.memory, field.name) for field in fields(Memory)[:-1]]
        levels, text = np.full(16, np.nan), self.memory.doubt.encode().ljust(_TEXT_BYTES)
        if self.levels is not None:
            levels[: 1 + len(self.levels.groups)] = self.levels.noise, *self.levels.groups
        power = np.ones(len(self.feature.window.detuning)) if self._power is None else self._power
        return {
            "memory": np.array(numbers, float),
            "doubt": np.frombuffer(text[:_TEXT_BYTES], np.uint8).copy(),
            "levels": levels,
            "power": power.copy(),
        }

    def restore(self, state: dict[str, NDArray[Any]]) -> None:
        """A snapshot of another shape leads to a fresh start."""
        self.reset()
        if any(np.shape(state.get(name, ())) != a.shape for name, a in self.snapshot().items()):
            return
        if not (levels := state["levels"][np.isfinite(state["levels"])].tolist()):
            return
        for field, value in zip(fields(Memory), state["memory"].tolist(), strict=False):
            setattr(self.memory, field.name, type(getattr(self.memory, field.name))(value))
        self.memory.doubt = state["doubt"].tobytes().decode(errors="ignore").rstrip()
        self.levels = Levels(levels[0], tuple(levels[1:]))
        self._use_power(state["power"])

    def _knows_direction(self) -> bool:
        return self.feature.settings.etalon is None or self.feature.settings.direction is not None

    def _use_power(self, power: Floats) -> None:
        if self._power is None or not np.array_equal(power, self._power):
            self._power, self._models = power, {}

    def _model(self, flipped: bool) -> FeatureModel:
        if flipped not in self._models:
            assert self._power is not None
            window = self.feature.window
            if flipped:
                window = window.with_axis(sum(window.span) - window.detuning)
            self._models[flipped] = FeatureModel(self.feature, window, self._power)
        return self._models[flipped]

    def _begin(self, scans: Conditioned) -> None:
        usable = scans.faults == 0
        if self.feature.reference is None:
            self._use_power(power_of(self.feature, scans.absorbance[usable]))
        noise = max(LEAST_NOISE, float(np.median(scans.roughness[usable])))
        self.levels = Levels(noise, tuple(self._model(False).first_levels))

    def _fit(self, scans: Conditioned, pressure_atm: float) -> tuple[FeatureFit, Floats, bool]:
        """The fit, the beams' mean spectrum, and whether that shows a line."""
        memory, key = self.memory, self.feature.pressure_key(pressure_atm)
        model = self._model(memory.flipped)
        spectra, mean = _weigh(scans.absorbance, model.blank, model.power, scans.faults)
        search, step = model.search(key), model.family(key).shift_step
        steps = max(-search.middle, min(search.middle, round(memory.drift / step)))
        index = search(mean, search.middle + steps if memory.seen else None)
        if index is not None:
            steps = index - search.middle
            memory.drift = steps * step
        estimator, air = model.estimator(key, steps, self.levels), model.air_columns(pressure_atm)
        found = estimator(spectra, air)
        parts = model, estimator, spectra, found, air
        fit = FeatureFit(
            found.area, found.area_sd, scans.faults, steps * step, memory.doubt, *parts
        )
        return fit, mean, index is not None

    def _needs_review(self, fit: FeatureFit, seen: bool) -> bool:
        memory = self.memory
        since = memory.frames - memory.reviewed
        if since >= memory.gap or (seen and not memory.seen and not memory.oriented):
            return True
        if since < _FIRST_GAP or since % _GLANCE:
            return False
        assert fit.estimates is not None and self.levels is not None
        noise, misfit = _typical(fit.estimates.noise, fit.estimates.misfit, fit.faults)
        steady = 0.5 < max(noise, LEAST_NOISE) / self.levels.noise < 2
        return not steady or misfit > 2 * max(1.0, memory.misfit) or (seen and not memory.seen)

    def _review(
        self, scans: Conditioned, pressure_atm: float, fit: FeatureFit, mean: Floats, seen: bool
    ) -> FeatureFit:
        """Settle the axis's direction, check it and the line list, and learn the levels anew."""
        memory = self.memory
        if not memory.oriented:
            self._orient(scans, pressure_atm)
            fit, mean, _ = self._fit(scans, pressure_atm)
        on_time, levels = memory.frames - memory.reviewed >= memory.gap, self.levels
        routine = on_time and memory.frames > _FIRST_GAP and not memory.doubt
        for _ in range(_LEARNING_STEPS):
            if not self._learn(fit, _ROUTINE_CHANGE if routine else _LEAST_CHANGE):
                break
            fit = self._fit(scans, pressure_atm)[0]
        assert fit.model is not None and fit.estimates is not None
        if not routine or self.levels is not levels or seen > memory.seen:
            self._diagnose(fit.model, self._mean_spectrum(fit.model, mean, scans, pressure_atm))
        memory.seen = memory.seen or seen
        memory.misfit = _typical(fit.estimates.noise, fit.estimates.misfit, fit.faults)[1]
        longest = _UNSETTLED_GAP if memory.doubt or not on_time else _LONGEST_GAP
        memory.gap = min(longest, max(_FIRST_GAP, 8 * memory.gap))
        memory.reviewed = memory.frames
        return fit._replace(doubt=memory.doubt)

    def _diagnose(self, model: FeatureModel, mean: diagnosis.MeanSpectrum) -> None:
        """The search for a cause is slow, so it is made only when the symptom changes."""
        memory, misfit = self.memory, diagnosis.misfit_of(model, mean)
        if not misfit.suspicion:
            memory.doubt, memory.error, memory.diagnosed = "", 0.0, 0.0
        elif not 0.5 < memory.diagnosed / misfit.suspicion < 2:
            memory.doubt, memory.error = diagnosis.diagnose(model, mean, misfit) or ("", 0.0)
            memory.diagnosed = misfit.suspicion

    def _mean_spectrum(
        self, model: FeatureModel, values: Floats, scans: Conditioned, pressure_atm: float
    ) -> diagnosis.MeanSpectrum:
        assert self.levels is not None
        columns = model.air_columns(pressure_atm)
        usable = scans.faults == 0
        air = None if columns is None else float(columns[usable].mean())
        key = self.feature.pressure_key(pressure_atm)
        return diagnosis.MeanSpectrum(values, air, key, self.levels, int(usable.sum()))

    def _orient(self, scans: Conditioned, pressure_atm: float) -> None:
        """An etalon does not show which way the laser tunes; the line's neighbours do."""
        left = []
        for flipped in (False, True):
            model = self._model(flipped)
            mean = _weigh(scans.absorbance, model.blank, model.power, scans.faults)[1]
            misfit = diagnosis.misfit_of(
                model, self._mean_spectrum(model, mean, scans, pressure_atm)
            )
            left.append(
                np.inf if misfit.steps is None else np.hypot(misfit.unexplained, misfit.noise)
            )
        if min(left) < np.inf:
            self.memory.flipped, self.memory.seen = bool(left[1] < left[0]), False
            self.memory.oriented = bool(min(left) < diagnosis.MUCH_BETTER * max(left))

    def _learn(self, fit: FeatureFit, least_change: float) -> bool:
        """Move the levels toward those of greatest likelihood. Tell whether they moved.

        Small changes are left out, since each one has every estimator built again.
        """
        assert self.levels and fit.estimator and fit.estimates and fit.model
        found = fit.estimates
        noise, misfit = _typical(found.noise, found.misfit, fit.faults)
        if not 0.7 < (noise := max(noise, LEAST_NOISE)) / self.levels.noise < 1.4:
            self.levels = Levels(noise, self.levels.groups)
            return True
        usual = np.flatnonzero(fit.faults == 0)
        beams = usual[:: -(-len(usual) // _LEARNING_BEAMS)]
        step, error = fit.estimator.level_scores(found, beams, _OUTLIER * max(1.0, misfit))
        old = np.array(self.levels.groups)
        # What cannot be told from zero keeps the size that could hide.
        factor = np.sqrt((np.maximum(0, 1 + step) + error / 2).clip(1 / 9, 36))
        factor = np.where((factor > 1) & (step < 2.5 * error), 1, factor)
        new = np.clip(old * factor, fit.model.least_levels, 1.0)
        if np.abs(np.log(new / old)).max() < np.log(least_change):
            return False
        self.levels = Levels(self.levels.noise, tuple(new))
        return True


@kernel
def _weigh(absorbance: Floats, blank: Floats, power: Floats, faults: Ints) -> tuple[Floats, Floats]:
    """Each beam's spectrum above the blank, times the laser's power; and the usable ones' mean."""
    beams, samples = absorbance.shape
    spectra, mean, usable = np.zeros_like(absorbance), np.zeros(samples, np.float32), 0
    for beam in range(beams):
        if not faults[beam]:
            usable += 1
            for i in range(samples):
                spectra[beam, i] = (absorbance[beam, i] - blank[beam, i]) * power[i]
            for i in range(samples):
                mean[i] += spectra[beam, i]
    mean *= np.float32(1 / max(1, usable))
    return spectra, mean


@kernel
def _middle(values: Floats, faults: Ints) -> float:
    """The lower median of the usable beams' values."""
    usable = values[faults == 0]
    for value in usable:  # no sort, which takes seconds to compile
        below, same = 0, 0
        for other in usable:
            below += other < value
            same += other == value
        if below <= (len(usable) - 1) // 2 < below + same:
            return float(value)
    return np.nan


def _typical(noise: Floats, misfit: Floats, faults: Ints) -> tuple[float, float]:
    return _middle(noise, faults), _middle(misfit, faults)


@kernel
def _flag_unreferenced(usable: NDArray[np.bool_], faults: Ints) -> None:
    for beam in range(len(faults)):
        if not usable[beam] and not faults[beam]:
            faults[beam] = Fault.NO_REFERENCE


@kernel
def _flag_distorted(noise: Floats, misfit: Floats, roughness: Floats, faults: Ints) -> bool:
    """Flag scans with steps or dips that the other beams lack. Tell whether there were any."""
    found, usual_noise, usual_misfit = False, -1.0, 0.0
    for beam in range(len(faults)):
        stepped = noise[beam] > 2e-3 and noise[beam] > 4 * roughness[beam]
        dipped = misfit[beam] > 30 and misfit[beam] * noise[beam] ** 2 > 0.01**2  # past any fringe
        if not faults[beam] and (stepped or dipped):
            if usual_noise < 0:
                usual_noise, usual_misfit = _middle(noise, faults), _middle(misfit, faults)
            stepped = stepped and noise[beam] > 3 * usual_noise
            if stepped or (dipped and misfit[beam] > 30 * usual_misfit):
                faults[beam], found = Fault.DISTORTED, True
    return found


@kernel
def _finish(area: Floats, area_sd: Floats, faults: Ints, error: float) -> None:
    for beam in range(len(faults)):
        area_sd[beam] = np.sqrt(area_sd[beam] ** 2 + (error * area[beam]) ** 2)
        if not faults[beam] and not np.isfinite(area_sd[beam]):
            faults[beam] = Fault.OFF_AXIS if error == np.inf else Fault.DISTORTED
        if faults[beam]:
            area[beam] = area_sd[beam] = np.nan
