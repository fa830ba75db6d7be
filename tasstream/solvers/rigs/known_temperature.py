"""The mole fraction alone, where the temperature is known."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from tasstream.model.arrays import Flags, Floats
from tasstream.model.beams import beam_normals
from tasstream.model.instrument import Instrument
from tasstream.model.paths import path_matrix
from tasstream.solvers.method import Fit, Readings, State
from tasstream.solvers.rigs import doubts as judge
from tasstream.solvers.rigs.fraction_posterior import Anchor, FractionPosterior, Gain
from tasstream.solvers.rigs.known_paths import KnownPaths, PathFractions
from tasstream.solvers.rigs.noise import ReadingNoise, likelihood_step
from tasstream.solvers.rigs.region_modes import RegionModes

_NODES_PER_BEAM, _FEWEST_NODES, _MOST_NODES = 3, 600, 1600
# The prior is a sum of Matérn fields: each one's length as a share of the region's width, its
# smoothness, and its variance until the readings tell.
_SCALES = ((0.5, 2.5, 0.2), (0.2, 2.5, 0.2), (0.07, 1.5, 0.005))
_LEVEL_VARIANCE = 4.0
# With more at the short scale, a beam's excess gathers into a spot at some chance place along it.
_LEAST_VARIANCE, _MOST_VARIANCES = 1e-4, (2.0, 1.0, 0.5)
_PEDESTAL = 0.15  # of the highest mean along a beam
_COLD_RENEWALS, _FRAMES_PER_RENEWAL = 12, 40
_LONGEST_STEP = 1.0  # of a logarithm, at a renewal
_JUMP = 0.5  # rms change of a logarithm, which calls for a cold start
_ALIGNED = 0.97  # as for two views 14° apart
_UNRESOLVED = 0.01  # of X: what varies between the nodes
_BLUR = 0.12  # of the distance between nodes


class _Solution(NamedTuple):
    posterior: FractionPosterior
    gain: Gain
    used: Flags
    surprise: Floats  # C⁻¹ (f − expected)
    fraction: Floats  # [nodes]


class KnownTemperature:
    """The most probable X, given that log(X + pedestal) is a Gaussian field on the region.

    The logarithm lets a plume be sharp where it is strong while clean air stays calm. A frame costs
    two products of a matrix and a vector. Now and then a *renewal* makes the prior linear about the
    newest field (a Gauss-Newton step), and learns its scales and the noise by their likelihood.
    """

    def __init__(self, instrument: Instrument) -> None:
        self._instrument, self._flaws = instrument, instrument.settings.calibration
        grid, beams = instrument.grid, len(instrument.beams)
        self._paths = KnownPaths(instrument)
        self._region = region = RegionModes(
            grid, min(max(_NODES_PER_BEAM * beams, _FEWEST_NODES), _MOST_NODES)
        )
        self._spectra = np.array([region.spectrum(s[0] * region.width_cm, s[1]) for s in _SCALES])
        sideways = np.tile(beam_normals(instrument.beams), 2) * min(grid.pixel_cm)
        self._averaging, left, right = (
            (self._paths.averaging(paths) @ region.spread).toarray()
            for paths in (
                instrument.paths,
                path_matrix(grid, instrument.beams + sideways),
                path_matrix(grid, instrument.beams - sideways),
            )
        )
        both = (left.any(axis=1) & right.any(axis=1))[:, None]
        self._per_shift_cm = (left - right) * both / (2 * min(grid.pixel_cm))
        # A beam's middle is the mean of its ends, and within a node's reach its place is lost.
        node_cm = region.width_cm / np.sqrt(len(region.areas))
        self._position_sd_cm = np.hypot(self._flaws.position_sd_cm / np.sqrt(2), _BLUR * node_cm)
        self._outside = np.where(grid.region, 0, np.nan)
        self._known = [
            (kelvins + self._outside).astype(np.float32)
            for kelvins in (self._paths.temperature_K, self._paths.temperature_sd_K)
        ]
        self._supported = _crossed(instrument)

        nodes = len(region.areas)
        self._anchor = Anchor(*np.zeros((4, nodes)), *np.zeros((2, beams)))
        self._noise, self._variances = ReadingNoise(self._flaws, 1), np.zeros(len(_SCALES))
        self._wrong, self._age = np.zeros(beams, bool), np.zeros((), np.int64)
        self.state: State = {
            **{f"anchor_{name}": array for name, array in self._anchor._asdict().items()},
            **self._noise.state,
            "scale_variances": self._variances,
            "known_wrong": self._wrong,
            "anchor_age": self._age,
        }
        self._posterior: FractionPosterior | None = None  # follows from the anchor
        self._modes: tuple[Gain, Floats] | None = None  # and these from its gain

    def fit(self, readings: Readings, warm: bool) -> Fit:
        frame = self._paths.fractions(readings)
        if not np.nan_to_num(frame.values).any():  # even clean air leaves some noise
            return judge.failed(self._instrument, "the readings are exactly the background")
        warm = bool(warm and self._variances.any())
        try:
            with np.errstate(over="raise", divide="raise"):
                found = self._follow(frame) if warm else None
                renewals = 0
                if found is None:
                    self._wrong[:], warm = False, False
                    found, renewals = self._start(frame), _COLD_RENEWALS
                while (beam := self._wrong_beam(frame, found)) is not None:
                    self._wrong[beam] = True
                    found = self._solve(frame) if warm else self._start(frame)
                return self._describe(readings, frame, found, warm, renewals)
        except (np.linalg.LinAlgError, FloatingPointError):
            self._variances[:] = 0
            return judge.failed(self._instrument)

    def _start(self, frame: PathFractions) -> _Solution:
        """From uniform gas."""
        self._noise.start()
        self._variances[:] = [variance for _, _, variance in _SCALES]
        used = np.isfinite(frame.values) & ~self._wrong
        uniform = np.full(len(self._region.areas), max(0.0, frame.values[used].mean()))
        self._set_anchor(frame, uniform, used)
        for _ in range(_COLD_RENEWALS):
            self._renew(frame, self._solve(frame), share=1.0)
        return self._solve(frame)

    def _follow(self, frame: PathFractions) -> _Solution | None:
        """None if the gas has changed too much for the anchor to serve."""
        if not (np.isfinite(frame.values) & ~self._wrong).any():
            return None
        found, anchor = self._solve(frame), self._anchor
        change = (found.fraction.clip(0) - anchor.fraction) / anchor.amplitude
        if self._region.areas @ change**2 > _JUMP**2:
            return None
        self._age += 1
        if self._age < _FRAMES_PER_RENEWAL:
            return found
        self._renew(frame, found, share=0.7)
        return self._solve(frame)

    def _solve(self, frame: PathFractions) -> _Solution:
        posterior = self._posterior
        if posterior is None or not all(map(np.array_equal, posterior.anchor, self._anchor)):
            anchor = Anchor(*map(np.copy, self._anchor))
            posterior = FractionPosterior(self._averaging, self._region.modes, anchor)
            self._posterior = posterior
        used = np.isfinite(frame.values) & ~self._wrong
        gain = posterior.given(used)
        surprise = gain.precision @ np.where(used, frame.values - posterior.expected, 0)
        fraction = self._anchor.prior_mean + posterior.cross_covariance @ surprise
        return _Solution(posterior, gain, used, surprise, fraction)

    def _renew(self, frame: PathFractions, found: _Solution, share: float) -> None:
        seen, precision = found.posterior.seen_modes, found.gain.precision
        spectra = self._variances[:, None] * self._spectra
        self._variances *= likelihood_step(
            spectra @ (found.surprise @ seen) ** 2,
            spectra @ ((precision @ seen) * seen).sum(axis=0),
            share,
        )
        np.clip(self._variances, _LEAST_VARIANCE, _MOST_VARIANCES, out=self._variances)
        expected, usual = self._sizes(frame, self._anchor.fraction, found.used)
        self._noise.learn(
            expected, usual, found.surprise[:, None], precision.diagonal()[:, None], share
        )
        anchor = self._anchor
        step = ((found.fraction - anchor.fraction) / anchor.amplitude).clip(
            -_LONGEST_STEP, _LONGEST_STEP
        )
        moved = anchor.fraction + anchor.amplitude * np.where(step < 0, np.expm1(step), step)
        self._set_anchor(frame, moved.clip(0), found.used)

    def _sizes(self, frame: PathFractions, fraction: Floats, used: Flags) -> tuple[Floats, Floats]:
        """[beams, 1]: what each beam should read, and a usual reading spread over its length."""
        lengths = np.nan_to_num(self._paths.lengths_cm, nan=1.0)
        column = max(np.abs(frame.values * lengths)[used].mean(), 1e-15)
        return (self._averaging @ fraction)[:, None], (column / lengths)[:, None]

    def _set_anchor(self, frame: PathFractions, fraction: Floats, used: Flags) -> None:
        anchor, flaws, areas = self._anchor, self._flaws, self._region.areas
        expected, usual = self._sizes(frame, fraction, used)
        typical = float(np.median(usual))
        noise_floor = typical * float(np.sqrt(self._noise.floor[0]))  # all there is in clean air
        pedestal = max(_PEDESTAL * expected.max(), _PEDESTAL * typical, 2 * noise_floor)
        anchor.fraction[:], anchor.amplitude[:] = fraction, fraction + pedestal
        logs = np.log(anchor.amplitude)
        anchor.prior_mean[:] = fraction + anchor.amplitude * (areas @ logs - logs)
        anchor.spectrum[:] = self._variances @ self._spectra
        anchor.spectrum[0] += _LEVEL_VARIANCE
        background = np.nan_to_num(frame.background)
        stated_sd = np.sqrt(frame.stated_variance)[:, None]
        anchor.noise[:] = (
            self._noise.variance(expected, usual, stated_sd)[:, 0]
            + (flaws.beam_gain_sd * (expected[:, 0] + background)) ** 2
            + (self._position_sd_cm * (self._per_shift_cm @ fraction)) ** 2
        )
        anchor.air[:], self._age[...] = flaws.air_sd * background, 0

    def _wrong_beam(self, frame: PathFractions, found: _Solution) -> int | None:
        if not judge.may_leave_out(self._wrong, found.used[:, None]):
            return None
        precision = found.gain.precision.diagonal().clip(1e-300)
        usual = self._sizes(frame, found.fraction, found.used)[1]
        scores, misfit = found.surprise / np.sqrt(precision), found.surprise / precision
        return judge.worst_beam(scores[:, None], misfit[:, None] / usual, found.used[:, None])

    def _error_modes(self, gain: Gain) -> Floats:
        """[2, modes, ny, nx]; the known temperature errs as a whole, and shifts all of X."""
        if self._modes is None or self._modes[0] is not gain:
            spread, common = self._region.spread, np.resize([1.0, -1.0], gain.samples.shape[1])
            shared = self._paths.common_sd.ravel() * (spread @ self._anchor.fraction)
            of_fraction = (spread @ gain.samples).T + np.outer(common, shared)
            of_temperature = np.outer(common, self._paths.temperature_K)
            modes = np.array([of_temperature, of_fraction], np.float32) / np.sqrt(
                len(common), dtype="f4"
            )
            self._modes = gain, modes.reshape(2, len(common), *self._outside.shape)
        return self._modes[1]

    def _describe(
        self, readings: Readings, frame: PathFractions, found: _Solution, warm: bool, renewals: int
    ) -> Fit:
        instrument, spread, shape = self._instrument, self._region.spread, self._outside.shape
        fraction = (spread @ found.fraction).clip(0, 1).reshape(shape)
        variance = (spread @ found.gain.variance).reshape(shape)
        variance += (self._paths.common_sd**2 + _UNRESOLVED**2) * fraction**2
        predicted = (instrument.paths @ (self._paths.strengths * fraction.ravel()).T).T

        misfit = frame.values - self._averaging @ found.fraction
        wrong = self._wrong & np.isfinite(misfit)
        self._wrong[:] = wrong & judge.still_wrong(misfit, self._anchor.noise)
        lengths, values = self._paths.lengths_cm[found.used], frame.values[found.used]
        scatter = np.linalg.norm(misfit[found.used] * lengths)
        scatter /= np.linalg.norm(values * lengths) + 1e-300
        read = np.where(found.used, readings.values, np.nan)
        doubts = judge.doubts_of_narrow_source(instrument, wrong & (misfit > 0))
        doubts += judge.doubts_of_features(instrument, read, predicted, self._paths.weights)
        doubts += judge.doubts_of_gas(instrument, self._known[0], fraction, self._supported)
        if fraction.max() > 2 * np.sqrt(variance.flat[fraction.argmax()]):  # not just clean air
            doubts += judge.doubts_of_noise(float(scatter))
        return Fit(
            temperature=self._known[0],
            mole_fraction=(fraction + self._outside).astype(np.float32),
            temperature_sd=self._known[1],
            mole_fraction_sd=(np.sqrt(variance) + self._outside).astype(np.float32),
            supported=self._supported,
            predicted=predicted,
            warm=warm,
            iterations=renewals + 1,
            wrong=wrong if wrong.any() else None,
            doubts=tuple(doubts),
            extras={"noise_share": float(scatter), "error_modes": self._error_modes(found.gain)},
        )


def _crossed(instrument: Instrument) -> Flags:
    """[ny, nx]: where beams of two directions pass near; one cannot place gas along itself."""
    grid, normals = instrument.grid, beam_normals(instrument.beams)
    doubled = (normals[:, 0] + 1j * normals[:, 1]) ** 2  # the same whichever way the light runs
    blur = instrument.reach_cm / 2 / np.array(grid.pixel_cm[::-1])
    aligned, total = (
        gaussian_filter((weights @ instrument.paths).reshape(grid.shape), blur)
        for weights in (doubled, np.ones(len(doubled)))
    )
    near = grid.region & (instrument.gaps_cm <= instrument.reach_cm)
    crossed: Flags = near & (np.abs(aligned) < _ALIGNED * total)
    return crossed
