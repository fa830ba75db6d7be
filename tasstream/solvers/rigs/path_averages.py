"""Each beam's temperature and mole fraction, as if the gas on it were uniform."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import bind
from tasstream.jit.padded_grid import aligned_zeros
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import Readings, State
from tasstream.solvers.rigs.known_paths import KnownPaths
from tasstream.solvers.rigs.path_kernels import (
    FIRST_NOISE,
    LARGEST_JITTER,
    NOISE_SHARE,
    SUMS,
    by_ratio,
)

_NODES = 1021
_THINNING = 4  # of those, in a table for some of the features; each frame may need a new one
_MOST_TABLES = 3  # for the beams that lack features, in one frame


class PathAverager:
    """Gives the `path_` attributes of a `Reconstruction`, from the readings alone.

    Along a beam of length l, uniform gas gives b = X S(T) l. The error bars hold the noise, which
    is learnt from each beam's jitter, and the lasting flaws of `[calibration]`.
    """

    def __init__(self, instrument: Instrument) -> None:
        beams = len(instrument.beams)
        self._jitter = np.zeros((2, beams))  # each beam's last value, and the variance of its noise
        self.state: State = {"path_jitter": self._jitter}
        known = instrument.known_temperature_K is not None
        self._average = (_AtKnownTemperature if known else _ByRatio)(instrument)

    def __call__(self, readings: Readings) -> dict[str, Floats]:
        found = self._average(readings, self._jitter)
        return {
            "path_temperature": found[0],
            "path_mole_fraction": found[1],
            "path_temperature_sd": found[2],
            "path_mole_fraction_sd": found[3],
        }


class _AtKnownTemperature:
    """X is the readings over those of the pure species; T is the known one's mean on the beam."""

    def __init__(self, instrument: Instrument) -> None:
        self._paths = paths = KnownPaths(instrument)
        self._flaws = flaws = instrument.settings.calibration
        self._temperature, self._temperature_sd, common_sd = (
            instrument.paths @ field.ravel() / paths.lengths_cm
            for field in (paths.temperature_K, paths.temperature_sd_K, paths.common_sd)
        )
        self._relative = common_sd**2 + flaws.beam_gain_sd**2 + flaws.reading_gain_sd**2
        self._relative += 2 * (flaws.position_sd_cm / paths.lengths_cm) ** 2

    def __call__(self, readings: Readings, jitter: Floats) -> Floats:
        fraction, stated, background = self._paths.fractions(readings)
        read, lengths = np.isfinite(fraction), self._paths.lengths_cm
        usual = np.abs(fraction * lengths)[read].sum() / max(1, read.sum()) / lengths
        # Here the noise is held in the mole fraction's own unit, since that may well be zero.
        last, noise = jitter
        moved = read & (fraction != last)
        step = np.minimum((fraction - last) ** 2 / 2, LARGEST_JITTER * noise)
        first = FIRST_NOISE * (fraction**2 + usual**2)
        noise[moved] = np.where(noise > 0, noise + NOISE_SHARE * (step - noise), first)[moved]
        last[moved] = fraction[moved]

        variance = np.maximum(noise, stated) + self._relative * fraction**2
        variance += (self._flaws.offset_sd * usual) ** 2 + (self._flaws.air_sd * background) ** 2
        found = self._temperature, fraction, self._temperature_sd, np.sqrt(variance)
        return np.array(found, np.float32)


class _RatioTable(NamedTuple):
    """Two sums of the readings, a hot and a cold one, and what their ratio says of uniform gas.

    The features are ranked by lower energy. The higher one stands, the more of it goes to the hot
    sum. Two features are just the two-line ratio.
    """

    weights: Floats  # [features, 2]: of a reading in the hot and the cold sum
    # [nodes, 4], evenly spaced in z = log(hot / cold): T; X l over both sums; d log X / dz; and the
    # readings' relative variance over the square of the step that it causes in z
    nodes: Floats
    constants: Floats  # z at the first node, nodes per z, and the flaws


class _ByRatio:
    def __init__(self, instrument: Instrument) -> None:
        self._instrument, self._lengths = instrument, np.array(instrument.inside_cm)
        self._kelvins = np.geomspace(*instrument.settings.solver.temperature_K, _NODES)
        self._strengths = instrument.lines.strengths(self._kelvins).clip(1e-250)
        self._table_of = lru_cache(maxsize=256)(partial(self._tabulate, thinning=_THINNING))
        self._table = self._tabulate(tuple(range(instrument.frame_shape[0])))
        self._sums = grid = aligned_zeros(SUMS, len(self._lengths), dtype=float)
        arguments = grid, grid, grid, self._lengths, *self._table, grid, grid
        self._by_ratio = bind(by_ratio, *arguments, grid.astype(np.float32))

    def __call__(self, readings: Readings, jitter: Floats) -> Floats:
        values, sd, background, _ = readings
        found = np.empty((4, len(self._lengths)), np.float32)
        partly_read = self._by_ratio(
            values, sd, background, self._lengths, *self._table, jitter, self._sums, found
        )
        if partly_read:
            self._fill_in(readings, jitter, found)
        return found

    def _fill_in(self, readings: Readings, jitter: Floats, found: Floats) -> None:
        """Beams that lack some of the features use those that they have.

        Each choice of features needs a table. Where readings are missing here and there, there
        would be too many, so each beam takes the first of a few pairs that it has.
        """
        read, energies = np.isfinite(readings.values), self._instrument.lines.energies
        patterns, waiting = (1 << np.arange(len(read))) @ read, ~read.all(axis=0)
        if len(kinds := sorted(set(patterns[waiting].tolist()))) <= _MOST_TABLES:
            choices = [np.flatnonzero(read[:, (patterns == kind).argmax()]) for kind in kinds]
            choices.sort(key=len, reverse=True)
        else:
            order = energies.argsort()
            choices = [
                np.sort(order[[k, -1 - k]]) for k in range(min(len(read) // 2, _MOST_TABLES))
            ]
        for rows in choices:
            beams = waiting & read[rows].all(axis=0)
            if beams.any() and len(rows) > 1 and np.ptp(energies[rows]) >= 1:
                values, sd, background = (array[rows] for array in readings[:3])
                table, part = self._table_of(tuple(rows.tolist())), np.empty_like(found)
                unmoved = jitter.copy()  # another ratio would pass for a step of this one
                self._by_ratio(
                    values, sd, background, self._lengths, *table, unmoved, self._sums, part
                )
                np.copyto(found, part, where=beams)
                waiting &= ~beams

    def _tabulate(self, features: tuple[int, ...], thinning: int = 1) -> _RatioTable:
        lines, flaws = self._instrument.lines, self._instrument.settings.calibration
        kelvins, strengths = self._kelvins[::thinning], self._strengths[list(features), ::thinning]
        steps = np.arange(len(kelvins)) / (len(kelvins) - 1)
        ranks = lines.energies[list(features)].argsort().argsort() / (len(features) - 1)
        usual = strengths[:, np.abs(kelvins - 1200).argmin(), None]
        weights = np.ascontiguousarray(np.column_stack([ranks, 1 - ranks]) / usual)
        hot, cold = weights.T @ strengths
        z = np.maximum.accumulate(np.log(hot / cold)) + 1e-6 * steps
        spread = ((strengths * (weights[:, :1] / hot - weights[:, 1:] / cold)) ** 2).sum(axis=0)
        even, nodes_per_z = z[0] + (z[-1] - z[0]) * steps, (len(steps) - 1) / (z[-1] - z[0])
        kelvins, scale, spread = (
            np.interp(even, z, a) for a in (kelvins, 1 / (hot + cold), spread)
        )
        slope = np.gradient(np.log(scale)) * nodes_per_z
        nodes = np.column_stack([kelvins, scale, slope, 0.5 / spread])
        own_gain = flaws.strength_sd**2 + flaws.reading_gain_sd**2
        constants = [z[0], nodes_per_z, own_gain, flaws.offset_sd, flaws.air_sd]
        constants += [flaws.beam_gain_sd, flaws.position_sd_cm]
        return _RatioTable(weights, nodes, np.array(constants))
