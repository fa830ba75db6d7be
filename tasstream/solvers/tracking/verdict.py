"""Whether the default method's misfit and noise are cause for doubt, without flicker."""

import numpy as np

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.records import Record
from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.noise.model import NoiseModel
from tasstream.solvers.residual import DOUBTFUL_RESIDUAL

# Each but the last counts the frames for which that doubt still stands.
VERDICT = ("noisy", "unexplained", "poor", "worst_feature")

# Misfit and noise are rms shares of a typical reading.
_DOUBTFUL_NOISE = 0.06
_DOUBTFUL_MISFIT = 0.035  # beyond twice the noise, in the features' rms,
_DOUBTFUL_FEATURE = 0.09  # or in any one
_RISE = 3.0  # the first of those holds for any one, where it is this many times its usual misfit
_FIRST_NOISE = 0.015  # until it can be told from the misfit
_MOSTLY_MOTION = 0.5
_HOLD_FRAMES = 50
_CLEARLY_OVER = 0.3  # of a limit's square: a doubt that falls to this ends at once


@inner_kernel
def judge(
    verdict: Record,
    noise: NoiseModel,
    settled: Floats,
    calm: bool,
    read: Flags,
    residual: float,
    warm: bool,
) -> None:
    """Only the features that were `read` count.

    `settled` is each one's usual misfit, or 0. It is a measure only while the flame is `calm`.
    """
    now, features = verdict[0], len(noise.misfit)
    if not warm:
        now.unexplained = now.noisy = now.poor = 0
    mean = worst = risen = 0.0
    least, count = np.inf, 0
    for q in range(features):
        least = min(least, noise.misfit[q]) if read[q] else least
        count += read[q]
    for q in range(features):
        beyond = noise.misfit[q] - 4 * max(noise.jitter[q] or _FIRST_NOISE**2, noise.stated[q])
        mean += max(beyond, 0.0) / max(count, 1)
        if calm and settled[q]:  # a rough flame raises the misfit of all features alike
            risen = max(risen, (beyond - least) / max(_RISE**2 * settled[q], _DOUBTFUL_MISFIT**2))
        if beyond > worst:
            worst, now.worst_feature = beyond, q
    unexplained = max(mean / _DOUBTFUL_MISFIT**2, worst / _DOUBTFUL_FEATURE**2, risen)
    now.unexplained = _held(now.unexplained, unexplained)
    noisy = second_least(noise.noise, read) / _DOUBTFUL_NOISE**2
    if second_least(noise.motion, read) > _MOSTLY_MOTION:  # what is left may well be motion too
        noisy = second_least(noise.lasting_misfit, read) / _DOUBTFUL_NOISE**2
    now.noisy = _held(now.noisy, noisy)
    now.poor = _held(now.poor, (residual / DOUBTFUL_RESIDUAL) ** 2)


@inner_kernel
def second_least(values: Floats, read: Flags) -> float:
    """Two features are enough for a field, so the second best is the one that counts."""
    least = second = np.inf
    for q in range(len(values)):
        value = values[q] if read[q] else np.inf
        least, second = min(least, value), min(second, max(least, value))
    return second


@inner_kernel
def _held(frames: float, ratio: float) -> float:
    """A doubt rises when `ratio` passes 1, and stays until that has long, or clearly, ended."""
    return _HOLD_FRAMES if ratio > 1 else max(frames - 1, 0) if ratio > _CLEARLY_OVER else 0
