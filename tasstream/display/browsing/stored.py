"""The fields of a result, as the page on a file needs them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tasstream.analysis.calibration import summarise
from tasstream.display.browsing.timeline import Timeline
from tasstream.model.instrument import Instrument
from tasstream.model.reconstruction import FIELD_ARRAYS
from tasstream.storage.calibration import read_calibration
from tasstream.storage.result import read_alarms, read_axis
from tasstream.storage.result_reader import Result
from tasstream.storage.series import Series
from tasstream.storage.stored import Stored
from tasstream.wire.messages import Field

Waiting = Callable[[int, int], object]  # gets the frames done and those needed; may raise to cancel


class Solved:
    """A result whose first field is that of the timeline's row `first`."""

    def __init__(self, stored: Stored, first: int = 0) -> None:
        self.result = Result(stored, masked=False)
        self.rows = range(first, first + len(stored))
        self._value_names = read_axis(stored.path, "quantity")
        learnt, instrument = read_calibration(stored.path), self.result.instrument
        self.learnt = summarise(learnt, instrument) if learnt and instrument else None

    def field(self, row: int) -> tuple[Field, dict[str, float]]:
        """The field, and its values of probes and zones. Only that row is read."""
        columns = self.result.frame(row - self.rows.start)
        arrays: dict[str, Any] = {
            a.name: columns[a.name] for a in FIELD_ARRAYS if a.name in columns
        }
        arrays["radius_cm"] = self.result.radius_cm
        field = Field(
            run=columns.get("run", ""),
            seq=int(columns["seq"]),
            t=float(columns["t"]),
            quality=columns.get("quality", "good"),
            reasons=tuple(columns.get("reasons", "").splitlines()),
            residual=float(columns.get("residual", np.nan)),
            warm=bool(columns.get("warm", False)),
            iterations=int(columns.get("iterations", 0)),
            dead_beams=tuple(np.flatnonzero(columns.get("dead_beams", ())).tolist()),
            **arrays,
        )
        values = np.asarray(columns.get("monitor", ())).tolist()
        return field, dict(zip(self._value_names, values, strict=False))

    def part(self, rows: range) -> tuple[Result, range]:
        """The fields of as many of `rows` as it has, and which those are."""
        rows = range(max(rows.start, self.rows.start), min(rows.stop, self.rows.stop))
        return self.result[rows.start - self.rows.start : rows.stop - self.rows.start], rows

    def mark(self, timeline: Timeline, known: int = 0) -> None:
        """Put its alarms on the timeline, and the quality of all but the first `known` fields."""
        first, stored = self.rows.start, self.result.series
        for block in stored.blocks(["quality"], range(known, len(stored))):
            timeline.mark_quality(first + known, block["quality"])
            known += len(block["quality"])
        changes = [(first + row, event) for row, event in read_alarms(stored.path)]
        timeline.mark_alarms(changes, self.rows)


class StoredFields:
    """What `RecordedFields` offers of a recording, of a file that has its fields already."""

    def __init__(self, stored: Stored) -> None:
        self.series: Series = stored
        self.timeline = Timeline(stored)
        self._solved = Solved(stored)
        self._solved.mark(self.timeline)
        self.instrument: Instrument | None = self._solved.result.instrument
        self.grid, self.has_maps = self._solved.result.grid, self._solved.result.has_maps

    def field(self, row: int) -> tuple[Field, dict[str, float], bool]:
        """The field, its values of probes and zones, and whether it is only a preview."""
        return *self._solved.field(row), False

    def cover(self, rows: range, waiting: Waiting) -> tuple[Result, range]:
        """The fields of `rows`, or of as many of the first as can be had, and which those are."""
        return self._solved.part(rows)

    def learnt(self) -> dict[str, Any] | None:
        """What had been learnt of the instrument by the last field, as a status gives it."""
        return self._solved.learnt

    def progress(self) -> dict[str, Any] | None:
        """How far a reconstruction has come, if there is one."""
        return None

    def close(self) -> None:
        pass
