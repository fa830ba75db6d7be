"""How far each reading is believed: the noise, and the beams that the others contradict.

A reading's variance is its feature's `variance` × (its prediction² + the feature's mean square),
which covers noise in proportion to the reading and noise on top of it.
"""

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import Singles, aligned_zeros, round_up
from tasstream.model.arrays import Flags, Floats, Ints
from tasstream.solvers.noise.outliers import Geometry, judge, make_geometry
from tasstream.solvers.noise.screening import Screen
from tasstream.solvers.operators.forward import Forward
from tasstream.solvers.operators.spectra import BANDS, Spectra
from tasstream.solvers.tracking.tuning import Tuning

_TINY = 1e-60
_MEMORY = 10  # frames


class Weights:
    def __init__(self, screen: Screen, forward: Forward, spectra: Spectra, tuning: Tuning) -> None:
        self._screen, self._spectra, self._tuning = screen, spectra, tuning
        self._geometry = make_geometry(forward)
        features, beams = screen.values.shape
        # By feature: the misfit now, its running mean, the running mean of what changes from frame
        # to frame, the noise that follows from those, and the variance in use.
        self.levels = np.zeros((5, features))
        self.misfit, _, self.jitter, self.noise, self.variance = self.levels
        self.history = np.zeros((2, features, beams))
        self.wrong = np.zeros(beams, bool)
        self.wrong_count = 0
        self._shares = np.zeros((features, beams))  # 1 / the scale of each reading's variance
        self._sums = np.zeros((2 * BANDS + BANDS, beams))
        self._pooled = aligned_zeros(3, round_up(beams, 16), BANDS)

    def reset(self) -> None:
        self.levels[:], self.history[:], self.wrong[:] = 0, np.nan, False
        self.noise[:] = self.variance[:] = self._tuning.first_noise**2

    def assess(
        self, fields: Singles, predicted: Singles, held: Flags, boldness: float = 1.0
    ) -> tuple[float, int]:
        """Judge every beam anew; those `held` are suspects whatever their misfit.

        Returns the mean square misfit over the noise's variance, and the beams taken back.
        """
        screen, t = self._screen, self._tuning
        excess, self.wrong_count, returned = _assess(
            screen.values,
            screen.usable,
            screen.stuck,
            held,
            predicted,
            fields,
            self._geometry,
            t.noise_floor_share,
            (t.gate, t.tolerance, t.edge_tolerance),
            t.inflation / boldness,
            self.levels,
            self.wrong,
            self._shares,
            self._sums,
        )
        return excess, returned

    def pool(self, predicted: Singles) -> Singles:
        """[3, beams, bands]: the residual in units of its noise, 1 / that noise, and the signal
        over that noise."""
        spectra = self._spectra
        _pool(
            self._screen.values,
            predicted,
            self._shares,
            self.variance,
            self._tuning.caution,
            spectra.band_of,
            spectra.pooling,
            self._sums,
            self._pooled,
        )
        return self._pooled

    def cost(self, predicted: Singles) -> float:
        """The mean square misfit under the present weights, which is about 1 at the noise."""
        squares = np.square(self._screen.values - predicted) * self._shares
        return float(squares.sum(axis=1) @ (1 / self.variance)) / np.count_nonzero(self._shares)

    def learn(self, age: int) -> None:
        """Update the noise from a solved frame, the `age`-th since the cold start."""
        screen = self._screen
        least = self._tuning.least_noise**2
        _learn(
            screen.values,
            screen.usable,
            self._shares,
            age,
            least,
            self._tuning.misfit_share,
            self._tuning.most_hidden,
            self.history,
            self.levels,
        )


@kernel
def _assess(
    values: Floats,
    usable: Floats,
    stuck: Flags,
    held: Flags,
    predicted: Singles,
    fields: Singles,
    geometry: Geometry,
    floor_share: float,
    limits: tuple[float, float, float],
    inflation: float,
    levels: Floats,
    wrong: Flags,
    shares: Floats,
    sums: Floats,
) -> tuple[float, int, int]:
    features, beams = values.shape
    misfit, noise, variance = levels[0], levels[3], levels[4]
    squares, signal, count, believed = sums[0], sums[1], sums[2], sums[3]
    for i in range(beams):
        squares[i] = signal[i] = count[i] = 0
        believed[i] = not (wrong[i] or stuck[i])
    for q in range(features):
        power, used, weight = 0.0, 0.0, 1 / variance[q]
        for i in range(beams):
            power += (
                usable[q, i] * believed[i] * (values[q, i] ** 2 + np.float64(predicted[q, i]) ** 2)
            )
            used += usable[q, i] * believed[i]
        floor = floor_share * power / (2 * used + _TINY) + _TINY
        for i in range(beams):
            fitted = np.float64(predicted[q, i])
            shares[q, i] = share = usable[q, i] / (fitted * fitted + floor)
            squares[i] += (values[q, i] - fitted) ** 2 * share * weight
            signal[i] += fitted * fitted * share * weight
            count[i] += usable[q, i]

    wrong_count, returned = judge(sums, stuck, held, wrong, limits, fields, geometry)
    for i in range(beams):
        believed[i] = not (wrong[i] or stuck[i])

    excess = 0.0
    for q in range(features):
        square, used = 0.0, 0.0
        for i in range(beams):
            shares[q, i] *= believed[i]
            square += (values[q, i] - predicted[q, i]) ** 2 * shares[q, i]
            used += usable[q, i] * believed[i]
        misfit[q] = square / (used + _TINY)
        variance[q] = max(noise[q], inflation * misfit[q])  # far from the answer, step with care
        excess += misfit[q] / noise[q] / features
    return excess, wrong_count, returned


@kernel
def _pool(
    values: Floats,
    predicted: Singles,
    shares: Floats,
    variance: Floats,
    caution: float,
    band_of: Ints,
    pooling: Floats,
    sums: Floats,
    pooled: Singles,
) -> None:
    """A band's relative residual is the weighted mean of its features'."""
    features, beams = values.shape
    for row in range(len(sums)):
        for i in range(beams):
            sums[row, i] = 0
    for q in range(features):
        band = band_of[q]
        weight, part = 1 / (caution * variance[q]), pooling[band, q]
        level, information, pull = sums[band], sums[BANDS + band], sums[2 * BANDS + band]
        for i in range(beams):
            fitted = np.float64(predicted[q, i])
            level[i] += part * fitted
            information[i] += weight * shares[q, i] * fitted * fitted
            pull[i] += weight * shares[q, i] * fitted * (values[q, i] - fitted)
    for band in range(len(pooling)):
        level, information, pull = sums[band], sums[BANDS + band], sums[2 * BANDS + band]
        for i in range(beams):
            precision = np.sqrt(information[i])
            pull[i], level[i] = pull[i] / (precision + _TINY), precision / (level[i] + _TINY)
            information[i] = precision
        for i in range(beams):
            pooled[0, i, band], pooled[1, i, band] = pull[i], level[i]
            pooled[2, i, band] = information[i]


@kernel
def _learn(
    values: Floats,
    usable: Floats,
    shares: Floats,
    age: int,
    least: float,
    misfit_share: float,
    most_hidden: float,
    history: Floats,
    levels: Floats,
) -> None:
    """The misfit understates the noise, by at most the share of readings that two fields a beam
    can fit; second differences in time overstate it where the flame moves. Each bounds the other.
    """
    features, beams = values.shape
    misfit, lasting, jitter, noise = levels[0], levels[1], levels[2], levels[3]
    hidden = min(most_hidden, features / max(features - 2, _TINY))
    for q in range(features):
        square, used = 0.0, 0.0
        for i in range(beams):
            value = values[q, i] if usable[q, i] else np.nan
            bend = value - 2 * history[0, q, i] + history[1, q, i]
            known = (bend == bend) & (shares[q, i] > 0)
            square += bend * bend * shares[q, i] if known else 0.0
            used += known
            history[1, q, i], history[0, q, i] = history[0, q, i], value
        lasting[q] = _follow(lasting[q], misfit[q], age, least)
        if used:
            jitter[q] = _follow(jitter[q], square / (6 * used), age - 2, least)
        guess = jitter[q] if age >= 2 else 2 * lasting[q]
        noise[q] = min(max(guess, misfit_share * lasting[q]), hidden * lasting[q]) + least


@kernel
def _follow(mean: float, value: float, age: int, least: float) -> float:
    """A running mean that one wild frame cannot move far."""
    if age <= 0:
        return value
    return mean + (min(value, 4 * mean + least) - mean) / min(age + 1, _MEMORY)
