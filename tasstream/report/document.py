"""The parts that a report is made of, and the HTML file that holds them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from itertools import islice
from typing import ClassVar

import jinja2

from tasstream.formats.text import printable

MOST_ROWS = 40  # of a list that can be of any length


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str


@dataclass(frozen=True)
class Cautions:
    kind: ClassVar[str] = "cautions"
    lines: Sequence[str]


@dataclass(frozen=True)
class Facts:
    kind: ClassVar[str] = "facts"
    entries: Sequence[tuple[str, Sequence[str]]]  # labels, each with its lines


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnote: str = ""

    @classmethod
    def of_first(
        cls, headings: Sequence[str], rows: Iterable[Sequence[str]], count: int, rest: str
    ) -> "Table":
        """The first of `count` rows; `rest` says where to find the others."""
        footnote = f"And {count - MOST_ROWS} more: {rest}." if count > MOST_ROWS else ""
        return cls(headings, list(islice(rows, MOST_ROWS)), footnote)


@dataclass(frozen=True)
class Picture:
    kind: ClassVar[str] = "picture"
    address: str
    caption: str


Part = Paragraph | Cautions | Facts | Table | Picture


def render(title: str, subtitle: str, sections: dict[str, list[Part]]) -> str:
    """All text is escaped, and a section without parts is left out."""
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda text: text if str(text).isprintable() else printable(text),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = files("tasstream.report").joinpath("document.html").read_text("utf-8")
    filled = {heading: parts for heading, parts in sections.items() if parts}
    return environment.from_string(template).render(title=title, subtitle=subtitle, sections=filled)
