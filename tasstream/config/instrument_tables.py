"""The tables that an instrument file names: beams, lines and background."""

import csv
import io
import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from tasstream.errors import UserError
from tasstream.formats import line_lists, npy
from tasstream.formats.columns import LENGTH_UNITS, Column
from tasstream.formats.labels import beam_number
from tasstream.formats.readings import AXES, BEAM, choose_axes
from tasstream.formats.readings_table import ReadingsTable
from tasstream.formats.tables import Columns, read_table
from tasstream.formats.text import require_file
from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.model.partition import global_isotopologue, molecule_number
from tasstream.model.settings.undescribed import FOLDED, THREE_DIMENSIONS, cannot_describe
from tasstream.model.spectroscopy import Transition

log = logging.getLogger(__name__)

MAX_BACKGROUND_BYTES = 64 * 2**20

_ENDS = {"0": ("start", "source", "emitter"), "1": ("end", "detector", "receiver")}
_BEAMS = [
    Column(f"{axis}{end}", (*(axis + w for w in words), *(w + axis for w in words)), LENGTH_UNITS)
    for end, words in _ENDS.items()
    for axis in "xy"
]
_BEAMS_FROM_ONE = [Column(name, (), LENGTH_UNITS) for name in ("x1", "y1", "x2", "y2")]
_BEAM_NAMES = (*BEAM.aliases, "number", "no", "id", "index", "name", "path", "detector")
_BEAM_NUMBER = Column("beam", _BEAM_NAMES, text=True, required=False)
_HEIGHTS = [Column(name, text=True, required=False) for name in ("z", "z0", "z1", "z2")]
_FOLDS = [Column(name, text=True, required=False) for name in ("x2", "x3")]
_MOLECULE_PERHAPS = Column("M", ("gas",), text=True, required=False)  # or a mass, or a bath gas
_GLOBAL_ISOTOPOLOGUE = Column("global_iso_id", text=True, required=False)
_REFERENCE = Column("T_ref", ("reference temperature",), {"K": 1.0}, text=True, required=False)
_REFERENCE_IN_TITLE = re.compile(r"(?:strengths?|intensit\w+) at (\d{3,4}) ?K\b", re.IGNORECASE)
_SPECIES_IN_TITLE = re.compile(r"\b(?:species|molecule) ?[:=] ?([^\W\d]\w{0,9})", re.IGNORECASE)
_HIGHEST_NM = 5600  # a feature's name below this may itself be a wavelength
_LINES = [
    line_lists.FEATURE,
    line_lists.WAVENUMBER,
    line_lists.STRENGTH,
    line_lists.LOWER_ENERGY,
    line_lists.ISOTOPOLOGUE,
    line_lists.MOLECULE,
    _MOLECULE_PERHAPS,
    _GLOBAL_ISOTOPOLOGUE,
    _REFERENCE,
]


def read_beams(path: Path) -> list[tuple[float, ...]]:
    """Rows of x0, y0, x1, y1 in cm, in the file's order, which is the stream's."""
    layouts = (
        [*_BEAMS, _BEAM_NUMBER, *_HEIGHTS, _FOLDS[0]],
        [*_BEAMS_FROM_ONE, _BEAM_NUMBER, *_HEIGHTS, _FOLDS[1]],
    )
    table = read_table(path, *layouts, max_rows=limits.MAX_BEAMS)
    beams = list(zip(*list(table.values.values())[:4], strict=True))
    for entry, beam in enumerate(beams):
        if beam[:2] == beam[2:]:
            raise table.error(entry, "the beam starts where it ends; mend its ends")
        if max(map(abs, beam)) > limits.MAX_COORDINATE_CM:
            raise table.error(entry, f"is over {limits.MAX_COORDINATE_CM:g} cm out; give it in cm")
    _require_straight_and_level(table)
    _warn_of_numbering(table)
    return beams


def _require_straight_and_level(table: Columns) -> None:
    cells = {name: set(filter(None, table[name])) for name in list(table.values)[4:]}
    heights = {cell for column in _HEIGHTS for cell in cells.get(column.name, ())}
    if len({re.sub(r"(?<=\d)\.0*$|(\.\d*?[1-9])0+$", r"\1", cell) for cell in heights}) > 1:
        raise UserError(f"{table.path}: z varies, and {cannot_describe(THREE_DIMENSIONS)}")
    if any(cells.get(column.name) for column in _FOLDS):
        raise UserError(f"{table.path}: beams have a third point, and {cannot_describe(FOLDED)}")


def _warn_of_numbering(table: Columns) -> None:
    """Numbers may be a rig's own labels, so they never override the rows' order."""
    cells = table.values.get("beam", [])
    numbers = [number for cell in cells if (number := beam_number(cell)) is not None]
    if len(set(numbers)) == len(table.rows) and numbers != sorted(numbers):
        log.warning(
            "%s: the rows are not in the order of their beam numbers (%s, …). The rows' order is "
            "taken as that of a frame's readings; if the numbers' is, sort the rows by them",
            table.path,
            ", ".join(map(str, numbers[:4])),
        )


def read_transitions(path: Path, species: str | None = None) -> list[Transition]:
    """With `species`, rows that a column gives to another molecule are left out."""
    table = read_table(path, _LINES, max_rows=limits.MAX_TRANSITIONS)
    columns = [table[column.name] for column in _LINES[:5] if column.name in table]
    foreign = _other_molecules(table, species) if species else []
    _warn_of_other_conditions(table, species)
    transitions = []
    for entry, (name, nu, strength, energy, *iso) in enumerate(zip(*columns, strict=True)):
        if entry in foreign:
            continue
        if not 1e-200 < strength < 1e-15:
            raise table.error(
                entry,
                f"strength {strength:g} is not HITRAN's S(296 K) in cm/molecule, about 1e-30 to "
                "1e-18; for cm⁻² atm⁻¹, head the column 'strength (cm-2/atm)'",
            )
        if not (0 < nu < 1e6 and 0 <= energy < 3e4):
            raise table.error(
                entry, f"wavenumber {nu:g} or lower energy {energy:g} is out of range; use cm⁻¹"
            )
        if iso and iso[0] not in range(1, 100):
            raise table.error(entry, f"isotopologue {iso[0]:g} is not HITRAN's number, from 1")
        if not name.isprintable() or len(name) > 100:
            raise table.error(entry, "name the feature with up to 100 printable characters")
        transitions.append(Transition(name, nu, strength, energy, *map(int, iso)))
    return transitions


def _other_molecules(table: Columns, species: str) -> list[int]:
    own = molecule_number(species)
    molecules = _molecules(table, own)
    foreign = [entry for entry, molecule in enumerate(molecules) if molecule not in (None, own)]
    kept = {name for entry, name in enumerate(table["feature"]) if entry not in foreign}
    for entry in foreign:
        if (name := table["feature"][entry]) not in kept:
            raise table.error(
                entry,
                f"feature {name!r:.40} is of the molecule that HITRAN numbers {molecules[entry]}, "
                f"but the species is {species}; mend that, or remove the feature",
            )
    if foreign:
        rows = ", ".join(str(table.rows[entry]) for entry in foreign[:8])
        log.warning("%s: left out, as another molecule than %s: row %s", table.path, species, rows)
    return foreign


def _molecules(table: Columns, own: int) -> list[int | None]:
    """HITRAN's number for each row's molecule, where a column tells it."""
    if "molecule" in table:
        return list(map(line_lists.molecule_or_none, table["molecule"]))
    perhaps = list(map(line_lists.molecule_or_none, table.values.get("M", [])))
    if own in perhaps:
        return perhaps
    molecules: list[int | None] = []
    for entry, cell in enumerate(table.values.get("global_iso_id", [])):
        try:
            molecules.append(global_isotopologue(int(cell))[0] if cell.isdecimal() else None)
        except UserError as error:
            raise table.error(entry, str(error)) from None
    return molecules


def _warn_of_other_conditions(table: Columns, species: str | None) -> None:
    """Where a table says that its lines are not what they are read as."""
    title = "\n".join(table.title)
    kelvins = [*table.values.get("T_ref", []), *_REFERENCE_IN_TITLE.findall(title)]
    if others := [text for text in kelvins if text and not text.startswith("296")]:
        log.warning(
            "%s: speaks of strengths at %.20s K, but they are read as those at 296 K; convert them",
            table.path,
            others[0],
        )
    for stated in _SPECIES_IN_TITLE.findall(title) if species else ():
        if line_lists.molecule_or_none(stated) not in (None, molecule_number(species or "")):
            log.warning("%s: its title says %s, but it is read as %s", table.path, stated, species)
    for name, nu in zip(table["feature"], table["wavenumber"], strict=True):
        own = float(name) if re.fullmatch(r"\d{4,5}(?:\.\d+)?", name) else 0
        if 0 < nu < own / 1.01 and abs(nu * own / 1e7 - 1) < 1e-3 and own > _HIGHEST_NM:
            log.warning(
                "%s: %g looks like the wavelength of %s in nm, but is read as cm⁻¹; convert it",
                table.path,
                nu,
                name,
            )
            return


def format_beams(beams: Floats) -> str:
    return _as_csv([column.name for column in _BEAMS], (np.round(beams, 9) + 0.0).tolist())


def format_transitions(transitions: Sequence[Transition]) -> str:
    width = 5 if any(line.isotopologue != 1 for line in transitions) else 4
    return _as_csv(Transition._fields[:width], [line[:width] for line in transitions])


def _as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def read_background(path: Path, shape: tuple[int, int], features: Sequence[str]) -> Floats:
    """[features, beams] from a table or an .npy; of several frames, their mean."""
    require_file(path, MAX_BACKGROUND_BYTES)
    if path.suffix.lower() == ".npy":
        frames = _npy_frames(path, shape)
    else:
        table = ReadingsTable(path, shape, features, read_times=False)
        frames = np.array([readings.absorbance for readings in table.read(0, table.count)])
    finite = (frames > -900) & (frames < 1e30)  # loggers mark a gap by -999, 9.9e37 and the like
    if not finite.any(axis=0).all():
        feature, beam = np.argwhere(~finite.any(axis=0))[0]
        raise UserError(
            f"{path}: no value for feature {features[feature]!r} on beam {beam} (counted from 0); "
            "give one, such as a neighbouring beam's"
        )
    mean: Floats = np.where(finite, frames, 0).sum(axis=0) / finite.sum(axis=0)
    return mean


def _npy_frames(path: Path, shape: tuple[int, int]) -> Floats:
    try:
        array = npy.NpyFile(path)
        if array.dtype.kind not in "iuf" or 0 in array.shape:
            raise UserError(f"holds no real numbers, but {array.dtype} {list(array.shape)}")
        axes = choose_axes(array.shape, shape, None)
    except UserError as error:
        cause = str(error).partition("; give --axes")[0]
        raise UserError(f"{path}: {cause} (a background is [features, beams])") from None
    ordered = array[...].transpose([axes.index(axis) for axis in AXES if axis in axes])
    with np.errstate(all="ignore"):
        return ordered.reshape(-1, *shape).astype(np.float64)
