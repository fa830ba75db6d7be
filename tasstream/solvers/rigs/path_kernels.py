"""The compiled part of the path averages, which runs on every frame of every rig."""

import math

import numpy as np

from tasstream.jit.compiling import inner_kernel, short_kernel
from tasstream.model.arrays import Floats

FIRST_NOISE = 0.015**2  # the variance of a reading, as a share of it, until its jitter tells
_LEAST_NOISE, NOISE_SHARE = 1e-8, 0.05
LARGEST_JITTER = 16.0  # variances; a larger step is taken for a change of the gas
_LEAST_SIGNAL = 2.0  # standard deviations above zero, for a ratio to mean anything

# The rows of the kernels' scratch array, each [beams].
_HOT, _COLD, _HOT_AIR, _COLD_AIR, _HOT_VARIANCE, _COVARIANCE, _COLD_VARIANCE, _COUNT = range(8)
_KELVIN_PER_Z, _X_PER_Z, _EXCESS, SUMS = range(8, 12)


@short_kernel
def by_ratio(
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
    _add_features(values, sd, background, weights, own_gain, offset_sd, jitter[1], sums)
    _look_up(sums, lengths, nodes, first_z, nodes_per_z, jitter[0], jitter[1], out)
    _propagate(sums, lengths, air_sd, beam_gain_sd, position_sd, out)
    partly_read = False
    for count in sums[_COUNT]:
        partly_read |= (count > 1) & (count < len(values))
    return partly_read


@inner_kernel
def _add_features(
    values: Floats,
    sd: Floats,
    background: Floats,
    weights: Floats,
    own_gain: float,
    offset_sd: float,
    noise: Floats,
    sums: Floats,
) -> None:
    """Each beam's hot and cold sums, their covariance, and the room air that was taken off them."""
    sums[:] = 0.0
    beams = len(noise)
    for q in range(len(values)):
        to_hot, to_cold, size, count = weights[q, 0], weights[q, 1], 0.0, 1e-9
        for i in range(beams):
            read = values[q, i] == values[q, i]
            size += abs(values[q, i]) if read else 0.0
            count += 1.0 if read else 0.0
            sums[_COUNT, i] += 1.0 if read else 0.0
        offset = (offset_sd * size / count) ** 2
        for i in range(beams):
            value, air = values[q, i], background[q, i]
            sums[_HOT, i] += to_hot * value
            sums[_COLD, i] += to_cold * value
            sums[_HOT_AIR, i] += to_hot * air
            sums[_COLD_AIR, i] += to_cold * air
        for i in range(beams):
            square, stated = values[q, i] ** 2, sd[q, i] ** 2
            learnt = (noise[i] if noise[i] > 0 else FIRST_NOISE) * square
            variance = own_gain * square + offset + (stated if stated > learnt else learnt)
            sums[_HOT_VARIANCE, i] += to_hot * to_hot * variance
            sums[_COVARIANCE, i] += to_hot * to_cold * variance
            sums[_COLD_VARIANCE, i] += to_cold * to_cold * variance


@inner_kernel
def _look_up(
    sums: Floats,
    lengths: Floats,
    nodes: Floats,
    first_z: float,
    nodes_per_z: float,
    last_z: Floats,
    noise: Floats,
    out: Floats,
) -> None:
    """T and X from z = log(hot / cold), with their slopes. The noise follows the jitter of z."""
    for i in range(len(lengths)):
        hot, cold = sums[_HOT, i], sums[_COLD, i]
        doubt = sums[_HOT_VARIANCE, i] + 2 * sums[_COVARIANCE, i] + sums[_COLD_VARIANCE, i]
        clear = (hot + cold) ** 2 > _LEAST_SIGNAL**2 * doubt
        if not (hot > 0 and cold > 0 and lengths[i] > 0 and clear):
            out[0, i] = out[1, i] = sums[_KELVIN_PER_Z, i] = np.nan
            continue
        z = math.log(hot / cold)
        wanted = (z - first_z) * nodes_per_z
        place = min(max(wanted, 0.0), len(nodes) - 1.000001)
        node = np.uint32(place)
        above, past = node + np.uint32(1), place - node
        kelvin_rise, scale_rise = nodes[above, 0] - nodes[node, 0], nodes[above, 1] - nodes[node, 1]
        out[0, i] = nodes[node, 0] + past * kelvin_rise
        out[1, i] = (nodes[node, 1] + past * scale_rise) * (hot + cold) / lengths[i]
        sums[_KELVIN_PER_Z, i], sums[_X_PER_Z, i] = kelvin_rise * nodes_per_z, nodes[node, 2]
        sums[_EXCESS, i] = (wanted - place) / nodes_per_z  # past the table, z is off by that much

        if noise[i] == 0:
            noise[i] = FIRST_NOISE
        elif z != last_z[i]:
            step = min((z - last_z[i]) ** 2 * nodes[node, 3], LARGEST_JITTER * noise[i])
            noise[i] = min(max(noise[i] + NOISE_SHARE * (step - noise[i]), _LEAST_NOISE), 0.2)
        last_z[i] = z


@inner_kernel
def _propagate(
    sums: Floats,
    lengths: Floats,
    air_sd: float,
    beam_gain_sd: float,
    position_sd: float,
    out: Floats,
) -> None:
    """The standard deviations: z and log X each change by a × δhot + b × δcold."""
    for i in range(len(lengths)):
        hot, cold, x_per_z, excess = (
            sums[_HOT, i],
            sums[_COLD, i],
            sums[_X_PER_Z, i],
            sums[_EXCESS, i],
        )
        errors = (
            sums[_HOT_VARIANCE, i],
            sums[_COVARIANCE, i],
            sums[_COLD_VARIANCE, i],
            air_sd * sums[_HOT_AIR, i],
            air_sd * sums[_COLD_AIR, i],
        )
        a, b, per_total = 1 / hot, -1 / cold, 1 / (hot + cold)
        of_z = _variance(a, b, errors) + excess**2
        of_x = _variance(per_total + x_per_z * a, per_total + x_per_z * b, errors)
        of_x += (x_per_z * excess) ** 2 + beam_gain_sd**2 + 2 * (position_sd / lengths[i]) ** 2
        out[2, i] = sums[_KELVIN_PER_Z, i] * math.sqrt(of_z)
        out[3, i] = out[1, i] * math.sqrt(of_x)


@inner_kernel
def _variance(a: float, b: float, errors: tuple[float, float, float, float, float]) -> float:
    """Of a × hot + b × cold."""
    of_hot, of_both, of_cold, hot_air, cold_air = errors
    return (
        a * a * of_hot + 2 * a * b * of_both + b * b * of_cold + (a * hot_air + b * cold_air) ** 2
    )
