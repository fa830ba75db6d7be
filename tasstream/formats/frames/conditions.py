"""The pressure and the species that a file states for its readings."""

import contextlib

import numpy as np

from tasstream.errors import UserError
from tasstream.formats import titles
from tasstream.formats.columns import PRESSURE_UNITS, spelling, unit_factor
from tasstream.formats.frames import clock, roles
from tasstream.formats.frames.companions import Companions
from tasstream.formats.frames.request import Request
from tasstream.formats.frames.units import unit_beside
from tasstream.formats.line_lists import MOLECULE, molecule_or_none
from tasstream.formats.named import NamedArray
from tasstream.formats.readings import BARE_PRESSURE, PRESSURE
from tasstream.model.arrays import Floats


def frame_pressures(beside: Companions, t: Floats | None, request: Request) -> Floats | None:
    """In atm. A pressure that was logged at a pace of its own is interpolated to the times `t`."""

    def is_pressure(array: NamedArray) -> bool:
        return roles.is_pressure(array) and not _is_loop_counter(array, beside)

    if array := beside.one(is_pressure, "pressure", or_one=True):
        return np.asarray(
            beside.numbers(array, "pressure") * _factor(array, beside, request), float
        )
    for array in beside.matching(lambda a: is_pressure(a) and a.is_numeric):
        if (values := _at_times(array, beside, t)) is not None:
            beside.used.add(array)
            return values * _factor(array, beside, request)
    return None


def _is_loop_counter(array: NamedArray, beside: Companions) -> bool:
    """A whole number `p` in a saved workspace, which other counters such as `i` give away."""

    def counts(a: NamedArray) -> bool:
        return a.size == 1 and a.is_numeric and not a.unit and a.texts()[0].isdecimal()

    others = (a for a in beside.near if a.label in ("i", "j", "k", "ii", "jj", "kk", "idx"))
    return array.label == "p" and counts(array) and any(map(counts, others))


def _factor(array: NamedArray, beside: Companions, request: Request) -> float:
    unit = array.unit or unit_beside(beside, PRESSURE)
    try:
        factor = (
            unit_factor(unit, PRESSURE_UNITS) if spelling(unit) else PRESSURE.factor(array.label)
        )
    except UserError as error:
        raise UserError(f"{array.name!r:.60}: {error}") from None
    if factor is None and (word := titles.stated_unit(beside.titles, "pressure", PRESSURE_UNITS)):
        request.warn(f"its pressures are read in {word}, as its title says")
        return unit_factor(word, PRESSURE_UNITS)
    if factor is None:
        request.warn(f"{array.name!r:.60} {BARE_PRESSURE}")
    return factor or 1.0


def _at_times(array: NamedArray, beside: Companions, t: Floats | None) -> Floats | None:
    values = array.values().astype(np.float64)
    if np.ptp(values) == 0:
        return np.full(beside.count, values[0])
    own = None
    with contextlib.suppress(UserError):
        alone = Companions(beside.arrays, [array], array.size)
        own = clock.frame_times(alone, Request(beside.arrays.path))
    if own is None or t is None or not (np.diff(own) > 0).all():
        return None
    step_s = np.diff(own).max()
    covered = own[0] - step_s <= t.min() and t.max() <= own[-1] + step_s
    return np.asarray(np.interp(t, own, values)) if covered else None


def require_species(beside: Companions, request: Request) -> None:
    """Refuse readings that the file gives to another molecule than the instrument's."""
    for array in beside.matching(lambda a: MOLECULE.matches(a.label) and not a.problem):
        beside.used.add(array)
        for stated in dict.fromkeys(array.texts()) if request.instrument else ():
            assert request.instrument is not None
            species = request.instrument.lines.species
            if molecule_or_none(stated) not in (None, molecule_or_none(species)):
                raise UserError(
                    f"{array.name!r:.60} says {stated}, but the instrument's species is {species}; "
                    "give the instrument that measured it"
                )
