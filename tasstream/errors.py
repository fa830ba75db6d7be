"""The error that a user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(ValueError):
    """Bad input. The text names the cause and the mend; commands print it and exit with 2."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Advice for a name that is not among `known`: the nearest one, or all of them."""
    by_lower = {name.lower(): name for name in known}
    if close := get_close_matches(word.lower(), by_lower, n=1):
        return f"did you mean '{by_lower[close[0]]}'?"
    return f"choose from {', '.join(by_lower.values())}"
