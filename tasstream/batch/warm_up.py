"""Choosing the frames on which a cold solver catches up with one that has seen them all."""

import heapq
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from tasstream.model.instrument import Instrument
from tasstream.wire.messages import Frame

_DARK = 0.1  # of the recent signal; with less, the flame is out
_RATE, _MOST_RISE = 0.05, 3.0  # of the recent signal, which one garbled frame must not carry off
_LONGEST_CYCLE = 64  # of frames that a hung instrument sends again


class WarmUp(Sequence[Frame]):
    """The last `size` frames that are lit and new, and the last `size` others among or after them.

    A solver learns nothing from a flame-out or a resent frame, and keeps what it learnt before.
    """

    def __init__(self, instrument: Instrument, size: int) -> None:
        self._feature = int(np.argmax(instrument.lines.energies))  # which room air touches least
        self._air = instrument.background(instrument.pressure_atm)[self._feature]
        self._teaching: deque[tuple[int, Frame]] = deque(maxlen=size)
        self._idle: deque[tuple[int, Frame]] = deque(maxlen=size)
        self._checksums: deque[int] = deque(maxlen=_LONGEST_CYCLE)
        self._count, self._signal, self._run = 0, 0.0, ""

    def extend(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            (self._teaching if self._teaches(frame) else self._idle).append((self._count, frame))
            self._count += 1

    def __iter__(self) -> Iterator[Frame]:
        """In their order, up to the very last one."""
        teaching = self._teaching
        first = teaching[0][0] if teaching and len(teaching) == teaching.maxlen else 0
        return (frame for count, frame in heapq.merge(teaching, self._idle) if count >= first)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]

    def _teaches(self, frame: Frame) -> bool:
        if frame.run != self._run:
            self._run, self._signal = frame.run, 0.0
        checksum = zlib.crc32(frame.absorbance.tobytes())
        resent = checksum in self._checksums
        self._checksums.append(checksum)
        with np.errstate(all="ignore"):
            net = frame.absorbance[self._feature] - self._air
            signal = float(net[np.isfinite(net)].sum())
        if resent or not signal > _DARK * self._signal:
            return False
        recent = self._signal or signal
        self._signal = recent + _RATE * (min(signal, _MOST_RISE * recent) - recent)
        return True
