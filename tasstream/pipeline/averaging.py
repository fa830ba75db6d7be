"""Co-adding frames before the solve, for instruments that scan faster than it.

The solver sees only the mean, where one frame of zeros among twenty would pass for 5% less gas.
So what it would refuse in a single frame is left out here.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tasstream.jit.compiling import inner_kernel, short_kernel
from tasstream.jit.stacking import stacked
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.model.plausibility import GARBLED_SHARE, absorption_ceiling
from tasstream.wire.messages import Frame

_FAILED = "garbled or all-zero frames were left out of the mean"


def mean_of(frames: Sequence[Frame], instrument: Instrument) -> Frame:
    """Under the last frame's name. A reading is missing only if it is missing in every frame."""
    arrays = [frame.absorbance for frame in frames]
    sds = [frame.absorbance_sd for frame in frames if frame.absorbance_sd is not None]
    if sds:
        unstated = np.full(arrays[0].shape, np.nan, np.float32)
        arrays += [unstated if f.absorbance_sd is None else f.absorbance_sd for f in frames]
    with np.errstate(all="ignore"):  # any bits may arrive
        rows = stacked(arrays).reshape(len(arrays), -1)
        rows = rows if rows.dtype == np.float32 else rows.astype(np.float64, copy=False)
    pressure = None
    if any(frame.pressure_atm for frame in frames):
        pressures = [frame.pressure_atm or instrument.pressure_atm for frame in frames]
        pressure = min(max(sum(pressures) / len(frames), min(pressures)), max(pressures))
    sums = np.empty((3, rows.shape[1]))
    failed = _average(
        rows, len(frames), *_limits(instrument), pressure or instrument.pressure_atm, sums
    )
    mean, sd, _ = sums.reshape(3, *arrays[0].shape)
    return replace(
        frames[-1],
        absorbance=mean,
        absorbance_sd=sd if len(sds) == len(frames) else None,
        pressure_atm=pressure,
        reasons=_lasting_reasons(frames) + ((_FAILED,) if 0 < failed < len(frames) else ()),
        averaged=len(frames),
    )


def warm_up(instrument: Instrument) -> None:
    """Compile the kernel, so that no frame waits for that."""
    for dtype in np.float32, np.float64:
        mean_of([Frame("", 0, 0.0, np.ones(instrument.frame_shape, dtype))], instrument)


def _lasting_reasons(frames: Sequence[Frame]) -> tuple[str, ...]:
    """Those of half the frames or more: a fault in a few does not mar their mean.

    Where that many are doubted, but for no common reason, the most frequent one stands for all.
    """
    doubted = [frame.reasons for frame in frames if frame.reasons]
    if 2 * len(doubted) < len(frames):
        return ()
    counts = Counter(reason for reasons in doubted for reason in dict.fromkeys(reasons))
    lasting = tuple(reason for reason, count in counts.items() if 2 * count >= len(frames))
    return lasting or (counts.most_common(1)[0][0],)


@lru_cache(maxsize=16)
def _limits(instrument: Instrument) -> tuple[Floats, Floats]:
    """Of each reading, flat: the most that gas in the region adds at 1 atm, and the room air."""
    air = np.abs(instrument.background(instrument.pressure_atm))
    return np.repeat(absorption_ceiling(instrument), air.shape[1]), air.ravel()


@short_kernel
def _average(
    rows: Floats, frames: int, ceiling: Floats, air: Floats, pressure_atm: float, out: Floats
) -> int:
    """Set the rows of `out` to the mean, its sd, and the count of frames in it.

    `rows` holds each frame's readings, and then, if any are stated, each frame's sd. Returns how
    many frames were left out whole. What no frame gives soundly is passed on as the last one gave
    it, for the solver to judge.
    """
    mean, sd, count = out[0], out[1], out[2]
    is_stated, failed = len(rows) > frames, 0
    for i in range(len(mean)):
        mean[i] = sd[i] = count[i] = 0
    for k in range(frames):
        if _has_failed(rows[k], ceiling, air, pressure_atm):
            failed += 1
            continue
        for i in range(len(mean)):
            most = ceiling[i] * pressure_atm + air[i]
            spread = rows[frames + k, i] if is_stated else 0.0
            if abs(rows[k, i]) < most and not spread > most:
                mean[i] += rows[k, i]
                sd[i] += spread * spread if spread >= 0 else np.nan
                count[i] += 1
    for i in range(len(mean)):
        if count[i]:
            mean[i], sd[i] = mean[i] / count[i], np.sqrt(sd[i]) / count[i]
        else:
            mean[i], sd[i] = rows[frames - 1, i], rows[-1, i] if is_stated else np.nan
            mean[i] = np.nan if sd[i] > ceiling[i] * pressure_atm + air[i] else mean[i]
    return failed


@inner_kernel
def _has_failed(readings: Floats, ceiling: Floats, air: Floats, pressure_atm: float) -> bool:
    """Whether a frame is garbled, or all zero."""
    absurd = zero = read = 0.0
    for i in range(len(readings)):
        absurd += 1.0 if abs(readings[i]) >= ceiling[i] * pressure_atm + air[i] else 0.0
        zero += 1.0 if readings[i] == 0 else 0.0
        read += 1.0 if readings[i] == readings[i] else 0.0
    return absurd > GARBLED_SHARE * len(readings) or 0 < zero == read
