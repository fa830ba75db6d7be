"""Whether a field can be trusted, and if not, why, in a user's words."""

import math
from collections.abc import Sequence

import numpy as np

from tasstream.model.arrays import Flags
from tasstream.solvers.noise.screening import Screen
from tasstream.solvers.stages import TrackedFit

BAD_RESIDUAL, DOUBTFUL_RESIDUAL = 0.3, 0.08
# Misfit and noise are in units of a reading and its feature's rms taken together, so 2% here is
# about 3% of a typical reading.
_BAD_MISFIT = 0.2
_DOUBTFUL_NOISE = 0.05
_DOUBTFUL_MISFIT = 0.015  # beyond twice the noise
_FIRST_NOISE = 0.015
_MOST_AT_LIMIT = 0.05  # of the supported pixels
_NAMED_BEAMS = 12


def name_beams(beams: Flags, one: str, many: str) -> str:
    numbers = np.flatnonzero(beams).tolist()
    if len(numbers) == 1:
        return f"beam {numbers[0]} {one}"
    more = f" and {len(numbers) - _NAMED_BEAMS} more" if len(numbers) > _NAMED_BEAMS else ""
    return f"beams {', '.join(map(str, numbers[:_NAMED_BEAMS]))}{more} {many}"


def why_unsolvable(screen: Screen) -> str | None:
    if screen.garbled:
        return "the frame is garbled; check the byte order and the units"
    if 2 * screen.silent_count > screen.beam_count or screen.features_read < 2:
        return "too few readings to solve"
    if not screen.has_signal:
        return "the beams see no absorption; is the flame out?"
    return None


def doubts_of_readings(screen: Screen) -> list[str]:
    doubts = []
    if screen.absurd:
        doubts.append(f"{screen.absurd} readings are more than any gas could absorb")
    if screen.silent_count:
        doubts.append(name_beams(screen.silent, "gives no reading", "give no reading"))
    if screen.missing + screen.absurd > screen.silent_count * len(screen.values) and screen.missing:
        doubts.append("some readings are missing")
    if screen.stuck_count:
        doubts.append(name_beams(screen.stuck, "is stuck and left out", "are stuck and left out"))
    return doubts


def why_failed(fit: TrackedFit, residual: float) -> str | None:
    misfit = 0.0 if fit.levels is None else math.sqrt(sorted(fit.levels[0].tolist())[1])
    if not (residual < BAD_RESIDUAL and misfit < _BAD_MISFIT):
        return "no field fits the readings; check the order of beams and features, and the units"
    return None


def doubts_of_fit(
    fit: TrackedFit, residual: float, at_limit: float, pure: float, features: Sequence[str]
) -> list[str]:
    """`at_limit` and `pure` are the shares of supported pixels at a limit of T and at X = 1."""
    doubts = []
    if fit.wrong is not None:
        tail = "with the others and {} left out"
        one, many = "disagrees " + tail.format("is"), "disagree " + tail.format("are")
        doubts.append(name_beams(fit.wrong, one, many))
    if fit.levels is not None:
        doubts += _doubts_of_levels(fit.levels.tolist(), features)
    elif residual > DOUBTFUL_RESIDUAL:
        doubts.append("the field fits the readings poorly")
    if at_limit > _MOST_AT_LIMIT:
        doubts.append("part of the field is at a limit of temperature_K under [solver]")
    if pure:
        doubts.append("the mole fraction reaches 1; check the pressure and the units")
    return doubts


def _doubts_of_levels(levels: list[list[float]], features: Sequence[str]) -> list[str]:
    misfit, _, jitter, noise, _ = levels
    doubts = []
    if sorted(noise)[1] > _DOUBTFUL_NOISE**2:
        doubts.append("the readings are very noisy")
    if not any(jitter):  # the first frames: misfit cannot be told from noise yet
        jitter = [_FIRST_NOISE**2] * len(misfit)
    unexplained = [m - 4 * j for m, j in zip(misfit, jitter, strict=True)]
    if (worst := max(unexplained)) > _DOUBTFUL_MISFIT**2:
        doubts.append(
            "the field misses the readings by more than their noise, most at feature "
            + features[unexplained.index(worst)]
        )
    return doubts
