"""Each beam's temperature and mole fraction, as if the gas on it were uniform."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import Readings, State
from tasstream.solvers.rigs.known_paths import KnownPaths

_NODES = 1024
_FIRST_NOISE = 0.015**2  # the variance of a reading, as a share of it, until its jitter tells
_LEAST_NOISE, _NOISE_SHARE = 1e-8, 0.05
_LARGEST_JITTER = 16.0  # variances; a larger step is taken for a change of the gas
_LEAST_SIGNAL = 2.0  # standard deviations above zero, for a ratio to mean anything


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
        ones = np.ones(instrument.frame_shape)
        self(Readings(ones, ones, ones, 1.0))  # compiles the kernel
        self._jitter[:] = 0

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
        step = np.minimum((fraction - last) ** 2 / 2, _LARGEST_JITTER * noise)
        first = _FIRST_NOISE * (fraction**2 + usual**2)
        noise[moved] = np.where(noise > 0, noise + _NOISE_SHARE * (step - noise), first)[moved]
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
    nodes: Floats  # [nodes, 3]: T; 1 / (both sums for X l = 1); variance of z for unit noise
    constants: Floats  # z = log(hot / cold) at the first node, nodes per z, and the flaws


class _ByRatio:
    def __init__(self, instrument: Instrument) -> None:
        self._instrument, self._lengths = instrument, np.array(instrument.inside_cm)
        self._table_of = lru_cache(maxsize=64)(self._tabulate)
        self._table = self._tabulate(tuple(range(instrument.frame_shape[0])))
        self._sums = np.zeros((8, len(self._lengths)))

    def __call__(self, readings: Readings, jitter: Floats) -> Floats:
        values, sd, background, _ = readings
        found = np.empty((4, len(self._lengths)), np.float32)
        partly_read = _by_ratio(
            values, sd, background, self._lengths, *self._table, jitter, self._sums, found
        )
        if partly_read:
            self._fill_in(readings, jitter, found)
        return found

    def _fill_in(self, readings: Readings, jitter: Floats, found: Floats) -> None:
        """Beams that lack some of the features use those that they have."""
        read = np.isfinite(readings.values)
        patterns = (1 << np.arange(len(read))) @ read
        for pattern in np.unique(patterns[~read.all(axis=0)]):
            beams = patterns == pattern
            rows = np.flatnonzero(read[:, beams.argmax()])
            if len(rows) > 1 and np.ptp(self._instrument.lines.energies[rows]) >= 1:
                values, sd, background = (array[rows] for array in readings[:3])
                table, part = self._table_of(tuple(rows.tolist())), np.empty_like(found)
                unmoved = jitter.copy()  # another ratio would pass for a step of this one
                _by_ratio(values, sd, background, self._lengths, *table, unmoved, self._sums, part)
                found[:, beams] = part[:, beams]

    def _tabulate(self, features: tuple[int, ...]) -> _RatioTable:
        lines, settings = self._instrument.lines, self._instrument.settings
        (low, high), flaws = settings.solver.temperature_K, settings.calibration
        kelvins = np.geomspace(low, high, _NODES)
        strengths = lines.strengths(kelvins)[list(features)].clip(1e-250)
        ranks = lines.energies[list(features)].argsort().argsort() / (len(features) - 1)
        usual = strengths[:, np.abs(kelvins - 1200).argmin(), None]
        weights = np.column_stack([ranks, 1 - ranks]) / usual
        hot, cold = weights.T @ strengths
        z = np.maximum.accumulate(np.log(hot / cold)) + np.linspace(0, 1e-6, _NODES)
        spread = ((strengths * (weights[:, :1] / hot - weights[:, 1:] / cold)) ** 2).sum(axis=0)
        even = np.linspace(z[0], z[-1], _NODES)
        nodes = np.column_stack(
            [np.interp(even, z, a) for a in (kelvins, 1 / (hot + cold), spread)]
        )
        own_gain = flaws.strength_sd**2 + flaws.reading_gain_sd**2
        constants = [z[0], (_NODES - 1) / (z[-1] - z[0]), own_gain, flaws.offset_sd, flaws.air_sd]
        constants += [flaws.beam_gain_sd, flaws.position_sd_cm]
        return _RatioTable(weights, nodes, np.array(constants))


@kernel
def _by_ratio(
    values: Floats,
    sd: Floats,
    background: Floats,
    lengths: Floats,
    weights: Floats,
    nodes: Floats,
    constants: Floats,
    jitter: Floats,
    sums: Floats,
    out: Floats,
) -> bool:
    """Fills `out` with T, X and their sd. Returns whether a beam lacks only some features."""
    first_z, nodes_per_z, own_gain, offset_sd, air_sd, beam_gain_sd, position_sd = constants
    features, beams = values.shape
    sums[:] = 0.0
    hots, colds, hot_air, cold_air = sums[0], sums[1], sums[2], sums[3]
    hot_variance, covariance, cold_variance, counts = sums[4], sums[5], sums[6], sums[7]
    last_z, noise = jitter[0], jitter[1]
    for q in range(features):
        to_hot, to_cold, size, count = weights[q, 0], weights[q, 1], 0.0, 1e-9
        for i in range(beams):
            read = values[q, i] == values[q, i]
            size += abs(values[q, i]) if read else 0.0
            count += 1.0 if read else 0.0
            counts[i] += 1.0 if read else 0.0
        offset = (offset_sd * size / count) ** 2
        for i in range(beams):
            hots[i] += to_hot * values[q, i]
            colds[i] += to_cold * values[q, i]
        for i in range(beams):
            hot_air[i] += to_hot * background[q, i]
            cold_air[i] += to_cold * background[q, i]
        for i in range(beams):
            square, stated = values[q, i] ** 2, sd[q, i] ** 2
            learnt = (noise[i] if noise[i] > 0 else _FIRST_NOISE) * square
            variance = own_gain * square + offset + (stated if stated > learnt else learnt)
            hot_variance[i] += to_hot * to_hot * variance
            covariance[i] += to_hot * to_cold * variance
            cold_variance[i] += to_cold * to_cold * variance

    partly_read, last = False, len(nodes) - 1
    for i in range(beams):
        hot, cold = hots[i], colds[i]
        total, doubt = hot + cold, hot_variance[i] + 2 * covariance[i] + cold_variance[i]
        partly_read |= 1 < counts[i] < features
        if not (hot > 0 and cold > 0 and lengths[i] > 0 and total**2 > _LEAST_SIGNAL**2 * doubt):
            out[0, i] = out[1, i] = out[2, i] = out[3, i] = np.nan
            continue
        z = math.log(hot / cold)
        wanted = (z - first_z) * nodes_per_z
        place = min(max(wanted, 0.0), last - 1e-9)
        node = int(place)
        kelvin_rise = nodes[node + 1, 0] - nodes[node, 0]
        scale_rise = nodes[node + 1, 1] - nodes[node, 1]
        scale = nodes[node, 1] + (place - node) * scale_rise
        fraction = total * scale / lengths[i]

        # z and log X each change by a × δhot + b × δcold. Past the table, z is off by the excess.
        z_hot, z_cold, x_per_z = 1 / hot, -1 / cold, scale_rise * nodes_per_z / scale
        x_hot, x_cold = 1 / total + x_per_z * z_hot, 1 / total + x_per_z * z_cold
        excess = ((wanted - place) / nodes_per_z) ** 2
        z_variance = _variance(z_hot, z_cold, sums, i, air_sd) + excess
        x_variance = _variance(x_hot, x_cold, sums, i, air_sd) + x_per_z**2 * excess
        x_variance += beam_gain_sd**2 + 2 * (position_sd / lengths[i]) ** 2
        out[0, i], out[1, i] = nodes[node, 0] + (place - node) * kelvin_rise, fraction
        out[2, i] = kelvin_rise * nodes_per_z * math.sqrt(z_variance)
        out[3, i] = fraction * math.sqrt(x_variance)

        if noise[i] == 0:
            noise[i] = _FIRST_NOISE
        elif z != last_z[i]:
            step = min((z - last_z[i]) ** 2 / (2 * nodes[node, 2]), _LARGEST_JITTER * noise[i])
            noise[i] = min(max(noise[i] + _NOISE_SHARE * (step - noise[i]), _LEAST_NOISE), 0.2)
        last_z[i] = z
    return partly_read


@kernel
def _variance(a: float, b: float, sums: Floats, beam: int, air_sd: float) -> float:
    """Of a × hot + b × cold."""
    air = air_sd * (a * sums[2, beam] + b * sums[3, beam])
    return float(a * a * sums[4, beam] + 2 * a * b * sums[5, beam] + b * b * sums[6, beam] + air**2)
