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
from tasstream.model.partition import molecule_number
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
_BEAM_NUMBER = Column("beam", (*BEAM.aliases, "number", "no", "id"), text=True, required=False)
_HEIGHTS = [Column(name, text=True, required=False) for name in ("z", "z0", "z1", "z2")]
_FOLDS = [Column(name, text=True, required=False) for name in ("x2", "x3")]
_LINES = [
    line_lists.FEATURE,
    line_lists.WAVENUMBER,
    line_lists.STRENGTH,
    line_lists.LOWER_ENERGY,
    line_lists.ISOTOPOLOGUE,
    line_lists.MOLECULE,
]


def read_beams(path: Path) -> list[tuple[float, ...]]:
    """Rows of x0, y0, x1, y1 in cm, in the order of their numbers where a column gives those."""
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
    return [beams[entry] for entry in _beam_order(table)]


def _require_straight_and_level(table: Columns) -> None:
    cells = {name: set(filter(None, table[name])) for name in list(table.values)[4:]}
    heights = {cell for column in _HEIGHTS for cell in cells.get(column.name, ())}
    if len({re.sub(r"(?<=\d)\.0*$|(\.\d*?[1-9])0+$", r"\1", cell) for cell in heights}) > 1:
        raise UserError(f"{table.path}: z varies, and {cannot_describe(THREE_DIMENSIONS)}")
    if any(cells.get(column.name) for column in _FOLDS):
        raise UserError(f"{table.path}: beams have a third point, and {cannot_describe(FOLDED)}")


def _beam_order(table: Columns) -> list[int]:
    rows = list(range(len(table.rows)))
    cells = table.values.get("beam", [])
    numbers = [number for cell in cells if (number := beam_number(cell)) is not None]
    if len(set(numbers)) < len(rows) or numbers == sorted(numbers):
        return rows
    if sorted(numbers) not in (rows, [row + 1 for row in rows]):
        log.warning(
            "%s: its beam numbers are out of order and have gaps, so they are left out and the "
            "rows' order is taken as the stream's; number the beams from 0 or from 1",
            table.path,
        )
        return rows
    log.warning(
        "%s: the rows are not in the order of their beam numbers, and are sorted by those; if the "
        "rows' order is the stream's, remove that column",
        table.path,
    )
    return sorted(rows, key=numbers.__getitem__)


def read_transitions(path: Path, species: str | None = None) -> list[Transition]:
    """With `species`, rows that a column gives to another molecule are left out."""
    table = read_table(path, _LINES, max_rows=limits.MAX_TRANSITIONS)
    columns = [table[column.name] for column in _LINES[:5] if column.name in table]
    foreign = _other_molecules(table, species) if species and "molecule" in table else []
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
    own, foreign = molecule_number(species), []
    for entry, cell in enumerate(table["molecule"]):
        try:
            if cell and line_lists.molecule_in(cell) != own:
                foreign.append(entry)
        except UserError as error:
            raise table.error(entry, str(error)) from None
    kept = {name for entry, name in enumerate(table["feature"]) if entry not in foreign}
    for entry in foreign:
        if (name := table["feature"][entry]) not in kept:
            raise table.error(
                entry,
                f"feature {name!r:.40} is of the molecule {table['molecule'][entry]!r:.20}, but "
                f"the species is {species}; mend the species, or remove the feature",
            )
    if foreign:
        rows = ", ".join(str(table.rows[entry]) for entry in foreign[:8])
        log.warning("%s: left out, as another molecule than %s: row %s", table.path, species, rows)
    return foreign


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
    finite = np.abs(frames) < 1e30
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
