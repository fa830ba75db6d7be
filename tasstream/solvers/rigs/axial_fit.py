"""The most probable profiles of a round flame, by Gauss-Newton steps."""

from typing import NamedTuple

import numpy as np

from tasstream.model.arrays import Flags, Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import State
from tasstream.solvers.rigs.algebra import invert
from tasstream.solvers.rigs.axial_model import AxialModel, Linearised
from tasstream.solvers.rigs.noise import ReadingNoise
from tasstream.solvers.rigs.radial_prior import RadialPrior

_PEDESTAL = 0.15  # of the peak mole fraction
_ROUGH_STEPS, _LEARNING_STEPS, _MOST_STEPS = 8, 10, 30
_SETTLED, _LONGEST_STEP = 0.1, 0.4  # changes of a logarithm, or of the axis in tenths of the width
_WARM_SHARE = 0.2  # of the way to what one frame says of the prior and the noise
_AXIS_SD = 0.01  # of the region's width, for a flame that seems centred
_ONE_SIDED = 0.2  # of the beams: with fewer on the middle's other side, they cannot find the axis
_FIXED = 1e-4  # the standard deviation of an unknown that is not to move
_LIMIT_SD = 0.05  # of a logarithm that has passed its limit


class Frame(NamedTuple):
    """Readings as [beams, features], with zero for what is missing or not stated."""

    values: Floats
    sd: Floats
    background: Floats
    used: Flags
    means: Floats  # [features]: the size of a usual reading


class Posterior(NamedTuple):
    at: Linearised
    covariance: Floats  # of the unknowns
    scores: Floats  # [beams, features]: each misfit to a fit without it, in standard deviations
    steps: int


class _Step(NamedTuple):
    at: Linearised
    weights: Floats  # R⁻¹, [beams, features, features]
    weighted: Floats  # R⁻¹ J, [readings, unknowns]
    covariance: Floats
    change: Floats
    misfit_after: Floats


class AxialFit:
    """Minimises rᵀ R⁻¹ r − 2 log prior over the unknowns of `AxialModel`, for the misfit r.

    R holds each beam's noise, and its lasting errors of gain and position. The inverse Hessian
    gives the error bars, and the steps by which the prior and the noise are learnt.
    """

    def __init__(self, instrument: Instrument) -> None:
        self._inside_cm, self._flaws = instrument.inside_cm, instrument.settings.calibration
        features, known = instrument.frame_shape[0], instrument.known_temperature_K is not None
        self.model, self._prior = AxialModel(instrument), RadialPrior(instrument)
        self.noise = ReadingNoise(self._flaws, features)
        self.bounds = np.log((100, 5000) if known else instrument.settings.solver.temperature_K)
        # A gain of all features, or one that tilts with lower energy, looks just like other gas.
        # Fitting these two would only let the prior bend the field, so they go to the error bars.
        alike = np.column_stack([np.ones(features), instrument.lines.energies])
        self._unseen_gains = np.linalg.qr(alike[:, : 1 if known else 2])[0]
        self._width_cm = 2 * float(instrument.radii_cm[-1])
        self._scales = np.zeros(self.model.size)
        self._scales[self.model.profiles], self._scales[self.model.axis] = 1, 10 / self._width_cm
        sides = self.model.chords.offsets_cm[self._inside_cm > 0]
        self._finds_axis = min(np.mean(sides > 0), np.mean(sides < 0)) > _ONE_SIDED
        self.unknowns, self.pedestal = np.zeros(self.model.size), np.zeros(())
        self.state: State = {
            "axial_unknowns": self.unknowns,
            "axial_pedestal": self.pedestal,
            **self._prior.state,
            **self.noise.state,
        }

    def from_scratch(self, frame: Frame) -> Posterior:
        self._start(frame)
        for _ in range(_ROUGH_STEPS):
            self._move(self._step(frame, rough=True).change, _LONGEST_STEP)
        self._prior.couple()
        found = self._settle(frame, _LEARNING_STEPS, share=1.0)
        return found._replace(steps=found.steps + _ROUGH_STEPS)

    def from_last(self, frame: Frame) -> Posterior:
        return self._settle(frame, 1, _WARM_SHARE)

    def _settle(self, frame: Frame, learning_steps: int, share: float) -> Posterior:
        reach, count = _LONGEST_STEP, 0
        last: Floats = np.zeros(self.model.size)
        while True:
            step, count = self._step(frame), count + 1
            if step.change @ last < -0.5 * (last @ last):  # the last one overshot
                reach = max(0.6 * self._length(last), 0.5 * _SETTLED)
            last = self._move(step.change, reach)
            settled = self._length(last) < _SETTLED and count >= learning_steps
            if settled or count == _MOST_STEPS:
                break
            if count < learning_steps:
                self._learn(frame, step, share)
        scores = self._learn(frame, step, share)
        by_gains = step.at.jacobian[..., self.model.gains].reshape(len(step.weighted), -1)
        drift = step.covariance @ (step.weighted.T @ (by_gains @ self._unseen_gains))
        covariance = step.covariance + self._flaws.strength_sd**2 * drift @ drift.T
        at = self.model.linearise(self.unknowns, float(self.pedestal), frame.background)
        return Posterior(at, covariance, scores, count)

    def _start(self, frame: Frame) -> None:
        """Uniform gas that fits best, about an axis through the middle of the absorption."""
        model, unknowns, used = self.model, self.unknowns, frame.used
        self._prior.start()
        self.noise.start()
        per_cm = np.abs(frame.values * used).sum(axis=0) / (self._inside_cm @ used).clip(1e-30)
        trials = self._prior.likely_log_temperatures(self.bounds)
        log_fractions = np.log((per_cm[:, None] / model.strengths(trials)[0]).clip(1e-30))
        log_fractions = log_fractions[used.any(axis=0)]
        best = log_fractions.std(axis=0).argmin()
        fraction = np.exp(log_fractions[:, best].mean())
        unknowns[:], self.pedestal[...] = 0, _PEDESTAL * fraction
        unknowns[model.log_temperature] = trials[best]
        unknowns[model.log_fraction] = np.log(fraction + self.pedestal)
        if self._finds_axis:
            signal = (frame.values * used / frame.means).sum(axis=1) / used.sum(axis=1).clip(1)
            weights = (signal - np.median(signal[used.any(axis=1)])).clip(0)
            weighted = model.chords.normals.T * weights
            moments = weighted @ model.chords.normals + (0.05 * weights.sum() + 1e-30) * np.eye(2)
            unknowns[model.axis] = np.linalg.solve(moments, weighted @ model.chords.offsets_cm)

    def _step(self, frame: Frame, rough: bool = False) -> _Step:
        """In a `rough` one, a share of the misfit counts as noise, which damps it."""
        self._renew_pedestal()
        at = self.model.linearise(self.unknowns, float(self.pedestal), frame.background)
        misfit = (frame.values - at.expected) * frame.used
        weights = self._weights(frame, at, 0.1 * np.mean(misfit**2, axis=0) if rough else 0.0)
        weighted = (weights @ at.jacobian).reshape(-1, self.model.size)
        hessian, gradient = self._prior_terms()
        covariance = invert(hessian + weighted.T @ at.jacobian.reshape(weighted.shape))
        change = covariance @ (misfit.ravel() @ weighted - gradient)
        return _Step(at, weights, weighted, covariance, change, misfit - at.jacobian @ change)

    def _length(self, change: Floats) -> float:
        return float(np.abs(change * self._scales).max())

    def _move(self, change: Floats, reach: float) -> Floats:
        made = change * min(1.0, reach / max(self._length(change), 1e-9))
        self.unknowns += made
        return made

    def _learn(self, frame: Frame, step: _Step, share: float) -> Floats:
        """Renew the noise and the prior. Returns the `scores` of a `Posterior`."""
        profiles = self.model.profiles
        surprise = np.einsum("bfg,bg->bf", step.weights, step.misfit_after)
        explained = ((step.weighted @ step.covariance) * step.weighted).sum(axis=1)
        precision = np.einsum("bff->bf", step.weights) - explained.reshape(surprise.shape)
        self.noise.learn(step.at.expected, frame.means, surprise, precision, share)
        self._prior.learn(self.unknowns[profiles], step.covariance[profiles, profiles], share)
        scores: Floats = surprise / np.sqrt(precision.clip(1e-300))
        return scores

    def _renew_pedestal(self) -> None:
        """Follow the peak, keeping the mole fractions as they are."""
        logs, old = self.unknowns[self.model.log_fraction], float(self.pedestal)
        fractions = np.exp(logs) - old
        new = max(_PEDESTAL * fractions.max(), 0.5 * old, 1e-15)
        logs[:], self.pedestal[...] = np.log(np.maximum(fractions + new, 0.3 * new)), new

    def _weights(self, frame: Frame, at: Linearised, extra_variance: Floats | float) -> Floats:
        """R⁻¹ as a block for each beam; zero for unused readings."""
        flaws, used = self._flaws, frame.used[..., None]
        gain = flaws.beam_gain_sd * (at.expected + frame.background)
        shift = flaws.position_sd_cm / np.sqrt(2) * at.per_shift_cm  # the mean of its two ends
        shared = np.stack([gain, shift], axis=2) * used
        blocks = shared @ shared.transpose(0, 2, 1)
        own = self.noise.variance(at.expected, frame.means, frame.sd)
        np.einsum("bff->bf", blocks)[:] += own + extra_variance
        weights: Floats = np.linalg.inv(blocks) * used
        return weights

    def _prior_terms(self) -> tuple[Floats, Floats]:
        """The Hessian and the gradient of −log prior, over all the unknowns."""
        model, unknowns, flaws = self.model, self.unknowns, self._flaws
        sd = np.ones(model.size)
        # One row of beams cannot see a shift along itself, which is likelier with one across.
        seen_cm = np.hypot(*unknowns[model.axis]) * self._finds_axis
        sd[model.axis] = np.hypot(_AXIS_SD * self._width_cm, seen_cm / 2)
        sd[model.gains], sd[-1] = max(flaws.strength_sd, _FIXED), max(flaws.air_sd, _FIXED)
        hessian = np.diag(sd**-2)
        hessian[model.gains, model.gains] += self._unseen_gains @ self._unseen_gains.T / _FIXED**2
        gradient = hessian @ unknowns
        log_temperature, log_fraction = profiles = unknowns[model.profiles].reshape(2, -1)
        levels = np.array([self.bounds.mean(), np.log(3 * self.pedestal)])
        hessian[model.profiles, model.profiles], gradient[model.profiles] = self._prior.terms(
            profiles, levels
        )
        # The limits of T, and X ≥ 0, are springs that act on what has passed them.
        excess = np.zeros(model.size)
        excess[model.log_temperature] = log_temperature - log_temperature.clip(*self.bounds)
        excess[model.log_fraction] = np.minimum(0, log_fraction - np.log(self.pedestal))
        np.einsum("ii->i", hessian)[:] += (excess != 0) / _LIMIT_SD**2
        return hessian, gradient + excess / _LIMIT_SD**2
