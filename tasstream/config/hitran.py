"""Line lists from HITRAN: .par files, and the tables that HAPI saves."""

import json
import logging
import math
import re
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tasstream.errors import UserError
from tasstream.formats.text import read_lines, require_file
from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.model.partition import molecule_number
from tasstream.model.spectroscopy import LineSet, Transition

log = logging.getLogger(__name__)

MAX_LIST_BYTES = 2**30
DEFAULT_BLEND_WIDTH = 0.1  # cm⁻¹, from end to end; about a line's width in a flame at 1 atm
WEAKEST_SHARE = 1e-4  # of a blend's strength; a line below it at every temperature is left out
_TEMPERATURES_K = np.array([296.0, 600.0, 1000.0, 2000.0, 3000.0])
_AROUND = 0.5  # cm⁻¹ beyond a blend, searched for the line that may have been meant
_PAR_LENGTH = 160
_PAR = {
    "molec_id": slice(0, 2),
    "local_iso_id": slice(2, 3),
    "nu": slice(3, 15),
    "sw": slice(15, 25),
    "elower": slice(45, 55),
}
_ISOTOPOLOGUES = "1234567890AB"
_RECORD = re.compile(r"[ \d]?\d[\dAB][ \d]{5}\.\d{6}[ \d]\d\.\d{3}")


class Line(NamedTuple):
    molecule: int
    isotopologue: int
    wavenumber: float
    strength: float
    lower_energy: float  # negative where HITRAN does not know it


def is_line_list(path: Path) -> bool:
    """Whether a file is HITRAN's or HAPI's, rather than a table of features."""
    if path.suffix.lower() in (".par", ".data", ".header"):
        return True
    return any(_RECORD.match(line) for line, _ in zip(read_lines(path), range(5), strict=False))


def _read_list(path: Path, spans: Sequence[tuple[float, float]]) -> Iterator[Line]:
    """The lines of a list that lie within any of the `spans` of wavenumber, each once."""
    path, fields, length = _layout(path)
    require_file(path, MAX_LIST_BYTES)
    count, seen = 0, set[str]()
    for number, record in enumerate(read_lines(path), 1):
        if not record.strip() or record[0] in "#%":
            continue
        if fields == _PAR and record[0] != " " and record[7:8] == ".":
            record = " " + record  # an editor took the space before a one-digit molecule
        count += 1
        try:
            if len(record) < length or (fields == _PAR and record[8] != "."):
                raise ValueError
            wavenumber = _number(record[fields["nu"]])
            if any(low <= wavenumber <= high for low, high in spans) and record not in seen:
                if len(record) >= _PAR_LENGTH:  # with its quantum numbers, it is one of a kind
                    seen.add(record)
                yield Line(
                    int(record[fields["molec_id"]]),
                    _isotopologue(record[fields["local_iso_id"]].strip()),
                    wavenumber,
                    _number(record[fields["sw"]]),
                    _number(record[fields["elower"]]),
                )
        except ValueError:
            raise UserError(
                f"{path}, row {number}: {record!r:.50}… is not a whole HITRAN record; use the "
                f"{_PAR_LENGTH}-character .par format, or a HAPI table with its .header"
            ) from None
    if not count:
        raise UserError(f"{path}: holds no lines; download it again")


def _isotopologue(field: str) -> int:
    return _ISOTOPOLOGUES.index(field) + 1 if len(field) == 1 else int(field)


def _number(field: str) -> float:
    """Fortran leaves out the E of a three-digit exponent."""
    try:
        value = float(field)
    except ValueError:
        value = float(re.sub(r"(?<=\d)[dD]?(?=[-+]\d)", "e", field))
    if not math.isfinite(value) or "_" in field:
        raise ValueError
    return value


def _layout(path: Path) -> tuple[Path, dict[str, slice], int]:
    """The file of records, where their fields lie, and their least length."""
    header = path.with_suffix(".header")
    if path.suffix.lower() == ".header":
        path = path.with_suffix(".data")
    if path.suffix.lower() != ".data" or not header.is_file():
        return path, _PAR, _PAR["elower"].stop
    require_file(header, 2**20)
    text = "\n".join(read_lines(header))
    try:
        table = json.loads(text)
        fields, end = {}, 0
        for name in table["order"]:
            start = int(table.get("position", {}).get(name, end))
            end = start + int(re.findall(r"%-?(\d+)", table["format"][name])[0])
            fields[name.lower()] = slice(start, end)
        fields = {name: fields[name] for name in _PAR}
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise UserError(
            f"{header}: not a HAPI header with the fixed-width columns {', '.join(_PAR)}; fetch "
            "the table again with HAPI's default parameters"
        ) from None
    return path, fields, max(field.stop for field in fields.values())


def read_species(path: Path, species: str, spans: Sequence[tuple[float, float]]) -> Iterator[Line]:
    molecule = molecule_number(species)
    return (line for line in _read_list(path, spans) if line.molecule == molecule)


def is_usable(line: Line) -> bool:
    """Whether its strength can be known at other temperatures."""
    return 0 <= line.lower_energy < 3e4 and 1e-59 < line.strength < 1e-15 and line.wavenumber > 0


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
    matter = (strengths / strengths.sum(axis=0)).max(axis=1) >= WEAKEST_SHARE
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
        if not known:
            raise _nothing_near(path, species, name, reach, nearby)
        if sum(line.strength for line in known) < 0.99 * sum(line.strength for line in blend):
            raise UserError(
                f"{path}: a line near {name} has no known lower energy, so its strength in a "
                "flame is unknown; choose another feature"
            )
        for line in as_blend(name, species, known):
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
