"""Writing fields to a result, each batch with the checkpoint from which to go on."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tasstream.analysis.monitor import AlarmEvent, Update
from tasstream.model.arrays import Flags
from tasstream.model.instrument import Instrument
from tasstream.model.reconstruction import FIELD_ARRAYS, FieldArray
from tasstream.storage import hdf5
from tasstream.storage.hdf5 import Columns
from tasstream.wire.messages import Field

_CHECKPOINT = "resume"
ALARM_COLUMNS = {
    "name": hdf5.TEXT,
    "active": np.dtype("u1"),
    "t": np.dtype("f8"),
    "run": hdf5.TEXT,
    "seq": np.dtype("i8"),
    "value": np.dtype("f8"),
    "text": hdf5.TEXT,
}
FIELD_COLUMNS: dict[str, tuple[Any, tuple[str, ...], str | None, str]] = {
    # name: type, axes of a row, units, long name
    **{a.name: (a.dtype, a.axes, a.units, a.long_name) for a in FIELD_ARRAYS if not a.is_axis},
    "quality": (hdf5.TEXT, (), None, "good, degraded or bad"),
    "reasons": (hdf5.TEXT, (), None, "why the field is not good, a reason a line"),
    "residual": ("f8", (), "1", "relative residual of the readings"),
    "warm": ("u1", (), None, "1 where the solve began from the previous frame"),
    "iterations": ("i4", (), None, "solver iterations"),
    "dead_beams": ("u1", ("beam",), None, "1 where a beam had no reading or was left out"),
    "averaged": ("i4", (), None, "how many frames were averaged for the field"),
    "monitor": ("f8", ("quantity",), None, "values of probes and zones"),
}
# Columns that a result gets with the first field that has them; earlier rows are NaN.
_LATE = {a.name for a in FIELD_ARRAYS if a.optional} - {"supported", "beam_misfit"}


@dataclass(frozen=True)
class Checkpoint:
    checksum: int  # of the frames solved so far
    monitor: Any  # as JSON allows
    solver: Columns

    def encode(self) -> bytes:
        stream = io.BytesIO()
        head = json.dumps([self.checksum, self.monitor, list(self.solver)])
        np.savez(stream, np.array(head), *self.solver.values())
        return stream.getvalue()

    @classmethod
    def decode(cls, data: bytes) -> "Checkpoint":
        with np.load(io.BytesIO(data)) as archive:
            head, *arrays = archive.values()
        checksum, monitor, names = json.loads(head.item())
        return cls(checksum, monitor, dict(zip(names, arrays, strict=True)))


def create_result(
    path: Path, instrument: Instrument, settings: dict[str, Any], *, overwrite: bool
) -> None:
    grid = instrument.grid
    with hdf5.creating(path, "result", instrument, overwrite=overwrite) as file:
        hdf5.add_axis(file, "y", grid.y_centres_cm, units="cm", long_name="y")
        hdf5.add_axis(file, "x", grid.x_centres_cm, units="cm", long_name="x")
        hdf5.add_beam_axis(file, len(instrument.beams))
        if quantities := instrument.settings.monitor.value_names:
            hdf5.add_axis(file, "quantity", hdf5.texts(quantities), long_name="probe or zone value")
        for name in FIELD_COLUMNS:
            if name not in _LATE and (quantities or name != "monitor"):
                _add_column(file, name)
        alarms = file.create_group("alarms")
        hdf5.add_column(alarms, "t", "f8", units="s", long_name="Unix time").make_scale("t")
        hdf5.add_column(alarms, "row", "i8", long_name="row of the field that brought the event")
        for name in sorted(ALARM_COLUMNS.keys() - {"t"}):
            hdf5.add_column(alarms, name, ALARM_COLUMNS[name])
        file.create_group(_CHECKPOINT).create_dataset(
            "state", (0,), "u1", maxshape=(None,), chunks=(2**13,)
        )
        file.attrs["settings"] = json.dumps(settings)


def _add_column(file: h5py.File, name: str, fill: float | None = None) -> h5py.Dataset:
    dtype, axes, units, long_name = FIELD_COLUMNS[name]
    labels = {"long_name": long_name, "coordinates": "run seq"} | (
        {"units": units} if units else {}
    )
    return hdf5.add_column(
        file, name, dtype, tuple(len(file[a]) for a in axes), axes, fill, **labels
    )


def _array_rows(file: h5py.File, fields: Sequence[Field]) -> dict[str, Any]:
    """The declared arrays of the fields, with a place made in the file for any that are new."""
    rows: dict[str, Any] = {}
    for declared in sorted(FIELD_ARRAYS, key=lambda declared: not declared.is_axis):
        name = declared.name
        arrays = [getattr(field, name) for field in fields]
        if name not in file:
            if (sample := next((a for a in arrays if a is not None), None)) is None:
                continue
            _make_place(file, declared, sample)
        if declared.dtype == "u1":
            pairs = zip(arrays, fields, strict=True)
            rows[name] = [np.isfinite(f.temperature) if a is None else a for a, f in pairs]
        elif not declared.is_axis:
            unknown = np.full(file[name].shape[1:], np.nan, "f4")
            rows[name] = [unknown if array is None else array for array in arrays]
    return rows


def _make_place(file: h5py.File, declared: FieldArray, sample: Any) -> None:
    if declared.is_axis:
        labels = {"units": declared.units or "1", "long_name": declared.long_name}
        hdf5.add_axis(file, declared.name, sample, **labels)
        return
    for axis, size in zip(declared.axes, sample.shape, strict=True):
        if axis not in file:
            hdf5.add_axis(file, axis, np.arange(size), long_name=f"{axis}, counted from 0")
    _add_column(file, declared.name, np.nan).resize(len(file["t"]), axis=0)


def append_fields(file: h5py.File, fields: Sequence[Field], updates: Sequence[Update]) -> None:
    beams, first_row = len(file["beam"]), len(file["t"])
    dead = np.zeros((len(fields), beams), "u1")
    for row, field in zip(dead, fields, strict=True):
        row[list(field.dead_beams)] = 1
    plain = ("t", "seq", "residual", "warm", "iterations", "averaged")
    rows: dict[str, Any] = {name: [getattr(field, name) for field in fields] for name in plain}
    rows |= {
        "run": hdf5.texts([field.run for field in fields]),
        "quality": hdf5.texts([field.quality for field in fields]),
        "reasons": hdf5.texts(["\n".join(field.reasons) for field in fields]),
        "dead_beams": dead,
        **_array_rows(file, fields),
    }
    if "monitor" in file:
        rows["monitor"] = [list(update.values.values()) for update in updates]
    with np.errstate(over="ignore"):
        hdf5.append(file, {name: np.array(rows[name], file[name].dtype) for name in rows})
    if events := [event for update in updates for event in update.events]:
        counts = [len(update.events) for update in updates]
        columns = {"row": first_row + np.arange(len(updates), dtype="i8").repeat(counts)}
        for name, dtype in ALARM_COLUMNS.items():
            values = [getattr(event, name) for event in events]
            columns[name] = hdf5.texts(values) if dtype == hdf5.TEXT else np.array(values, dtype)
        hdf5.append(file["alarms"], columns)


def save_checkpoint(file: h5py.File, checkpoint: Checkpoint) -> None:
    data = np.frombuffer(checkpoint.encode(), "u1")
    state = file[_CHECKPOINT]["state"]
    state.resize(data.shape)
    state[:] = data


def finish(file: h5py.File) -> None:
    del file[_CHECKPOINT]
    file.attrs.modify("complete", 1)


def trusted_pixels(block: Columns) -> Flags:
    """[frames, ny, nx]: supported, in a field that is not bad."""
    usable: Flags = block["quality"] != "bad"
    supported: Flags = block["supported"].astype(bool)
    return supported & usable[:, None, None]


def read_checkpoint(path: Path) -> Checkpoint:
    return Checkpoint.decode(hdf5.read(path, lambda file: file[_CHECKPOINT]["state"][:].tobytes()))


def read_alarms(path: Path) -> list[tuple[int, AlarmEvent]]:
    """Each event, with the row of the field that brought it."""

    def events(file: h5py.File) -> list[tuple[int, AlarmEvent]]:
        if (group := file.get("alarms")) is None:  # another program's result
            return []
        columns = [
            (group[name].asstr() if dtype == hdf5.TEXT else group[name])[:].tolist()
            for name, dtype in ALARM_COLUMNS.items()
        ]
        return [
            (row, AlarmEvent(name, bool(active), *rest))
            for row, name, active, *rest in zip(group["row"][:].tolist(), *columns, strict=True)
        ]

    return hdf5.read(path, events)


def read_axis(path: Path, name: str) -> list[Any]:
    """The values along an axis, such as "x" or "quantity"; none where there is no such axis."""

    def values(file: h5py.File) -> list[Any]:
        if name not in file:
            return []
        return list((file[name].asstr() if name == "quantity" else file[name])[:].tolist())

    return hdf5.read(path, values)
