"""What the default method is made of, and its pass: a step of stage 1, then SUP-DPA.

Fields are two planes: x = log(T / the lowest T), and y, the mole fraction.
"""

from typing import NamedTuple

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import Float32Array
from tasstream.jit.records import Record
from tasstream.jit.simd import LANES, load, store
from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.noise.learning import Learner, unlearnt_inflation
from tasstream.solvers.noise.model import Measured, NoiseModel, set_scales, set_weights
from tasstream.solvers.noise.outliers import Outliers, flag_outliers
from tasstream.solvers.noise.pooling import Bands, pool
from tasstream.solvers.noise.spikes import Spikes
from tasstream.solvers.operators.forward import ForwardModel, predict
from tasstream.solvers.operators.refining import Refiner, refine
from tasstream.solvers.tracking.joint import move_jointly
from tasstream.solvers.tracking.prior import (
    Prior,
    differentiate,
    pull,
    pull_to_wall,
    reweigh,
    whiten,
)
from tasstream.solvers.tracking.stage1 import Stage1, take_step
from tasstream.solvers.tracking.sup_dpa import SupDpa, iterate

_HALVINGS = 3
_NOISE_ALLOWED = 1.5  # the prior may raise the misfit this far above the noise


class PassConstants(NamedTuple):
    damping: float = 4.2  # stage 1's μ
    reversion: float = 0.06  # the share of the way to the fields' running mean that is expected
    # The reduced chi-square of the last frame's fields, above which each doubling of it earns
    # `passes_a_doubling` more passes. They clear away the structure that the flame has left behind.
    unsettled: float = 2.0
    passes_a_doubling: float = 1.6
    leap: float = 0.15  # a change of the readings by this share; see leaps.py
    leap_shape: float = 0.06  # a change of their shape by this share makes it another flame
    leap_blurs: int = 8  # each is two sweeps
    leap_freedom: float = 0.3  # the temperature is held back in the first pass after it
    cold_passes: int = 30
    # In this share of those the temperature is freed by degrees. Otherwise gas that absorbs little
    # would be taken for hot rather than dry.
    freeing_share: float = 0.092
    cold_loosening: float = 2.5  # divides μ in a cold start
    annealed_share: float = 0.6  # of them all, in which the annealing factor rises from 1
    annealing_factor: float = 70.0  # to this,
    final_annealing_factor: float = 0.6  # before it drops to this


class Coverage(NamedTuple):
    lost: Flags  # beams that tell nothing
    features_read: Flags


class Parts(NamedTuple):
    constants: PassConstants
    is_joint: bool  # stage 1's step is taken as it is, with no stage 2
    pass_price: float  # the work of a pass, over that at the paper's size; at most 1
    prior: Prior
    stage1: Stage1
    stage2: SupDpa
    noise: NoiseModel
    outliers: Outliers
    spikes: Spikes
    learner: Learner
    bands: Bands
    forward: ForwardModel
    refiner: Refiner
    unit: Floats  # of the line-strength table, by feature
    x_max: float
    lengths_cm: Floats  # of the beams, within the region
    wall: Float32Array  # see `pull_to_wall`; no planes where there is no wall
    frame: Measured
    mean_readings: Floats  # scratch, [features]
    previous: Floats  # the values of the frame before
    suspects: Flags  # beams that are held out whatever their misfit
    coverage: Coverage  # in the last frame,
    noted: Coverage  # and as the error bars know it; see coverage.py
    fields: Float32Array  # on the working grid
    mean: Float32Array  # their running mean
    expected: Float32Array  # the guess for this frame
    start: Float32Array  # scratch: the fields as a pass found them
    published: Float32Array  # the fields on the user's grid
    predicted: Float32Array  # their readings
    progress: Record  # see `frames.PROGRESS`
    verdict: Record  # see `verdict.VERDICT`


@inner_kernel
def assess(parts: Parts, annealing_factor: float) -> tuple[float, int]:
    """Weigh the readings by the present fields.

    Returns the reduced chi-square, and how many wrong beams were taken back.
    """
    noise, frame, predicted, outliers = parts.noise, parts.frame, parts.predicted, parts.outliers
    set_scales(noise, frame, predicted, outliers.wrong)
    returned = flag_outliers(outliers, noise, frame, predicted, parts.fields, parts.suspects)
    return set_weights(noise, frame, predicted, outliers.wrong, annealing_factor), returned


@inner_kernel
def publish(
    refiner: Refiner,
    forward: ForwardModel,
    fields: Float32Array,
    x_max: float,
    published: Float32Array,
    predicted: Float32Array,
) -> None:
    """Readings are predicted from the fields that the user gets, so it is those that are fitted."""
    refine(refiner, fields[0], x_max, published[0])
    refine(refiner, fields[1], 1.0, published[1])
    predict(forward, published, predicted)


@inner_kernel
def make_pass(parts: Parts, toward_expected: bool, freedom: float, loosening: float) -> int:
    """Move the fields and their prediction; returns the iterations to count.

    `freedom` is that of `whiten`, and `loosening` divides the damping.
    """
    prior, stage1, noise, fields = parts.prior, parts.stage1, parts.noise, parts.fields
    values, predicted, damping = parts.frame.values, parts.predicted, parts.constants.damping
    damping /= loosening
    whiten(prior, fields, freedom)
    reweigh(prior)
    differentiate(prior)
    if toward_expected:
        pull(prior, fields, parts.expected, damping)
    if len(parts.wall):
        pull_to_wall(prior, fields, parts.wall, damping)
    inflation = noise.constants.variance_inflation * unlearnt_inflation(parts.learner)
    pool(parts.bands, values, predicted, noise.weights, inflation)
    take_step(stage1, prior, fields, parts.bands, damping)

    start, ceiling = (
        parts.start,
        max(_weighted_misfit(values, predicted, noise.weights), _NOISE_ALLOWED),
    )
    for i in range(0, fields.size, LANES):
        store(start, i, load(fields, i))
    if parts.is_joint:
        move_jointly(
            prior.layout, stage1.change, stage1.linearisation.sensitivities, parts.x_max, fields
        )
        iterations = 1
    else:
        iterations = iterate(parts.stage2, stage1.coefficients, fields)
    # The linearisation can mislead. Halve a move that leaves more misfit than it found.
    for halvings in range(_HALVINGS + 1):
        publish(parts.refiner, parts.forward, fields, parts.x_max, parts.published, predicted)
        if halvings == _HALVINGS or _weighted_misfit(values, predicted, noise.weights) <= ceiling:
            break
        for i in range(0, fields.size, LANES):
            store(fields, i, (load(fields, i) + load(start, i)) * 0.5)
    return iterations


@inner_kernel
def _weighted_misfit(values: Floats, predicted: Float32Array, weights: Floats) -> float:
    """The mean square misfit of the readings in use, which is about 1 at the noise."""
    square = used = 0.0
    for q in range(len(values)):
        for i in range(values.shape[1]):
            square += weights[q, i] * (values[q, i] - predicted[q, i]) ** 2
            used += 1.0 if weights[q, i] > 0 else 0.0
    return square / max(used, 1.0)
