"""What the text above a table states: `Pressure: 2 bar`, `time in ms`."""

import re
from collections.abc import Iterable, Iterator, Mapping

from tasstream.formats.columns import spelling

_NOTES = {"comment", "comments", "note", "notes", "remark", "remarks", "description"}
_QUANTITY = re.compile(
    r"([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)\s*[(\[]?([^\s\d()\[\]:.,/-]*)[)\]]?"
)
_STATEMENT = re.compile(r"([^\W\d][^:=]{0,60}?)\s*[:=]\s*(.{1,200})")
_BARE_STATEMENT = re.compile(r"([^\W\d][^\d:=]{0,60}?) (\d[\d.,]* ?[^\W\d]*)")
_LIST = re.compile(r"(?:features|lines|wavenumbers|wavelengths)\b", re.IGNORECASE)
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
        if _LIST.match(whole):
            pairs = [(whole.split()[0].strip(":="), re.sub(r"^\w+\W*", "", whole))]
        elif len(cells) in (2, 3) and not re.search(r"[:=]\s*\S", cells[0]) and "=" not in whole:
            pairs = [(cells[0].rstrip(": "), " ".join(cells[1:]))]
        else:
            found = (
                _STATEMENT.fullmatch(clause) or _BARE_STATEMENT.fullmatch(clause)
                for clause in _clauses(cells)
            )
            pairs = [(match[1], match[2]) for match in found if match]
        for name, text in pairs:
            if quantity := _QUANTITY.fullmatch(text.strip()):
                yield name, float(quantity[1].replace(",", ".")), quantity[2]
            else:
                yield name, text.strip(), ""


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
    known = {spelling(unit) for unit in units}
    for title in titles:
        for clause in _NEXT_CLAUSE.split(title):
            if not (found := re.search(subject, clause.strip(), re.IGNORECASE)):
                continue
            words = re.findall(r"per \w+|[^\s,;:=()\[\]]+", clause.strip()[found.end() :])
            for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
                valued = any(re.fullmatch(r"[\d.eE+-]+", other) for other in (before, after))
                if spelling(word) in known and not valued:
                    return str(word.rstrip("."))
    return None
