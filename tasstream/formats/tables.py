"""Small tables with named columns, as spreadsheets, MATLAB, LabVIEW and people save them.

table = read_table(path, [Column("r", ("radius",), LENGTH_UNITS), Column("T")])
table["r"]  # a list of floats, in cm
"""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tasstream.errors import UserError
from tasstream.formats import titles
from tasstream.formats.cells import Numbers, is_value
from tasstream.formats.columns import LENGTH_UNITS, Column, spelling
from tasstream.formats.sheet import Row, Sheet
from tasstream.formats.text import require_file

__all__ = ["LENGTH_UNITS", "Column", "Columns", "Repeats", "read_table", "unit_factors"]

log = logging.getLogger(__name__)

MAX_TABLE_BYTES = 16 * 2**20
_UNIT_IN_TITLE = re.compile(r"(?:\bin |\bunits?\W+|[(\[])(\w+)\b(?![-^/⁻])", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """What a table held: `table[name]` is a list of finite floats in our units, or of texts."""

    path: Path
    rows: list[int]  # where each entry stands in the file, for messages
    values: dict[str, list[Any]]
    title: Sequence[str] = ()  # the rows above the header

    def __getitem__(self, name: str) -> list[Any]:
        return self.values[name]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def error(self, entry: int, cause: str) -> UserError:
        return UserError(f"{self.path}, row {self.rows[entry]}: {cause}")


class Repeats:
    """Warns of the first row that repeats another, in a table whose strengths add.

    The row still counts, since the two lines of a doublet may agree in every column.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._seen: dict[tuple[str, ...], int] | None = {}

    def check(self, number: int, cells: Sequence[str]) -> None:
        if (
            self._seen is not None
            and (first := self._seen.setdefault(tuple(cells), number)) != number
        ):
            log.warning(
                "%s: row %d repeats row %d, so that line's strength counts twice; remove one, "
                "unless they are a doublet",
                self._path,
                number,
                first,
            )
            self._seen = None


def read_table(path: Path, *layouts: Sequence[Column], max_rows: int = 100_000) -> Columns:
    """The columns of the first layout that the header fits; other columns are passed over.

    A table with no header must have just the first layout's required columns, in their order.
    """
    require_file(path, MAX_TABLE_BYTES)
    sheet = Sheet(path, lambda cell: any(c.matches(cell) for layout in layouts for c in layout))
    places = _place(sheet, layouts)
    factors = unit_factors(sheet, places)
    numbers = sheet.numbers([index for index, column in places.items() if not column.text])
    title = list(map(sheet.text, sheet.title))
    table = Columns(path, [], {column.name: [] for column in places.values()}, title)
    filled = [i for row in sheet.sample for i, cell in enumerate(row.cells) if is_value(cell)]
    filled += [index for index, column in places.items() if column.required or not column.text]
    needed = min(max(filled) + 1, sheet.width)
    repeats = Repeats(path) if any(column.adds for column in places.values()) else None
    for row in sheet.rows(needed, named_first=0 not in places or places[0].text):
        if len(table.rows) == max_rows:
            raise sheet.error(row, f"over the limit of {max_rows} rows; is it the right file?")
        table.rows.append(row.number)
        if repeats:
            repeats.check(row.number, row.cells[sheet.indexed :])
        for index, column in places.items():
            value = _value(sheet, row, index, column, numbers)
            table[column.name].append(value if column.text else _scaled(value, factors[index]))
    return table


def _place(sheet: Sheet, layouts: Sequence[Sequence[Column]]) -> dict[int, Column]:
    required = [column for column in layouts[0] if column.required]
    wanted = ", ".join(column.name for column in required)
    if not sheet.header:
        if sheet.width != len(required):
            raise sheet.error(
                None, f"there are {sheet.width} columns and no header; add one that names {wanted}"
            )
        return dict(enumerate(required))
    for layout in layouts:
        found = [(sheet.find(column), column) for column in layout]
        if all(index is not None or not column.required for index, column in found):
            return {index: column for index, column in found if index is not None}
    missing = next(column for column in required if sheet.find(column) is None)
    present = ", ".join(f"{heading!r:.30}" for heading in sheet.header[:12])
    raise sheet.error(None, f"no column '{missing.name}' among {present}; name them {wanted}")


def unit_factors(sheet: Sheet, places: dict[int, Column]) -> dict[int, float]:
    """Each column's factor to our unit. A unit that is only hinted at is refused."""
    stated = {index: sheet.factor(column, index) for index, column in places.items()}
    for index, column in places.items():
        if stated[index] is not None or not column.units:
            continue
        mend = f"give each column its unit in the header, as in '{column.name} (UNIT)'"
        if any(places[i].units == column.units and f not in (None, 1) for i, f in stated.items()):
            raise sheet.error(None, f"has no unit, while a column like it has; {mend}", index)
        foreign = {spelling(unit) for unit, factor in column.units.items() if factor != 1}
        hints = [(row, _UNIT_IN_TITLE.findall(" ".join(row.cells))) for row in sheet.title]
        own = "|".join(re.escape(name).replace("_", ".") for name in (column.name, *column.aliases))
        subject = rf"\b(?:{own}|units?)\b|\b(?:energ|strength|intensit)\w*"
        for row in sheet.title:  # units such as cm-2/atm, which are more than one word
            hints.append(
                (row, [titles.stated_unit([sheet.text(row)], subject, column.units) or ""])
            )
        for i, heading in enumerate(sheet.header):
            if spelling(heading) in ("unit", "units"):
                hints += [(row, row.cells[i : i + 1]) for row in sheet.sample]
        for row, words in hints:
            if units := [word for word in words if spelling(word) in foreign]:
                raise sheet.error(row, f"speaks of {units[0]!r}, but the header does not; {mend}")
    return {index: factor or 1.0 for index, factor in stated.items()}


def _value(sheet: Sheet, row: Row, index: int, column: Column, numbers: Numbers) -> Any:
    cell = row.cells[index]
    if not cell and (column.required or not column.text):
        raise sheet.error(row, "is empty; fill it in, or remove the row", index)
    if column.text:
        return numbers.name(cell)
    try:
        value = numbers.number(cell)
    except UserError as error:
        raise sheet.error(row, str(error), index) from None
    if not math.isfinite(value):
        raise sheet.error(row, f"{cell!r:.40} is not a finite number; give one", index)
    return value


def _scaled(value: float, factor: float) -> float:
    """Rounded, so that 48.75 mm is the very number that 4.875 cm is."""
    return value if factor == 1 else float(f"{value * factor:.15g}")
