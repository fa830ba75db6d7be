"""A row of numbers from every field, for the pages' trends and spectra."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.wire.messages import Field

# The temperature at each probe follows. Any other quantity adds its own peak, mean and probes.
COLUMNS = ("t", "seq", "latency_s", "peak_T", "mean_T")
_STAMPS = 3
MAX_ROWS = 10_000  # that wait for one page
_BATCH_PIXELS = 100_000  # reduced at once: enough to spread the cost, too few to hold the loop
_BATCH_FIELDS = 64


class Track:
    """The rows that wait for one page. Past `MAX_ROWS` the oldest go, counted in `skipped`."""

    def __init__(self, local: bool = False) -> None:
        self.local = local  # whether the page is on this machine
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
    """Gathers fields while a page is open, and reduces them a batch at a time."""

    def __init__(self) -> None:
        self.tracks: set[Track] = set()
        self._fields: list[Field] = []
        self._latencies_s: list[float] = []

    def add(self, field: Field, latency_s: float) -> None:
        if not self.tracks:
            return
        temperature = field.temperature
        if self._fields and temperature.shape != self._fields[0].temperature.shape:
            self.flush()
        self._fields.append(field)
        self._latencies_s.append(latency_s)
        if len(self._fields) >= min(_BATCH_FIELDS, _BATCH_PIXELS / temperature.size):
            self.flush()

    def flush(self) -> None:
        fields, latencies_s = self._fields, self._latencies_s
        if not fields:
            return
        self._fields, self._latencies_s = [], []
        stamps = np.array(
            [(f.t, f.seq, late_s) for f, late_s in zip(fields, latencies_s, strict=True)]
        )
        bad = np.array([field.quality == "bad" for field in fields])
        everywhere = np.ones(fields[0].temperature.shape, bool)
        supported = [everywhere if field.supported is None else field.supported for field in fields]
        hidden = ~np.array(supported, bool).reshape(len(fields), -1)
        reduced = {}
        for name in {name for track in self.tracks for name in track.quantities}:
            with np.errstate(all="ignore"):
                values = np.array([getattr(field, name) for field in fields], np.float32)
            values = values.reshape(hidden.shape)
            values[bad] = np.nan
            # As for the monitor's probes, gas that absorbs too little still has a mole fraction.
            probed = values if name == "temperature" else values.copy()
            np.putmask(values, hidden, np.nan)
            reduced[name] = peak_and_mean(values), probed
        for track in self.tracks:
            columns = [stamps]
            for overall, probed in map(reduced.__getitem__, track.quantities):
                columns += [overall, probed.take(track.pixels, axis=1, mode="clip")]
            track.add(np.hstack(columns))


def peak_and_mean(values: Floats) -> Floats:
    """[frames, 2] of [frames, pixels], leaving out NaN."""
    finite = np.isfinite(values)
    with np.errstate(all="ignore"):
        mean = values.sum(axis=1, where=finite) / np.count_nonzero(finite, axis=1)
    return np.column_stack([np.fmax.reduce(values, axis=1), mean])
