"""The parts of a report, and how they are worded."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from tasstream.formats.text import printable

_MOST_LISTED = 12


@dataclass
class Section:
    title: str
    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # each with its cause and its mend


def format_report(sections: Sequence[Section]) -> str:
    lines = []
    for section in sections:
        lines += [printable(section.title), *(f"  {printable(f)}" for f in section.facts), ""]
    warnings = [warning for section in sections for warning in section.warnings]
    for warning in warnings:
        lines.append(textwrap.fill(f"warning: {printable(warning)}", 100, subsequent_indent="  "))
    count = f"{len(warnings) or 'no'} warning{'s' * (len(warnings) != 1)}"
    return "\n".join([*lines, f"The instrument is valid, with {count}."])


def name_beams(indices: Iterable[int]) -> str:
    """As in `beam 3` or `beams 0-7, 12`."""
    numbers = sorted(map(int, indices))
    spans: list[list[int]] = []
    for number in numbers:
        if spans and spans[-1][1] == number - 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    words = [f"{low}-{high}" if low < high else str(low) for low, high in spans[:_MOST_LISTED]]
    more = " and more" * (len(spans) > _MOST_LISTED)
    return f"beam{'s' * (len(numbers) > 1)} {', '.join(words)}{more}"


def align(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows as lines: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
