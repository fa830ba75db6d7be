"""What the text above a table states: `Pressure: 2 bar`, `time in ms`."""

import re
from collections.abc import Iterable, Iterator, Mapping

from tasstream.formats.columns import (
    PRESSURE_UNITS,
    WAVENUMBER_UNITS,
    known_factor,
    plain_reciprocals,
    spelling,
)

_NOTES = {"comment", "comments", "note", "notes", "remark", "remarks", "description"}
_QUANTITY = re.compile(
    r"([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)\s*[(\[]?([^\s\d()\[\]:.,/-]*)[)\]]?"
)
_ABSOLUTE = re.compile(r" ?\(?abs(?:olute)?\.?\)?$")
_SHOT = re.compile(r"\b(?:shot|run|test|case) #?\d+\b", re.IGNORECASE)  # its number is no value
_WORD = re.compile(r"(?:(?:1e|10\^)-?\d\d? |per |inverse )?[^\s,;:=()\[\]]+")
_STATEMENT = re.compile(r"([^\W\d][^:=]{0,60}?)\s*[:=]\s*(.{1,200})")
_BARE_STATEMENT = re.compile(r"([^\W\d][^\d:=]{0,60}?) (\d[\d.,]* ?[^\W\d]*)")
_LIST = re.compile(
    r"(?:features|lines|wavenumbers|wavelengths|(?:feature|line)[ _](?:order|names))\b", re.I
)
_NEXT_CLAUSE = re.compile(r"[;,](?=\s*[^\s,;]+\s+[^\s,;])| and ")  # a lone word is none
_NEXT_STATEMENT = re.compile(r"\s*[;,]\s+|(?<=\S)\s+(?=[^\W\d]\w*\s*=)")


def is_note(heading: str) -> bool:
    return spelling(heading) in _NOTES


def statements(rows: Iterable[list[str]]) -> Iterator[tuple[str, float | str, str]]:
    """The name, value and unit in each `name: value`, `name = value`, or two or three cells."""
    for row in rows:
        cells = [cell[:300] for cell in row[:40] if cell]
        if not cells:
            continue
        cells[0] = cells[0].lstrip("; ")
        whole = " ".join(cells)
        if listing := _LIST.match(whole):
            pairs = [(listing[0], re.sub(r"^\W*", "", whole[listing.end() :]))]
        elif len(cells) in (2, 3) and not re.search(r"[:=]\s*\S", cells[0]) and "=" not in whole:
            pairs = [(cells[0].rstrip(": "), " ".join(cells[1:]))]
        else:
            found = (
                _STATEMENT.fullmatch(clause) or _BARE_STATEMENT.fullmatch(clause)
                for clause in _clauses(cells)
            )
            pairs = [(match[1], match[2]) for match in found if match]
        for name, text in pairs:
            value, unit = quantity(text) or (text.strip(), "")
            yield name, value, unit


def quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit in a text such as `2.5 bar`."""
    found = _QUANTITY.fullmatch(_ABSOLUTE.sub("", text.strip()))
    return (float(found[1].replace(",", ".")), found[2]) if found else None


def states_conditions(text: str) -> bool:
    """Whether a remark gives a pressure, or another unit of readings than ours."""
    unit = stated_unit([text], "", WAVENUMBER_UNITS)
    pressures = (known_factor(word, PRESSURE_UNITS) for word in re.findall(r"\d ?(\w+)", text))
    return any(pressures) or bool(unit and known_factor(unit, WAVENUMBER_UNITS) != 1)


def _clauses(cells: list[str]) -> list[str]:
    """A delimiter may have cut a statement up, also at a decimal comma."""
    text = cells[0]
    for cell in cells[1:]:
        if text[-1:].isdigit() and re.match(r"\d+\b(?![:.])", cell):
            text += f",{cell}"
        else:
            text += f"; {cell}" if _STATEMENT.fullmatch(cell) else f" {cell}"
    return _NEXT_STATEMENT.split(text)


def stated_unit(titles: Iterable[str], subject: str, units: Mapping[str, float]) -> str | None:
    """The unit in a title such as `time in ms`, `t [ms]` or `Units: 1/m`.

    `subject` is a regular expression for the start of the clause. A clause that gives a value, as
    `time 20 ms` does, is about something else.
    """
    for title in titles:
        for clause in _NEXT_CLAUSE.split(plain_reciprocals(_SHOT.sub("", title))):
            if not (found := re.search(subject, clause.strip(), re.IGNORECASE)):
                continue
            words = _WORD.findall(clause.strip()[found.end() :])
            for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
                valued = any(re.fullmatch(r"[\d.eE+-]+", other) for other in (before, after))
                amount = word[0].isdigit() and " " in word and "m" not in word  # as in 1e-3 s
                if known_factor(word, units) and not (valued or amount):
                    return str(word.rstrip("."))
    return None
