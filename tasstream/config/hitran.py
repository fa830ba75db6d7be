"""Features gathered from a list of lines, such as HITRAN's."""

import logging
import math
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tasstream.errors import UserError
from tasstream.formats.line_lists import MAX_LIST_BYTES as MAX_LIST_BYTES
from tasstream.formats.line_lists import is_line_list as is_line_list
from tasstream.formats.line_lists import read_list as read_list
from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.model.partition import molecule_number
from tasstream.model.spectroscopy import LineSet, Transition

log = logging.getLogger(__name__)

DEFAULT_BLEND_WIDTH = 0.1  # cm⁻¹, from end to end; about a line's width in a flame at 1 atm
WEAKEST_SHARE = 1e-4  # of a blend's strength; a line below it at every temperature is left out
_MOST_LEFT_OUT = 1e-3  # of a blend's strength, by all such lines together
_TEMPERATURES_K = np.array([296.0, 600.0, 1000.0, 2000.0, 3000.0])
_AROUND = 0.5  # cm⁻¹ beyond a blend, searched for the line that may have been meant


class Line(NamedTuple):
    """What a line's strength depends on. `read_list` gives its widths too."""

    molecule: int
    isotopologue: int
    wavenumber: float
    strength: float
    lower_energy: float  # negative where HITRAN does not know it


def read_species(path: Path, species: str, spans: Sequence[tuple[float, float]]) -> Iterator[Line]:
    molecule, warned = molecule_number(species), False
    for line in read_list(path, spans):
        if not line.molecule and not warned:
            log.warning("%s: names no molecule, so all its lines are taken as %s", path, species)
            warned = True
        if line.molecule in (0, molecule):
            yield Line(
                molecule, line.isotopologue, line.wavenumber, line.strength, line.lower_energy
            )


def is_usable(line: Line) -> bool:
    """Whether its strength can be known at other temperatures.

    A line of high energy may be as faint as 1e-70 at 296 K and still matter in a flame.
    """
    return 0 <= line.lower_energy < 3e4 and 1e-200 < line.strength < 1e-15 and line.wavenumber > 0


def has_unknown_energy(blend: Sequence[Line]) -> bool:
    """Whether over 1% of a blend's strength is in lines that cannot be used."""
    known = sum(line.strength for line in blend if is_usable(line))
    return known < 0.99 * sum(line.strength for line in blend)


def line_strengths(species: str, lines: Sequence[Line], temperature_K: Floats) -> Floats:
    """S(T) in cm⁻² atm⁻¹, as [lines, temperatures]."""
    alone = (LineSet(species, (_as_transition("", line),)) for line in lines)
    return np.array([one.strengths(temperature_K)[0] for one in alone])


def feature_name(wavenumber: float) -> str:
    two_places = f"{wavenumber:.2f}"
    return two_places if float(two_places) == wavenumber else repr(wavenumber)


def as_blend(name: str, species: str, lines: Sequence[Line]) -> list[Transition]:
    """One feature, of those lines that add to it at some temperature."""
    if len(lines) > 10 * limits.MAX_TRANSITIONS:
        raise UserError(f"a blend of {len(lines)} lines is too many; narrow it")
    strengths = line_strengths(species, lines, _TEMPERATURES_K)
    shares = strengths / strengths.sum(axis=0)
    faintest_first = np.argsort(shares.max(axis=1))
    ordered = shares[faintest_first]
    matter = np.empty(len(lines), bool)
    matter[faintest_first] = (ordered.max(axis=1) >= WEAKEST_SHARE) | (
        ordered.cumsum(axis=0).max(axis=1) > _MOST_LEFT_OUT
    )
    return [_as_transition(name, line) for line in compress(lines, matter)]


def _as_transition(feature: str, line: Line) -> Transition:
    return Transition(feature, line.wavenumber, line.strength, line.lower_energy, line.isotopologue)


def gather_blends(
    path: Path, species: str, wavenumbers: Sequence[float | str], blend_width: float
) -> list[Transition]:
    """A feature for each wavenumber: the species' lines in a window `blend_width` wide.

    A feature takes the name of its wavenumber, as written if that is text.
    """
    centres, reach = _centres(path, wavenumbers), blend_width / 2 + 1e-9
    spans = [(centre - reach - _AROUND, centre + reach + _AROUND) for centre in centres.values()]
    nearby = list(read_species(path, species, spans))
    owners: dict[object, str] = {}
    transitions = []
    for name, centre in centres.items():
        blend = [line for line in nearby if abs(line.wavenumber - centre) <= reach]
        known = list(filter(is_usable, blend))
        if not known and not has_unknown_energy(blend):
            raise _nothing_near(path, species, name, reach, nearby)
        if has_unknown_energy(blend):
            raise UserError(
                f"{path}: a line near {name} has no known lower energy, so its strength in a "
                "flame is unknown; choose another feature"
            )
        try:
            lines = as_blend(name, species, known)
        except UserError as error:
            raise UserError(f"{path}: {error}") from None
        for line in lines:
            if owners.setdefault(line[1:], name) != name:
                raise UserError(
                    f"{path}: the line at {line.wavenumber} falls to both {owners[line[1:]]} and "
                    f"{name}; make them one feature, or narrow the blend"
                )
            transitions.append(line)
        _warn_of_neighbours(species, name, reach, known, nearby)
    return transitions


def _centres(path: Path, wavenumbers: Sequence[float | str]) -> dict[str, float]:
    if not 1 <= len(wavenumbers) <= limits.MAX_FEATURES:
        raise UserError(f"choose 2 to {limits.MAX_FEATURES} wavenumbers from {path}")
    centres: dict[str, float] = {}
    for given in wavenumbers:
        try:
            centre = float(given)
        except ValueError:
            centre = math.nan
        if not 0 < centre < 1e6:
            raise UserError(f"cannot choose {given!r:.40} from {path}; give cm⁻¹, as in 7185.60")
        if centre in centres.values():
            raise UserError(f"{centre} is chosen twice from {path}; remove one")
        centres[given.strip() if isinstance(given, str) else feature_name(centre)] = centre
    return centres


def _warn_of_neighbours(
    species: str, name: str, reach: float, blend: list[Line], nearby: list[Line]
) -> None:
    """A wavenumber that is a little off gathers some faint line in place of the one meant."""
    around = [
        line
        for line in nearby
        if reach < abs(line.wavenumber - float(name)) <= reach + _AROUND and is_usable(line)
    ]
    if not around:
        return
    flame_K = np.array([1500.0])
    strengths = line_strengths(species, around, flame_K)[:, 0]
    if (ratio := strengths.max() / line_strengths(species, blend, flame_K).sum()) > 30:
        log.warning(
            "the line at %s is %.0f times as strong in a flame as feature %s; is that the one?",
            around[int(strengths.argmax())].wavenumber,
            ratio,
            name,
        )


def _nothing_near(
    path: Path, species: str, name: str, reach: float, nearby: list[Line]
) -> UserError:
    around = [line for line in nearby if abs(line.wavenumber - float(name)) <= reach + _AROUND]
    mend = "check the species, and that the wavenumber is in cm⁻¹ and within the list's range"
    if around:
        strongest = max(around, key=lambda line: line.strength)
        mend = f"the strongest nearby is at {strongest.wavenumber}; give that, or a wider blend"
    return UserError(f"{path}: no usable {species} line within {reach:.3g} cm⁻¹ of {name}; {mend}")
