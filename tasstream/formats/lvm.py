"""LabVIEW's measurement files (.lvm), as one plain table.

Such a file has a header of its own, and then segments. A segment may have a header that gives each
channel's unit, start and step, and a row of names. Its rows hold the time (`X_Value`) once, for
each channel, or not at all.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from tasstream.errors import UserError
from tasstream.formats.rows import Row, row_of_cells, trimmed
from tasstream.formats.text import read_lines
from tasstream.formats.times import unix_time

_SIGNATURE = "LabVIEW Measurement"
_END = "***End_of_Header***"
_X = "X_Value"
_STARTS_A_SEGMENT = {"Channels", "Notes", "Test_Name", "Test_Series", "Test_Numbers", "UUT_Name"}
_ABSOLUTE_S = 1e9  # an X beyond this is a date in itself


@dataclass
class _Segment:
    keys: dict[str, list[str]] = field(default_factory=dict)  # a row of its header, by column
    rows: int = 0  # read so far

    def cell(self, key: str, column: int) -> str:
        cells = self.keys.get(key, [])
        return cells[column] if column < len(cells) else ""

    def number(self, key: str, column: int) -> float | None:
        return _number(self.cell(key, column))

    def date_s(self, column: int) -> float | None:
        with contextlib.suppress(UserError):
            return unix_time(f"{self.cell('Date', column)} {self.cell('Time', column)}")
        return None


@dataclass(frozen=True)
class LabviewFile:
    path: Path
    delimiter: str
    decimal_mark: str
    has_x: bool
    has_many_headers: bool

    @classmethod
    def detect(cls, path: Path) -> LabviewFile | None:
        with contextlib.closing(read_lines(path)) as file:
            if not next(file, "").startswith(_SIGNATURE):
                return None
            top = "\n".join(line[:100] for line in islice(file, 100))

        def setting(key: str) -> str:
            found = re.search(rf"^{key}[\t,;](\w+|[.,])", top, re.MULTILINE)
            return found[1] if found else ""

        return cls(
            path,
            {"Comma": ",", "Semicolon": ";"}.get(setting("Separator"), "\t"),
            setting("Decimal_Separator") or ".",
            setting("X_Columns") != "No",
            setting("Multi_Headings") == "Yes",
        )

    def rows(self) -> Generator[Row, None, None]:
        """Title rows, a header with units, and the data. X counts from the title's start time."""
        first: _Segment | None = None
        names: list[str] = []
        clocks: list[int] = []  # where X is absent, the channels whose times are written out
        for segment, row in self._body():
            if row.comment:
                yield row
            elif row.cells[0] == _X:
                if first and trimmed(row.cells) != names:
                    raise UserError(
                        f"{self.path}, row {row.number}: this segment has other channels than the "
                        "first; save each set of channels in a file of its own"
                    )
                if not first:
                    first, names = segment, trimmed(row.cells)
                    clocks = self._clocks(segment, len(names))
                    yield from self._heading(segment, row, clocks)
            elif first is None:
                yield row if self.has_x or row.cells[0] else Row(row.number, row.cells[1:])
            else:
                yield Row(row.number, self._timed(row.cells, names, clocks, segment, first))
                segment.rows += 1

    def _body(self) -> Iterator[tuple[_Segment, Row]]:
        """The rows outside headers, with their segment. What people wrote comes as comments."""
        segment, state = _Segment(), "file"
        with contextlib.closing(read_lines(self.path)) as file:
            for number, line in enumerate(file, 1):
                cells = [cell.strip() for cell in line.split(self.delimiter)]
                if "\\" in line:
                    cells = [re.sub(r"\\(2C|09|0A|0D|5C)", " ", cell) for cell in cells]
                key = cells[0]
                if key.startswith("***") and key.endswith("_Special***"):
                    state = f"special {state}" if "Start" in key else state.split()[-1]
                elif state.startswith("special") or not any(cells):
                    continue
                elif key == _END:
                    state = "data"
                elif key == _SIGNATURE:
                    state = "file"
                elif state == "data" and key not in _STARTS_A_SEGMENT:
                    yield segment, row_of_cells(number, cells)
                else:
                    if state == "data":
                        segment, state = _Segment(), "segment"
                    if state == "segment":
                        segment.keys[key] = cells
                    if key in ("Description", "Notes"):
                        yield segment, Row(number, cells[1:] or [""], "# ")

    def _clocks(self, segment: _Segment, width: int) -> list[int]:
        """The first channel, and the one whose clock differs most from that one's, if any does."""
        step_s = segment.number("Delta_X", 1)
        unset = step_s == 1 and not self.has_many_headers  # LabVIEW's default for plain numbers
        if self.has_x or not step_s or unset:
            return []
        ends = {
            column: (segment.date_s(column) or 0) + (segment.number("X0", column) or 0) + 1e3 * step
            for column in range(1, width)
            if (step := segment.number("Delta_X", column))
        }
        furthest = max(ends, key=lambda column: abs(ends[column] - ends.get(1, 0)), default=1)
        return sorted({1, furthest})

    def _heading(self, segment: _Segment, row: Row, clocks: list[int]) -> Iterator[Row]:
        own = 1 if segment.cell("Date", 1) else 0
        start_s, x0 = segment.date_s(own), segment.number("X0", own) or 0
        if start_s is not None and 0 < start_s - x0 < 1e10 and abs(x0) < _ABSOLUTE_S:
            start = datetime.fromtimestamp(start_s - x0, UTC).isoformat()
            yield Row(row.number, ["Start time", start], "# ")
        names = trimmed(row.cells)
        units = segment.keys.get("Y_Unit_Label", [])[1:]
        if names.count(_X) > 1:  # each channel's entries are followed by an empty cell
            units = [cell for unit in units[::2] for cell in (unit, "")]
        headings = [
            f"{name} ({unit})" if unit and name not in (_X, "Comment") else name
            for name, unit in zip(names[1:], units + [""] * len(names), strict=False)
        ]
        times = [_X] * (1 if self.has_x else len(clocks))
        yield Row(row.number, [*times, *headings, *["Comment"] * (names[-1] != "Comment")])

    def _timed(
        self,
        cells: list[str],
        names: list[str],
        clocks: list[int],
        segment: _Segment,
        first: _Segment,
    ) -> list[str]:
        """A row with its times, on the first segment's scale."""
        if self.has_x:
            if shift_s := _shift_s(segment, first, 1):
                for column, name in enumerate(names[: len(cells)]):
                    if name == _X and (x := _number(cells[column])) is not None:
                        cells[column] = self._text(x + shift_s)
            return cells
        times = [
            (segment.number("X0", column) or 0)
            + segment.rows * (segment.number("Delta_X", column) or 0)
            + _shift_s(segment, first, column)
            for column in clocks
        ]
        return [*map(self._text, times), *cells[1:]]

    def _text(self, value: float) -> str:
        return f"{value:.9f}".replace(".", self.decimal_mark)


def _shift_s(segment: _Segment, first: _Segment, column: int) -> float:
    """Where each segment's X starts anew, how much later this one is dated than the first."""
    if (segment is first and column == 1) or segment.cell("X0", column) != first.cell("X0", 1):
        return 0.0
    own, start = segment.date_s(column), first.date_s(1)
    return 0.0 if own is None or start is None else own - start


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
