"""How many passes a frame gets, and when the fields start afresh.

One pass a frame keeps up with a flame that moves smoothly. More follow where the last fields fit
the new frame badly. If the misfit stays far above the noise, a cold start follows: many passes from
uniform gas. Only the first frame of a run has them all at once. Every other frame's passes are
rationed, so a later cold start is spread over some frames. While nothing fits, it is repeated only
when the readings change, and now and then.
"""

from typing import Any

import numpy as np

from tasstream.jit.compiling import inlined_kernel, inner_kernel
from tasstream.jit.padded_grid import Float32Array
from tasstream.jit.simd import LANES, load, store, zeros
from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.noise.learning import (
    correct,
    follow_slopes,
    is_upset,
    learn_air,
    learn_flaws,
)
from tasstream.solvers.noise.model import TINY, Measured, learn_noise, restart
from tasstream.solvers.noise.outliers import note_surprise
from tasstream.solvers.noise.spikes import find_spikes
from tasstream.solvers.operators.forward import ForwardModel
from tasstream.solvers.operators.line_strengths import NODES
from tasstream.solvers.residual import BAD_RESIDUAL, compare
from tasstream.solvers.tracking.coverage import note_coverage
from tasstream.solvers.tracking.leaps import start_after_leap
from tasstream.solvers.tracking.passes import Parts, assess, make_pass, publish
from tasstream.solvers.tracking.verdict import judge, second_least

PROGRESS = (
    "frames",  # solved since the run began
    "age",  # frames since the cold start ended
    "cold_passes_left",  # or -1, for a cold start that is yet to begin
    "credit",  # passes that may be made beyond one a frame
    "unfit_frames",  # in a row, for which no field fits
    "last_jump",  # of the readings, from one frame to the next
    "jump_before",
    "was_unsteady",  # the last frame
    "air_before",  # the air, as it was learnt when the last field fitted
    "recent_changes",  # of the beams and features in use; it fades
)
MOST_PASSES = 8  # in any frame but the first
CREDIT_A_FRAME, MOST_CREDIT = 2.5, 60.0
_STALLED = 0.9  # a pass that leaves this much of the misfit has done what it can
_LOST = 25.0  # the reduced chi-square at which a warm start has failed
_BAD_MISFIT = 0.23  # rms; two features must be fitted better
_SUDDEN = 9.0  # a mean square jump over the one before
_LEAST_JUMP = 0.02
_RETRY_FRAMES = 500
_MEAN_FRAMES = 30


@inlined_kernel
def track(
    parts: Parts, values: Floats, sd: Floats, background: Floats, beam_misfit: Floats, report: Any
) -> None:
    """Fit the arrays of one frame's `Readings`, and learn from them.

    `beam_misfit` is set as by `compare`, and `report` is a row of `batches.REPORT`.
    """
    c, now, verdict, frame = parts.constants, parts.progress[0], parts.verdict[0], parts.frame
    correct(parts.learner, values, sd, background, parts.unit, frame)
    allowed = _ration(parts)
    jump = _jump(frame, parts.previous)
    sudden = jump > _SUDDEN * now.last_jump
    begin_cold = not now.frames or now.cold_passes_left < 0
    begin_cold |= _fault_may_have_ended(parts, jump, sudden)
    now.jump_before, now.last_jump = now.last_jump, jump

    passes = iterations = 0
    warm = not (begin_cold or now.cold_passes_left)
    if warm:
        _find_suspects(parts, values, background, False)
        passes, iterations, misfit = _follow_flame(parts, allowed, sudden)
        if not (misfit < _LOST or now.unfit_frames):
            now.cold_passes_left, begin_cold = -1, allowed - passes >= c.cold_passes // 2
    if begin_cold:
        _begin_cold(parts, values, sd, background)
        warm = False
    if now.cold_passes_left > 0:
        count = int(min(now.cold_passes_left, allowed - passes))
        iterations += _go_on_cold(parts, values, background, count)
        passes += count
    now.frames += 1
    now.credit = max(now.credit - (passes - 1) * parts.pass_price, 0)

    noise, wrong, read = parts.noise, parts.outliers.wrong, parts.coverage.features_read
    residual = compare(
        frame.values, frame.usable, frame.air, parts.predicted, parts.unit, wrong, beam_misfit
    )
    report.coverage_changed = note_coverage(parts)
    unfit = not (residual < BAD_RESIDUAL and second_least(noise.misfit, read) < _BAD_MISFIT**2)
    if not now.cold_passes_left:
        _learn(parts, unfit)
    calm = max(jump, now.jump_before) < c.leap**2
    judge(parts.verdict, noise, parts.learner.settled_misfit, calm, read, residual, warm)
    report.frames, report.warm, report.iterations = now.frames, warm, iterations
    report.residual, report.unfit, report.settling = residual, unfit, now.cold_passes_left != 0
    report.noisy, report.poor = verdict.noisy > 0, verdict.poor > 0
    report.worst_feature = verdict.worst_feature if verdict.unexplained else -1
    report.unsteady, report.afresh = passes > 1 or not calm, sudden or not warm


@inner_kernel
def _ration(parts: Parts) -> int:
    """Earn this frame's credit. Returns the most passes that it may have."""
    now, cold_passes = parts.progress[0], parts.constants.cold_passes
    if not now.frames and now.credit >= 0:  # a run's first frame, unless it is hurried
        now.credit = MOST_CREDIT + cold_passes
        return cold_passes
    now.credit = min(now.credit + CREDIT_A_FRAME, MOST_CREDIT)
    return 1 + int(min(now.credit, MOST_PASSES - 1) / parts.pass_price)


@inner_kernel
def _fault_may_have_ended(parts: Parts, jump: float, sudden: bool) -> bool:
    """The fields fit badly, and the readings have just leapt, or have stopped leaping."""
    now, verdict = parts.progress[0], parts.verdict[0]
    starting_badly = now.cold_passes_left and verdict.poor
    if not (starting_badly or now.unfit_frames or verdict.unexplained):
        return False
    calmed = _SUDDEN * jump < min(now.last_jump, now.jump_before)
    return bool(sudden or calmed or now.unfit_frames == _RETRY_FRAMES)


@inlined_kernel
def _follow_flame(parts: Parts, allowed: int, sudden: bool) -> tuple[int, int, float]:
    """Passes from the last fields. Returns their count, their iterations, and the misfit left."""
    c, now = parts.constants, parts.progress[0]
    misfit, _ = assess(parts, 1.0)
    note_surprise(parts.outliers, now.age)
    leapt = now.last_jump > c.leap**2 and misfit > _LOST and not now.unfit_frames
    if leapt and sudden and allowed >= MOST_PASSES:  # it takes them to sharpen a blurred field
        leapt = start_after_leap(parts)
        misfit, _ = assess(parts, 1.0)
    freedom = c.leap_freedom if leapt else 1.0
    _expect(parts.fields, parts.mean, c.reversion, parts.expected)
    earned = 1 + c.passes_a_doubling * np.log2(misfit / c.unsettled + TINY)
    passes = iterations = 0
    while passes < (1 if now.unfit_frames else min(allowed, MOST_PASSES)):
        iterations += make_pass(parts, passes == 0, 1.0 if passes else freedom, 1.0)
        passes += 1
        before, (misfit, returned) = misfit, assess(parts, 1.0)
        falling = misfit > c.unsettled and misfit < _STALLED * before
        if not (returned or falling or passes < earned):
            break
    return passes, iterations, misfit


@inner_kernel
def _begin_cold(parts: Parts, values: Floats, sd: Floats, background: Floats) -> None:
    """Put uniform gas in the fields' place, and forget what was believed because of them."""
    now, learner, fields, outliers = parts.progress[0], parts.learner, parts.fields, parts.outliers
    learner.flaws.air[0] = now.air_before
    learner.slopes[:] = 0  # they are those of a flame that is gone
    correct(learner, values, sd, background, parts.unit, parts.frame)
    x, y = _fit_uniform_gas(parts.forward, parts.frame, parts.lengths_cm, parts.mean_readings)
    for i in range(fields.shape[1]):
        inside = parts.prior.layout.pixel[i]
        fields[0, i], fields[1, i] = x * inside, y * inside
    publish(parts.refiner, parts.forward, fields, parts.x_max, parts.published, parts.predicted)
    for i in range(0, parts.stage1.multipliers.size, LANES):
        store(parts.stage1.multipliers, i, zeros())
    for i in range(len(outliers.wrong)):
        outliers.wrong[i] = parts.spikes.found[i] = outliers.surprise[i] = False
    restart(parts.noise)
    now.cold_passes_left, now.age, now.unfit_frames = parts.constants.cold_passes, 0, 0


@inlined_kernel
def _go_on_cold(parts: Parts, values: Floats, background: Floats, passes: int) -> int:
    """The next passes of a cold start. Returns their iterations."""
    c, now, iterations = parts.constants, parts.progress[0], 0
    for _ in range(passes):
        done = (c.cold_passes - now.cold_passes_left) / (c.annealed_share * c.cold_passes)
        _find_suspects(parts, values, background, done < 1)
        # A large misfit passes for noise and excuses itself, so doubt that more and more.
        assess(parts, c.annealing_factor**done if done < 1 else c.final_annealing_factor)
        learn_air(parts.learner, parts.frame, parts.predicted, parts.noise.weights, False)
        freedom = min((done * c.annealed_share + 1 / c.cold_passes) / c.freeing_share, 1.0)
        toward_expected: Any = np.bool_(False)  # for a literal, the pass would be compiled again
        iterations += make_pass(parts, toward_expected, freedom, c.cold_loosening)
        now.cold_passes_left -= 1
    _set_suspects(parts.spikes.found, values, background, False, parts.suspects)
    assess(parts, c.final_annealing_factor)
    for i in range(0, parts.fields.size, LANES):
        store(parts.mean, i, load(parts.fields, i))
    return iterations


@inlined_kernel
def _learn(parts: Parts, unfit: bool) -> None:
    """The noise; and from a frame that fits and brings no upset, the instrument's flaws."""
    now, learner, noise, frame = parts.progress[0], parts.learner, parts.noise, parts.frame
    learn_noise(noise, frame, now.age)
    now.age += 1
    if unfit:
        now.unfit_frames += 1
    elif now.unfit_frames:  # these fields grew out of senseless ones
        now.unfit_frames, now.cold_passes_left = 0, -1
    else:
        follow_slopes(learner, frame, parts.predicted)
        if not is_upset(learner, noise):
            learn_air(learner, frame, parts.predicted, noise.weights, True)
            learn_flaws(learner, frame, parts.predicted, noise)
            now.air_before = learner.flaws.air[0]


@inner_kernel
def _find_suspects(parts: Parts, values: Floats, background: Floats, blank_too: bool) -> None:
    find_spikes(
        parts.spikes,
        parts.frame,
        parts.predicted,
        parts.noise.variance,
        parts.outliers.wrong,
        parts.learner.flaws.beam_gain,
        parts.progress[0].age,
    )
    _set_suspects(parts.spikes.found, values, background, blank_too, parts.suspects)


@inner_kernel
def _set_suspects(
    spikes: Flags, values: Floats, background: Floats, blank_too: bool, out: Flags
) -> None:
    """Spikes, and perhaps a few beams that read exactly nothing.

    Those would bend a sparse field to fit them. A cold start keeps them out until the others have
    shaped it, and judges them then.
    """
    features, beams = values.shape
    count = 0
    for i in range(beams):
        out[i] = False
        if blank_too:
            size = 0.0
            for q in range(features):
                whole = abs(values[q, i] + background[q, i])
                size += whole if whole == whole else 0.0
            out[i] = size == 0 and values[0, i] == values[0, i]
            count += out[i]
    for i in range(beams):
        out[i] = spikes[i] or (out[i] and 4 * count <= beams)


@inner_kernel
def _expect(fields: Float32Array, mean: Float32Array, reversion: float, out: Float32Array) -> None:
    """Guess this frame's fields from the last ones, which then join the running `mean`."""
    for i in range(0, fields.size, LANES):
        last = load(fields, i)
        usual = load(mean, i) + (last - load(mean, i)) * (1 / _MEAN_FRAMES)
        store(out, i, last + (usual - last) * reversion)
        store(mean, i, usual)


@inner_kernel
def _jump(frame: Measured, previous: Floats) -> float:
    """The readings' relative mean square change since the `previous` ones, which they replace."""
    features, beams = previous.shape
    jump = _LEAST_JUMP**2
    for q in range(features):
        square, power = 0.0, TINY
        for i in range(beams):
            before = previous[q, i]
            value = frame.values[q, i] + (1 - frame.usable[q, i]) * before
            square += (value - before) ** 2
            power += (value + frame.air[q, i]) ** 2 + before**2
            previous[q, i] = value
        jump += 2 * square / (power * features)
    return jump


@inner_kernel
def _fit_uniform_gas(
    forward: ForwardModel, frame: Measured, lengths_cm: Floats, means: Floats
) -> tuple[float, float]:
    """The x and y that fit the features' mean readings best. `means` is scratch, [features]."""
    heard = 0
    for q in range(len(means)):
        signed = size = length_cm = 0.0
        for i in range(len(lengths_cm)):
            signed += frame.values[q, i]
            size += abs(frame.values[q, i])
            length_cm += frame.usable[q, i] * lengths_cm[i]
        means[q] = signed / length_cm if signed > 0.5 * size else 0.0
        heard += means[q] > 0
    least, x, y = np.inf, 0.0, 1e-12
    for node in range(0, NODES - 1, 4):
        mean = square = 0.0  # of the features' log y
        for q in range(len(means)):
            if means[q] > 0:
                log_y = np.log(means[q] / forward.strengths[node, q])
                mean, square = mean + log_y / heard, square + log_y**2 / heard
        if heard and square - (1 - 1e-6) * mean**2 < least:
            least = square - (1 - 1e-6) * mean**2
            x, y = node / forward.nodes_per_x, min(np.exp(mean), 1.0)
    return x, y
