"""Dates and times as programs write them in tables."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

from tasstream.errors import UserError
from tasstream.formats.columns import TIME_UNITS

DAY_S = 86_400

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?:(?P<date>\d{1,4}[-./ ]\w{1,9}[-./ ]\d{2,4})[T ,_] ?)?"
    r"(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+|:\d{3})?|[.,]\d+)?)"
    r"(?P<half> ?[APap][Mm])? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
)
_DATES = (
    re.compile(r"(?P<year>\d{4})[-./](?P<month>\d\d?)[-./](?P<day>\d\d?)"),
    re.compile(r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})"),
    re.compile(r"(?P<day>\d\d?)[- ](?P<month>[A-Za-z]{3})[a-z]*[- ](?P<year>\d{4})"),
)
_DURATION = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?) ?([a-zµ]+)(?: ([\d:.]+))?")
_SLASHED = re.compile(r"(\d\d?)[-/](\d\d?)[-/](\d{4})")


def is_time(cell: str) -> bool:
    return ":" in cell and _TIME.fullmatch(cell) is not None


def is_time_of_day(cell: str) -> bool:
    """Whether a cell holds a time with no date."""
    return (found := _TIME.fullmatch(cell)) is not None and not found["date"]


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """In dates such as 14/03/2025; None unless a day past the 12th settles it."""
    found = [match for cell in cells if (match := _SLASHED.match(cell))]
    first, second = (any(int(match[part]) > 12 for match in found) for part in (1, 2))
    return first if first != second else None


def unix_time(cell: str, day_first: bool | None = None) -> float | None:
    """The time in a cell, which is UTC unless it names a zone; None for other cells.

    A time of day alone counts from midnight.
    """
    if not (found := _TIME.fullmatch(cell)):
        return None
    hour, rest = int(found["hour"]), re.sub(r":(?=\d{3})", ".", found["rest"]).replace(",", ".")
    if found["half"]:
        hour = hour % 12 + 12 * ("P" in found["half"].upper())
    try:
        if rest.count(":") < 2 and not found["date"]:
            if "." not in rest:
                raise ValueError  # hours and minutes, or minutes and seconds
            return 60 * hour + float(rest[1:])
        days, hour = (0, hour) if found["date"] else divmod(hour, 24)  # a stopwatch runs on
        zone = (found["zone"] or "").removesuffix("UTC").removesuffix("GMT")
        moment = datetime.fromisoformat(f"{_date(found['date'], day_first)}T{hour:02}{rest}{zone}")
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() + days * DAY_S
    except (ValueError, OverflowError):
        raise UserError(
            f"{cell!r:.40} is not a time that can be read in only one way; write it as "
            "2025-03-01T12:00:00.5Z or in seconds, or give --frame-rate"
        ) from None


def duration_s(cell: str) -> float | None:
    """From `0.25 sec`, as MATLAB writes a duration, or `0 days 00:00:00.25`, as pandas does."""
    found = _DURATION.fullmatch(cell)
    if not found or found[2] not in TIME_UNITS:
        return None
    rest_s = unix_time(found[3]) if found[3] else 0.0
    return None if rest_s is None else float(found[1]) * TIME_UNITS[found[2]] + rest_s


def _date(text: str | None, day_first: bool | None) -> str:
    """In ISO's form. 01/03/2025 is January in one country and March in another."""
    if text is None:
        return "1970-01-01"
    for form in _DATES:
        if found := form.fullmatch(text):
            month = found["month"].lower()
            number = _MONTHS.index(month) + 1 if month.isalpha() else int(month)
            return f"{found['year']}-{number:02}-{int(found['day']):02}"
    if (found := _SLASHED.fullmatch(text)) and (day_first is not None or found[1] == found[2]):
        day, month_number = (found[1], found[2]) if day_first else (found[2], found[1])
        return f"{found[3]}-{int(month_number):02}-{int(day):02}"
    raise ValueError
