"""Co-adding frames before the solve, for instruments that scan faster than it.

The solver sees only the mean, where one frame of zeros among twenty would pass for 5% less gas.
So garbled frames, frames of zeros and absurd readings are left out here.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tasstream.errors import UserError
from tasstream.jit.compiling import inner_kernel, short_kernel
from tasstream.jit.stacking import stacked
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.model.plausibility import GARBLED_SHARE, absorption_ceiling
from tasstream.wire.messages import Frame

_FAILED = "garbled or all-zero frames were left out of the mean"
_FEWEST_ZEROS = 8  # that show a failure, where a beam may truly see no gas


class _Limits(NamedTuple):
    ceiling: Floats  # of each reading, flat: the most that the region can add at 1 atm,
    air: Floats  # and the room air's part; infinite for a beam that misses the region
    most_absurd: float  # readings, in a frame that is not garbled
    fewest_zeros: int


def mean_of(frames: Sequence[Frame], instrument: Instrument) -> Frame:
    """Under the last frame's name. A reading is missing only if it is missing in every frame."""
    arrays = [frame.absorbance for frame in frames]
    if (shape := arrays[0].shape) != instrument.frame_shape:
        raise UserError(f"a frame has shape {list(shape)}; give {list(instrument.frame_shape)}")
    sds = [frame.absorbance_sd for frame in frames if frame.absorbance_sd is not None]
    if sds:
        unstated = np.full(shape, np.nan, np.float32)
        arrays += [unstated if f.absorbance_sd is None else f.absorbance_sd for f in frames]
    with np.errstate(all="ignore"):  # any bits may arrive
        rows = stacked(arrays).reshape(len(arrays), -1)
        rows = rows if rows.dtype == np.float32 else rows.astype(np.float64, copy=False)
    pressure = None
    if any(frame.pressure_atm for frame in frames):
        pressures = [frame.pressure_atm or instrument.pressure_atm for frame in frames]
        pressure = min(max(sum(pressures) / len(frames), min(pressures)), max(pressures))
    limits, sums = _limits(instrument), np.empty((4, rows.shape[1]))
    failed = _average(rows, len(frames), limits, pressure or instrument.pressure_atm, sums)
    mean, sd = sums[:2].reshape(2, *shape)
    return replace(
        frames[-1],
        absorbance=mean,
        absorbance_sd=sd if len(sds) == len(frames) else None,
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


@lru_cache(maxsize=16)
def _limits(instrument: Instrument) -> _Limits:
    features, crossing = instrument.frame_shape[0], instrument.inside_cm > 0
    air = np.where(crossing, np.abs(instrument.background(instrument.pressure_atm)), np.inf)
    may_be_empty = instrument.settings.beams.traversed or instrument.known_temperature_K is not None
    return _Limits(
        np.repeat(absorption_ceiling(instrument), len(crossing)),
        air.ravel(),
        GARBLED_SHARE * features * int(crossing.sum()),
        _FEWEST_ZEROS if may_be_empty else 1,
    )


@short_kernel
def _average(rows: Floats, frames: int, limits: _Limits, pressure_atm: float, out: Floats) -> int:
    """Set the rows of `out` to the mean and its sd; the other two are scratch.

    `rows` holds each frame's readings, and then, if any are stated, each frame's sd. Returns how
    many frames were left out whole. What no frame gives soundly is passed on for the solver to
    judge, as the last sound frame gave it, or else the last of all.
    """
    mean, sd, count, most = out[0], out[1], out[2], out[3]
    for i in range(len(mean)):
        mean[i] = sd[i] = count[i] = 0
        most[i] = limits.ceiling[i] * pressure_atm + limits.air[i]
    failed, last, is_stated = 0, frames - 1, len(rows) > frames
    for k in range(frames):
        readings, stated = rows[k], rows[frames + k] if is_stated else rows[k, :0]
        if _has_failed(readings, stated, most, limits):
            failed += 1
            continue
        last = k
        for i in range(len(mean)):
            spread = stated[i] if is_stated else 0.0
            if abs(readings[i]) < most[i] and not spread > most[i]:
                mean[i] += readings[i]
                sd[i] += spread * spread if spread >= 0 else np.nan
                count[i] += 1
    for i in range(len(mean)):
        mean[i], sd[i] = mean[i] / count[i], np.sqrt(sd[i]) / count[i]
        if not count[i] and not (is_stated and rows[frames + last, i] > most[i]):
            mean[i] = rows[last, i]
    return failed


@inner_kernel
def _has_failed(readings: Floats, stated: Floats, most: Floats, limits: _Limits) -> bool:
    """Whether a frame is garbled, or its usable readings are all zero."""
    absurd = zero = usable = 0.0
    for i in range(len(readings)):
        is_missing = most[i] == np.inf or (len(stated) > 0 and stated[i] > most[i])
        size = np.nan if is_missing else abs(readings[i])
        absurd += 1.0 if size >= most[i] else 0.0
        zero += 1.0 if size == 0 else 0.0
        usable += 1.0 if size < most[i] else 0.0
    return absurd > limits.most_absurd or limits.fewest_zeros <= zero == usable
