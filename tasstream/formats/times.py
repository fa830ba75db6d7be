"""Dates and times as programs write them in tables."""

import re
from datetime import UTC, datetime

from tasstream.errors import UserError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?:(?P<date>\d{1,4}[-./ ]\w{1,9}[-./ ]\d{2,4})[T ] ?)?"
    r"(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)"
    r"(?P<half> ?[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?"
)
_DATES = (
    re.compile(r"(?P<year>\d{4})[-./](?P<month>\d\d?)[-./](?P<day>\d\d?)"),
    re.compile(r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})"),
    re.compile(r"(?P<day>\d\d?)[- ](?P<month>[A-Za-z]{3})[a-z]*[- ](?P<year>\d{4})"),
)


def is_time(cell: str) -> bool:
    return ":" in cell and _TIME.fullmatch(cell) is not None


def unix_time(cell: str) -> float | None:
    """The time in a cell, which is UTC unless it names a zone; None for other cells.

    A time of day alone counts from midnight.
    """
    if not (found := _TIME.fullmatch(cell)):
        return None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * ("P" in found["half"])
    try:
        if not found["date"] and found["rest"].count(":") < 2:
            raise ValueError  # hours and minutes, or minutes and seconds
        zone = (found["zone"] or "").removesuffix("UTC")
        moment = datetime.fromisoformat(f"{_date(found['date'])}T{hour:02}{found['rest']}{zone}")
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise UserError(
            f"{cell!r:.40} is not a time that can be read in only one way; write it as "
            "2025-03-01T12:00:00.5Z or in seconds, or give --frame-rate"
        ) from None


def _date(text: str | None) -> str:
    """In ISO's form. 01/03/2025 is refused: it is January in one country and March in another."""
    if text is None:
        return "1970-01-01"
    for form in _DATES:
        if found := form.fullmatch(text):
            month = found["month"].lower()
            number = _MONTHS.index(month) + 1 if month.isalpha() else int(month)
            return f"{found['year']}-{number:02}-{int(found['day']):02}"
    raise ValueError
