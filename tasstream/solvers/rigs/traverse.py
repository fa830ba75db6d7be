"""One beam that is moved across a steady flame."""

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import State

_FEWEST_FOR_SD = 5  # readings, for their scatter to be worth stating
_LARGEST = 1e30
_MOST_BLANK = 10  # frames in a row without a reading, as between positions; more mean a failure


class Traverse:
    """Turns frames that read one position each into frames of all the positions read so far.

    Readings are averaged while the beam stays. When it comes back to a position, they start anew.
    A frame with several positions is a traverse put together already, and just replaces them.
    """

    def __init__(self, instrument: Instrument) -> None:
        # Welford's running mean: counts, means, sums of squares about them, and stated variances.
        self._sums = np.zeros((4, *instrument.frame_shape))
        self._present = np.zeros(len(instrument.beams), bool)
        self._blank = np.zeros((), np.int64)
        self.state: State = {
            "traverse_sums": self._sums,
            "traverse_present": self._present,
            "traverse_blank": self._blank,
        }

    def __call__(self, absorbance: Floats, sd: Floats | None = None) -> tuple[Floats, Floats]:
        """The means held after this frame, and their standard errors; NaN where unknown."""
        with np.errstate(invalid="ignore", over="ignore"):  # any bits may arrive
            values = np.array(absorbance, float)
            stated = np.zeros_like(values) if sd is None else np.array(sd, float) ** 2
            read, stated = np.abs(values) < _LARGEST, np.where(stated < _LARGEST, stated, 0)
        self._blank[...] = 0 if read.any() else self._blank + 1
        if self._blank > _MOST_BLANK:
            return np.full(values.shape, np.nan), np.full(values.shape, np.nan)
        if (present := read.any(axis=0)).any():
            if present.sum() > 1 or not np.array_equal(present, self._present):
                self._sums[:, :, present] = 0
            self._present[:] = present
        counts, means, squares, variances = self._sums
        counts += read
        before = values[read] - means[read]
        means[read] += before / counts[read]
        squares[read] += before * (values[read] - means[read])
        variances[read] += stated[read]

        scatter = np.where(counts >= _FEWEST_FOR_SD, squares * counts / (counts - 1).clip(1), 0)
        errors = np.sqrt(np.maximum(scatter, variances)) / counts.clip(1)
        return np.where(counts > 0, means, np.nan), np.where(errors > 0, errors, np.nan)
