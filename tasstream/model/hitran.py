"""Line lists from HITRAN: .par files, and the tables that HAPI saves."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tasstream.errors import UserError
from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.model.partition import molecule_number
from tasstream.model.spectroscopy import LineSet, Transition
from tasstream.model.text import read_lines, require_file

MAX_LIST_BYTES = 2**30
DEFAULT_BLEND_WIDTH = 0.1  # cm⁻¹, from end to end; about a line's width in a flame at 1 atm
WEAKEST_SHARE = 1e-4  # of a blend's strength; a line below it at every temperature is left out
_TEMPERATURES_K = np.array([296.0, 600.0, 1000.0, 2000.0, 3000.0])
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


def read_line_list(path: Path, spans: Sequence[tuple[float, float]] = ()) -> Iterator[Line]:
    """The lines of a list, or those within any of the `spans` of wavenumber."""
    path, fields, length = _layout(path)
    require_file(path, MAX_LIST_BYTES)
    count = 0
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
            if not spans or any(low <= wavenumber <= high for low, high in spans):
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


def gather_blends(
    path: Path, species: str, wavenumbers: Sequence[float | str], blend_width: float
) -> list[Transition]:
    """A feature for each wavenumber: the species' lines in a window `blend_width` wide.

    A feature takes the name of its wavenumber, as written if that is text.
    """
    centres = _centres(wavenumbers)
    reach = blend_width / 2 + 1e-9
    nearby = _of_species(path, species, [(c - reach - 1, c + reach + 1) for c in centres.values()])
    owners: dict[Line, str] = {}
    transitions = []
    for name, centre in centres.items():
        blend = [line for line in nearby if abs(line.wavenumber - centre) <= reach]
        known = [line for line in blend if line.lower_energy >= 0 and line.strength > 1e-59]
        if not known:
            raise _nothing_near(path, species, name, reach, nearby)
        if sum(line.strength for line in known) < 0.99 * sum(line.strength for line in blend):
            raise UserError(
                f"{path}: a line near {name} has no known lower energy, so its strength in a "
                "flame is unknown; choose another feature"
            )
        for line in _significant(species, known):
            if owners.setdefault(line, name) != name:
                raise UserError(
                    f"{path}: the line at {line.wavenumber} falls to both {owners[line]} and "
                    f"{name}; make them one feature, or narrow the blend"
                )
            transitions.append(as_transition(name, line))
    return transitions


def as_transition(feature: str, line: Line) -> Transition:
    return Transition(feature, line.wavenumber, line.strength, line.lower_energy, line.isotopologue)


def _centres(wavenumbers: Sequence[float | str]) -> dict[str, float]:
    if len(wavenumbers) > limits.MAX_FEATURES:
        raise UserError(f"{len(wavenumbers)} features is over the limit of {limits.MAX_FEATURES}")
    centres: dict[str, float] = {}
    for given in wavenumbers:
        try:
            centre = float(given)
        except ValueError:
            centre = math.nan
        if not 0 < centre < 1e6:
            raise UserError(f"{given!r:.40} is not a wavenumber; give it in cm⁻¹, as in 7185.60")
        if centre in centres.values():
            raise UserError(f"the wavenumber {given} is given twice; remove one")
        two_places = f"{centre:.2f}"
        short = two_places if float(two_places) == centre else repr(centre)
        centres[given.strip() if isinstance(given, str) else short] = centre
    return centres


def _of_species(path: Path, species: str, spans: Sequence[tuple[float, float]]) -> list[Line]:
    molecule = molecule_number(species)
    return [line for line in read_line_list(path, spans) if line.molecule == molecule]


def _significant(species: str, blend: list[Line]) -> list[Line]:
    """Lines that add to the blend at some temperature."""
    if len(blend) > 10 * limits.MAX_TRANSITIONS:
        raise UserError(f"a blend of {len(blend)} lines is too many; narrow it")
    strengths = np.array([line_strengths(species, line, _TEMPERATURES_K) for line in blend])
    shares = (strengths / strengths.sum(axis=0)).max(axis=1)
    return [line for line, share in zip(blend, shares, strict=True) if share >= WEAKEST_SHARE]


def line_strengths(species: str, line: Line, temperature_K: Floats) -> Floats:
    """S(T) of one line, in cm⁻² atm⁻¹."""
    strengths: Floats = LineSet(species, (as_transition("", line),)).strengths(temperature_K)[0]
    return strengths


def _nothing_near(
    path: Path, species: str, name: str, reach: float, nearby: list[Line]
) -> UserError:
    centre = float(name)
    around = [line for line in nearby if abs(line.wavenumber - centre) <= reach + 1]
    mend = "check the species, and that the wavenumber is in cm⁻¹ and within the list's range"
    if around:
        strongest = max(around, key=lambda line: line.strength)
        mend = f"the strongest nearby is at {strongest.wavenumber}; give that, or a wider blend"
    return UserError(f"{path}: no usable {species} line within {reach:g} cm⁻¹ of {name}; {mend}")
