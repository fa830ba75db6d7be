"""Radial profiles of a flame that is symmetric about an axis."""

import numpy as np

from tasstream.model.arrays import Flags, Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import Fit, Readings, State
from tasstream.solvers.rigs import doubts as judge
from tasstream.solvers.rigs.algebra import ERROR_MODES, draw_from
from tasstream.solvers.rigs.axial_fit import AxialFit, Frame, Posterior
from tasstream.solvers.rigs.axial_maps import AxialMaps

# Each of these is a share of the rms reading.
_JUMP = 0.3  # a change between frames, which calls for a cold start
_ASYMMETRIC, _UNFIT = 0.012, 0.25  # misfit that neighbouring beams share
_UPSET = 0.08  # misfit, from which the noise and the prior that were learnt are suspect

_FRAMES_PER_DRAW = 40
_RECOVERED = 0.6  # of the last frame's misfit


class Axial:
    """Fits each frame from the last, leaves out beams that stand out, and judges the symmetry."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument, self._fit = instrument, AxialFit(instrument)
        self._maps, self._neighbours = AxialMaps(instrument), judge.Neighbours(instrument)
        features, beams = instrument.frame_shape
        self._wrong, self._expected = np.zeros(beams, bool), np.zeros((beams, features))
        self._scatter = np.zeros(())  # the last frame's rms misfit
        self._draws = np.zeros((2, ERROR_MODES, len(instrument.radii_cm)))  # of the errors
        self._draws_age = np.zeros((), np.int64)
        self.state: State = {
            "axial_draws": self._draws,
            "axial_draws_age": self._draws_age,
            "axial_wrong": self._wrong,
            "axial_expected": self._expected,
            "axial_scatter": self._scatter,
            **self._fit.state,
        }

    def fit(self, readings: Readings, warm: bool) -> Fit:
        read = np.isfinite(readings.values.T) & (self._instrument.inside_cm > 0)[:, None]
        values, sd = (np.where(read & np.isfinite(a.T), a.T, 0.0) for a in readings[:2])
        if not values.any():
            return judge.failed(self._instrument, "the beams see no absorption")
        means = np.abs(values).sum(axis=0) / read.sum(axis=0).clip(1)
        warm = bool(warm and self._expected.any())
        self._wrong &= warm
        used = read & ~self._wrong[:, None]
        frame = Frame(values, sd, readings.background.T, used, means.clip(1e-30))
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                found = self._follow(frame) if warm else None
                if found is None:
                    self._wrong[:], frame, warm = False, frame._replace(used=read), False
                    found = self._fit.from_scratch(frame)
                while (beam := self._wrong_beam(frame, found)) is not None:
                    self._wrong[beam] = True
                    frame = frame._replace(used=read & ~self._wrong[:, None])
                    found = self._fit.from_scratch(frame)
                return self._describe(frame, read, found, warm)
        except (np.linalg.LinAlgError, FloatingPointError):
            self._expected[:] = 0
            return judge.failed(self._instrument)

    def _follow(self, frame: Frame) -> Posterior | None:
        """None if the flame has jumped, or if the last frames taught a noise that has now gone."""
        if not frame.used.any() or _rms(_misfit(frame, self._expected), frame.used) > _JUMP:
            return None
        found = self._fit.from_last(frame)
        scatter = _rms(_misfit(frame, found.at.expected), frame.used)
        return None if self._scatter > max(_UPSET, scatter / _RECOVERED) else found

    def _wrong_beam(self, frame: Frame, found: Posterior) -> int | None:
        if not judge.may_leave_out(self._wrong, frame.used):
            return None
        return judge.worst_beam(found.scores, _misfit(frame, found.at.expected), frame.used)

    def _describe(self, frame: Frame, read: Flags, found: Posterior, warm: bool) -> Fit:
        fit, at, model, wrong = self._fit, found.at, self._fit.model, self._wrong.copy()
        if wrong.any():  # those that agree again are used from the next frame on
            variance = fit.noise.variance(at.expected, frame.means, frame.sd)
            variance += (self._instrument.settings.calibration.beam_gain_sd * at.expected) ** 2
            far = judge.still_wrong(frame.values - at.expected, variance)
            self._wrong &= (far & read).any(axis=1)
        misfit = _misfit(frame, at.expected)
        self._expected[:], self._scatter[...] = at.expected, _rms(misfit, frame.used)
        asymmetry = self._neighbours.shared_misfit(misfit, frame.used)

        log_temperature = fit.unknowns[model.log_temperature].clip(*fit.bounds)
        temperature, raised = np.exp([log_temperature, fit.unknowns[model.log_fraction]])
        profiles = np.array([temperature, (raised - fit.pedestal).clip(0, 1), temperature, raised])
        profiles[2:] *= np.sqrt(found.covariance.diagonal()[model.profiles]).reshape(2, -1)
        self._draws_age += 1
        if not warm or self._draws_age >= _FRAMES_PER_DRAW:
            logs = draw_from(found.covariance[model.profiles, model.profiles])
            self._draws[:] = logs.reshape(ERROR_MODES, 2, -1).transpose(1, 0, 2)
            self._draws *= np.array([temperature, raised])[:, None]
            self._draws_age[...] = 0
        drawn = self._maps.draw(
            profiles,
            model.strengths(log_temperature)[1].mean(axis=0),
            fit.unknowns[model.axis],
            found.covariance[model.axis, model.axis],
            asymmetry,
        )
        doubts = judge.doubts_of_noise(float(self._scatter))
        if asymmetry > _ASYMMETRIC:
            doubts = [f"the flame is not symmetric: a round one fits only to {asymmetry:.1%}"]
        doubts += judge.doubts_of_gas(
            self._instrument, drawn.temperature, drawn.mole_fraction, drawn.supported
        )
        return Fit(
            *drawn[:5],
            predicted=(at.gas + fit.unknowns[-1] * frame.background).T,
            warm=warm,
            iterations=found.steps,
            wrong=wrong if wrong.any() else None,
            failure=doubts.pop(0) if asymmetry > _UNFIT else None,
            doubts=tuple(doubts),
            extras={**drawn.radial, "error_modes": self._maps.error_modes(self._draws)},
        )


def _misfit(frame: Frame, expected: Floats) -> Floats:
    """[beams, features], as a share of each feature's rms reading."""
    squares = (frame.values**2 * frame.used).sum(axis=0) / frame.used.sum(axis=0).clip(1)
    misfit: Floats = (frame.values - expected) / np.sqrt(squares).clip(1e-30)
    return misfit


def _rms(misfit: Floats, used: Flags) -> float:
    return float(np.sqrt(np.mean(misfit[used] ** 2)))
