"""The even beat at which frames were taken.

A laser scans at a fixed rate, but the times stamped on its frames may jitter. So frames are placed
by `seq`, and their times only give the rate and show where the beat was broken.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.model.arrays import Flags, Floats, Ints

SAMPLE_FRAMES = 4096  # enough to find the beat
_LONGEST_JITTER_S = 0.25


@dataclass(frozen=True, slots=True)
class Cadence:
    step: int  # of `seq` between frames when none is lost: above 1 if they were thinned or averaged
    seq_s: float  # seconds for one count of `seq`, roughly; 0 if the times do not tell
    jitter_s: float  # a time that is off by more than this is a pause, or a clock that was set

    @classmethod
    def of(cls, t: Floats, seq: Ints) -> "Cadence":
        t, seq = t[:SAMPLE_FRAMES], seq[:SAMPLE_FRAMES]
        rising = np.diff(seq) > 0
        counts, seconds = np.diff(seq)[rising], np.diff(t)[rising]
        if not len(counts):
            return cls(1, 0.0, 0.0)
        starts = np.arange(0, len(counts), max(1, len(counts) // 16))
        slopes = np.add.reduceat(seconds, starts) / np.add.reduceat(counts, starts)
        seq_s = max(0.0, float(np.median(slopes)))
        step = int(np.percentile(counts, 10, method="lower"))
        usual_s = np.sort(abs(seconds - counts * seq_s))[-4:][0]  # a few may be pauses
        period_s = step * seq_s
        return cls(step, seq_s, min(max(3 * usual_s, period_s / 2), _LONGEST_JITTER_S + period_s))

    @property
    def rate_hz(self) -> float:
        return 1 / (self.step * self.seq_s) if self.seq_s else 0.0

    def breaks(self, t: Floats, seq: Ints, run: NDArray[Any] | None) -> Flags:
        """For each frame but the first, whether it is off the beat of the one before."""
        counts = np.diff(seq)
        broken: Flags = (counts < 1) | (abs(np.diff(t) - counts * self.seq_s) > self._slack(counts))
        return broken if run is None else broken | (run[1:] != run[:-1])

    def even_times(self, t: Floats, seq: Ints, run: NDArray[Any] | None = None) -> Floats:
        """The times without their jitter: a straight line through each unbroken stretch."""
        even = t.astype(np.float64)
        for start, stop in pairwise([0, *np.flatnonzero(self.breaks(t, seq, run)) + 1, len(t)]):
            if stop - start > 2:
                counts = (seq[start:stop] - seq[start]).astype(np.float64)
                counts -= counts.mean()
                seconds = even[start:stop] - t[start]
                slope = counts @ seconds / (counts @ counts)
                even[start:stop] = t[start] + (seconds.mean() + slope * counts)
        return even

    def _slack(self, counts: Ints) -> Floats:
        """Across lost frames, the roughness of `seq_s` adds to the jitter."""
        return np.asarray(self.jitter_s + 0.1 * (counts - self.step).clip(0) * self.seq_s)
