"""Numbers as people and programs write them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from tasstream.errors import UserError
from tasstream.formats.times import is_time
from tasstream.model.arrays import Floats

_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "#n/a", "#nv", "#div/0!"}
_MISSING |= {"#num!", "#value!", "+nan", "nat", "<na>", "<missing>", "<undefined>", "---"}
_MISSING |= {"#zahl!", "#wert!", "n.a.", "#n/d", "qnan", "nanq", "nans"}
_WINDOWS_NAN = re.compile(r"[-+]?(?:nan\(\w*\)|1[.,]#(?:ind|qnan|snan|io|qo|j|r)\d*(?:e\+0+)?)")
_WINDOWS_INFINITY = re.compile(r"[-+]?(?:1[.,]#inf\d*(?:e\+0+)?|∞)")
_INFINITE = {"inf", "+inf", "-inf", "infinity", "-infinity"}
_TIDY = str.maketrans("−–dD", "--ee")
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_PLAIN = re.compile(rf"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+){_EXPONENT}")
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}([.,'’ \xa0\u202f])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?"
)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or _WINDOWS_NAN.fullmatch(cell.lower()) is not None


def _is_infinite(cell: str) -> bool:
    return cell.lower() in _INFINITE or _WINDOWS_INFINITY.fullmatch(cell.lower()) is not None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a time, or a word that stands for a missing number."""
    tidy = cell.translate(_TIDY)
    if _PLAIN.fullmatch(tidy) or _GROUPED.fullmatch(tidy) or is_time(cell):
        return True
    return bool(cell) and (is_missing(cell) or _is_infinite(cell))


def _meanings(cell: str) -> dict[str, float]:
    """What a cell would mean under each decimal mark that can read it."""
    cell = cell.translate(_TIDY)
    spellings = [cell] if _PLAIN.fullmatch(cell) else []
    meanings = {}
    grouped = _GROUPED.fullmatch(cell)
    for mark, other in (".,", ",."):
        ungrouped = [cell.replace(grouped[1], "")] if grouped and grouped[1] != mark else []
        for text in spellings + ungrouped:
            if other not in text:
                meanings[mark] = float(text.replace(",", "."))
    return meanings


class Numbers:
    """Reads cells with the decimal mark that a sample of the table's numbers shows.

    `1,234` alone may be one and a bit or over a thousand. It is read only if the sample settles it.
    """

    def __init__(self, sample: Iterable[str], delimiter: str) -> None:
        cells = {cell: meanings for cell in set(sample) if (meanings := _meanings(cell))}
        marks = {next(iter(meanings)) for meanings in cells.values() if len(meanings) == 1}
        if not marks and any("," in cell for cell in cells):
            if delimiter == ";" or all("," in cell for cell in cells):
                marks = {","}
        elif not marks:
            marks = {"."}
        self._mark = marks.pop() if len(marks) == 1 else None
        self._grouping = any(
            len(meanings) == 1 and not _PLAIN.fullmatch(cell.translate(_TIDY))
            for cell, meanings in cells.items()
        )

    def number(self, cell: str) -> float:
        """NaN for an empty cell or a word such as `#N/A`."""
        if is_missing(cell):
            return math.nan
        if _is_infinite(cell):
            return -math.inf if cell[0] == "-" else math.inf
        meanings = _meanings(cell)
        if len(set(meanings.values())) == 1:
            return meanings.popitem()[1]
        if not meanings:
            raise UserError(f"{cell!r:.40} is not a number; write it as in -1.25 or 3e-22")
        if self._mark and (self._mark in cell or self._grouping):
            return meanings[self._mark]
        raise UserError(
            f"{cell!r} may be {meanings['.']:g} or {meanings[',']:g}; save the table with one "
            "decimal mark and no thousands separators"
        )

    def quickly(self, cells: Sequence[str]) -> Floats | None:
        """Many plain numbers at once, or None if they need `number`."""
        joined = "\n".join(cells)
        if not self._mark or "_" in joined or (self._mark == "," and "." in joined):
            return None
        try:
            plain = joined.replace(self._mark, ".").split("\n")
            return np.array(plain, dtype=np.float64) if len(plain) == len(cells) else None
        except ValueError:
            return None

    def name(self, cell: str) -> str:
        """Text, less the decimal comma that a spreadsheet gives to a name such as 7185.60."""
        if self._mark != "." and "," in cell and "," in _meanings(cell):
            return re.sub(r"[.'’\s]", "", cell).replace(",", ".")
        return " ".join(cell.split())
