"""Finding the header and the rows of a table, in a text file, an .lvm file or a workbook."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

from tasstream.errors import UserError
from tasstream.formats import headers
from tasstream.formats.cells import Numbers, is_value
from tasstream.formats.columns import Column
from tasstream.formats.lvm import LabviewFile
from tasstream.formats.rows import (
    CELLS_JUDGED,
    SAMPLE_LINES,
    Row,
    choose_delimiter,
    count_values,
    text_rows,
    trimmed,
)
from tasstream.formats.workbook import is_workbook, workbook_rows

__all__ = ["MAX_COLUMNS", "NoNumbersError", "Row", "Sheet"]

MAX_COLUMNS = 2**16 + 16
_SAMPLE_CHARACTERS = 2**17
_MAX_REMARKS = 1000
_PLACEHOLDER = re.compile(r"(?:var|column|col|untitled|v|)[ _]?(\d*)", re.IGNORECASE)

Rows = Generator[Row, None, None]


class NoNumbersError(UserError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path}: found no rows of numbers; is it the right file?")


class Sheet:
    """A table's layout, judged from its first rows. `rows` then reads it piece by piece.

    The header is the row with the most cells that `known` accepts, or else the row of words just
    above the numbers. `header` is empty where there is none, or only `Var1, Var2` and the like.
    A row of units is joined to it, as in `x0 (mm)`. Of a workbook, `worksheet` is read, or else
    the first that holds anything.
    """

    def __init__(
        self, path: Path, known: Callable[[str], bool], worksheet: str | None = None
    ) -> None:
        self.path = path
        self.delimiter, self._split = _row_source(path, worksheet)
        with contextlib.closing(self._split()) as rows:
            top = headers.with_tiers_joined(list(_some(rows)))
        heading, start = self._find_header(top, known)
        self.header = trimmed(heading.cells) if heading else []
        self.header_number = heading.number if heading else 0
        self._repeated = [self.header]  # rows that come again where files were joined
        self.remarks: dict[int, str] = {}  # comments among the numbers, as `rows` meets them
        self.time_base: tuple[float, float] | None = None  # start and step of a sample counter
        units = None
        if heading and start < len(top) and (base := headers.time_base(heading, top[start])):
            self.time_base, self.header, units = base, self.header[:-2], top[start]
        elif heading:
            units = headers.units_row(top, start - 1)
        if units:
            self.header = headers.with_units(self.header, units.cells)
            self._repeated.append(trimmed(units.cells))
        first = next((i for i in range(start, len(top)) if self._is_body(top[i])), len(top))
        if first == len(top):
            raise NoNumbersError(path)
        self.title = [row for row in top[:first] if row is not heading and row is not units]
        self._first = top[start].number if top[start].comment else top[first].number
        self.sample = list(filter(self._is_body, top[first:]))
        self.width = len(self.header) or max(len(trimmed(row.cells)) for row in self.sample)
        if self.width > MAX_COLUMNS:
            raise UserError(f"{path}: {self.width} columns is over the limit of {MAX_COLUMNS}")
        self.indexed = self.header[:1] == [""]  # pandas heads its row numbers with nothing
        if _only_counts(self.header, known):
            self.header = []

    def _is_body(self, row: Row) -> bool:
        return not row.comment and trimmed(row.cells) not in self._repeated

    def text(self, row: Row) -> str:
        """A row of the title, as it was written."""
        return (" " if self.delimiter == " " else ", ").join(filter(None, row.cells))[:2000]

    def _find_header(self, top: list[Row], known: Callable[[str], bool]) -> tuple[Row | None, int]:
        """The header, and the place in `top` where the rows below it start."""
        for index, (row, below) in enumerate(pairwise(top)):
            if headers.time_base(row, below):
                return row, index + 1
        scores = [
            sum(map(known, {*judged})) if not all(map(is_value, filter(None, judged))) else 0
            for judged in (row.cells[:CELLS_JUDGED] for row in top)
        ]
        data = [i for i, row in enumerate(top) if not row.comment and _is_data(row.cells)]
        if not data:
            raise NoNumbersError(self.path)
        width = Counter(len(trimmed(top[i].cells)) for i in data).most_common(1)[0][0]
        named = [
            i
            for i, score in enumerate(scores[: data[-1]])
            if (score > 1 and i + 1 in data)
            or (score and (score > 1 or i <= data[0]) and len(trimmed(top[i].cells)) >= width)
        ]
        if named:  # of equals, one above the numbers; a comment only if nothing else
            named = [i for i in named if len(trimmed(top[i].cells)) >= width] or named
            best = max(named, key=lambda i: (scores[i], i <= data[0], not top[i].comment, -i))
            if best <= data[0] or not all(map(is_value, trimmed(top[data[0]].cells))):
                return top[best], best + 1
        first = next(i for i in data if i == data[-1] or 2 * len(top[i].cells) > width)
        if headers.counts_columns(top[first].cells, 0) and width <= 4:
            raise self.error(top[first], "may be column numbers or data; add a header of names")
        if headers.names_by_numbers(top[first], top[first + 1 : first + 4]):
            return top[first], first + 1
        for index in range(max(0, first - 2), first):
            if headers.names_columns(top[index : first + 1], width):
                return top[index], index + 1
        return None, first

    def rows(
        self,
        optional_from: int | None = None,
        named_first: bool = False,
        on_short_end: Callable[[Row], object] | None = None,
    ) -> Iterator[Row]:
        """The rows below the header, each of `width` cells.

        A row may end at column `optional_from`. With `named_first`, the first column holds names,
        so that `#1` may be one. A last row that is too short goes to `on_short_end`, if given.
        """
        least = self.width if optional_from is None else optional_from
        short: Row | None = None
        with contextlib.closing(self._split()) as rows:
            for row in rows:
                cells = row.cells
                if row.number < self._first or trimmed(cells) in self._repeated:
                    continue
                if row.comment:
                    named = named_first and row.comment == "#"
                    if named and len(cells) >= least and _is_data(cells):
                        mend = "put a space after #, or quote the name"
                        raise self.error(row, f"may be a comment or a name; {mend}")
                    if len(self.remarks) < _MAX_REMARKS and row.number > self.sample[0].number:
                        self.remarks[row.number] = self.text(row)
                    continue
                if short or any(cells[self.width :]) or (len(cells) < least and not on_short_end):
                    wrong = short or row
                    raise self.error(wrong, self._wrong_width(len(trimmed(wrong.cells))))
                if len(cells) < least:
                    short = row
                else:
                    yield Row(row.number, (cells + [""] * (self.width - len(cells)))[: self.width])
        if short and on_short_end:
            on_short_end(short)

    def _wrong_width(self, count: int) -> str:
        cause = f"has {count} cell{'s' * (count != 1)}, but the table has {self.width} columns"
        if count > self.width and self.delimiter == ",":
            return f"{cause}; with decimal commas, separate the cells by semicolons or tabs"
        return f"{cause}; mend the row, or start it with # if it is a note"

    def find(self, column: Column) -> int | None:
        """The index of a column in the header. Only optional labels may stand there twice."""
        found = [i for i, heading in enumerate(self.header) if column.matches(heading)]
        if column.text and not column.required:
            found.sort(key=lambda i: not self.header[i].lower().startswith(column.name[:3]))
        elif len(found) > 1:
            first, second = (self.header[i] for i in found[:2])
            raise self.error(
                None, f"{first!r:.40} and {second!r:.40} both name {column.name}; remove one"
            )
        return found[0] if found else None

    def factor(self, column: Column, index: int) -> float | None:
        """From the unit in a column's heading to ours, or None where it states none."""
        try:
            return column.factor(self.header[index]) if self.header else None
        except UserError as error:
            raise self.error(None, str(error), index) from None

    def numbers(self, indices: Sequence[int]) -> Numbers:
        """A reader for the cells of these columns."""
        cells = (row.cells[i] for row in self.sample for i in indices if i < len(row.cells))
        return Numbers(islice(cells, 20_000), self.delimiter)

    def error(self, row: Row | None, cause: str, index: int | None = None) -> UserError:
        """An error that names the file, the row (by default the header) and the column."""
        place = f"{self.path}, row {row.number if row else self.header_number or self._first}"
        if index is not None:
            place += f", column {index + 1}"
            place += f" ({self.header[index]!r:.40})" if self.header else ""
        return UserError(f"{place}: {cause}")


def _row_source(path: Path, worksheet: str | None) -> tuple[str, Callable[[], Rows]]:
    """The delimiter, and a function that reads the rows from the start."""
    if is_workbook(path):
        return "\t", partial(workbook_rows, path, worksheet)
    if lvm := LabviewFile.detect(path):
        return (";" if lvm.decimal_mark == "," else "\t"), lvm.rows
    delimiter = choose_delimiter(path)
    return delimiter, partial(text_rows, path, delimiter)


def _some(rows: Iterator[Row]) -> Iterator[Row]:
    """The first rows: enough to pass a long title, and few where they are very wide."""
    size = 0
    for count, row in enumerate(islice(rows, SAMPLE_LINES)):
        yield row
        size += sum(map(len, row.cells)) + len(row.cells)
        if size > _SAMPLE_CHARACTERS and count > 3:
            return


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return count_values(filled) > 1 or (
        len(filled) == 1 and filled[0][-1].isdigit() and _number(filled)
    )


def _number(cells: list[str]) -> bool:
    return is_value(cells[0]) and ":" not in cells[0]


def _only_counts(header: list[str], known: Callable[[str], bool]) -> bool:
    """Whether the names are a program's own, which say no more than the columns' order."""
    found = [match for cell in header if (match := _PLACEHOLDER.fullmatch(cell))]
    if len(found) < len(header) or any(map(known, header)):
        return False
    numbers = [int(match[1][:9]) for match in found if match[1]]
    return numbers == list(range(numbers[0], numbers[0] + len(numbers))) if numbers else True
