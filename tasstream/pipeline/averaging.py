"""Co-adding frames before the solve, for instruments that scan faster than it.

The solver sees only the mean, where one frame of zeros among twenty would pass for 5% less gas.
So garbled frames, frames of zeros and absurd readings are left out here, by the solver's own rules.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tasstream.errors import UserError
from tasstream.jit.compiling import short_kernel
from tasstream.jit.references import by_reference
from tasstream.jit.stacking import stacked
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.noise.screening import (
    Screen,
    as_calibrated,
    background_of,
    make_screen,
    marks_missing,
    screen_readings,
)
from tasstream.wire.messages import Frame

_FAILED = "garbled or all-zero frames were left out of the mean"
_FEWEST_ZEROS = 8  # that show a failure, where a beam may truly see no gas


class _Rules(NamedTuple):
    screen: Screen
    fewest_zeros: int


def mean_of(frames: Sequence[Frame], instrument: Instrument) -> Frame:
    """Under the last frame's name. A reading is missing only if it is missing in every frame."""
    arrays = [frame.absorbance for frame in frames]
    if (shape := arrays[0].shape) != instrument.frame_shape:
        raise UserError(f"a frame has shape {list(shape)}; give {list(instrument.frame_shape)}")
    sds = [frame.absorbance_sd for frame in frames if frame.absorbance_sd is not None]
    if len(sds) == len(frames):
        arrays += sds
    elif sds:
        unstated = np.full(shape, np.nan, np.float32)
        arrays += [unstated if f.absorbance_sd is None else f.absorbance_sd for f in frames]
    with np.errstate(all="ignore"):  # any bits may arrive
        rows = stacked(arrays)
        rows = rows if rows.dtype == np.float32 else rows.astype(np.float64, copy=False)
    pressure = None
    if any(frame.pressure_atm for frame in frames):
        pressures = [frame.pressure_atm or instrument.pressure_atm for frame in frames]
        pressure = min(max(sum(pressures) / len(frames), min(pressures)), max(pressures))
    at_atm, sums = pressure or instrument.pressure_atm, np.empty((5, *shape))
    air = _background(instrument, at_atm)
    failed = _average(rows, len(frames), _rules(instrument), air, at_atm, sums)
    return replace(
        frames[-1],
        absorbance=sums[0],
        absorbance_sd=sums[1] if len(sds) == len(frames) else None,
        pressure_atm=pressure,
        reasons=_lasting_reasons(frames) + ((_FAILED,) if failed else ()),
        averaged=len(frames),
    )


def warm_up(instrument: Instrument) -> None:
    """Compile the kernel, so that no frame waits for that."""
    for dtype in np.float32, np.float64:
        mean_of([Frame("", 0, 0.0, np.ones(instrument.frame_shape, dtype))], instrument)


def _lasting_reasons(frames: Sequence[Frame]) -> tuple[str, ...]:
    """Of the frames' own, those that half of them or more give.

    Where that many are doubted, but for no common reason, the most frequent one stands for all.
    """
    doubted = [frame.reasons for frame in frames if frame.reasons]
    if 2 * len(doubted) < len(frames):
        return ()
    counts = Counter(reason for reasons in doubted for reason in dict.fromkeys(reasons))
    lasting = tuple(reason for reason, count in counts.items() if 2 * count >= len(frames))
    return lasting or (counts.most_common(1)[0][0],)


_as_calibrated = lru_cache(maxsize=16)(as_calibrated)


@lru_cache(maxsize=16)
def _rules(instrument: Instrument) -> _Rules:
    may_be_empty = instrument.settings.beams.traversed or instrument.known_temperature_K is not None
    screen = make_screen(*_as_calibrated(instrument))
    return by_reference(_Rules(screen, _FEWEST_ZEROS if may_be_empty else 1))


@lru_cache(maxsize=16)
def _background(instrument: Instrument, pressure_atm: float) -> Floats:
    return background_of(*_as_calibrated(instrument), pressure_atm)


@short_kernel
def _average(
    rows: Floats, frames: int, rules: _Rules, air: Floats, pressure_atm: float, out: Floats
) -> int:
    """Set `out[0]` to the mean and `out[1]` to its sd; the rest of `out` is scratch.

    `rows` holds each frame's readings, and then, if any are stated, each frame's sd. Returns how
    many frames were left out whole. What no frame gives soundly is passed on for the solver to
    judge, as the last sound frame gave it, or else the last of all.
    """
    mean, sd, count, values, spare = out[0], out[1], out[2], out[3], out[4]
    (features, beams), crossing = mean.shape, rules.screen.crossing
    out[:3] = 0
    failed, last, is_stated = 0, frames - 1, len(rows) > frames
    for k in range(frames):
        raw, raw_sd = rows[k], rows[frames + k] if is_stated else rows[k][:0]
        found = screen_readings(rules.screen, raw, raw_sd, air, pressure_atm, values, spare)
        if found.garbled or (found.all_zero and found.usable >= rules.fewest_zeros):
            failed += 1
            continue
        last = k
        for q in range(features):
            for i in range(beams):
                # No ceiling is known for a beam that misses the region.
                if np.isfinite(values[q, i] if crossing[i] else raw[q, i]):
                    spread = raw_sd[q, i] if is_stated else 0.0
                    mean[q, i] += raw[q, i]
                    sd[q, i] += spread * spread if spread >= 0 else np.nan
                    count[q, i] += 1
    for q in range(features):
        for i in range(beams):
            mean[q, i], sd[q, i] = mean[q, i] / count[q, i], np.sqrt(sd[q, i]) / count[q, i]
            if not count[q, i] and not (
                is_stated and marks_missing(rules.screen, rows[frames + last], q, i, pressure_atm)
            ):
                mean[q, i] = rows[last, q, i]
    return failed
