"""Co-adding frames before the solve, for instruments that scan faster than it."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tasstream.analysis.clock import seconds_between
from tasstream.jit.compiling import short_kernel
from tasstream.model.arrays import Floats
from tasstream.wire.messages import Frame, Measurement

_GROUP_BYTES = 32 * 2**20  # of readings; a group that holds more ends early
_FLOAT32 = np.dtype(np.float32)
_LEAST_PAUSE_S = 1.0
_PAUSE_PERIODS = 10


@dataclass(frozen=True, slots=True, eq=False)
class Group:
    """Consecutive frames or scans of one run, which one field answers."""

    members: tuple[Measurement, ...]
    nbytes: int


def members_of(item: Measurement | Group) -> tuple[Measurement, ...]:
    return item.members if isinstance(item, Group) else (item,)


class Grouper:
    """Gathers `size` frames at a time. No group spans two runs, a pause, or a gap of its size."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.pause_s = math.inf  # a longer wait for the next frame is a pause
        self._members: list[Measurement] = []
        self._nbytes = 0
        self._last: Measurement | None = None

    def __len__(self) -> int:
        return len(self._members)

    def add(self, frame: Measurement) -> tuple[Group, ...]:
        """The groups that this frame ends."""
        ended: tuple[Group, ...] = ()
        last, self._last = self._last, frame
        if last is not None:
            step_s = seconds_between(last.t, frame.t)
            follows = frame.run == last.run and 0 < frame.seq - last.seq <= self.size
            if not follows or step_s > self.pause_s:
                ended = self.flush()
            if step_s > 0 and follows:
                self.pause_s = max(_LEAST_PAUSE_S, _PAUSE_PERIODS * step_s)
        self._members.append(frame)
        self._nbytes += frame.nbytes
        if len(self._members) >= self.size or self._nbytes >= _GROUP_BYTES:
            ended += self.flush()
        return ended

    def flush(self) -> tuple[Group, ...]:
        """End the present group, if there is one, however short it is."""
        ended = (Group(tuple(self._members), self._nbytes),) if self._members else ()
        self._members, self._nbytes = [], 0
        return ended


def grouped(frames: Iterable[Measurement], size: int) -> Iterator[Group]:
    """A file's frames, as the live service would group them."""
    grouper = Grouper(size)
    for frame in frames:
        yield from grouper.add(frame)
    yield from grouper.flush()


def mean_of(frames: Sequence[Frame], usual_pressure_atm: float) -> Frame:
    """Under the last frame's name. A reading is missing only if it is missing in every frame."""
    readings = _stacked([frame.absorbance for frame in frames])
    mean, sd = np.empty(readings.shape[1:]), None
    _mean_of_finite(readings, mean)
    if all(frame.absorbance_sd is not None for frame in frames):
        with np.errstate(all="ignore"):
            present = np.isfinite(readings)
            variances = np.array([frame.absorbance_sd for frame in frames], np.float64) ** 2
            sd = np.sqrt(np.where(present, variances, 0).sum(axis=0)) / present.sum(axis=0)
    pressure = None
    if any(frame.pressure_atm for frame in frames):
        pressures = [frame.pressure_atm or usual_pressure_atm for frame in frames]
        pressure = min(max(sum(pressures) / len(frames), min(pressures)), max(pressures))
    return replace(
        frames[-1],
        absorbance=mean,
        absorbance_sd=sd,
        pressure_atm=pressure,
        reasons=_lasting_reasons(frames),
        averaged=len(frames),
    )


def _stacked(arrays: list[Any]) -> Floats:
    """In float32 if all are. Joining their bytes keeps the interpreter lock, as NumPy does not."""
    if all(array.dtype == _FLOAT32 and array.flags.c_contiguous for array in arrays):
        return np.frombuffer(bytearray().join(arrays), _FLOAT32).reshape(-1, *arrays[0].shape)
    with np.errstate(all="ignore"):
        return np.array(arrays, np.float64, order="C")


@short_kernel
def _mean_of_finite(readings: Floats, out: Floats) -> None:
    for q in range(out.shape[0]):
        for i in range(out.shape[1]):
            total = count = 0.0
            for k in range(len(readings)):
                if np.isfinite(readings[k, q, i]):
                    total, count = total + readings[k, q, i], count + 1
            out[q, i] = total / count


def warm_up() -> None:
    """Compile the kernel, so that no frame waits for that."""
    for dtype in np.float32, np.float64:
        _mean_of_finite(np.ones((1, 1, 1), dtype), np.empty((1, 1)))


def _lasting_reasons(frames: Sequence[Frame]) -> tuple[str, ...]:
    """Those of half the frames or more: a fault in a few does not mar their mean."""
    doubted = [frame.reasons for frame in frames if frame.reasons]
    if 2 * len(doubted) < len(frames):
        return ()
    return Counter(doubted).most_common(1)[0][0]
