"""A table in text, .lvm or .xlsx: an array for each column, and what its title states.

The file is read once. Its numbers go to a temporary file if they are many.
"""

import io
import re
import sys
import tempfile
from array import array as packed
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tasstream.errors import UserError
from tasstream.formats import titles
from tasstream.formats.cells import is_missing, is_value
from tasstream.formats.named import NamedArray, NamedArrays
from tasstream.formats.readings import RUN, SEQ, TEXT_COLUMNS, is_known_heading
from tasstream.formats.rows import Row
from tasstream.formats.sheet import NoNumbersError, Sheet
from tasstream.formats.text import ends_with_line_break
from tasstream.formats.workbook import is_workbook, workbook_rows, worksheets

_CELLS_AT_A_TIME = 2**14
_IN_MEMORY_BYTES = 2**22
_MAX_COVER_ROWS = 200


def open_table(path: Path, resources: ExitStack) -> NamedArrays:
    """Of a workbook with several tables, each worksheet is a group. One with none is a title."""
    sheets = []
    covers: list[Row] = []
    names: Sequence[str | None] = worksheets(path) if is_workbook(path) else [None]
    for name in names:
        try:
            sheets.append((name, Sheet(path, is_known_heading, name)))
        except NoNumbersError:
            if name == names[-1] and not sheets:
                raise
            with closing(workbook_rows(path, name)) as rows:
                covers += islice(rows, _MAX_COVER_ROWS)
    arrays = NamedArrays(path)
    _add_title(arrays, (), covers, [", ".join(filter(None, row.cells)) for row in covers])
    for name, sheet in sheets:
        group = (name,) if name and len(sheets) > 1 else ()
        table = _Table(sheet, Spool(resources))
        for column in table.columns(group):
            arrays.add(column)
        arrays.warnings += table.warnings
        arrays.warnings += [
            f"row {number} is left out, as only comments above the numbers count: {text!r:.80}"
            for number, text in sheet.remarks.items()
            if titles.states_conditions(text) and text not in map(sheet.text, sheet.title)
        ][:3]
        _add_title(arrays, group, sheet.title, list(map(sheet.text, sheet.title)))
    return arrays


def _add_title(
    arrays: NamedArrays, group: tuple[str, ...], rows: list[Row], texts: list[str]
) -> None:
    arrays.titles += [text[:2000] for text in texts]
    for label, value, unit in titles.statements(row.cells for row in rows):
        if not RUN.matches(label):  # a title does not rename the run
            arrays.add(NamedArray(label, np.array(value), group, unit, is_attribute=True))


class Spool:
    """Numbers that are appended and then read as one array; on disk once they are many."""

    def __init__(self, resources: ExitStack) -> None:
        self._resources = resources
        self._file: IO[bytes] = io.BytesIO()

    def append(self, values: NDArray[Any]) -> None:
        self._file.write(values.tobytes())
        if isinstance(self._file, io.BytesIO) and self._file.tell() > _IN_MEMORY_BYTES:
            so_far = self._file.getvalue()
            self._file = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._file.write(so_far)

    def array(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
        if isinstance(self._file, io.BytesIO):
            return np.frombuffer(self._file.getvalue(), dtype).reshape(shape)
        self._file.flush()
        return np.asarray(np.memmap(self._file, dtype, "r", 0, shape))


class _Table:
    def __init__(self, sheet: Sheet, spool: Spool) -> None:
        self._sheet = sheet
        self.warnings: list[str] = []
        self._headings = sheet.header or [f"column {i + 1}" for i in range(sheet.width)]
        kinds = {index: self._kind(index) for index in range(sheet.indexed, sheet.width)}
        self._numeric = [index for index, kind in kinds.items() if kind == "numbers"]
        self._texts: dict[int, list[str]] = {i: [] for i, k in kinds.items() if k == "text"}
        self._numbers = sheet.numbers(self._numeric)
        self._problems: dict[int, str] = {}
        self._counts: dict[int, packed[int]] = {
            i: packed("q") for i in self._numeric if SEQ.matches(self._headings[i])
        }
        numbers = packed("q")
        rows = self._whole_rows()
        while batch := list(islice(rows, max(1, _CELLS_AT_A_TIME // sheet.width))):
            spool.append(self._parse(batch))
            numbers.extend(row.number for row in batch)
            self._keep_texts(batch)
        self._rows = np.array(numbers)
        self._matrix = spool.array((len(numbers), len(self._numeric)))

    def _kind(self, index: int) -> str:
        heading = self._headings[index]
        if any(column.matches(heading) for column in TEXT_COLUMNS):
            return "text"
        cells = [row.cells[index] for row in self._sheet.sample[:40] if index < len(row.cells)]
        if not any(cells) and (not heading or titles.is_note(heading)):
            return "empty"
        filled = [cell for cell in cells if not is_missing(cell)]
        words = sum(not is_value(cell) or ":" in cell for cell in filled)
        return "text" if 2 * words > len(filled) else "numbers"

    def _whole_rows(self) -> Iterator[Row]:
        """All rows, but for a last one that a logger stopped within."""
        sheet = self._sheet
        keys = [i for i in self._texts if is_known_heading(self._headings[i])]
        needed = max([*self._numeric, *keys], default=0) + 1
        named_first = 0 in keys and any(c.matches(self._headings[0]) for c in TEXT_COLUMNS[:2])
        recent: list[Row] = []
        for row in sheet.rows(needed, named_first, on_short_end=self._note_cut):
            yield from recent[-1:]
            recent = [*recent[-4:], row]
        unended = not self.warnings and not ends_with_line_break(sheet.path)
        if unended and self._numeric and _ends_early(recent, self._numeric[-2:]):
            self._note_cut(recent[-1])
        else:
            yield from recent[-1:]

    def _note_cut(self, row: Row) -> None:
        self.warnings.append(f"row {row.number}, the last, is cut short and is left out")

    def _parse(self, batch: Sequence[Row]) -> NDArray[Any]:
        values = self._numbers.quickly([row.cells[i] for row in batch for i in self._numeric])
        if values is not None:
            return values
        if len(batch) > 1:
            return np.concatenate([self._parse([row]) for row in batch])
        return np.array([self._number(batch[0], index) for index in self._numeric], np.float64)

    def _number(self, row: Row, index: int) -> float:
        try:
            return self._numbers.number(row.cells[index])
        except UserError as error:
            if index not in self._problems:
                self._problems[index] = str(self._sheet.error(row, str(error), index))
            return np.nan

    def _keep_texts(self, batch: Sequence[Row]) -> None:
        for index, texts in self._texts.items():
            cells = [row.cells[index] for row in batch]
            tidy = {cell: sys.intern(self._numbers.name(cell[:200])) for cell in set(cells)}
            texts += map(tidy.__getitem__, cells)
        for index in list(self._counts):  # past 2^53, a float would round a counter
            try:
                self._counts[index].extend(int(row.cells[index]) for row in batch)
            except (ValueError, OverflowError):
                del self._counts[index]

    def columns(self, group: tuple[str, ...]) -> Iterator[NamedArray]:
        data: dict[int, Any] = {i: np.array(texts, object) for i, texts in self._texts.items()}
        data |= {index: self._matrix[:, place] for place, index in enumerate(self._numeric)}
        data |= {index: np.array(counts) for index, counts in self._counts.items()}
        headings = list(self._headings)
        if self._sheet.time_base and 0 in self._numeric:
            start_s, step_s = self._sheet.time_base
            headings[0], data[0] = "time (s)", start_s + step_s * data[0]
        for index in sorted(data):
            label, problem = headings[index][:200], self._problems.get(index, "")
            yield NamedArray(
                label, data[index], group, problem=problem, rows=self._rows, column=index + 1
            )


def _ends_early(rows: Sequence[Row], columns: Sequence[int]) -> bool:
    """Whether the last number has fewer decimals than all those above and beside it."""
    *before, last = [
        len(re.sub(r"^[^.,]*", "", row.cells[index])) for row in rows for index in columns
    ] or [0]
    return len(rows) > 3 and len(set(before)) == 1 and last < before[0]
