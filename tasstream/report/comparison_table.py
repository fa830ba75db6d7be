"""Comparisons with thermocouples as tables: for people, and for spreadsheets."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from tasstream.analysis.comparison import AGREEMENT_SD, Comparison
from tasstream.formats.text import printable
from tasstream.report.survey import place_in_words

HEADINGS = ("name", "place", "reading (K)", "field (K)", "difference (K)", "rms (K)", "verdict")
_MOSTLY_VALID = 0.9
_FIGURES = ("reference_K", "field_K", "field_sd_K", "difference_K", "difference_sd_K")


def shown_rows(comparisons: Sequence[Comparison]) -> list[list[str]]:
    """Under `HEADINGS`."""
    return [
        [
            printable(each.thermocouple.name),
            place_in_words(each.thermocouple.place),
            _kelvin(each.reference_K, each.thermocouple.sd_K),
            _kelvin(each.field_K, each.field_sd_K),
            _kelvin(each.difference_K, each.difference_sd_K, "+"),
            _kelvin(each.rms_difference_K),
            each.verdict,
        ]
        for each in comparisons
    ]


def as_text(comparisons: Sequence[Comparison]) -> str:
    rows = [list(HEADINGS), *shown_rows(comparisons)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join([*lines, conclusion(comparisons)])


def conclusion(comparisons: Sequence[Comparison]) -> str:
    compared = [each for each in comparisons if not each.obstacle]
    if not compared:
        return (
            "Nothing could be compared. Places are in cm unless their heading says otherwise. "
            "Times are UTC, or seconds after the first frame; --offset-s shifts them."
        )
    mean_K = sum(each.difference_K for each in compared) / len(compared)
    words = f"Compared: {len(compared)} of {len(comparisons)}."
    words += f" On average the field less the reading is {mean_K:+z.0f} K."
    if judged := [each for each in compared if each.difference_sd_K > 0]:
        agreeing = sum(each.verdict == "agrees" for each in judged)
        words += f" Within {AGREEMENT_SD} standard deviations: {agreeing} of {len(judged)}."
    for each in compared:
        if each.valid_share < _MOSTLY_VALID:
            name = printable(each.thermocouple.name)
            words += f" At {name} only {each.valid_share:.0%} of the fields are valid."
    return words


def csv_rows(comparisons: Sequence[Comparison]) -> Iterator[list[Any]]:
    figures = [*_FIGURES, "rms_difference_K"]
    yield [
        "name",
        "x_cm",
        "y_cm",
        "beam",
        "reference_sd_K",
        *figures,
        "readings",
        "frames",
        "verdict",
    ]
    for each in comparisons:
        place = each.thermocouple.place
        yield [
            each.thermocouple.name,
            *(["", "", place] if isinstance(place, int) else [*place, ""]),
            round(each.thermocouple.sd_K, 3),
            *(round(getattr(each, name), 3) for name in figures),
            len(each.reference),
            each.frames,
            each.verdict,
        ]


def _kelvin(value: float, sd: float = math.nan, sign: str = "") -> str:
    if math.isnan(value):
        return "-"
    decimals = int(0 < sd < 3)
    return f"{value:{sign}z.{decimals}f}" + (f" ± {sd:.{decimals}f}" if sd > 0 else "")
