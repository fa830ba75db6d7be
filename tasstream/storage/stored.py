"""Reading our HDF5 files, rotated sets of them, and other programs' files with the same names."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.model import limits
from tasstream.model.instrument import Instrument
from tasstream.storage import hdf5
from tasstream.storage.hdf5 import Columns
from tasstream.storage.parts import first_path, later_parts, part_path
from tasstream.storage.series import BLOCK_BYTES, Series
from tasstream.wire.codec import MAX_RUN_LENGTH

_MAIN_COLUMN = {"recording": "absorbance", "result": "temperature"}
_MAX_BLOCK_ROWS = 8192
_SEEK_PROBES = 32


@dataclass(frozen=True)
class _Part:
    """One file, as it was when it was first opened."""

    path: Path
    kind: str
    length: int
    shape: tuple[int, int]
    attributes: dict[str, Any]  # empty for another program's file
    row_bytes: dict[str, int]  # of each column
    row_shapes: dict[str, tuple[int, ...]]


class Stored(Series):
    def __init__(self, path: Path) -> None:
        named = _describe(path)
        self._parts = _whole_set(named) if "recording_id" in named.attributes else [named]
        self.path, self.kind, self.attributes = path, named.kind, dict(named.attributes)
        self.files = [part.path for part in self._parts]
        self.shape = max(part.shape for part in self._parts)
        self.notes = list(_notes(self._parts))
        self.row_shapes = dict(named.row_shapes)  # of each column
        for part in *self._parts, named:  # the named one may be emptied, or lack later columns
            if part.length:
                self.row_shapes |= part.row_shapes
            if "fitted" in part.attributes:
                self.attributes["fitted"] = part.attributes["fitted"]

    def __len__(self) -> int:
        return sum(part.length for part in self._parts)

    @cached_property
    def instrument(self) -> Instrument | None:
        if "instrument" not in self.attributes:
            return None
        source = f"the instrument in {self.path}"
        try:
            tables = json.loads(self.attributes["instrument"])
        except (TypeError, ValueError):
            raise UserError(f"{source} is damaged; give --instrument") from None
        return Instrument.from_dict(tables, source)

    def blocks(self, names: Sequence[str], rows: range) -> Iterator[Columns]:
        offset = 0
        for part in self._parts:
            before = len(range(rows.start, offset, rows.step))
            mine = range(rows.start - offset, min(rows.stop - offset, part.length), rows.step)
            row_bytes = sum(part.row_bytes.get(name, 8) for name in names)
            size = min(_MAX_BLOCK_ROWS, max(1, BLOCK_BYTES // row_bytes))
            for first in range(before, len(mine), size):
                yield hdf5.read(part.path, partial(_block, part, names, mine[first : first + size]))
            offset += part.length

    def _first_at(self, seconds: float, row: int) -> int:
        """In a long file, close in by a few probes, for as long as their times rise."""
        origin, stop = self.t(0), len(self)
        while stop - row > _MAX_BLOCK_ROWS:
            probes = range(row, stop, (stop - row) // _SEEK_PROBES)
            t = np.concatenate([block["t"] for block in self.blocks(["t"], probes)]) - origin
            if not (np.diff(t) >= 0).all():
                break
            earlier = int((t < seconds - 1e-6).sum())
            row, stop = probes[max(earlier - 1, 0)], [*probes, stop][earlier]
        return super()._first_at(seconds, row)


def _describe(path: Path) -> _Part:
    def describe(file: h5py.File) -> _Part:
        kind = file.attrs.get("kind")
        ours = isinstance(kind, str) and kind in _MAIN_COLUMN
        _check_version(path, file.attrs.get("format_version", 1))
        kind = kind if ours else _foreign_kind(file)
        main = _main_column(path, file, kind)
        columns = {
            name: math.prod(column.shape[1:]) * column.dtype.itemsize
            for name, column in file.items()
            if _is_column(column, len(main))
        }
        for name in "seq", "t":
            if name not in columns or file[name].size != len(main):
                raise UserError(
                    f"{path} needs /{name}, with a number for each of the {len(main)} frames in "
                    f"{main.name}, whose shape is {list(main.shape)}; frames are its first axis"
                )
        row_shapes = {
            name: () if name in ("t", "seq") else file[name].shape[1:]
            for name in columns
            if name == "t" or not (file[name].is_scale or name in ("x", "y"))
        }
        attributes = {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in (file.attrs.items() if ours else ())
        }
        return _Part(path, kind, len(main), main.shape[1:], attributes, columns, row_shapes)

    return hdf5.read(path, describe)


def _foreign_kind(file: h5py.File) -> str:
    """Another program's file is a result if it has both fields, and no readings."""
    fields = [file.get(name) for name in ("temperature", "mole_fraction")]
    shapes = {getattr(field, "shape", None) or () for field in fields}
    is_result = len(shapes) == 1 and len(shapes.pop()) == 3 and "absorbance" not in file
    return "result" if is_result else "recording"


def _check_version(path: Path, version: Any) -> None:
    if not np.all(np.asarray(version).astype(float) <= hdf5.FORMAT_VERSION):
        raise UserError(
            f"{path} has format version {version}, and this release reads up to "
            f"{hdf5.FORMAT_VERSION}; upgrade tasstream"
        )


def _main_column(path: Path, file: h5py.File, kind: str) -> h5py.Dataset:
    main = file.get(_MAIN_COLUMN[kind])
    if not (isinstance(main, h5py.Dataset) and main.ndim == 3 and main.dtype.kind in "fiu"):
        raise UserError(
            f"{path} is no recording: it needs the numbers /absorbance [frames, features, beams], "
            "/seq and /t"
        )
    frames, features, beams = main.shape
    fits = 1 <= features <= limits.MAX_FEATURES and 1 <= beams <= limits.MAX_BEAMS
    if kind == "recording" and frames and not fits:
        raise UserError(
            f"{path}: /absorbance has shape {list(main.shape)}; store it as [frames, features, "
            f"beams], with up to {limits.MAX_FEATURES} features and {limits.MAX_BEAMS} beams"
        )
    return main


def _is_column(item: object, length: int) -> bool:
    return isinstance(item, h5py.Dataset) and (
        (item.shape or ())[:1] == (length,) or item.shape == (1, length)
    )


def _whole_set(named: _Part) -> list[_Part]:
    first = named.path if named.attributes["part"] == 1 else first_path(named.path)
    parts = {named.attributes["part"]: named}
    for path in first, *later_parts(first):
        if path != named.path and path.is_file():
            try:
                part = _describe(path)
            except UserError:  # the notes name it, and the other parts stay readable
                continue
            if part.attributes.get("recording_id") == named.attributes["recording_id"]:
                parts.setdefault(part.attributes["part"], part)
    return [parts[number] for number in sorted(parts)]


def _notes(parts: list[_Part]) -> Iterator[str]:
    last = parts[-1]
    if "part" in last.attributes:
        count = last.attributes["part"] + last.attributes["continued"]
        first = 1
        if parts[0].attributes.get("emptied"):
            first = parts[:2][-1].attributes["part"]
            yield f"older frames were deleted, to stay under {last.attributes['keep_mb']:g} MB"
        missing = sorted({*range(first, count + 1)} - {part.attributes["part"] for part in parts})
        if missing:
            name = part_path(first_path(last.path), missing[0]).name
            more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
            yield f"frames are left out, since the rotated set lacks a readable {name}{more}"
    if not last.attributes.get("complete", 1):
        yield (
            "unfinished: run the same reconstruct command again to resume it"
            if last.kind == "result"
            else "not closed: it is still being written, or its recorder was cut short"
        )


def _block(part: _Part, names: Sequence[str], rows: range, file: h5py.File) -> Columns:
    block = {name: _values(file[name], part, rows) for name in names if name in part.row_bytes}
    if "run" in names:
        runs = block.get("run", [part.path.stem.encode(errors="replace").decode()] * len(rows))
        block["run"] = hdf5.texts([str(run)[:MAX_RUN_LENGTH] for run in runs])
    if "pressure_atm" in names:
        block.setdefault("pressure_atm", np.full(len(rows), np.nan))
    block = block if part.attributes else _checked(block, part.path, rows)
    if part.kind == "result":
        _fill_verdicts(block, names, part, rows, file)
    return block


def _fill_verdicts(
    block: Columns, names: Sequence[str], part: _Part, rows: range, file: h5py.File
) -> None:
    """Another program's result may lack them: then every value that it holds counts."""
    absent = set(names) - block.keys()
    for name, text in ("quality", "good"), ("reasons", ""):
        if name in absent:
            block[name] = np.full(len(rows), text, object)
    if "residual" in absent:
        block["residual"] = np.full(len(rows), np.nan)
    if "dead_beams" in absent:
        block["dead_beams"] = np.zeros((len(rows), 0), "u1")
    if "supported" in absent:
        block["supported"] = np.isfinite(_values(file["temperature"], part, rows)).astype("u1")


def _values(column: h5py.Dataset, part: _Part, rows: range) -> NDArray[Any]:
    index: Any = slice(rows.start, rows.stop, rows.step)
    if not part.attributes and column.ndim == 2:  # a row or a column vector, as MATLAB writes
        index = (index, 0) if len(column) == part.length else (0, index)
    is_text = h5py.check_string_dtype(column.dtype)
    return np.asarray((column.asstr("utf-8", "replace") if is_text else column)[index])


def _checked(block: Columns, path: Path, rows: range) -> Columns:
    """Hold another program's numbers to the rules of the wire."""
    low, high = limits.MIN_PRESSURE_ATM, limits.MAX_PRESSURE_ATM
    rules: dict[str, tuple[str, Any, str]] = {
        "seq": ("i8", lambda v: (v >= 0) & (v < 2.0**63) & (v == np.floor(v)), "a whole number"),
        "t": ("f8", np.isfinite, "a time in seconds"),
        "pressure_atm": ("f8", lambda v: ~((v < low) | (v > high)), f"{low:g} to {high:g} atm"),
    }
    for name in rules.keys() & block.keys():
        dtype, allowed, words = rules[name]
        values = block[name]
        if values.dtype.kind not in "fiu":
            raise UserError(f"{path}: /{name} must hold numbers")
        if (wrong := np.flatnonzero(~allowed(values.astype("f8")))).size:
            raise UserError(
                f"{path}: /{name} is {values[wrong[0]]} at frame {rows[wrong[0]]} (from 0); "
                f"it must be {words}"
            )
        block[name] = values.astype(dtype)
    block.pop("reasons", None)  # another program's may mean anything
    if "absorbance_sd" in block and block["absorbance_sd"].dtype.kind not in "fiu":
        raise UserError(f"{path}: /absorbance_sd must hold numbers")
    if (readings := block.get("absorbance")) is not None:
        block["absorbance"] = readings.astype("f4" if readings.dtype.str[1:] == "f4" else "f8")
    return block
