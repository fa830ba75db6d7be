"""The rows that head a table: names in one or two tiers, units, and numbers that are names."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate, pairwise, zip_longest

from tasstream.formats import columns
from tasstream.formats.cells import is_value
from tasstream.formats.columns import spelling
from tasstream.formats.rows import Row, trimmed

_UNITS = {
    spelling(unit)
    for unit in (
        *columns.LENGTH_UNITS,
        *columns.WAVENUMBER_UNITS,
        *columns.TIME_UNITS,
        *columns.PRESSURE_UNITS,
        *("K", "eV", "V", "mV", "Volt", "Volts", "cm/molecule", "cm-2/atm", "ppm m"),
    )
}
_SMALL = re.compile(r"-?\d?(?:[.,]\d*)?(?:e-\d+|e\+?0+)?|nan", re.IGNORECASE)  # under ten
_UNITS_LABEL = re.compile(r"^units?\s*(?:[:=]\s*|$)", re.IGNORECASE)


def units_row(top: Sequence[Row], header: int) -> Row | None:
    """The row of units: below the header, where it may be a comment too, or just above it."""
    width = len(trimmed(top[header].cells))
    for index in (header + 1, header - 1, header + 2):
        if not 0 <= index < len(top) - 1 or not _holds_no_number(top[index].cells):
            continue
        row = top[index]
        if index == header + 1 and not row.comment:
            return row
        cells = _unit_cells(row.cells, width)
        if len(cells) == width and _mostly_units(cells):
            return row
    return None


def with_units(header: list[str], units: list[str]) -> list[str]:
    cells = _unit_cells(units, len(header))[: len(header)]
    bare = [unit[1:-1] if unit[:1] in ("(", "[") else unit for unit in cells]
    return [
        f"{name} ({unit})" if unit.strip("-") else name
        for name, unit in zip_longest(header, bare, fillvalue="")
    ]


def _unit_cells(cells: list[str], width: int) -> list[str]:
    """Less the word `units:` that may start the row."""
    first = _UNITS_LABEL.sub("", cells[0])
    if first != cells[0] and not first and len(trimmed(cells)) > width:
        cells, first = cells[1:], cells[1]
    return [first, *cells[1:width], *trimmed(cells[width:])]


def _holds_no_number(cells: list[str]) -> bool:
    """Among other units, `1` stands for none."""
    values = {cell for cell in cells if is_value(cell) and cell.strip("-")}
    return not values or (values == {"1"} and _mostly_units(cells))


def _mostly_units(cells: list[str]) -> bool:
    filled = [word for cell in cells if (word := spelling(cell))]
    return 2 * sum(word in _UNITS for word in filled) >= len(filled) > 0


def time_base(header: Row, below: Row) -> tuple[float, float] | None:
    """Rigol's oscilloscopes end the header with `Start,Increment`, and give both below it."""
    names, values = trimmed(header.cells), trimmed(below.cells)
    if list(map(spelling, names[-2:])) == ["start", "increment"] and len(values) == len(names):
        with suppress(ValueError):
            return float(values[-2].replace(",", ".")), float(values[-1].replace(",", "."))
    return None


def with_tiers_joined(top: list[Row]) -> list[Row]:
    """Where one row names features and the next their beams (or the reverse), one row of both.

    A name in the upper row may stand once for several columns, as in merged cells.
    """
    for index, (upper, lower) in enumerate(pairwise(top[:40])):
        names = trimmed(lower.cells)
        if len(names) < 6 or len(set(names)) == len(names) or len(upper.cells) > len(lower.cells):
            continue
        counts = Counter(names)
        above = upper.cells + [""] * (len(names) - len(upper.cells))
        spread = list(accumulate(above, _carried))
        pairs = [pair for pair in zip(spread, names, strict=False) if counts[pair[1]] > 1]
        pairs = [pair for pair in pairs if all(pair)]
        tiers = [len(set(tier)) for tier in zip(*pairs, strict=True)]
        crossed = len(pairs) >= 6 and min(tiers) > 1 and tiers[0] * tiers[1] == len(set(pairs))
        if crossed and len(set(pairs)) == len(pairs) and not _mostly_units(names):
            both = set(pairs)
            cells = [
                f"{over} {name}" if (over, name) in both else name or own
                for over, own, name in zip(spread, above, names, strict=False)
            ]
            return [*top[:index], lower._replace(cells=cells), *top[index + 2 :]]
    return top


def _carried(before: str, cell: str) -> str:
    return cell or before


def counts_columns(cells: list[str], first: int) -> bool:
    """Whether a row is 0, 1, 2 …, as pandas heads a bare array, or the same from another number."""
    filled = trimmed(cells[1:] if cells[0] == "" else cells)
    return len(filled) > 1 and all(cell == str(i) for i, cell in enumerate(filled, first))


def names_by_numbers(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row with numbers is a header: of column numbers, beam numbers or wavenumbers."""
    places = [index for index, cell in enumerate(row.cells) if is_value(cell)]
    cells = [row.cells[index] for index in places]
    if len(cells) > 4 and (counts_columns(cells, 0) or counts_columns(cells, 1)):
        return True
    under = [other.cells[i] for other in below for i in places if i < len(other.cells)]
    if not (under := list(filter(None, under))):
        return False
    if len(set(cells)) > 4 and all(cell.isdecimal() for cell in cells):
        return not any(cell.isdecimal() for cell in under)
    spectral = all(re.fullmatch(r"[1-9]\d{3,4}(?:[.,]\d+)?", cell) for cell in cells)
    return spectral and all(_SMALL.fullmatch(cell) for cell in under)


def names_columns(rows: Sequence[Row], width: int) -> bool:
    """Whether the first of these rows, which end with the first row of numbers, is the header."""
    first, *between, _ = rows
    cells = trimmed(first.cells)
    if between and not (len(cells) >= width - 1 and _mostly_units(between[0].cells)):
        return False
    if first.comment:  # only names such as b0, b1, which no sentence is made of
        numbered = sum(any(map(str.isdigit, cell)) for cell in cells)
        return len(cells) == width and 4 * numbered >= 3 * width
    return len(cells) >= max(2, width - 1)
