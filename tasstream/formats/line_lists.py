"""Lists of spectral lines: HITRAN's .par files, HAPI's tables, and tables with named columns."""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from tasstream.errors import UserError
from tasstream.formats.cells import is_missing
from tasstream.formats.columns import WAVENUMBER_UNITS, Column
from tasstream.formats.sheet import Sheet
from tasstream.formats.tables import Repeats, unit_factors
from tasstream.formats.text import read_lines, require_file
from tasstream.formats.workbook import is_workbook
from tasstream.model.partition import global_isotopologue, molecule_number
from tasstream.model.spectroscopy import C2_CM_K, MOLECULES_K_PER_CM3_ATM, REFERENCE_K

MAX_LIST_BYTES = 2**30

_PER_ATM = REFERENCE_K / MOLECULES_K_PER_CM3_ATM
_STRENGTH_UNITS = {
    "cm/molecule": 1.0,
    "cm-2/atm": _PER_ATM,
    "cm-2 atm-1": _PER_ATM,
    **dict.fromkeys(
        ("cm/molec", "cm/mol", "cm molecule-1", "cm-1/(molecule cm-2)", "cm-1/(molec cm-2)"), 1.0
    ),
}
# The columns of a table of lines. Among the other names are HITRANonline's and RADIS's.
FEATURE = Column("feature", ("feature name",), text=True)
WAVENUMBER = Column("wavenumber", ("nu", "ν", "nu0", "ν0", "wav"), WAVENUMBER_UNITS)
STRENGTH = Column(
    "strength",
    ("s", "sw", "s296", "s296k", "line strength", "intensity", "strength 296 K", "int"),
    _STRENGTH_UNITS,
    adds=True,
)
LOWER_ENERGY = Column(
    "lower_energy",
    ("elower", "e", "elow", "el", "lower state energy"),
    WAVENUMBER_UNITS | {"K": 1 / C2_CM_K, "eV": 8065.543937},
)
ISOTOPOLOGUE = Column("isotopologue", ("iso", "local iso id", "iso id"), required=False)
_MOLECULES = [
    f"{name} {suffix}"
    for name in ("molecule", "molec", "mol", "species")
    for suffix in ("", "id", "name", "number", "num", "no")
]
MOLECULE = Column(
    "molecule", (*_MOLECULES, "formula", "absorber", "target species"), text=True, required=False
)
_COLUMNS = {  # by HITRAN's names for them
    "molec_id": MOLECULE,
    "local_iso_id": ISOTOPOLOGUE,
    "global_iso_id": Column("global_iso_id"),
    "nu": WAVENUMBER,
    "sw": STRENGTH,
    "elower": LOWER_ENERGY,
    "gamma_air": Column("gamma_air", ("airbrd",)),
    "gamma_self": Column("gamma_self", ("selbrd",)),
    "n_air": Column("n_air", ("tdpair",)),
    "delta_air": Column("delta_air", ("pshft",)),
}
_RADIS = {"molec_id": "id", "sw": "int", "elower": "El"}
_NEEDED = ("nu", "sw", "elower")
_WIDTHS = ("gamma_air", "gamma_self", "n_air", "delta_air")
_PAR_LENGTH = 160
_PAR = {
    "molec_id": slice(0, 2),
    "local_iso_id": slice(2, 3),
    "nu": slice(3, 15),
    "sw": slice(15, 25),
    "gamma_air": slice(35, 40),
    "gamma_self": slice(40, 45),
    "elower": slice(45, 55),
    "n_air": slice(55, 59),
    "delta_air": slice(59, 67),
}
_ISOTOPOLOGUES = "1234567890AB"
_RECORD = re.compile(r"[ \d]?\d[\dAB][ \d]{5}\.\d{6}[ \d]\d\.\d{3}")
_PACKED = re.compile(r"\.(?:gz|bz2|xz|zip)$", re.IGNORECASE)

Spans = Sequence[tuple[float, float]]


class Line(NamedTuple):
    molecule: int  # HITRAN's number; 0 where the list names none
    isotopologue: int
    wavenumber: float
    strength: float
    lower_energy: float  # negative where HITRAN does not know it
    air_width: float = math.nan  # half widths in cm⁻¹/atm at 296 K; NaN where the list has none
    self_width: float = math.nan
    width_exponent: float = math.nan
    air_shift: float = math.nan  # cm⁻¹/atm


def is_line_list(path: Path) -> bool:
    """Whether a file lists lines to choose from, rather than a table of features."""
    if _has_records(path):
        return True
    try:
        sheet = _sheet(path)
        return sheet.find(FEATURE) is None and _places(sheet).keys() >= set(_NEEDED)
    except UserError:
        return False


def read_list(path: Path, spans: Spans) -> Iterator[Line]:
    """The lines of all molecules that lie within any of the `spans` of wavenumber, each once."""
    return _from_records(path, spans) if _has_records(path) else _from_table(path, spans)


def molecule_in(cell: str) -> int:
    """HITRAN's number, from that or from a formula."""
    return int(float(cell)) if re.fullmatch(r"\d{1,3}(?:\.0*)?", cell) else molecule_number(cell)


def molecule_or_none(cell: str) -> int | None:
    """The same, but None for free text such as "water"."""
    try:
        return molecule_in(cell)
    except UserError:
        return None


def _has_records(path: Path) -> bool:
    if Path(_PACKED.sub("", path.name)).suffix.lower() in (".par", ".data", ".header"):
        return True
    if is_workbook(path):
        return False
    with closing(read_lines(path)) as lines:
        return any(map(_RECORD.match, islice(lines, 5)))


def _line(cells: dict[str, str], number: Callable[[str], float]) -> Line:
    """From a line's cells, by HITRAN's names. HITRANonline writes # for what it does not know."""
    known = {
        name: cell for name, cell in cells.items() if cell.strip("#*") and not is_missing(cell)
    }
    molecule, isotopologue = 0, 1
    if "global_iso_id" in known:
        molecule, isotopologue = global_isotopologue(int(number(known["global_iso_id"])))
    if "molec_id" in cells:
        molecule = molecule_in(cells["molec_id"])
    if "local_iso_id" in cells:
        cell = cells["local_iso_id"]
        isotopologue = _ISOTOPOLOGUES.index(cell) + 1 if len(cell) == 1 else int(number(cell))
    if not 1 <= isotopologue <= len(_ISOTOPOLOGUES):
        raise ValueError
    return Line(
        molecule,
        isotopologue,
        number(known.get("nu", "?")),
        number(known.get("sw", "?")),
        number(known["elower"]) if "elower" in known else -1.0,
        *(number(known[name]) if name in known else math.nan for name in _WIDTHS),
    )


def _sheet(path: Path) -> Sheet:
    return Sheet(path, lambda cell: any(c.matches(cell) for c in (FEATURE, *_COLUMNS.values())))


def _places(sheet: Sheet) -> dict[str, int]:
    own = {}
    if {"wav", "int", "El"} <= set(sheet.header):  # RADIS's `S` is not at 296 K
        own = {name: sheet.header.index(h) for name, h in _RADIS.items() if h in sheet.header}
    found = own | {name: sheet.find(column) for name, column in _COLUMNS.items() if name not in own}
    return {name: index for name, index in found.items() if index is not None}


def _from_table(path: Path, spans: Spans) -> Iterator[Line]:
    require_file(path, MAX_LIST_BYTES)
    sheet = _sheet(path)
    places = _places(sheet)
    if not places.keys() >= set(_NEEDED):
        raise sheet.error(
            None,
            f"is no line list; give a {_PAR_LENGTH}-character .par file, a HAPI table, or a table "
            f"whose header names {', '.join(_NEEDED)}",
        )
    factors = unit_factors(sheet, {places[name]: _COLUMNS[name] for name in _NEEDED})
    to_nu, to_strength, to_energy = (factors[places[name]] for name in _NEEDED)
    numbers = sheet.numbers([places[name] for name in _NEEDED])
    repeats = Repeats(path)
    for row in sheet.rows(max(places.values()) + 1):
        try:
            wavenumber = numbers.number(row.cells[places["nu"]]) * to_nu
            if not math.isfinite(wavenumber):
                raise UserError("the wavenumber is missing; fill it in, or remove the row")
            if any(low <= wavenumber <= high for low, high in spans):
                repeats.check(row.number, row.cells[sheet.indexed :])
                line = _line({name: row.cells[i] for name, i in places.items()}, numbers.number)
                yield line._replace(
                    wavenumber=wavenumber,
                    strength=line.strength * to_strength,
                    lower_energy=line.lower_energy * to_energy,
                )
        except (ValueError, OverflowError) as error:
            cause = error if isinstance(error, UserError) else "the isotopologue is not HITRAN's"
            raise sheet.error(row, str(cause)) from None


def _from_records(path: Path, spans: Spans) -> Iterator[Line]:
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
                yield _line({name: record[at].strip() for name, at in fields.items()}, _number)
        except ValueError:
            raise UserError(
                f"{path}, row {number}: {record!r:.50}… is not a whole HITRAN record; use the "
                f"{_PAR_LENGTH}-character .par format, or a HAPI table with its .header"
            ) from None
    if not count:
        raise UserError(f"{path}: holds no lines; download it again")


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
    bare = path.with_name(_PACKED.sub("", path.name))
    header = bare.with_suffix(".header")
    if bare.suffix.lower() == ".header":
        path = bare = path.with_suffix(".data")
    if bare.suffix.lower() != ".data" or not header.is_file():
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
        length = max(fields[name].stop for name in _NEEDED)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise UserError(
            f"{header}: not a HAPI header with the fixed-width columns {', '.join(_NEEDED)}; "
            "fetch the table again with HAPI's default parameters"
        ) from None
    return path, {name: at for name, at in fields.items() if name in _COLUMNS}, length
