"""The units of readings and pressures, wherever a file states them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats import titles
from tasstream.formats.columns import (
    PRESSURE_UNITS,
    TIME_UNITS,
    WAVENUMBER_UNITS,
    Column,
    known_factor,
    spelling,
    unit_factor,
)
from tasstream.formats.frames import roles
from tasstream.formats.frames.companions import Companions
from tasstream.formats.frames.request import Request
from tasstream.formats.named import NamedArray
from tasstream.formats.readings import FIT_THE_SCANS, UNIT, VALUE

_COLUMN_UNITS = {"ppm m": 1.0, "ppm x m": 1.0, "ppmv m": 1.0, "ppm cm": 0.01, "ppb m": 1e-3}
_DETECTOR_UNITS = {"v", "mv", "volt", "volts", "counts", "count", "adu", "lsb"}
_SUFFIX = re.compile(
    r"[ _/]+(?:in[ _])?(1[/_][cm]?m|[cm]?m(?:\^?-1|⁻¹)|(?:per|inv)[ _]?[cm]?m|pp[mb][ _·*.]?c?m"
    r"|m?V|[Vv]olts|counts)$"
)
_READINGS_IN_TITLE = (
    r"absorb|\breadings?\b|\bvalues?\b|\bareas?\b|\bunits?\b|\bdata\b|^\W*(?:all )?in\b"
)


def with_suffix_as_unit(array: NamedArray) -> NamedArray:
    """`A_per_m` becomes `A`, in `per_m`."""
    if array.is_numeric and not array.unit and (found := _SUFFIX.search(array.label)):
        return replace(array, label=array.label[: found.start()], unit=found[1])
    return array


def is_column_unit(unit: str) -> bool:
    return spelling(unit) in map(spelling, _COLUMN_UNITS)


def unit_beside(beside: Companions, quantity: Column) -> str:
    """The unit that an array or attribute such as `time_unit` gives to a quantity."""
    array = _unit_array(beside, quantity, quantity.units)
    return array.texts()[0] if array else ""


def _unit_array(
    beside: Companions, quantity: Column, units: Mapping[str, float]
) -> NamedArray | None:
    """One that names the quantity, or else one that names none and holds one of its `units`."""
    for array in beside.matching(lambda a: roles.subject_of_unit(a) is not None):
        subject = roles.subject_of_unit(array)
        if subject:
            applies = quantity.matches(subject)
        elif array.rows is not None or (array.size > 8 and not array.is_attribute):
            applies = quantity is VALUE  # a column of a table
        else:  # it may list the units of several quantities
            own = {text for text in array.texts() if known_factor(text, units)}
            if array.size > 1 and len(own) == 1:
                beside.used.add(array)
                return replace(array, data=np.array(own.pop()))
            foreign = quantity is VALUE and not array.is_attribute and not _is_other_unit(array)
            applies = bool(own) or foreign
        if applies:
            beside.used.add(array)
            return array
    return None


def _is_other_unit(array: NamedArray) -> bool:
    others = TIME_UNITS | PRESSURE_UNITS
    return not UNIT.matches(array.label) or known_factor(array.texts()[0], others) is not None


def unit_in_title(lines: Sequence[str], request: Request) -> str | None:
    """Of the readings. Nothing else is given in 1/m, so such a unit needs no subject."""
    units = _units(request)
    return titles.stated_unit(lines, _READINGS_IN_TITLE, units) or titles.stated_unit(
        lines, r"^(?!.*(?:wave|line|energ|width))", units
    )


def reading_factors(beside: Companions, request: Request) -> list[Any]:
    """For each array of readings, its factor to our unit: one number, or one for each row.

    `--unit` comes first, then the array's own unit, a column or array of units, and the title.
    """
    arrays, units = beside.readings, _units(request)
    shared = _unit_array(beside, VALUE, WAVENUMBER_UNITS | _COLUMN_UNITS)
    if request.options.unit:
        return [factor_of(request.options.unit, "--unit", request)] * len(arrays)
    stated = [
        factor_of(a.unit, _where(a), request) if spelling(a.unit) not in ("", "1") else None
        for a in arrays
    ]
    if None not in stated:
        return stated
    if any(factor not in (None, 1) for factor in stated):
        raise UserError(
            f"{_where(arrays[stated.index(None)])} has no unit, while readings beside it have; "
            "give each its unit, or give --unit"
        )
    factor: Any = (VALUE.factor(arrays[0].label) if VALUE.matches(arrays[0].label) else 1) or 1
    if shared:
        factor = _row_factors(shared, arrays, request)
    elif word := unit_in_title(beside.titles, request):
        if (factor := unit_factor(word, units)) != 1:
            request.warn(f"its readings are read in {word}, as its title says")
    elif word := titles.stated_unit(beside.titles, r"\bunits?\b", {"V": 1, "Volts": 1}):
        factor_of(word, "its title", request)
    return [own or factor for own in stated]


def _row_factors(units: NamedArray, arrays: Sequence[NamedArray], request: Request) -> Any:
    texts = units.texts()
    factors = {text: factor_of(text, _where(units), request) for text in set(texts) if text}
    if len(set(factors.values())) <= 1:
        return next(iter(factors.values()), 1.0)
    if "" in texts or any(array.shape != units.shape for array in arrays):
        raise UserError(f"{_where(units)} gives several units, but not one for each reading")
    return np.reshape([factors[text] for text in texts], units.shape)


def _units(request: Request) -> Mapping[str, float]:
    if request.instrument is None:
        return WAVENUMBER_UNITS | _COLUMN_UNITS
    return _COLUMN_UNITS if is_column_unit(request.instrument.lines.unit) else WAVENUMBER_UNITS


def factor_of(unit: str, where: str, request: Request) -> float:
    try:
        return unit_factor(unit, _units(request))
    except UserError as error:
        cause = str(error)
        if spelling(unit) in _DETECTOR_UNITS:
            cause = f"{cause.partition(';')[0]}; {FIT_THE_SCANS}"
        elif is_column_unit(unit):
            cause = f'{cause.partition(";")[0]}; for such readings, set unit = "ppm m" in [lines]'
        hint = "" if where == "--unit" else ". If the file is wrong, give --unit"
        raise UserError(f"{where}: {cause}{hint}") from None


def _where(array: NamedArray) -> str:
    return f"column {array.column} ({array.label!r:.40})" if array.column else f"{array.name!r:.60}"


def scaled(array: NamedArray, factor: Any) -> NamedArray:
    return array if np.all(factor == 1) else replace(array, data=_Scaled(array, factor))


class _Scaled:
    def __init__(self, array: NamedArray, factor: Any) -> None:
        self._array, self._factor = array, factor
        self.shape, self.dtype = array.shape, array.dtype

    def __getitem__(self, key: Any) -> NDArray[Any]:
        factor = self._factor[key] if np.ndim(self._factor) else self._factor
        with np.errstate(all="ignore"):
            return np.asarray(self._array[key] * factor)
