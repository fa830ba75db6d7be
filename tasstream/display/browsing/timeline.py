"""When each frame of a file was taken, and what happened then: quality, alarms and notes.

It holds 18 bytes a frame, so that a seek need not search the file.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.analysis.alarms import AlarmEvent
from tasstream.display.reports import MAX_TEXT
from tasstream.model.arrays import Floats
from tasstream.storage.notes import read_notes
from tasstream.storage.series import Series

STATES = ("good", "degraded", "bad", "unsolved")
MAX_EVENTS = 500  # listed for one range; all alarms are drawn
_JITTER_S = 0.5  # a longer step back is a clock that was set


class Timeline:
    def __init__(self, series: Series) -> None:
        t = np.concatenate([block["t"] for block in series.blocks(["t"], series.rows())])
        self._t = t
        self.elapsed_s, self.warnings = _elapsed(t)
        steps_s = np.diff(self.elapsed_s)
        rises_s = steps_s[steps_s > 0]
        self.step_s = float(np.median(rises_s)) if len(rises_s) else 1.0  # pauses have no say
        self._judged = range(0)  # the rows whose alarms are known
        self._states = np.full(len(t), STATES.index("unsolved"), np.uint8)
        self._alarmed = np.zeros(len(t), bool)
        self._changes: list[tuple[int, AlarmEvent]] = []  # each with its row, in order
        self._notes: list[dict[str, Any]] = []
        notes = read_notes(series.files)
        order = np.argsort(t, kind="stable") if notes else np.empty(0, int)
        for note in notes:
            row = order[max(0, int(np.searchsorted(t, note.t, "right", order)) - 1)]
            self._notes.append(
                {"at_s": self._near(row, note.t), "kind": note.kind, "text": str(note)}
            )

    def __len__(self) -> int:
        return len(self.elapsed_s)

    @property
    def duration_s(self) -> float:
        return float(self.elapsed_s[-1])

    def _near(self, row: int, t: float) -> float:
        """Where a time lies that belongs between this row's neighbours."""
        earliest, latest = self.elapsed_s[[max(row - 1, 0), min(row + 1, len(self) - 1)]]
        return float(np.clip(self.elapsed_s[row] + (t - self._t[row]), earliest, latest))

    def row_at(self, seconds: float) -> int:
        """The last frame taken by then."""
        return max(0, int(np.searchsorted(self.elapsed_s, seconds + 1e-6, "right")) - 1)

    def rows(self, from_s: float, to_s: float) -> range:
        """The frames from one time to another, both included; there may be none."""
        start, stop = np.searchsorted(self.elapsed_s, [from_s - 1e-6, to_s + 1e-6])
        return range(start, stop)

    def mark_quality(self, first: int, qualities: NDArray[Any]) -> None:
        states = self._states[first : first + len(qualities)]
        for code, name in enumerate(STATES):
            states[qualities == name] = code

    def mark_alarms(self, changes: Sequence[tuple[int, AlarmEvent]], rows: range) -> None:
        """Set the alarms of the frames that have fields, which are `rows`."""
        steps = np.zeros(len(self) + 1, np.int32)
        changes = [(row, event) for row, event in changes if row in rows]
        for row, event in changes:
            steps[row] += 1 if event.active else -1
        alarmed = np.cumsum(steps[:-1]) > 0
        alarmed[rows.stop :] = False
        alarmed[[row for row, event in changes if event.active]] = True  # also if cleared at once
        self._changes, self._alarmed, self._judged = changes, alarmed, rows

    def forget_fields(self) -> None:
        self._states[:] = STATES.index("unsolved")
        self.mark_alarms([], range(0))

    def alarms_at(self, row: int) -> list[str] | None:
        """Those that are raised; None for a frame that has no field yet."""
        if row not in self._judged:
            return None
        changes = self._changes
        earlier = changes[: bisect_right(changes, row, key=lambda change: change[0])]
        active = {event.name: event.active for _, event in earlier} if self._alarmed[row] else {}
        return [name for name in active if active[name]]

    def view(self, from_s: float, to_s: float, bins: int) -> dict[str, Any]:
        """For each of `bins` equal slices, its frames in each state and under an alarm."""
        rows = self.rows(from_s, to_s)
        within = slice(rows.start, rows.stop)
        inner = np.linspace(from_s, to_s, bins + 1)[1:-1]
        edges = [0, *np.searchsorted(self.elapsed_s[within], inner), len(rows)]

        def counts(flags: NDArray[np.bool_]) -> list[int]:
            return list(np.diff(np.searchsorted(np.flatnonzero(flags), edges)).tolist())

        changes = [change for change in self._changes if change[0] in rows]
        notes = [note for note in self._notes if from_s <= note["at_s"] <= to_s]
        events = [self._describe(*change) for change in changes[:MAX_EVENTS]] + notes[:MAX_EVENTS]
        return {
            "from_s": from_s,
            "to_s": to_s,
            "frames": len(rows),
            **{name: counts(self._states[within] == code) for code, name in enumerate(STATES)},
            "alarmed": counts(self._alarmed[within]),
            "events": sorted(events, key=lambda event: event["at_s"]),
            "more_events": len(changes) + len(notes) - len(events),
        }

    def _describe(self, row: int, event: AlarmEvent) -> dict[str, Any]:
        change = "raised" if event.active else "cleared"
        text = f"{event.name} {change}: {event.text}"[:MAX_TEXT]
        return {"at_s": self._near(row, event.t), "kind": change, "text": text}


def _elapsed(t: Floats) -> tuple[Floats, list[str]]:
    """Seconds from the first frame that never go back, and what a user should know of them."""
    steps = np.diff(t, prepend=t[0])
    if len(t) > 1 and not (steps > 0).any():
        return np.arange(len(t), dtype=float), ["its times do not rise, so each frame is given 1 s"]
    elapsed_s, warnings = t - t[0], []
    if (back := steps < -_JITTER_S).any():
        usual_s = np.median(steps[steps > 0])
        elapsed_s += np.cumsum(np.where(back, usual_s - steps, 0))
        warnings.append(
            f"its clock goes back after {elapsed_s[back.argmax()]:.6g} s; later frames are laid "
            "on after the earlier ones"
        )
    return np.maximum.accumulate(elapsed_s), warnings
