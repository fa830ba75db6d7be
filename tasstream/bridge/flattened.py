"""Frames as LabVIEW flattens an array: a 32-bit size an axis, then the values, all big-endian.

Nothing marks where an array ends, so one that is cut short would swallow the start of the next.
The sizes are known from the instrument, and serve as a mark by which to find that start. No I/O.
"""

import math
import re
import struct

import numpy as np

from tasstream.bridge.arrivals import Arrival, Item, Refusal, RowLayout
from tasstream.errors import UserError, suggest
from tasstream.wire.codec import MAX_MESSAGE_BYTES

TYPES = {"dbl": ">f8", "sgl": ">f4", "i16": ">i2", "u16": ">u2"}
_SIZE = 4  # bytes in a size, and in the count of bytes that may stand before an array
_MAX_ARRAY_BYTES = MAX_MESSAGE_BYTES - 1024
_SAMPLES = rb"\0\0(?!\0\0).."  # 1 to 65,535, which no float of a usable size starts with
_SMALLEST, _LARGEST = 1e-30, 1e15  # floats read from the wrong bytes mostly lie outside


def element_type(name: str) -> np.dtype[np.generic]:
    if name.lower() not in TYPES:
        raise UserError(f"--type has no {name!r:.40}; {suggest(name, TYPES)}")
    return np.dtype(TYPES[name.lower()])


def _sizes(*sizes: int) -> bytes:
    return re.escape(struct.pack(f">{len(sizes)}i", *sizes))


class ArrayDecoder:
    """Takes a stream's bytes in pieces of any size.

    An array is a flat row, [features, beams], [beams, features] or [features, beams, samples].
    """

    def __init__(self, layout: RowLayout, dtype: np.dtype[np.generic]) -> None:
        self._layout, self._dtype = layout, dtype
        features, beams = layout.shape
        table = _sizes(features, beams)
        self._row = re.compile(_sizes(layout.length))
        tables = b"|".join([table + _SAMPLES, table, _sizes(beams, features)])
        self._tables = re.compile(tables, re.DOTALL)
        # Where to look for an array's start; then, the sizes that the sender is known to use.
        self._mark = (
            struct.pack(">i", layout.length)
            if layout.leading
            else struct.pack(">2i", features, beams)
        )
        self._any_taken = False
        self._buffer = bytearray()
        self._lost = False  # in bytes that were refused already

    def feed(self, data: bytes) -> list[Item]:
        self._buffer += data
        items: list[Item] = []
        while len(self._buffer) >= min(4 * _SIZE, _SIZE + self._bytes((self._layout.length,))):
            before = len(self._buffer)
            items += self._step()
            if len(self._buffer) == before:
                break
        return items

    def finish(self) -> list[Item]:
        """At the stream's end."""
        return self._refuse(self._cut_short(len(self._buffer))) if self._buffer else []

    def _step(self) -> list[Item]:
        """Take an array, or bytes that are none, off the buffer; or leave it to wait for more."""
        if (found := self._head()) is None:
            reason = self._unknown_sizes()
            # In a first message, a size before the known two makes a block of frames: no start.
            mark = self._buffer.find(self._mark, 1 if self._any_taken else _SIZE + 1)
            del self._buffer[: mark if mark > 0 else -(3 * _SIZE - 1)]
            return self._refuse(reason)
        start, shape = found
        end = start + self._bytes(shape)
        counted = start - _SIZE * len(shape)  # bytes before the sizes, here and in the next array
        sizes = bytes(self._buffer[counted:start][: 2 * _SIZE])
        inner = self._buffer.find(sizes, counted + 1, end + counted + len(sizes) - 1)
        # A row's one size also turns up among values, so it counts only if no array follows.
        if inner > 0 and (len(shape) > 1 or self._junk_follows(end, sizes)):
            del self._buffer[:inner]
            self._lost = False
            return self._refuse(self._cut_short(inner))
        if len(self._buffer) < end:
            return []
        values = np.frombuffer(bytes(self._buffer[start:end]), self._dtype).reshape(shape)
        if not _plausible(values):
            del self._buffer[:start]
            return self._refuse(f"an array holds absurd numbers; {self._advice()}")
        del self._buffer[:end]
        self._lost = False
        self._mark, self._any_taken = sizes, True
        if len(shape) < 3 and self._dtype.kind != "f":
            return [Refusal("absorbances came, but --type is for scans; give --type dbl or sgl")]
        if len(shape) == 1:
            return [self._layout.arrival(values)]
        return [Arrival(values if shape[:2] == self._layout.shape else values.T)]

    def _head(self) -> tuple[int, tuple[int, ...]] | None:
        """Where the values of the array at the buffer's start begin, and their shape."""
        for skip in _SIZE, 0:  # with a count of bytes before it, and without
            for pattern in [self._row] if self._layout.leading else [self._tables, self._row]:
                if match := pattern.match(self._buffer, skip):
                    shape = struct.unpack(f">{len(match[0]) // _SIZE}i", match[0])
                    size = len(match[0]) + self._bytes(shape)
                    counted = not skip or int.from_bytes(self._buffer[:skip]) == size
                    if counted and size <= _MAX_ARRAY_BYTES:
                        return match.end(), shape
        return None

    def _junk_follows(self, end: int, sizes: bytes) -> bool:
        following = self._buffer[end : end + 2 * _SIZE]
        return len(following) == 2 * _SIZE and sizes not in (following[:_SIZE], following[_SIZE:])

    def _bytes(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape) * self._dtype.itemsize

    def _refuse(self, reason: str) -> list[Item]:
        """One refusal for a stretch of bytes, however many pieces it comes in."""
        refused, self._lost = self._lost, True
        return [] if refused else [Refusal(reason)]

    def _advice(self) -> str:
        name = next(name for name, code in TYPES.items() if self._dtype == code)
        return f"send whole big-endian arrays of {name.upper()}, or give their --type"

    def _cut_short(self, length: int) -> str:
        return f"an array ended early, after {length} bytes; {self._advice()}"

    def _unknown_sizes(self) -> str:
        words = np.frombuffer(bytes(self._buffer[: 3 * _SIZE].ljust(3 * _SIZE, b"\0")), ">i4")
        features, beams = self._layout.shape
        shapes = f"[{self._layout.length}]"
        if not self._layout.leading:
            shapes += f", [{features}, {beams}] or, for up to 4 MB of scans, those and the samples"
        return (
            f"a message starts with the 32-bit numbers {words.tolist()}, where an array's sizes "
            f"belong: {shapes}; {self._advice()}"
        )


def _plausible(values: np.typing.NDArray[np.generic]) -> bool:
    if values.dtype.kind != "f":
        return True
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values.astype(np.float64))
        absurd = ((sizes > 0) & (sizes < _SMALLEST)) | ((sizes > _LARGEST) & (sizes < np.inf))
    return not absurd.any()
