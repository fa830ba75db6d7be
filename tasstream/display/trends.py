"""A row of numbers from every field, for the pages' trends and spectra."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from tasstream.display.kernels import fill_row
from tasstream.model.arrays import Floats, Ints
from tasstream.wire.messages import Field

# The temperature at each probe follows. Any other quantity adds its own peak, mean and probes.
COLUMNS = ("t", "seq", "latency_s", "peak_T", "mean_T")
_STAMPS = 3
_QUANTITIES = ("temperature", "mole_fraction")
MAX_ROWS = 10_000  # that wait for one page
_TABLE_ROWS = 512


class Track:
    """The rows that wait for one page. Past `MAX_ROWS` the oldest go, counted in `skipped`."""

    def __init__(self) -> None:
        self.pixels: list[int] = []  # the probes, as indices into a flattened field
        self.quantities: Sequence[str] = ["temperature"]
        self.skipped = 0
        self._blocks: deque[Floats] = deque()
        self._rows = 0

    def add(self, block: Floats) -> None:
        self._blocks.append(block)
        self._rows += len(block)
        while self._rows > MAX_ROWS:
            oldest = len(self._blocks.popleft())
            self._rows -= oldest
            self.skipped += oldest

    def take(self) -> Floats:
        width = _STAMPS + len(self.quantities) * (len(COLUMNS) - _STAMPS + len(self.pixels))
        rows = np.concatenate([np.empty((0, width)), *self._blocks])
        self._blocks.clear()
        self._rows = 0
        return rows


class Trends:
    """While a page is open, each field adds a row to one table, with the probes of all pages.

    Call `flush()` before a track comes, goes, or changes its pixels or quantities.
    """

    def __init__(self) -> None:
        self.tracks: set[Track] = set()
        self._pixels: Ints = np.empty(0, np.int64)
        self._table: Floats = np.empty((0, 0))
        self._filled = 0
        self._columns: dict[Track, Ints] = {}
        self._given: dict[Track, int] = {}  # the rows of the table that each has had

    def add(self, field: Field, latency_s: float) -> None:
        if not self.tracks:
            return
        if not self._filled:
            self._lay_out()
        fill_row(self._table, self._filled, field, latency_s, self._pixels)
        self._filled += 1
        if self._filled == _TABLE_ROWS:
            self.flush()

    def hand_over(self, track: Track) -> None:
        """Give one track the rows that it has not had."""
        if (given := self._given.get(track, self._filled)) < self._filled:
            track.add(self._table[given : self._filled].take(self._columns[track], axis=1))
            self._given[track] = self._filled

    def flush(self) -> None:
        """Give every track its rows, and begin a new table."""
        for track in self.tracks:
            self.hand_over(track)
        self._filled, self._given, self._columns = 0, {}, {}

    def _lay_out(self) -> None:
        pixels = sorted({pixel for track in self.tracks for pixel in track.pixels})
        width = 2 + len(pixels)  # of a quantity
        self._pixels = np.array(pixels, np.int64)
        self._table = np.empty((_TABLE_ROWS, _STAMPS + len(_QUANTITIES) * width))
        for track in self.tracks:
            places = [0, 1, *(2 + pixels.index(pixel) for pixel in track.pixels)]
            starts = [_STAMPS + width * _QUANTITIES.index(name) for name in track.quantities]
            columns = [*range(_STAMPS), *(start + place for start in starts for place in places)]
            self._columns[track], self._given[track] = np.array(columns), 0


def peak_and_mean(values: Floats) -> Floats:
    """[frames, 2] of [frames, pixels], leaving out NaN."""
    finite = np.isfinite(values)
    with np.errstate(all="ignore"):
        mean = values.sum(axis=1, where=finite) / np.count_nonzero(finite, axis=1)
    return np.column_stack([np.fmax.reduce(values, axis=1), mean])
