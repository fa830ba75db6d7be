"""Runs of frames, and the gaps in their numbering."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from tasstream.model.arrays import Ints

MAX_LISTED = 1000  # runs and gaps; all are counted


@dataclass
class _Run:
    run: str
    first_seq: int
    last_seq: int
    first_t: float
    last_t: float
    frames: int = 0
    lost: int = 0
    gaps: int = 0

    def summary(self) -> dict[str, Any]:
        duration_s = self.last_t - self.first_t
        rate_hz = (self.frames + self.lost - 1) / duration_s if duration_s > 0 else None
        return asdict(self) | {"duration_s": duration_s, "rate_hz": rate_hz}


def usual_steps(block: Mapping[str, Any], step: int) -> Ints:
    """By how much `seq` rises to each row when no frame is lost: a field may answer several."""
    steps: Ints = step * block.get("averaged", np.ones(len(block["seq"]), int)).clip(1).astype(int)
    return steps


class Timeline:
    """Takes blocks of frames in order: their columns `run`, `seq` and `t`.

    `step` is above 1 where only one row in so many is read.
    """

    def __init__(self, step: int = 1) -> None:
        self._step = step
        self._runs: list[_Run] = []
        self._gaps: list[dict[str, Any]] = []
        self._current: _Run | None = None
        self._totals = dict.fromkeys(["run_count", "gap_count", "lost", "restarts"], 0)

    def add(self, block: Mapping[str, Any]) -> None:
        runs, seqs, times = block["run"], block["seq"], block["t"]
        usual = usual_steps(block, self._step)
        for start, stop in pairwise([0, *(np.flatnonzero(runs[1:] != runs[:-1]) + 1), len(runs)]):
            run, seq, t = self._current, int(seqs[start]), float(times[start])
            if run is None or run.run != runs[start]:
                run = self._current = _Run(runs[start], seq, seq - 1, t, t)
                self._totals["run_count"] += 1
                self._runs += [run][: MAX_LISTED - len(self._runs)]
            steps = np.diff(seqs[start:stop], prepend=run.last_seq)
            for index in np.flatnonzero(steps > usual[start:stop]):
                lost = int(steps[index] - usual[start + index])
                self._add_gap(run, int(seqs[start + index] - steps[index]) + 1, lost)
            self._totals["restarts"] += int((steps < 1).sum())
            run.frames += int(stop - start)
            run.last_seq, run.last_t = int(seqs[stop - 1]), float(times[stop - 1])

    def _add_gap(self, run: _Run, first_seq: int, lost: int) -> None:
        run.gaps += 1
        run.lost += lost
        self._totals["gap_count"] += 1
        self._totals["lost"] += lost
        if len(self._gaps) < MAX_LISTED:
            self._gaps.append({"run": run.run, "first_seq": first_seq, "lost": lost})

    def summary(self) -> dict[str, Any]:
        return {"runs": [run.summary() for run in self._runs], "gaps": self._gaps, **self._totals}
