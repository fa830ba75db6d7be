"""What the solver said of the fields in a range: their quality over time, and its reasons."""

from collections import Counter
from typing import Any

import numpy as np

from tasstream.analysis.gathering import Block
from tasstream.analysis.timeline import MAX_LISTED, usual_steps
from tasstream.analysis.trends import Reading
from tasstream.storage.result_reader import Result

QUALITIES = ("good", "degraded", "bad")


class VerdictGatherer:
    columns = ("seq", "run", "quality", "reasons", "dead_beams", "averaged")

    def __init__(self, result: Result) -> None:
        self.reasons: Counter[str] = Counter()
        self.dead_frames: Any = 0  # of each beam
        # Its series are 1 or 0 for each of `QUALITIES`, and then for "follows a gap".
        self.over_time = result.trend_gatherer([], self._read)
        self._step = result.rows.step
        self._last_seq: int | None = None

    def add(self, block: Block) -> None:
        count_reasons(self.reasons, block["reasons"])
        self.dead_frames += block["dead_beams"].sum(0, int)
        self.over_time.add(block)

    def _read(self, block: Block) -> Reading:
        seq = block["seq"]
        steps = np.diff(seq, prepend=seq[0] if self._last_seq is None else self._last_seq)
        self._last_seq = int(seq[-1])
        after_gap = steps > usual_steps(block, self._step)
        flags = [*(block["quality"] == quality for quality in QUALITIES), after_gap]
        return np.stack(flags, 1, dtype=float), None


def count_reasons(counts: Counter[str], reasons: Any) -> None:
    """`reasons` holds a text a field, with a reason a line."""
    for reason in "\n".join(reasons).split("\n"):
        if reason and (reason in counts or len(counts) < MAX_LISTED):
            counts[reason] += 1
