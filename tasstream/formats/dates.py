"""Frames' times as dates."""

from datetime import UTC, datetime

_UNIX_TIMES = (1e8, 1e10)  # others count from some start of the instrument's own


def is_unix_time(t: float) -> bool:
    return _UNIX_TIMES[0] < t < _UNIX_TIMES[1]


def iso_time(t: float) -> str:
    """As in 2025-03-01T12:00:00.250000Z; empty for a time that is no date."""
    return f"{datetime.fromtimestamp(t, UTC):%Y-%m-%dT%H:%M:%S.%fZ}" if is_unix_time(t) else ""


def time_in_words(t: float) -> str:
    return f"{iso_time(t)[:-4].replace('T', ' ')} UTC" if is_unix_time(t) else f"t = {t:g} s"
