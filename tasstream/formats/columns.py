"""The names and units by which a column of a table is known."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from tasstream.errors import UserError

# Each spelling's factor to our own unit, which stands first. Only letters and digits count.
LENGTH_UNITS = {"cm": 1.0, "mm": 0.1, "m": 100.0, "µm": 1e-4, "um": 1e-4, "in": 2.54, "inch": 2.54}
LENGTH_UNITS |= {"inches": 2.54} | {
    f"{prefix}{metre}{plural}": factor
    for prefix, factor in (("centi", 1.0), ("milli", 0.1), ("", 100.0))
    for metre in ("metre", "meter")
    for plural in ("", "s")
}
WAVENUMBER_UNITS = {"cm-1": 1.0, "1/cm": 1.0, "per cm": 1.0, "m-1": 0.01, "1/m": 0.01}
TIME_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "unix": 1.0, "unix s": 1.0, "utc": 1.0}
TIME_UNITS |= {"ms": 1e-3, "µs": 1e-6, "us": 1e-6, "ns": 1e-9, "min": 60.0}
PRESSURE_UNITS = {"atm": 1.0} | {
    unit: pascals / 101325
    for unit, pascals in {
        "Pa": 1, "hPa": 100, "kPa": 1e3, "MPa": 1e6, "mbar": 100, "bar": 1e5, "bara": 1e5,
        "Torr": 101325 / 760, "psi": 6894.757293, "psia": 6894.757293,
    }.items()
}  # fmt: skip

_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]\s*")


def spelling(text: str) -> str:
    """The letters and digits of a name in lower case: `X_0 [mm]` gives `x0mm`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def unit_factor(unit: str, units: Mapping[str, float]) -> float:
    for name, factor in units.items():
        if spelling(unit) == spelling(name):
            return factor
    mend = f"use one of {', '.join(list(units)[:8])}" if units else "this column has none"
    raise UserError(f"the unit {unit!r:.40} is not known here; {mend}")


@dataclass(frozen=True)
class Column:
    """A column that a table may hold. Letter case, spaces and punctuation do not count."""

    name: str
    aliases: tuple[str, ...] = ()
    units: Mapping[str, float] = field(default_factory=dict)  # factors to the first of them
    text: bool = False
    required: bool = True

    @cached_property
    def _spellings(self) -> dict[str, float | None]:
        names = [spelling(name) for name in (self.name, *self.aliases)]
        with_unit: dict[str, float | None] = {
            name + joint + spelling(unit): factor
            for name in names
            for joint in ("in", "")
            for unit, factor in self.units.items()
        }
        return with_unit | dict.fromkeys(names)

    def matches(self, heading: str) -> bool:
        """Whether the heading names this column, with any unit in brackets or a known one."""
        if spelling(heading) in self._spellings:
            return True
        parts = _BRACKETED.fullmatch(heading)
        return parts is not None and self._spellings.get(spelling(parts[1]), 0) is None

    def factor(self, heading: str) -> float | None:
        """From the heading's unit to ours, or None where it states no unit."""
        parts = _BRACKETED.fullmatch(heading)
        stated = self._spellings.get(spelling(heading), 0)
        if stated or not (parts and self.units and parts[2].strip(" -")):
            return stated or None
        return unit_factor(parts[2], self.units)
