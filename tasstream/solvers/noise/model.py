"""The noise model: how far each reading is believed.

A reading's variance is its feature's `variance` times a scale: a blend of its whole prediction
squared, room air included, and the feature's mean square. That covers noise in proportion to the
reading and noise on top of it. Where the instrument states standard deviations, they take the
scale's place, and `variance` cannot fall below what they say.
"""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import inner_kernel, lean_kernel
from tasstream.jit.padded_grid import Float32Array, aligned_zeros
from tasstream.model.arrays import Flags, Floats, Ints
from tasstream.model.instrument import Instrument

TINY = 1e-60
MEMORY = 10  # frames, of the running means


class NoiseConstants(NamedTuple):
    variance_inflation: float = 4.0  # for what the model leaves out
    floor_share: float = 0.62  # of a feature's mean square, in each reading's scale
    least_noise: float = 0.0048
    # The share of the stated flaws of single beams that no learning removes. However quiet the
    # readings are, they are believed no better than that.
    lasting_flaw_share: float = 0.48
    unlearnt_flaw_share: float = 0.6  # more of that with `learn = false`, if features can disagree
    first_noise: float = 0.028
    present_misfit_share: float = 0.15  # the variance is at least this share of the misfit
    # The noise lies between these multiples of the misfit's running mean. Without the first, a
    # misfit that lasts would pass for a lost flame in every frame.
    lasting_misfit_share: float = 0.1
    most_hidden: float = 4.0


class Measured(NamedTuple):
    """One frame as the solver sees it: [features, beams], calibrated, in the table's units."""

    values: Floats  # 0 where not usable
    usable: Floats  # 0 or 1
    air: Floats  # what was taken off for the background
    stated_variance: Floats  # NaN where the instrument states none


class NoiseModel(NamedTuple):
    """Arrays of [features] are mean squares, relative to the readings' scales."""

    constants: NoiseConstants
    least_variance: float  # what is left of the flaws
    partner: Ints  # the feature nearest in lower energy
    misfit: Floats  # of the present fields
    lasting_misfit: Floats  # its running mean
    jitter: Floats  # the running mean of what changes from frame to frame, less the flame's motion
    motion: Floats  # the share of that change which was motion
    noise: Floats  # what follows from the misfit and the jitter
    stated: Floats  # what the instrument's standard deviations amount to, or 0
    variance: Floats  # in use: the noise, or more while the misfit is large
    inverse_scales: Floats  # [features, beams]; 0 for an unusable reading
    weights: Floats  # [features, beams]: 1 / variance; 0 for a reading that is left out
    last: Floats  # the last frame's values; NaN where unknown
    before_last: Floats
    second_differences: Floats  # scratch


def make_noise_model(instrument: Instrument, constants: NoiseConstants) -> NoiseModel:
    energies, beams = instrument.lines.energies, len(instrument.beams)
    flaws = instrument.settings.calibration
    left = constants.lasting_flaw_share
    if not flaws.learn:
        left += constants.unlearnt_flaw_share * (1 - 2 / len(energies))
    least = left**2 * (flaws.beam_gain_sd**2 + flaws.reading_gain_sd**2 + flaws.offset_sd**2)
    apart = np.abs(energies[:, None] - energies) + np.diag(np.full(len(energies), np.inf))
    by_feature = np.zeros((7, len(energies)))
    by_reading = aligned_zeros(5, len(energies), beams, dtype=float)
    return NoiseModel(constants, least, apart.argmin(axis=1), *by_feature, *by_reading)


@lean_kernel
def restart(model: NoiseModel) -> None:
    for q in range(len(model.noise)):
        model.noise[q] = model.variance[q] = model.constants.first_noise**2
        model.lasting_misfit[q] = model.jitter[q] = model.motion[q] = 0
        for i in range(model.last.shape[1]):
            model.last[q, i] = model.before_last[q, i] = np.nan


@lean_kernel
def set_scales(model: NoiseModel, frame: Measured, predicted: Float32Array, wrong: Flags) -> None:
    c, (values, usable, air, stated_variance) = model.constants, frame
    features, beams = values.shape
    for q in range(features):
        power = used = stated_count = 0.0
        for i in range(beams):
            counts = 0.0 if wrong[i] else usable[q, i]
            power += counts * (values[q, i] ** 2 + np.float64(predicted[q, i]) ** 2)
            used += counts
            stated_count += usable[q, i] if stated_variance[q, i] >= 0 else 0.0
        floor = c.floor_share * power / (2 * used + TINY) + TINY
        inverse = model.inverse_scales[q]
        for i in range(beams):
            inverse[i] = usable[q, i] / (
                (1 - c.floor_share) * (predicted[q, i] + air[q, i]) ** 2 + floor
            )
        model.stated[q] = 0
        if stated_count:
            precision = 0.0  # summed over the readings, each in terms of its usual scale
            for i in range(beams):
                if stated_variance[q, i] >= 0:
                    precision += usable[q, i] / (
                        stated_variance[q, i] * inverse[i] + c.least_noise**2
                    )
            model.stated[q] = level = stated_count / precision
            for i in range(beams):
                if stated_variance[q, i] >= 0:
                    inverse[i] *= level / (stated_variance[q, i] * inverse[i] + c.least_noise**2)


@lean_kernel
def set_weights(
    model: NoiseModel,
    frame: Measured,
    predicted: Float32Array,
    wrong: Flags,
    annealing_factor: float,
) -> float:
    """Returns the reduced chi-square: the mean square misfit over the noise's variance.

    Far from the answer the variance follows the misfit, so that steps are taken with care.
    `annealing_factor` divides that part.
    """
    features, beams = frame.values.shape
    share = model.constants.present_misfit_share / annealing_factor
    chi_square = features_read = 0.0
    for q in range(features):
        square = used = 0.0
        inverse = model.inverse_scales[q]
        for i in range(beams):
            counts = 0.0 if wrong[i] else frame.usable[q, i]
            square += counts * inverse[i] * (frame.values[q, i] - predicted[q, i]) ** 2
            used += counts
        model.misfit[q] = misfit = square / (used + TINY)
        noise = max(model.noise[q], model.stated[q], model.least_variance)
        model.variance[q] = variance = max(noise, share * misfit)
        chi_square += misfit / noise
        features_read += used > 0
        for i in range(beams):
            model.weights[q, i] = 0.0 if wrong[i] else inverse[i] * (1 / variance)
    return chi_square / max(features_read, 1.0)


@lean_kernel
def learn_noise(model: NoiseModel, frame: Measured, age: float) -> None:
    """From a solved frame, the `age`-th since the cold start.

    The misfit understates the noise, by at most the share of readings that two fields a beam can
    fit. Second differences in time overstate it where the flame moves, though motion shows in
    two features alike, and that part is taken off. Each estimate bounds the other.
    """
    c, differences = model.constants, model.second_differences
    features, beams = frame.values.shape
    least, hidden = c.least_noise**2, min(c.most_hidden, features / max(features - 2, TINY))
    for q in range(features):
        for i in range(beams):
            value = frame.values[q, i] if model.weights[q, i] > 0 else np.nan
            difference = value - 2 * model.last[q, i] + model.before_last[q, i]
            differences[q, i] = difference * np.sqrt(model.inverse_scales[q, i])
            model.before_last[q, i], model.last[q, i] = model.last[q, i], value
    for q in range(features):
        own, other = differences[q], differences[model.partner[q]]
        square = other_square = product = used = 0.0
        for i in range(beams):
            a, b = own[i], other[i]
            both = a * b
            known, paired = 1.0 if a == a else 0.0, b if both == both else 0.0
            a = a if a == a else 0.0
            square, used = square + a * a, used + known
            other_square, product = other_square + paired * paired, product + a * paired
        if not model.misfit[q]:  # it was not read
            continue
        lasting = model.lasting_misfit[q] = _follow(
            model.lasting_misfit[q], model.misfit[q], age, least
        )
        if used:
            common = product**2 / (square * other_square + TINY)
            model.motion[q] += (common - model.motion[q]) / min(max(age - 1, 1), MEMORY)
            model.jitter[q] = _follow(
                model.jitter[q], (1 - common) * square / (6 * used), age - 2, least
            )
        guess = model.jitter[q] if age >= 2 else 2 * lasting
        model.noise[q] = min(max(guess, c.lasting_misfit_share * lasting), hidden * lasting) + least


@inner_kernel
def _follow(mean: float, value: float, age: float, least: float) -> float:
    """A running mean that one wild frame cannot move far."""
    if age <= 0:
        return value
    return mean + (min(value, 4 * mean + least) - mean) / min(age + 1, MEMORY)
