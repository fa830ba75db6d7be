"""The group `/calibration` of a result: what had been learnt by its last frame."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tasstream.model.calibration import Calibration
from tasstream.storage import hdf5

_GROUP = "calibration"
_ARRAYS = {
    # name: axes, units, long name
    "feature_gain": (("feature",), "1", "gain of each feature"),
    "beam_gain": (("beam",), "1", "gain of each beam"),
    "reading_gain": (("feature", "beam"), "1", "further gain of each reading"),
    "offset": (("feature", "beam"), "cm-1", "offset of each reading"),
    "beam_shift_cm": (("beam",), "cm", "shift to the left, seen from the beam's start"),
    "air_factor": ((), "1", "room air, over what the instrument file says"),
    "frames": ((), "1", "frames that it was learnt from"),
}


def write_calibration(file: h5py.File, calibration: Calibration) -> None:
    """In place of the one before."""
    group = file[_GROUP] if _GROUP in file else _lay_out(file, calibration)
    for name in _ARRAYS:
        group[name][...] = getattr(calibration, name)


def read_calibration(path: Path) -> Calibration | None:
    """None for a result that was solved without learning."""

    def take(file: h5py.File) -> Calibration | None:
        if _GROUP not in file:
            return None
        found: dict[str, Any] = {name: file[_GROUP][name][()] for name in _ARRAYS}
        found |= {"air_factor": float(found["air_factor"]), "frames": int(found["frames"])}
        return Calibration(**found)

    return hdf5.read(path, take)


def _lay_out(file: h5py.File, calibration: Calibration) -> h5py.Group:
    group = file.create_group(_GROUP)
    sizes = dict(zip(("feature", "beam"), calibration.offset.shape, strict=True))
    for axis, size in sizes.items():
        hdf5.add_axis(group, axis, np.arange(size), long_name=f"{axis}, counted from 0")
    for name, (axes, units, long_name) in _ARRAYS.items():
        shape = tuple(sizes[axis] for axis in axes)
        dataset = group.create_dataset(name, shape, "i8" if name == "frames" else "f8")
        dataset.attrs.update(units=units, long_name=long_name)
        for number, axis in enumerate(axes):
            dataset.dims[number].attach_scale(group[axis])
    return group
