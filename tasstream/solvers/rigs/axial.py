"""Radial profiles of a flame that is symmetric about an axis."""

from typing import NamedTuple

import numpy as np

from tasstream.model.arrays import Flags, Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import Fit, Readings, State
from tasstream.solvers.rigs.algebra import invert
from tasstream.solvers.rigs.axial_maps import AxialMaps
from tasstream.solvers.rigs.axial_model import AxialModel, Linearised
from tasstream.solvers.rigs.doubts import (
    Neighbours,
    doubts_of_gas,
    doubts_of_noise,
    failed,
    may_leave_out,
    worst_beam,
)
from tasstream.solvers.rigs.noise import ReadingNoise
from tasstream.solvers.rigs.radial_prior import RadialPrior

_PEDESTAL = 0.15  # of the peak mole fraction
_ROUGH_STEPS, _COLD_STEPS, _MOST_STEPS = 8, 18, 40
_SETTLED, _LONGEST_STEP, _JUMP = 0.1, 0.4, 0.3  # changes of a logarithm
_WARM_SHARE = 0.2  # of the way to what one frame says of the prior and the noise
_AXIS_SD = 0.01  # of the region's width, for a flame that seems centred
_FIXED = 1e-4  # the standard deviation of an unknown that is not to move
_LIMIT_SD = 0.05
_READMITTED_SD = 3.0
_ASYMMETRIC, _UNFIT = 0.03, 0.25  # misfit that neighbouring beams share, as a share of the signal


class _Frame(NamedTuple):
    """Readings as [beams, features], with zero for what is missing or not stated."""

    values: Floats
    sd: Floats
    background: Floats
    read: Flags
    means: Floats  # [features]: the size of a usual reading


class _Posterior(NamedTuple):
    at: Linearised
    covariance: Floats  # of the unknowns
    scores: Floats  # [beams, features]: each misfit to a fit without it, in standard deviations
    steps: int


class Axial:
    """Gauss-Newton on the unknowns of `AxialModel`, to the greatest posterior density.

    It minimises rᵀ R⁻¹ r − 2 log prior, for the misfit r. R holds each beam's noise, and its
    lasting errors of gain and position. The inverse Hessian gives the error bars, and the steps by
    which the prior and the noise are learnt.
    """

    def __init__(self, instrument: Instrument) -> None:
        self._instrument, self._flaws = instrument, instrument.settings.calibration
        features, beams = instrument.frame_shape
        self._model, self._prior = AxialModel(instrument), RadialPrior(instrument)
        self._noise, self._maps = ReadingNoise(self._flaws, features), AxialMaps(instrument)
        self._neighbours = Neighbours(instrument)
        known = instrument.known_temperature_K
        self._bounds = np.log(
            instrument.settings.solver.temperature_K if known is None else (100, 5e3)
        )
        # A gain of all features, or one that tilts with lower energy, looks just like other gas.
        # Fitting these two would only let the prior bend the field, so they go to the error bars.
        alike = np.column_stack([np.ones(features), instrument.lines.energies])
        self._unseen_gains = np.linalg.qr(alike[:, : 2 if known is None else 1])[0]
        self._width_cm = 2 * float(instrument.radii_cm[-1])
        self._unknowns, self._pedestal = np.zeros(self._model.size), np.zeros(())
        self._wrong = np.zeros(beams, bool)
        self.state: State = {
            "axial_unknowns": self._unknowns,
            "axial_pedestal": self._pedestal,
            "axial_wrong": self._wrong,
            **self._prior.state,
            **self._noise.state,
        }

    def fit(self, readings: Readings, warm: bool) -> Fit:
        read = np.isfinite(readings.values.T) & (self._instrument.inside_cm > 0)[:, None]
        values, sd = (np.where(read & np.isfinite(a.T), a.T, 0.0) for a in readings[:2])
        means = np.abs(values).sum(axis=0) / read.sum(axis=0).clip(1)
        frame = _Frame(values, sd, readings.background.T, read, means.clip(1e-30))
        warm = warm and self._pedestal > 0
        if not warm:
            self._wrong[:] = False
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                found = self._solve(frame, cold=not warm)
                while (beam := self._wrong_beam(frame, found)) is not None:
                    self._wrong[beam] = True
                    found = self._solve(frame, cold=True)
                return self._describe(frame, found, bool(warm))
        except (np.linalg.LinAlgError, FloatingPointError):
            self._pedestal[...] = 0
            return failed(self._instrument)

    def _start(self, frame: _Frame, used: Flags) -> None:
        """Uniform gas that fits best, about an axis through the middle of the absorption."""
        model, unknowns, inside_cm = self._model, self._unknowns, self._instrument.inside_cm
        self._prior.start()
        self._noise.start()
        per_cm = np.abs(frame.values * used).sum(axis=0) / (inside_cm @ used).clip(1e-30)
        trials = self._prior.likely_log_temperatures(self._bounds)
        fractions = np.log((per_cm[:, None] / model.strengths(trials)[0]).clip(1e-30))
        fractions = fractions[used.any(axis=0)]
        best = fractions.std(axis=0).argmin()
        fraction = np.exp(fractions[:, best].mean())
        unknowns[:] = 0
        self._pedestal[...] = _PEDESTAL * fraction
        unknowns[model.log_temperature] = trials[best]
        unknowns[model.log_fraction] = np.log(fraction + self._pedestal)

        signal = (frame.values * used / frame.means).sum(axis=1) / used.sum(axis=1).clip(1)
        weights = (signal - np.quantile(signal[used.any(axis=1)], 0.5)).clip(0)
        normals = model.chords.normals
        moments = normals.T * weights @ normals + (0.05 * weights.sum() + 1e-30) * np.eye(2)
        unknowns[model.axis] = np.linalg.solve(
            moments, normals.T * weights @ model.chords.offsets_cm
        )

    def _solve(self, frame: _Frame, cold: bool) -> _Posterior:
        model, unknowns = self._model, self._unknowns
        used = frame.read & ~self._wrong[:, None]
        if cold:
            self._start(frame, used)
        reach, last_step = _LONGEST_STEP, np.zeros(model.size)
        for count in range(1, _MOST_STEPS + 1):
            if cold and count == _ROUGH_STEPS + 1:
                self._prior.couple()
            self._renew_pedestal()
            at = model.linearise(unknowns, float(self._pedestal), frame.background)
            misfit = (frame.values - at.expected) * used
            weights = self._weights(
                frame, at, used, misfit if cold and count <= _ROUGH_STEPS else None
            )
            weighted = weights @ at.jacobian
            flat = weighted.reshape(-1, model.size)
            hessian, gradient = self._prior_terms()
            covariance = invert(hessian + flat.T @ at.jacobian.reshape(flat.shape))
            step = covariance @ (misfit.ravel() @ flat - gradient)

            length = max(
                np.abs(step[model.profiles]).max(),
                10 * np.abs(step[model.axis]).max() / self._width_cm,
            )
            if not cold and length > _LONGEST_STEP and np.abs(misfit / frame.means).mean() > _JUMP:
                return self._solve(frame, cold=True)
            if step @ last_step < -0.5 * (last_step @ last_step):  # it overshot
                reach = max(0.6 * min(reach, length), 0.5 * _SETTLED)
            length, last_step = min(length, reach), step * min(1.0, reach / max(length, 1e-9))
            unknowns += last_step

            settled = length < _SETTLED and (count >= _COLD_STEPS or not cold)
            done = settled or count == _MOST_STEPS
            if done or (cold and count > _ROUGH_STEPS):
                left = misfit - at.jacobian @ step
                surprise = (weights @ left[..., None])[..., 0]
                explained = ((flat @ covariance) * flat).sum(axis=1).reshape(used.shape)
                precision = np.einsum("bff->bf", weights) - explained
                share = 1.0 if cold else _WARM_SHARE
                self._noise.learn(at.expected, frame.means, surprise, precision, share)
                self._prior.learn(
                    unknowns[model.profiles], covariance[model.profiles, model.profiles], share
                )
            if done:
                break
        by_gains = at.jacobian[..., model.gains].reshape(len(flat), -1) @ self._unseen_gains
        drift = self._flaws.strength_sd * covariance @ (flat.T @ by_gains)
        covariance += drift @ drift.T
        at = model.linearise(unknowns, float(self._pedestal), frame.background)
        return _Posterior(at, covariance, surprise / np.sqrt(precision.clip(1e-300)), count)

    def _renew_pedestal(self) -> None:
        """Follow the peak, keeping the mole fractions as they are."""
        logs, old = self._unknowns[self._model.log_fraction], float(self._pedestal)
        fractions = np.exp(logs) - old
        new = max(_PEDESTAL * fractions.max(), 0.5 * old, 1e-15)
        logs[:], self._pedestal[...] = np.log((fractions + new).clip(0.3 * new)), new

    def _weights(self, frame: _Frame, at: Linearised, used: Flags, misfit: Floats | None) -> Floats:
        """R⁻¹ as a block for each beam, [beams, features, features]; zero for unused readings.

        Far from the solution, a share of the `misfit` counts as noise, which damps the steps.
        """
        flaws = self._flaws
        variance = self._noise.variance(at.expected, frame.means, frame.sd)
        if misfit is not None:
            variance += 0.1 * np.mean(misfit**2, axis=0)
        gain = flaws.beam_gain_sd * (at.expected + frame.background)
        shift = flaws.position_sd_cm / np.sqrt(2) * at.per_shift_cm  # the mean of its two ends
        shared = np.stack([gain, shift], axis=2) * used[..., None]
        blocks = shared @ shared.transpose(0, 2, 1)
        np.einsum("bff->bf", blocks)[:] += variance
        weights: Floats = np.linalg.inv(blocks) * used[..., None]
        return weights

    def _prior_terms(self) -> tuple[Floats, Floats]:
        """The Hessian and the gradient of −log prior, over all the unknowns."""
        model, unknowns, flaws = self._model, self._unknowns, self._flaws
        sd = np.ones(model.size)
        # One row of beams cannot see a shift along itself, which is likelier with one across.
        sd[model.axis] = np.hypot(
            _AXIS_SD * self._width_cm, np.linalg.norm(unknowns[model.axis]) / 2
        )
        sd[model.gains], sd[-1] = flaws.strength_sd, flaws.air_sd
        precisions = sd.clip(_FIXED) ** -2
        hessian = np.diag(precisions)
        hessian[model.gains, model.gains] += self._unseen_gains @ self._unseen_gains.T / _FIXED**2
        gradient = hessian @ unknowns
        levels = np.array([self._bounds.mean(), np.log(3 * self._pedestal)])
        hessian[model.profiles, model.profiles], gradient[model.profiles] = self._prior.terms(
            unknowns[model.profiles].reshape(2, -1), levels
        )
        # The limits of T, and X ≥ 0, are springs that act on what has passed them.
        excess = np.zeros(model.size)
        logs = unknowns[model.log_temperature]
        excess[model.log_temperature] = logs - logs.clip(*self._bounds)
        excess[model.log_fraction] = np.minimum(
            0, unknowns[model.log_fraction] - np.log(self._pedestal)
        )
        np.einsum("ii->i", hessian)[:] += (excess != 0) / _LIMIT_SD**2
        return hessian, gradient + excess / _LIMIT_SD**2

    def _wrong_beam(self, frame: _Frame, found: _Posterior) -> int | None:
        used = frame.read & ~self._wrong[:, None]
        if not may_leave_out(self._wrong, used.any(axis=1)):
            return None
        return worst_beam(found.scores, (frame.values - found.at.expected) / frame.means, used)

    def _describe(self, frame: _Frame, found: _Posterior, warm: bool) -> Fit:
        model, unknowns, at = self._model, self._unknowns, found.at
        wrong, used = self._wrong.copy(), frame.read & ~self._wrong[:, None]
        misfit = (frame.values - at.expected) / frame.means
        if wrong.any():  # those that agree again are used from the next frame on
            variance = self._noise.variance(at.expected, frame.means, frame.sd)
            variance += (self._flaws.beam_gain_sd * at.expected) ** 2
            far = (frame.values - at.expected) ** 2 > _READMITTED_SD**2 * variance
            self._wrong &= (far & frame.read).any(axis=1)
        asymmetry = self._neighbours.shared_misfit(misfit, used)

        sd = np.sqrt(found.covariance.diagonal())
        temperature = np.exp(unknowns[model.log_temperature].clip(*self._bounds))
        raised = np.exp(unknowns[model.log_fraction])
        fraction = (raised - self._pedestal).clip(0, 1)
        profiles = np.array([temperature, fraction, temperature, raised])
        profiles[2:] *= sd[model.profiles].reshape(2, -1)
        slopes = model.strengths(unknowns[model.log_temperature])[1].mean(axis=0)
        fit = self._maps.draw(
            profiles,
            slopes,
            unknowns[model.axis],
            found.covariance[model.axis, model.axis],
            asymmetry,
        )
        doubts = doubts_of_gas(self._instrument, fit.temperature, fit.mole_fraction, fit.supported)
        scatter = float(np.sqrt(np.mean(misfit[used] ** 2)))
        if asymmetry > _ASYMMETRIC:
            doubts.insert(
                0,
                f"the flame is not symmetric: a round one misses the readings by {asymmetry:.0%}",
            )
        else:
            doubts += doubts_of_noise(scatter)
        return Fit(
            *fit[:5],
            predicted=(at.gas + unknowns[-1] * frame.background).T,
            warm=warm,
            iterations=found.steps,
            wrong=wrong if wrong.any() else None,
            doubts=tuple(doubts),
            failure=doubts[0] if asymmetry > _UNFIT else None,
            extras=fit.radial,
        )
