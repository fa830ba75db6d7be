"""A row of numbers from every field, for the pages' trends and spectra."""

from collections import deque

import numpy as np

from tasstream.model.arrays import Flags, Floats
from tasstream.wire.messages import Field

COLUMNS = ("t", "seq", "latency_s", "peak_T", "mean_T")  # then the temperature at each probe
MAX_ROWS = 10_000  # that wait for one page
_BATCH_PIXELS = 100_000  # reduced at once: enough to spread the cost, too few to hold the loop
_BATCH_FIELDS = 64


class Track:
    """The rows that wait for one page. Past `MAX_ROWS` the oldest go, counted in `skipped`."""

    def __init__(self) -> None:
        self.pixels: list[int] = []  # the probes, as indices into a flattened field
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
        rows = np.concatenate([np.empty((0, len(COLUMNS) + len(self.pixels))), *self._blocks])
        self._blocks.clear()
        self._rows = 0
        return rows


class Trends:
    """Gathers fields while a page is open, and reduces them a batch at a time."""

    def __init__(self) -> None:
        self.tracks: set[Track] = set()
        self._fields: list[Floats] = []
        self._supported: list[Flags] = []
        self._stamps: list[tuple[float, int, float, bool]] = []

    def add(self, field: Field, latency_s: float) -> None:
        if not self.tracks:
            return
        temperature = field.temperature
        if self._fields and temperature.shape != self._fields[0].shape:
            self.flush()
        self._fields.append(temperature)
        supported = field.supported
        self._supported.append(np.isfinite(temperature) if supported is None else supported)
        self._stamps.append((field.t, field.seq, latency_s, field.quality == "bad"))
        if len(self._fields) >= min(_BATCH_FIELDS, _BATCH_PIXELS / temperature.size):
            self.flush()

    def flush(self) -> None:
        if not self._fields:
            return
        stamps = np.array(self._stamps, dtype=float)
        with np.errstate(all="ignore"):
            fields = np.array(self._fields, dtype=np.float32).reshape(len(stamps), -1)
            fields[stamps[:, 3] > 0] = np.nan
            np.putmask(fields, ~np.array(self._supported).reshape(fields.shape), np.nan)
            finite = np.isfinite(fields)
            mean = fields.sum(axis=1, where=finite) / np.count_nonzero(finite, axis=1)
        shared = np.column_stack([stamps[:, :3], np.fmax.reduce(fields, axis=1), mean])
        self._fields.clear()
        self._supported.clear()
        self._stamps.clear()
        for track in self.tracks:
            track.add(np.hstack([shared, fields.take(track.pixels, axis=1, mode="clip")]))
