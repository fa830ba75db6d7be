"""The tables that an instrument file names: beams, lines and background."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from tasstream.errors import UserError
from tasstream.formats import npy
from tasstream.formats.columns import LENGTH_UNITS, WAVENUMBER_UNITS, Column
from tasstream.formats.readings import AXES, choose_axes
from tasstream.formats.readings_table import ReadingsTable
from tasstream.formats.tables import read_table
from tasstream.formats.text import require_file
from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.model.spectroscopy import (
    C2_CM_K,
    MOLECULES_K_PER_CM3_ATM,
    REFERENCE_K,
    Transition,
)

MAX_BACKGROUND_BYTES = 64 * 2**20

_ENDS = {"0": ("start", "source", "emitter"), "1": ("end", "detector", "receiver")}
_BEAMS = [
    Column(f"{axis}{end}", (*(axis + w for w in words), *(w + axis for w in words)), LENGTH_UNITS)
    for end, words in _ENDS.items()
    for axis in "xy"
]
_BEAMS_FROM_ONE = [Column(name, (), LENGTH_UNITS) for name in ("x1", "y1", "x2", "y2")]
_PER_ATM = REFERENCE_K / MOLECULES_K_PER_CM3_ATM
_STRENGTH_UNITS = {
    "cm/molecule": 1.0,
    "cm-2/atm": _PER_ATM,
    "cm-2 atm-1": _PER_ATM,
    **dict.fromkeys(
        ("cm/molec", "cm/mol", "cm molecule-1", "cm-1/(molecule cm-2)", "cm-1/(molec cm-2)"), 1.0
    ),
}
_ENERGY_UNITS = WAVENUMBER_UNITS | {"K": 1 / C2_CM_K, "eV": 8065.543937}
_LINES = [
    Column("feature", ("feature name",), text=True),
    Column("wavenumber", ("nu", "ν", "nu0", "ν0"), WAVENUMBER_UNITS),
    Column(
        "strength",
        ("s", "sw", "s296", "s296k", "line strength", "intensity", "strength 296 K"),
        _STRENGTH_UNITS,
    ),
    Column("lower_energy", ("elower", "e", "elow", "lower state energy"), _ENERGY_UNITS),
    Column("isotopologue", ("iso", "local iso id"), required=False),
]


def read_beams(path: Path) -> list[tuple[float, ...]]:
    """Rows of x0, y0, x1, y1 in cm."""
    table = read_table(path, _BEAMS, _BEAMS_FROM_ONE, max_rows=limits.MAX_BEAMS)
    beams = list(zip(*table.values.values(), strict=True))
    for entry, beam in enumerate(beams):
        if beam[:2] == beam[2:]:
            raise table.error(entry, "the beam starts where it ends; mend its ends")
        if max(map(abs, beam)) > limits.MAX_COORDINATE_CM:
            raise table.error(entry, f"is over {limits.MAX_COORDINATE_CM:g} cm out; give it in cm")
    return beams


def read_transitions(path: Path) -> list[Transition]:
    table = read_table(path, _LINES, max_rows=limits.MAX_TRANSITIONS)
    transitions = []
    for entry, (name, nu, strength, energy, *iso) in enumerate(
        zip(*table.values.values(), strict=True)
    ):
        if not 1e-60 < strength < 1e-15:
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
        table = ReadingsTable(path, shape, features)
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
