"""Learning the instrument's lasting flaws together with the fields.

A reading is modelled as

    (1 + feature gain + beam gain + reading gain) × (b + air + shift × ∂b/∂shift) + offset,

and each flaw θ has a normal prior about zero. After each frame every flaw moves a share of the way
to the value that fits that frame best, with the fields and the other flaws held:

    θ ← θ + rate × (Σ w f r − θ / σ²) / (Σ w f² + 1 / σ²),

for residuals r, weights w, and f = ∂reading/∂θ. The fields then answer in the next frame, so the
two settle on their joint best fit: a lasting misfit goes to whichever prior finds it cheaper.

Two things no readings can tell: a gain common to all features, which scales X, and gains that tilt
with lower energy, which shift T. They are kept at zero, and belong to the error bars. So nothing is
learnt of the strengths of only two features.
"""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import inner_kernel, lean_kernel
from tasstream.jit.padded_grid import Float32Array, aligned_zeros
from tasstream.jit.records import Record, make_record
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.noise.model import TINY, Measured, NoiseModel
from tasstream.solvers.operators.neighbours import Neighbours, find_neighbours

_FARTHEST_NEIGHBOUR = 0.07  # of the grid's width; beyond it, a shift's effect cannot be told
# Between neighbours nearer than this, a shift's correction would feed on itself.
_NEAREST_PIXELS, _NEAREST_SDS = 0.6, 4.0
_MOST_SDS = 6.0  # a flaw stops here, so that a gross fault stays in the misfit
_GROSS_MISFIT, _LEAST_MISFIT = 0.24, 0.005  # rms, of a feature
_TYPICAL_VARIANCE = 0.03**2 + 0.02**2 + 0.01**2  # of a reading's gain
_LEAP = 6.0  # in a feature's mean square misfit
_CREEP = 0.005  # by which the settled misfit may rise in a frame


class LearningConstants(NamedTuple):
    first_rate: float = 0.15
    least_rate: float = 0.02
    halving_frames: float = 100.0  # after which the rate has fallen to half
    feature_rate: float = 0.3
    air_rate: float = 0.5
    # What a frame's readings count for against each flaw's prior.
    feature_evidence: float = 0.16
    beam_evidence: float = 0.8
    reading_evidence: float = 0.35
    shift_evidence: float = 0.17
    # At first the readings' variance is this much more, for typical flaws yet to be learnt.
    unlearnt: float = 1.2
    unlearnt_frames: float = 25.0  # after which half of that is left


class Flaws(NamedTuple):
    """Gains and air are shares, offsets are in the table's units, and shifts are in cm."""

    feature_gain: Floats  # [features]
    beam_gain: Floats  # [beams]
    reading_gain: Floats  # [features, beams]
    offset: Floats  # [features, beams]
    shift: Floats  # [beams]
    air: Floats  # [1]


class Spreads(NamedTuple):
    """The flaws' standard deviations. The offset's is a share of its feature's `level`."""

    feature_gain: float
    beam_gain: float
    reading_gain: float
    offset: float
    shift: float
    air: float


class Learner(NamedTuple):
    constants: LearningConstants
    spreads: Spreads
    patterns: Floats  # of feature gains, orthonormal: common, tilted, and curved in lower energy
    neighbours: Neighbours
    lengths_cm: Floats  # of the beams, within the region
    flaws: Flaws
    progress: Record  # frames: learnt from, in all; age: those that still count toward the rate
    recent_level: Floats  # [features]: the running mean of the mean prediction
    level: Floats  # the highest that it has been
    settled_misfit: Floats  # [features]: about the least that the misfit has been of late
    slopes: Floats  # [features, beams]: ∂b/∂shift
    residuals: Floats  # scratch, [features, beams]
    signals: Floats  # likewise
    paces: Floats  # scratch, [features]
    sums: Floats  # scratch, [2, beams]


def make_learner(instrument: Instrument, constants: LearningConstants) -> Learner:
    given, (features, beams) = instrument.settings.calibration, instrument.frame_shape
    spreads = Spreads(
        given.strength_sd,
        given.beam_gain_sd,
        given.reading_gain_sd,
        given.offset_sd,
        given.position_sd_cm / 2**0.5,  # of a beam's middle
        given.air_sd if instrument.settings.ambient else 0.0,
    )
    reading_gain, offset, slopes, residuals, signals = aligned_zeros(
        5, features, beams, dtype=float
    )
    beam_gain, shift = aligned_zeros(2, beams, dtype=float)
    flaws = Flaws(np.zeros(features), beam_gain, reading_gain, offset, shift, air=np.zeros(1))
    patterns = np.linalg.qr(np.vander(instrument.lines.energies / 1000, 3, increasing=True))[0]
    nearest_cm = max(_NEAREST_PIXELS * min(instrument.grid.pixel_cm), _NEAREST_SDS * spreads.shift)
    farthest_cm = _FARTHEST_NEIGHBOUR * max(instrument.grid.extent_cm)
    return Learner(
        constants,
        Spreads(*(float(spread) * given.learn for spread in spreads)),
        np.ascontiguousarray(patterns.T),
        find_neighbours(instrument, nearest_cm, farthest_cm),
        instrument.inside_cm,
        flaws,
        make_record("frames", "age"),
        recent_level=np.zeros(features),
        level=np.zeros(features),
        settled_misfit=np.zeros(features),
        slopes=slopes,
        residuals=residuals,
        signals=signals,
        paces=np.zeros(features),
        sums=aligned_zeros(2, beams, dtype=float),
    )


@inner_kernel
def correct(
    learner: Learner, values: Floats, sd: Floats, background: Floats, unit: Floats, out: Measured
) -> None:
    """From the arrays of `Readings`, undo the flaws and change to the table's `unit`."""
    flaws, air = learner.flaws, 1 + learner.flaws.air[0]
    features, beams = values.shape
    for q in range(features):
        scale, common = 1 / unit[q], 1 + flaws.feature_gain[q]
        for i in range(beams):
            inverse = 1 / (common + flaws.beam_gain[i] + flaws.reading_gain[q, i])
            whole = ((values[q, i] + background[q, i]) * scale - flaws.offset[q, i]) * inverse
            out.air[q, i] = outside = background[q, i] * scale * air
            value = whole - outside - flaws.shift[i] * learner.slopes[q, i]
            out.values[q, i] = value if value == value else 0.0
            out.usable[q, i] = 1.0 if value == value else 0.0
        for i in range(beams):
            out.stated_variance[q, i] = (sd[q, i] * scale) ** 2


@inner_kernel
def unlearnt_inflation(learner: Learner) -> float:
    """The factor on the readings' variance that keeps the first fields from fitting the flaws.

    It is features that disagree which breed false hot spots, and two cannot.
    """
    c, spreads = learner.constants, learner.spreads
    variance = spreads.feature_gain**2 + spreads.beam_gain**2 + spreads.reading_gain**2
    left = 1 / (1 + (learner.progress[0].frames / c.unlearnt_frames) ** 2)
    left *= 1 - 2 / len(learner.level)
    return float(1 + c.unlearnt * min(variance / _TYPICAL_VARIANCE, 4.0) * left)


@inner_kernel
def learn_air(
    learner: Learner, frame: Measured, predicted: Float32Array, weights: Floats, by_shape: bool
) -> None:
    """Move the amount of air alone, and mend `frame` to match.

    The prior likes a flame better in wetter gas, and would let that gas take the air's place little
    by little. With `by_shape`, only that part of the air counts which uniform gas cannot imitate.
    """
    c, air, lengths = learner.constants, learner.flaws.air, learner.lengths_cm
    if not learner.spreads.air:
        return
    features, beams = predicted.shape
    pull = information = 0.0
    for q in range(features):
        overlap = gas_pull = gas_information = 0.0
        for i in range(beams):
            residual, weighted = (
                frame.values[q, i] - predicted[q, i],
                weights[q, i] * frame.air[q, i],
            )
            pull += weighted * residual
            information += weighted * frame.air[q, i]
            overlap += weighted * lengths[i]
            gas_pull += weights[q, i] * lengths[i] * residual
            gas_information += weights[q, i] * lengths[i] * lengths[i]
        if by_shape:
            pull -= overlap * gas_pull / (gas_information + TINY)
    if not information:
        return
    before = 1 + air[0]
    moved = _moved(air[0], pull / before, information / before**2, learner.spreads.air, c.air_rate)
    air[0] = max(moved, -0.99)
    growth = (1 + air[0]) / before - 1
    for q in range(features):
        for i in range(beams):
            frame.values[q, i] -= growth * frame.air[q, i] * frame.usable[q, i]
            frame.air[q, i] *= 1 + growth


@inner_kernel
def follow_slopes(learner: Learner, frame: Measured, predicted: Float32Array) -> None:
    """How each reading would change if its beam moved, from the readings of its neighbours."""
    left, right, per_cm = learner.neighbours
    for q in range(len(predicted)):
        signals, slopes = learner.signals[q], learner.slopes[q]
        for i in range(len(signals)):
            signals[i] = predicted[q, i] + frame.air[q, i]
        for i in range(len(signals)):
            slopes[i] = (signals[left[i]] - signals[right[i]]) * per_cm[i]


@lean_kernel
def learn_flaws(
    learner: Learner, frame: Measured, predicted: Float32Array, noise: NoiseModel
) -> None:
    """Move all but the air. A reading without weight teaches nothing, and forgets nothing."""
    c, flaws, spreads = learner.constants, learner.flaws, learner.spreads
    residuals, signals, weights = learner.residuals, learner.signals, noise.weights
    features, beams = predicted.shape
    pace = _follow_level(learner, predicted)
    rate = pace * max(c.least_rate, c.first_rate / (1 + learner.progress[0].age / c.halving_frames))

    scatter = _scatter(flaws.feature_gain, learner.patterns, spreads.feature_gain)
    evidence = c.feature_evidence * scatter
    pull, information = learner.sums[0], learner.sums[1]
    for q in range(features):
        pull_q = information_q = 0.0
        for i in range(beams):
            signals[q, i] = signal = predicted[q, i] + frame.air[q, i]
            residuals[q, i] = residual = frame.values[q, i] - predicted[q, i]
            pull_q += weights[q, i] * signal * residual
            information_q += weights[q, i] * signal * signal
        before = flaws.feature_gain[q]
        flaws.feature_gain[q] = _moved(
            before,
            evidence * pull_q,
            evidence * information_q,
            spreads.feature_gain,
            pace * c.feature_rate,
        )
    for pattern in range(2):
        unseen, overlap = learner.patterns[pattern], 0.0
        for q in range(features):
            overlap += unseen[q] * flaws.feature_gain[q]
        for q in range(features):
            flaws.feature_gain[q] -= overlap * unseen[q]

    for flaw, effects, spread, evidence in (
        (flaws.beam_gain, signals, spreads.beam_gain, c.beam_evidence),
        (flaws.shift, learner.slopes, spreads.shift, c.shift_evidence),
    ):
        for i in range(beams):
            pull[i] = information[i] = 0
        for q in range(features):
            for i in range(beams):
                weighted = evidence * weights[q, i] * effects[q, i]
                pull[i] += weighted * residuals[q, i]
                information[i] += weighted * effects[q, i]
        for i in range(beams):
            flaw[i] = _moved(flaw[i], pull[i], information[i], spread, rate)
    _remove_common_gain(flaws.beam_gain)

    for q in range(features):
        gains, offsets = flaws.reading_gain[q], flaws.offset[q]
        offset_sd = spreads.offset * learner.level[q]
        for i in range(beams):
            weight, signal = c.reading_evidence * weights[q, i], signals[q, i]
            pull_i = weight * residuals[q, i]
            gains[i] = _moved(
                gains[i], pull_i * signal, weight * signal * signal, spreads.reading_gain, rate
            )
        for i in range(beams):
            weight = c.reading_evidence * weights[q, i]
            offsets[i] = _moved(offsets[i], weight * residuals[q, i], weight, offset_sd, rate)


@inner_kernel
def _remove_common_gain(gains: Floats) -> None:
    """From the beams of which something has been learnt."""
    whole = count = 0.0
    for i in range(len(gains)):
        whole += gains[i]
        count += 1.0 if gains[i] != 0 else 0.0
    for i in range(len(gains)):
        gains[i] -= whole / count if gains[i] != 0 else 0.0


@inner_kernel
def _scatter(gains: Floats, patterns: Floats, sd: float) -> float:
    """The variance of the features' gains over the stated one, as far as the readings show it.

    Gains that curve with lower energy look like a flame of more or less contrast. The rest, which
    no flame imitates, tell how far the line data can be trusted, and so how much of a curve to
    expect. The stated variance counts as one more sample.
    """
    square = 0.0
    for gain in gains:
        square += gain * gain
    for pattern in range(len(patterns)):
        overlap = 0.0
        for q in range(len(gains)):
            overlap += patterns[pattern, q] * gains[q]
        square -= overlap * overlap
    return (1 + max(square, 0.0) / (sd * sd + TINY)) / (1 + len(gains) - len(patterns))


@inner_kernel
def is_upset(learner: Learner, noise: NoiseModel) -> bool:
    """Whether the misfit is gross, or has just leapt: a fault or a step, which is not to be learnt.

    A leap that lasts some hundreds of frames becomes the usual misfit, and learning goes on. The
    misfit of a weak feature is its noise, and upsets nothing.
    """
    settled, misfit, upset = learner.settled_misfit, noise.misfit, False
    for q in range(len(misfit)):
        if not misfit[q]:  # it was not read
            continue
        upset |= misfit[q] - 4 * noise.jitter[q] > _GROSS_MISFIT**2
        upset |= 0 < _LEAP * settled[q] < misfit[q]
        if settled[q]:
            ceiling = settled[q] * (1 + _CREEP)
            settled[q] = min(0.8 * settled[q] + 0.2 * (misfit[q] + _LEAST_MISFIT**2), ceiling)
        else:
            settled[q] = misfit[q] + _LEAST_MISFIT**2
    return upset


@inner_kernel
def _moved(flaw: float, pull: float, information: float, sd: float, rate: float) -> float:
    step = rate * (pull * sd * sd - flaw) / (information * sd * sd + 1)
    moved, limit = flaw + step if information > 0 and step == step else flaw, _MOST_SDS * sd
    return limit if moved > limit else -limit if moved < -limit else moved


@inner_kernel
def _follow_level(learner: Learner, predicted: Float32Array) -> float:
    """Count the frame, and return how much it can teach, from 0 to 1.

    A flame much weaker than the strongest so far, or none, says little of the gains and must not
    wear them away. A much stronger one makes what came before count for less. The median
    feature decides, since cold, humid gas outshines any flame at a line of low energy.
    """
    recent, level, paces = learner.recent_level, learner.level, learner.paces
    now, growth = learner.progress[0], 1.0
    features, beams = predicted.shape
    for q in range(features):
        mean = 0.0
        for i in range(beams):
            mean += predicted[q, i]
        mean /= beams
        recent[q] += (mean - recent[q]) / min(now.frames + 1, 30)
        growth = max(growth, recent[q] / (level[q] + TINY))
        level[q] = max(level[q], recent[q])
        paces[q] = min(1.0, (2 * mean / (level[q] + TINY)) ** 2)
    pace = 1.0
    for candidate in paces:
        no_faster = 0
        for other in paces:
            no_faster += other <= candidate
        pace = min(pace, candidate) if 2 * no_faster >= features else pace
    now.frames += 1
    now.age = now.age / growth + pace
    return pace
