"""The rows of a table in a text file, and the delimiter between their cells."""

import contextlib
import csv
import re
from collections.abc import Generator, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from tasstream.errors import UserError
from tasstream.formats.cells import is_value
from tasstream.formats.text import read_lines

SAMPLE_LINES = 300
CELLS_JUDGED = 24  # of a row, to tell what kind of row it is
_MAX_CELL_LINES = 20
_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV|DIV/0!|NUM!|VALUE!|NAME\?|REF!|#{3})|%|//)+\s*")


class Row(NamedTuple):
    number: int  # of its line in the file, from 1
    cells: list[str]
    comment: str = ""  # the mark that it starts with, and the space after that


def text_rows(path: Path, delimiter: str) -> Generator[Row, None, None]:
    """Every row that holds anything."""
    with contextlib.closing(read_lines(path)) as file:
        lines = enumerate(file, 1)
        for number, line in lines:
            mark = _COMMENT.match(line)
            text = line[mark.end() :] if mark else line
            cells, unclosed = _cells(text, delimiter)
            if unclosed and not mark and not (cells := _close_quote(text, delimiter, lines)):
                raise UserError(f'{path}, row {number}: a quote (") is never closed; remove it')
            if any(cells):
                yield Row(number, cells, mark[0].lstrip() if mark else "")


def row_of_cells(number: int, cells: list[str]) -> Row:
    """A row whose cells are already apart. Its first may start with a comment mark."""
    mark = _COMMENT.match(cells[0])
    return (
        Row(number, [cells[0][mark.end() :], *cells[1:]], mark[0]) if mark else Row(number, cells)
    )


def _close_quote(text: str, delimiter: str, lines: Iterator[tuple[int, str]]) -> list[str]:
    """The cells of a row with a line break inside a quoted cell; none if it stays open."""
    for _, more in islice(lines, _MAX_CELL_LINES):
        if '"' not in more and count_values(_cells(more, delimiter)[0]) > 1:
            break  # a row of its own, which a stray quote would swallow
        text += " " + more
        cells, unclosed = _cells(text, delimiter)
        if not unclosed:
            return cells
    return []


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
            if len(lines) == SAMPLE_LINES:
                break
    return lines


def choose_delimiter(path: Path) -> str:
    """The one that finds two or more numbers in the most lines."""
    lines = _first_lines(path)
    tables = {
        delimiter: [line for line in lines if count_values(_cells(line, delimiter)[0]) > 1]
        for delimiter in "\t;|, "
    }
    best = max("\t;|,", key=lambda delimiter: len(tables[delimiter]))
    spaced = [line.split()[1:-1] or line.split()[1:] for line in tables[best]]
    widths = {line.count(",") for line in tables[best]}
    headed = any(
        line.count(",") in widths
        and (" " not in line.strip() or (", " not in line and line not in tables[","]))
        for line in lines
    )
    if best == "," and not headed and all(cells and all(map(is_value, cells)) for cells in spaced):
        return " "  # its commas are decimal marks
    return best if tables[best] else " "


def count_values(cells: list[str]) -> int:
    return sum(map(is_value, islice(filter(None, cells), CELLS_JUDGED)))


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
