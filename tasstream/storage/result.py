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
    "temperature": ("f4", ("y", "x"), "K", "temperature"),
    "mole_fraction": ("f4", ("y", "x"), "1", "mole fraction"),
    "supported": ("u1", ("y", "x"), None, "1 where the readings support the field"),
    "quality": (hdf5.TEXT, (), None, "good, degraded or bad"),
    "reasons": (hdf5.TEXT, (), None, "why the field is not good, a reason a line"),
    "residual": ("f8", (), "1", "relative residual of the readings"),
    "warm": ("u1", (), None, "1 where the solve began from the previous frame"),
    "iterations": ("i4", (), None, "solver iterations"),
    "dead_beams": ("u1", ("beam",), None, "1 where a beam had no reading or was left out"),
    "beam_misfit": ("f4", ("beam",), "1", "(read - fitted) / fitted"),
    "monitor": ("f8", ("quantity",), None, "values of probes and zones"),
}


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
        for name, (dtype, axes, units, long_name) in FIELD_COLUMNS.items():
            if all(axis in file for axis in axes):
                shape = tuple(len(file[axis]) for axis in axes)
                labels = {"long_name": long_name, "coordinates": "run seq"}
                labels |= {"units": units} if units else {}
                hdf5.add_column(file, name, dtype, shape, axes, **labels)
        alarms = file.create_group("alarms")
        hdf5.add_column(alarms, "t", "f8", units="s", long_name="Unix time").make_scale("t")
        hdf5.add_column(alarms, "row", "i8", long_name="row of the field that brought the event")
        for name in sorted(ALARM_COLUMNS.keys() - {"t"}):
            hdf5.add_column(alarms, name, ALARM_COLUMNS[name])
        file.create_group(_CHECKPOINT).create_dataset(
            "state", (0,), "u1", maxshape=(None,), chunks=(2**13,)
        )
        file.attrs["settings"] = json.dumps(settings)


def append_fields(file: h5py.File, fields: Sequence[Field], updates: Sequence[Update]) -> None:
    beams, first_row = len(file["beam"]), len(file["t"])
    dead = np.zeros((len(fields), beams), "u1")
    for row, field in zip(dead, fields, strict=True):
        row[list(field.dead_beams)] = 1
    unknown = np.full(beams, np.nan)
    plain = ("t", "seq", "temperature", "mole_fraction", "residual", "warm", "iterations")
    rows: dict[str, Any] = {name: [getattr(field, name) for field in fields] for name in plain}
    rows |= {
        "run": hdf5.texts([field.run for field in fields]),
        "quality": hdf5.texts([field.quality for field in fields]),
        "reasons": hdf5.texts(["\n".join(field.reasons) for field in fields]),
        "dead_beams": dead,
        "beam_misfit": [unknown if f.beam_misfit is None else f.beam_misfit for f in fields],
        "supported": [
            np.isfinite(f.temperature) if f.supported is None else f.supported for f in fields
        ],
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
    return block["supported"].astype(bool) & usable[:, None, None]


def read_checkpoint(path: Path) -> Checkpoint:
    return Checkpoint.decode(hdf5.read(path, lambda file: file[_CHECKPOINT]["state"][:].tobytes()))


def read_alarms(path: Path) -> list[tuple[int, AlarmEvent]]:
    """Each event, with the row of the field that brought it."""

    def events(file: h5py.File) -> list[tuple[int, AlarmEvent]]:
        group = file["alarms"]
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
    """The values along "x", "y" or "quantity"; none where the result has no such axis."""

    def values(file: h5py.File) -> list[Any]:
        if name not in file:
            return []
        return list((file[name].asstr() if name == "quantity" else file[name])[:].tolist())

    return hdf5.read(path, values)
