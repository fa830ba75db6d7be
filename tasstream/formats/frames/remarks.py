"""Warnings of what a file says in passing, and that bears on its readings but was not applied."""

import re

from tasstream.formats import labels
from tasstream.formats.columns import PRESSURE_UNITS, spelling, unit_factor
from tasstream.formats.frames import roles
from tasstream.formats.frames.companions import Companions
from tasstream.formats.frames.request import Request, listed
from tasstream.formats.line_lists import molecule_or_none
from tasstream.formats.named import NamedArray
from tasstream.model.instrument import Instrument

_PRESSURE = re.compile(r"(?<![\w.,])(\d+(?:[.,]\d+)?) ?(atm|[khM]?Pa|m?bar|Torr|psia?)\b")
_PRESSURE_UNIT = re.compile(r"(?:^|[\W_])(atm|[khM]?Pa|m?bar|Torr|psi)(?:[ag]|[\W_]abs)?$", re.I)
_SCALING = re.compile(r"scal(?:e|ing)(?:factor)?|multiplier|(?:conversion)?factor")
_MULTIPLIED = re.compile(r"(?:absorbances?|readings|values)\W*[x×*] ?(?:1e[-+]?\d+|10+)\b", re.I)
_SPECTRAL_NUMBER = re.compile(r"(?<![\d.])\d{3,6}(?:\.\d+)?")
_GASES = {"gas", "targetgas", "absorbinggas"}  # may as well be the fuel, or the bath gas
_FORMULA = re.compile(  # those that are also words count only in capitals
    r"(?<![A-Za-z\d])(?:CO|NO|OH|HF|(?i:H2O|CO2|CH4|NH3|NO2|N2O|O2|O3|HCl|HCN|C2H[246]|SO2|H2S|H2CO))"
    r"(?![A-Za-z\d])"
)
_NO_FORMULA = re.compile(r"(?:beam|line|channel|ch|path)[\W_]*NO\b|\bNO\.", re.IGNORECASE)
_OTHER_CHANNEL = re.compile(r"(?<![a-z])ch[35](?!\d)", re.IGNORECASE)
_SAME_PRESSURE = 0.02  # relative


def warn_of_remarks(
    beside: Companions, has_pressure: bool, names_features: bool, request: Request
) -> None:
    """`names_features` is whether the file settles their order, by names or by a list."""
    unused = [
        array
        for array in beside.near
        if not (array in beside.used or array.problem) and (array.is_attribute or array.size == 1)
    ]
    if doubtful := [array for array in unused if _is_unit_or_scale(array)]:
        stated = listed(f"{array.label}: {array.texts()[0]}" for array in doubtful)
        request.warn(f"left out, as it is not clear what they apply to: {stated}")
    for title in beside.titles:
        if found := _MULTIPLIED.search(title):
            request.warn(
                f"its title says {found[0]!r}, but the readings are taken as they stand; to scale "
                "them, give a unit such as --unit '1e-2 cm-1'"
            )
    if (instrument := request.instrument) is None:
        return
    if not has_pressure:
        _warn_of_pressures(beside, unused, instrument, request)
    if not names_features:
        _warn_of_order(beside.titles, request)
    _warn_of_molecules(beside, instrument, request)
    for array in unused:
        if spelling(array.label) in _GASES and not array.is_numeric:
            gas, species = array.texts()[0], instrument.lines.species
            if molecule_or_none(gas) not in (None, molecule_or_none(species)):
                request.warn(f"{array.name!r:.60} says {gas}, but it is read as {species}")


def _warn_of_molecules(beside: Companions, instrument: Instrument, request: Request) -> None:
    """Of readings whose names have another gas's formula, and not the instrument's."""
    species = instrument.lines.species
    harmless = set(_FORMULA.findall(" ".join(instrument.lines.features).upper()))
    if any(_OTHER_CHANNEL.search(name) for name in beside.arrays):
        harmless.add("CH4")
    for array in beside.readings:
        stated = _FORMULA.findall(_NO_FORMULA.sub("", array.label.replace("_", " ")))
        others = [formula for formula in stated if formula.upper() not in harmless]
        if others and species.upper() not in map(str.upper, stated):
            request.warn(
                f"{array.name!r:.60} names {others[0]}, but it is read as {species}; if the name "
                "is right, give the instrument that measured it"
            )
            return


def _is_unit_or_scale(array: NamedArray) -> bool:
    if array.is_numeric:
        scales = array.is_attribute and _SCALING.fullmatch(spelling(array.label))
        return bool(scales) and array.texts() != ["1"]
    ours = ("", "1", "s", "seconds", "cm1", "1cm", "atm")
    return roles.subject_of_unit(array) == "" and spelling(array.texts()[0]) not in ours


def _warn_of_pressures(
    beside: Companions, unused: list[NamedArray], instrument: Instrument, request: Request
) -> None:
    """Of those under another name, such as `Pc (bar)`, and of those within a sentence."""

    def warn(statement: str, value: float, unit: str, is_gauge: bool = False) -> None:
        atm = value * unit_factor(unit, PRESSURE_UNITS)
        if is_gauge or abs(atm / instrument.pressure_atm - 1) > _SAME_PRESSURE:
            request.warn(
                f"{statement}, but the instrument's {instrument.pressure_atm:g} atm is used; if "
                "that is the gas's absolute pressure, state it as in 'pressure: 2 bar'"
            )

    for title in beside.titles:
        if found := _PRESSURE.search(title):
            warn(f"its title speaks of {found[0]}", float(found[1].replace(",", ".")), found[2])
    for array in unused:
        found = _PRESSURE_UNIT.search(array.unit or array.label)
        if array.is_attribute and array.is_numeric and (found or "pressure" in array.label.lower()):
            value = float(array.values(0, 1)[0])
            stated = f"{array.name!r:.60} is {value:g} {array.unit}".strip()
            is_gauge = bool(found and found[0].endswith("g") and value)
            warn(stated, value, found[1] if found else "atm", is_gauge)


def _warn_of_order(titles: list[str], request: Request) -> None:
    words = _SPECTRAL_NUMBER.findall(" ".join(titles))[:200]
    found = labels.match_features(words, request.features, request.wavenumbers)
    mentioned = sorted(found, key=words.index)
    if len(found) == len(request.features or ()) and mentioned != list(found):
        request.warn(
            f"its title names {listed(mentioned)} in that order, but the features are read in the "
            f"instrument's; if the title's is right, write 'features: {', '.join(mentioned)}'"
        )
