"""What people add to a recording: timed notes, and acknowledgements of alarms.

They lie in the group /notes, which a file has only once it has a note.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from tasstream.storage import hdf5

_GROUP = "notes"
_COLUMNS = {  # in the order of `Note`
    "t": ("f8", {"units": "s", "long_name": "time, by the clock of the frames"}),
    "text": (hdf5.TEXT, {"long_name": "the note, or the name of the alarm"}),
    "kind": (hdf5.TEXT, {"long_name": "note or acknowledgement"}),
}


@dataclass(frozen=True, slots=True)
class Note:
    t: float  # by the clock of the frames, so that it lies among them
    text: str  # of an acknowledgement: the name of the alarm
    kind: str = "note"  # or "acknowledgement"

    def __str__(self) -> str:
        return self.text if self.kind == "note" else f"{self.text} acknowledged"


def append_notes(file: h5py.File, notes: Sequence[Note]) -> None:
    if not notes:
        return
    if _GROUP not in file:
        group = file.create_group(_GROUP)
        for name, (dtype, labels) in _COLUMNS.items():
            column = hdf5.add_column(group, name, dtype, (), (), **labels)
            if name == "t":
                column.make_scale("t")
    columns = {
        "t": np.array([note.t for note in notes], "f8"),
        "text": hdf5.texts([note.text for note in notes]),
        "kind": hdf5.texts([note.kind for note in notes]),
    }
    hdf5.append(file[_GROUP], columns)


def read_notes(files: Iterable[Path]) -> list[Note]:
    """The notes of a recording's or a result's files, in the order in which they were made."""

    def notes(file: h5py.File) -> list[Note]:
        group = file.get(_GROUP)
        if not isinstance(group, h5py.Group) or not _COLUMNS.keys() <= group.keys():
            return []  # also where another program has used the name
        texts = (group[name].asstr("utf-8", "replace")[:].tolist() for name in ("text", "kind"))
        return [Note(*row) for row in zip(group["t"][:].tolist(), *texts, strict=True)]

    return [note for path in files if h5py.is_hdf5(path) for note in hdf5.read(path, notes)]
