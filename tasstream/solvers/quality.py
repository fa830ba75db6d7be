"""Whether a frame's readings can be trusted, and if not, why, in a user's words."""

from collections.abc import Sequence

from tasstream.model.beams import say_of_beams
from tasstream.solvers.noise.validation import Validated

_LONG_REPEATING = 100  # frames
_NOISE_RESIDUAL = 0.006  # a noise-free simulation of a smooth flame is fitted better than this


def why_the_instrument_failed(checked: Validated) -> str | None:
    """A cause that makes every beam worthless."""
    found = checked.findings
    if found.garbled:
        return "the frame is garbled; check the byte order and the units"
    if found.all_zero:
        return "every reading is exactly zero; the instrument has failed"
    if found.frozen:
        return "the instrument has failed: it sends the same readings again and again"
    return None


def why_unsolvable(checked: Validated, beam_count: int, may_be_empty: bool) -> str | None:
    """Where the temperature is known, one feature is enough, and so is no absorption."""
    found = checked.findings
    if 2 * found.silent_beams > beam_count or found.features_read < (1 if may_be_empty else 2):
        return "too few readings to solve"
    if not (found.has_signal or may_be_empty):
        return "the beams see no absorption; is the flame out?"
    return None


def doubts_of_readings(
    checked: Validated, first_residual: float, names: Sequence[str]
) -> list[str]:
    """`first_residual` is that of the last frame whose readings were new; `names` the features'."""
    found, doubts = checked.findings, []
    if found.absurd:
        doubts.append(f"{found.absurd} readings are more than any gas could absorb")
    if found.silent_beams:
        doubts.append(say_of_beams(checked.silent, "gives no reading", "give no reading"))
    features = len(checked.readings.values)
    if found.missing and found.missing + found.absurd > found.silent_beams * features:
        doubts.append("some readings are missing")
    if found.stuck_beams:
        doubts.append(
            say_of_beams(checked.stuck, "is stuck and left out", "are stuck and left out")
        )
    if found.stuck_feature >= 0:
        doubts.append(f"feature {names[found.stuck_feature]} is stuck and left out")
    if found.repeats >= _LONG_REPEATING and first_residual > _NOISE_RESIDUAL:
        doubts.append(
            "the same readings come again and again; unless they are simulated, the "
            "instrument has failed"
        )
    return doubts
