"""The names and units by which a column of a table is known."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from tasstream.errors import UserError

# Each spelling's factor to our own unit, which stands first. Only letters and digits count.
LENGTH_UNITS = {"cm": 1.0, "mm": 0.1, "m": 100.0, "µm": 1e-4, "um": 1e-4, "in": 2.54, "inch": 2.54}
LENGTH_UNITS |= {"inches": 2.54} | {
    f"{prefix}{metre}{plural}": factor
    for prefix, factor in (("centi", 1.0), ("milli", 0.1), ("", 100.0))
    for metre in ("metre", "meter")
    for plural in ("", "s")
}
WAVENUMBER_UNITS = {
    form.format(length): factor
    for form in ("{}-1", "1/{}", "per {}", "inv {}")
    for length, factor in (("cm", 1.0), ("m", 0.01), ("mm", 10.0))
} | {"wavenumbers": 1.0}
WAVENUMBER_UNITS |= {
    form.format(prefix + metre): factor
    for form in ("{}-1", "1/{}", "per {}", "inverse {}")
    for prefix, factor in (("centi", 1.0), ("", 0.01))
    for metre in ("metre", "meter", "metres", "meters")
}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
TIME_UNITS |= {"d": 86400.0, "hr": 3600.0, "unix": 1.0, "unix s": 1.0, "utc": 1.0} | {
    word + plural: factor
    for word, factor in {
        "sec": 1.0, "second": 1.0, "msec": 1e-3, "millisecond": 1e-3, "usec": 1e-6, "µsec": 1e-6,
        "microsecond": 1e-6, "nsec": 1e-9, "nanosecond": 1e-9, "minute": 60.0, "hour": 3600.0,
        "day": 86400.0,
    }.items()
    for plural in ("", "s")
}  # fmt: skip
PRESSURE_UNITS = {"atm": 1.0} | {
    unit: pascals / 101325
    for unit, pascals in {
        "Pa": 1, "hPa": 100, "kPa": 1e3, "MPa": 1e6, "mbar": 100, "bar": 1e5, "bara": 1e5,
        "Torr": 101325 / 760, "psi": 6894.757293, "psia": 6894.757293,
        "mmHg": 133.322387, "pascal": 1, "atmospheres": 101325, "N/m2": 1,
        "bar abs": 1e5, "kPa abs": 1e3,
    }.items()
}  # fmt: skip

_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]\s*")
_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]\s*")
_POWER_OF_TEN = re.compile(r"[x×*]?\s*(?:1e|10\^?(?=[-+{])|10\^)\{?([-+]?\d\d?)\}?[ *·]*", re.I)
_NO_UNIT = re.compile(r"(?:b|beam|f|feature|ch|channel|line|path|los|ray|pd)?[\W_]*\d|nm$", re.I)


def plain_reciprocals(text: str) -> str:
    """With `m^(-1)`, `1 / m` and a lone `/m` written as `m-1` and `1/m`."""
    text = re.sub(r"m\^?\(-1\)", "m-1", text)
    return re.sub(r"(?:\b1 ?/ ?|(?:^|(?<=[(\[:=])|(?<=in )|(?<=[:=] ))/)([cm]?m)\b", r"1/\1", text)


def split_unit(heading: str) -> tuple[str, str]:
    """`x0 (mm)` gives `x0` and `mm`. In `A (beam 3)` and `A (7185.6)` there is no unit."""
    if parts := _UNIT_IN_BRACKETS.fullmatch(plain_reciprocals(heading[:200])):
        unit = parts[2].strip()
        if unit.startswith(("1/", "1 /")) or _power_of_ten(unit)[1] or not _NO_UNIT.match(unit):
            return parts[1], unit
    return heading, ""


def _power_of_ten(unit: str) -> tuple[str, int]:
    """`10^-3 cm-1` gives `cm-1` and -3."""
    unit = unicodedata.normalize("NFKC", unit).replace("−", "-")
    found = _POWER_OF_TEN.match(unit)
    return (unit[found.end() :], int(found[1])) if found else (unit, 0)


@lru_cache(maxsize=4096)
def spelling(text: str) -> str:
    """The letters and digits of a name in lower case: `X_0 [mm]` gives `x0mm`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def unit_factor(unit: str, units: Mapping[str, float]) -> float:
    if (factor := known_factor(unit, units)) is not None:
        return factor
    if "bar" in units and spelling(unit) in ("barg", "mbarg", "psig", "kpag"):
        raise UserError(f"{unit!r} is a gauge pressure; add the room's, and give the absolute one")
    mend = f"use one of {', '.join(list(units)[:8])}" if units else "this column has none"
    raise UserError(f"the unit {unit!r:.40} is not known here; {mend}")


def known_factor(unit: str, units: Mapping[str, float]) -> float | None:
    """From `unit` to ours; None unless it is one of `units`, alone or after a power of ten."""
    bare, power = _power_of_ten(plain_reciprocals(unit))
    spelt = spelling(bare)
    return next((f * 10.0**power for name, f in units.items() if spelt == spelling(name)), None)


@dataclass(frozen=True)
class Column:
    """A column that a table may hold. Letter case, spaces and punctuation do not count."""

    name: str
    aliases: tuple[str, ...] = ()
    units: Mapping[str, float] = field(default_factory=dict)  # factors to the first of them
    text: bool = False
    required: bool = True
    adds: bool = False  # whether the rows' values are summed, so that a repeated row does harm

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
