"""Any HDF5 file, which includes netCDF-4."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tasstream.errors import UserError
from tasstream.formats.containers import OCTAVE_ADVICE
from tasstream.formats.containers.numpy_files import with_fields
from tasstream.formats.named import Array, NamedArray, NamedArrays, as_text

_UNIT_KEYS = ("units", "unit", "unit_string")
_AXES_KEYS = ("axes", "dims", "dimensions", "_array_dimensions")
_PACKING_KEYS = ("scale_factor", "add_offset", "_FillValue", "missing_value")
_PLUMBING = re.compile(r"CLASS|NAME|DIMENSION_L\w+|REFERENCE_LIST|_N\w+|MATLAB_\w+")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def open_hdf5(path: Path, resources: ExitStack) -> NamedArrays:
    file = resources.enter_context(open_file(path))
    arrays = NamedArrays(path)
    for names, item in walk(file):
        attributes = attributes_of(item)
        if "OCTAVE_NEW_FORMAT" in attributes:
            raise UserError(OCTAVE_ADVICE)
        if isinstance(item, h5py.Dataset):
            if item.shape is None or _BARE_DIMENSION in as_text(item.attrs.get("NAME", "")):
                continue
            for array in with_fields(_named(names, item, attributes)):
                arrays.add(array)
        arrays.add_attributes(names, attributes)
    return arrays


def open_file(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:  # left open for single-writer access
        return h5py.File(path, "r", locking=False, swmr=True)


def walk(group: h5py.Group, names: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The group and all below it, through links too, but not MATLAB's `#refs#` and the like."""
    seen = set()
    waiting = [(names, group)]
    while waiting:
        names, item = waiting.pop()
        if isinstance(item, h5py.Group) and item.id not in seen:
            seen.add(item.id)
            yield names, item
            members = [((*names, name), item.get(name)) for name in item if name[0] != "#"]
            waiting += reversed(members)
        elif isinstance(item, h5py.Dataset):
            yield names, item


def attributes_of(item: h5py.HLObject) -> dict[str, Any]:
    attributes = {}
    for key in item.attrs:
        if not _PLUMBING.fullmatch(key):
            with suppress(OSError, TypeError):  # of a type that NumPy lacks
                if not isinstance(value := item.attrs[key], h5py.Empty):
                    attributes[key] = value
    return attributes


def _named(names: tuple[str, ...], dataset: h5py.Dataset, attributes: dict[str, Any]) -> NamedArray:
    """Takes from `attributes` those that describe the dataset's own values."""

    def take(keys: tuple[str, ...]) -> list[str]:
        found = [attributes.pop(key) for key in list(attributes) if key.lower() in keys]
        return [as_text(value) for value in np.ravel(found[0])] if found else []

    axes = re.findall(r"\w+", " ".join(take(_AXES_KEYS))) or [
        dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else "")
        for dimension in (dataset.dims if dataset.ndim > 1 else ())
    ]
    data: Array = dataset
    packing = {key: attributes.pop(key) for key in _PACKING_KEYS if key in attributes}
    if packing and dataset.dtype.kind in "iuf":
        data = _Unpacked(dataset, packing)
    return NamedArray(
        names[-1],
        data,
        names[:-1],
        unit=" ".join(dict.fromkeys(take(_UNIT_KEYS))),
        axes=tuple(axes) if len(axes) == dataset.ndim and any(axes) else (),
    )


class _Unpacked:
    """Values as the CF conventions define them: scaled, and NaN where they mark a gap."""

    def __init__(self, dataset: h5py.Dataset, packing: Mapping[str, Any]) -> None:
        self._dataset, self.shape = dataset, dataset.shape
        self.dtype = np.dtype(np.float32 if dataset.dtype.str[1:] == "f4" else np.float64)
        self._scale = float(np.ravel(packing.get("scale_factor", 1))[0])
        self._offset = float(np.ravel(packing.get("add_offset", 0))[0])
        self._gaps = [v for key in _PACKING_KEYS[2:] for v in np.ravel(packing.get(key, []))]

    def __getitem__(self, key: Any) -> Any:
        stored = np.asarray(self._dataset[key])
        with np.errstate(all="ignore"):
            values = stored.astype(self.dtype) * self._scale + self._offset
        return np.where(np.isin(stored, self._gaps), np.nan, values)
