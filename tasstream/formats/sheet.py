"""Finding the delimiter, header and rows of a table in a text file."""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from tasstream.errors import UserError
from tasstream.formats.cells import Numbers, is_value
from tasstream.formats.columns import Column
from tasstream.formats.text import read_lines

MAX_COLUMNS = 2**16 + 16
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 2**17
_CELLS_JUDGED = 24  # of a row, to tell what kind of row it is
_MAX_CELL_LINES = 20
_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV|DIV/0!|NUM!|VALUE!|NAME\?|REF!|#{3})|%|//)+\s*")
_PLACEHOLDER = re.compile(r"(?:var|column|col|untitled|v|)[ _]?\d*", re.IGNORECASE)


class Row(NamedTuple):
    number: int  # of its line in the file, from 1
    cells: list[str]
    comment: str = ""  # the mark that it starts with, and the space after that


class Sheet:
    """A table's layout, judged from its first rows. `rows` then reads it piece by piece.

    The header is the row with the most cells that `known` accepts, or else the row of words just
    above the numbers. `header` is empty where there is none, or only `Var1, Var2` and the like.
    """

    def __init__(self, path: Path, known: Callable[[str], bool]) -> None:
        self.path = path
        self.delimiter = _choose_delimiter(_first_lines(path))
        with contextlib.closing(self._split()) as rows:
            top = list(_some(rows))
        heading, start = self._find_header(top, known)
        self.header = _trimmed(heading.cells) if heading else []
        self.header_number = heading.number if heading else 0
        self.title = [row for row in top[:start] if row is not heading]
        self._repeated = self.header
        body = [row for row in top[start:] if not row.comment]
        if self.header and len(body) > 1 and _holds_units(body[0].cells):
            self.header = _with_units(self.header, body.pop(0).cells)
        if not body:
            raise UserError(f"{path}: found no rows of numbers; is it the right file?")
        self._first = top[start].number if top[start].comment else body[0].number
        self.sample = [row for row in body if _trimmed(row.cells) != self._repeated]
        self.width = len(self.header) or max(len(_trimmed(row.cells)) for row in body)
        if self.width > MAX_COLUMNS:
            raise UserError(f"{path}: {self.width} columns is over the limit of {MAX_COLUMNS}")
        self.indexed = self.header[:1] == [""]  # pandas heads its row numbers with nothing
        if all(_PLACEHOLDER.fullmatch(cell) and not known(cell) for cell in self.header):
            self.header = []

    def _find_header(self, top: list[Row], known: Callable[[str], bool]) -> tuple[Row | None, int]:
        """The header, and the place in `top` where the rows below it start."""
        scores = [
            sum(map(known, {*judged})) if not all(map(is_value, filter(None, judged))) else 0
            for judged in (row.cells[:_CELLS_JUDGED] for row in top)
        ]
        data = [i for i, row in enumerate(top) if not row.comment and _is_data(row.cells)]
        if not data:
            raise UserError(f"{self.path}: found no rows of numbers; is it the right file?")
        width = Counter(len(_trimmed(top[i].cells)) for i in data).most_common(1)[0][0]
        named = [
            i
            for i, score in enumerate(scores[: data[-1]])
            if score > 1 or (score and i <= data[0] and len(_trimmed(top[i].cells)) >= width)
        ]
        if named:  # of equals, the last above the numbers; a comment only if nothing else
            best = max(named, key=lambda i: (scores[i], i <= data[0], not top[i].comment, -i))
            if best <= data[0] or not all(map(is_value, _trimmed(top[data[0]].cells))):
                return top[best], best + 1
        first = data[0]
        if _counts_columns(top[first].cells):
            if width <= 4:
                raise self.error(top[first], "may be column numbers or data; add a header of names")
            return top[first], first + 1
        above = top[first - 1] if first else None
        if above and not above.comment and len(_trimmed(above.cells)) >= max(2, width - 1):
            return above, first
        return None, first

    def rows(self, optional_from: int | None = None, named_first: bool = False) -> Iterator[Row]:
        """The rows below the header, each of `width` cells.

        A row may end at column `optional_from`. With `named_first`, the first column holds names,
        so that `#1` may be one.
        """
        least = self.width if optional_from is None else optional_from
        for row in self._split():
            cells = row.cells
            if row.number < self._first or _trimmed(cells) == self._repeated:
                continue
            if row.comment:
                if named_first and len(cells) >= least and _is_data(cells) and row.comment == "#":
                    raise self.error(
                        row, "may be a comment or a name; put a space after #, or quote the name"
                    )
                continue
            if len(cells) < least or any(cells[self.width :]):
                raise self.error(row, self._wrong_width(len(_trimmed(cells))))
            yield Row(row.number, (cells + [""] * (self.width - len(cells)))[: self.width])

    def _wrong_width(self, count: int) -> str:
        cause = f"has {count} cell{'s' * (count != 1)}, but the table has {self.width} columns"
        if count > self.width and self.delimiter == ",":
            return f"{cause}; with decimal commas, separate the cells by semicolons or tabs"
        return f"{cause}; mend the row, or start it with # if it is a note"

    def find(self, column: Column) -> int | None:
        """The index of a column in the header."""
        found = [i for i, heading in enumerate(self.header) if column.matches(heading)]
        if len(found) > 1:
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

    def _split(self) -> Generator[Row, None, None]:
        """Every row that holds anything."""
        with contextlib.closing(read_lines(self.path)) as file:
            lines = enumerate(file, 1)
            for number, line in lines:
                mark = _COMMENT.match(line)
                text = line[mark.end() :] if mark else line
                cells, unclosed = _cells(text, self.delimiter)
                if unclosed and not mark:
                    cells = self._close_quote(number, text, lines)
                if any(cells):
                    yield Row(number, cells, mark[0].lstrip() if mark else "")

    def _close_quote(self, number: int, text: str, lines: Iterator[tuple[int, str]]) -> list[str]:
        """The cells of a row with a line break inside a quoted cell."""
        for _, more in islice(lines, _MAX_CELL_LINES):
            if '"' not in more and _values(_cells(more, self.delimiter)[0]) > 1:
                break  # a row of its own, which a stray quote would swallow
            text += " " + more
            cells, unclosed = _cells(text, self.delimiter)
            if not unclosed:
                return cells
        raise UserError(f'{self.path}, row {number}: a quote (") is never closed; remove it')


def _cells(line: str, delimiter: str) -> tuple[list[str], bool]:
    """A line's cells, and whether the last is in quotes that stay open."""
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
        if delimiter == " " and ("(" in line or "[" in line):
            cells = re.findall(r"\S+(?: [(\[][^()\[\]]{1,40}[)\]])?", line)  # as in "x0 (mm)"
        return [cell.strip() for cell in cells], False
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line], False
    return [cell.strip() for cell in cells], cells[-1].endswith("\n")


def _first_lines(path: Path) -> list[str]:
    lines: list[str] = []
    with contextlib.closing(read_lines(path)) as file:
        for line in file:
            if line.strip(" \t,;") and not _COMMENT.match(line):
                lines.append(line[:1000])
            if len(lines) == _SAMPLE_LINES:
                break
    return lines


def _some(rows: Iterator[Row]) -> Iterator[Row]:
    """The first rows: enough to pass a long title, and few where they are very wide."""
    size = 0
    for count, row in enumerate(islice(rows, _SAMPLE_LINES)):
        yield row
        size += sum(map(len, row.cells)) + len(row.cells)
        if size > _SAMPLE_CHARACTERS and count > 3:
            return


def _choose_delimiter(lines: list[str]) -> str:
    """The one that finds two or more numbers in the most lines."""
    tables = {
        delimiter: [line for line in lines if _values(_cells(line, delimiter)[0]) > 1]
        for delimiter in "\t;|, "
    }
    best = max("\t;|,", key=lambda delimiter: len(tables[delimiter]))
    spaced = [line.split()[1:-1] or line.split()[1:] for line in tables[best]]
    if best == "," and all(cells and all(map(is_value, cells)) for cells in spaced):
        return " "  # its commas are decimal marks
    return best if tables[best] else " "


def _values(cells: list[str]) -> int:
    return sum(map(is_value, islice(filter(None, cells), _CELLS_JUDGED)))


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return _values(filled) > 1 or (len(filled) == 1 and filled[0][-1].isdigit() and _number(filled))


def _number(cells: list[str]) -> bool:
    return is_value(cells[0]) and ":" not in cells[0]


def _counts_columns(cells: list[str]) -> bool:
    """Whether a row is 0, 1, 2 …, as pandas heads a bare array."""
    filled = _trimmed(cells[1:] if cells[0] == "" else cells)
    return len(filled) > 1 and all(cell == str(i) for i, cell in enumerate(filled))


def _holds_units(cells: list[str]) -> bool:
    return not any(is_value(cell) and cell.strip("-") for cell in cells)


def _with_units(header: list[str], units: list[str]) -> list[str]:
    bare = [unit[1:-1] if unit[:1] in "([" else unit for unit in units] + [""] * len(header)
    return [
        f"{name} ({unit})" if unit.strip("-") else name
        for name, unit in zip(header, bare, strict=False)
    ]


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
