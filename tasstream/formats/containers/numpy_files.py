"""NumPy's .npy and .npz files."""

import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats.named import MAX_LOADED_BYTES, Array, NamedArray, NamedArrays, unreadable
from tasstream.formats.npy import NpyFile, read_header


def open_npy(path: Path, _: ExitStack) -> NamedArrays:
    """Its one array is called `array`."""
    return NamedArrays(path, with_fields(NamedArray("array", NpyFile(path))))


def open_npz(path: Path, resources: ExitStack) -> NamedArrays:
    if not (found := archived_arrays(path, resources)):
        raise UserError("is an archive, but not an .npz or .xlsx; unpack it, and give the folder")
    arrays = NamedArrays(path)
    for name, data in found.items():
        *group, label = name.split("/") if "(" not in name else [name]
        if data is None:
            why = "holds Python objects, which are not safe to load; save a plain array"
            arrays.add(unreadable(label, tuple(group), why))
            continue
        for array in with_fields(NamedArray(label, data, tuple(group))):
            arrays.add(array)
    return arrays


def archived_arrays(file: Path | IO[bytes], resources: ExitStack) -> dict[str, Array | None]:
    """None stands for an array of Python objects."""
    archive = resources.enter_context(zipfile.ZipFile(file))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    arrays: dict[str, Array | None] = {}
    for member in members:
        name = member.filename.removesuffix(".npy")
        try:
            arrays[name] = _Member(archive, member, resources)
        except UserError as error:
            if "objects" not in str(error):
                raise UserError(f"{name!r} {error}") from None
            arrays[name] = None
    return arrays


def with_fields(array: NamedArray) -> list[NamedArray]:
    """An array of records as a group that holds an array for each field; any other as it is."""
    if not array.dtype.names:
        return [array]
    records, group = _LastRead(array.data), (*array.group, array.label)
    return [NamedArray(field, _Field(records, field), group) for field in array.dtype.names]


class _LastRead:
    """Keeps the records last read, since each of their fields asks for them in turn."""

    def __init__(self, records: Array) -> None:
        self._records, self.shape, self.dtype = records, records.shape, records.dtype
        self._key: Any = None
        self._values: Any = None

    def __getitem__(self, key: Any) -> Any:
        if key != self._key:
            self._values, self._key = self._records[key], key
        return self._values


class _Field:
    def __init__(self, records: Array, field: str) -> None:
        self._records, self._field = records, field
        self.shape = (*records.shape, *records.dtype[field].shape)
        self.dtype = records.dtype[field].base

    def __getitem__(self, key: Any) -> Any:
        if key is ...:
            return self._records[...][self._field]
        outer = len(self._records.shape)
        return self._records[key[:outer]][self._field][(..., *key[outer:])]


class _Member:
    """An array in an archive: read in pieces along its slowest axis, and otherwise whole."""

    def __init__(
        self, archive: zipfile.ZipFile, member: zipfile.ZipInfo, resources: ExitStack
    ) -> None:
        self._file = resources.enter_context(archive.open(member))
        self.shape, self._fortran, self.dtype = read_header(self._file, member.file_size)
        self._offset = self._file.tell()
        self._whole: NDArray[Any] | None = None

    def __getitem__(self, key: Any) -> NDArray[Any]:
        order = slice(None, None, -1 if self._fortran else 1)
        if not self.shape:
            return self._read(0, ())
        if key is not ... and all(part == slice(None) for part in key[order][1:]):
            slowest, *rest = self.shape[order]
            start, stop, _ = key[order][0].indices(slowest)
            part = self._read(start * math.prod(rest), (stop - start, *rest))
            return part.T if self._fortran else part
        if self._whole is None:
            whole = self._read(0, self.shape[order])
            self._whole = whole.T if self._fortran else whole
        return np.asarray(self._whole[key])

    def _read(self, first: int, shape: tuple[int, ...]) -> NDArray[Any]:
        size = math.prod(shape) * self.dtype.itemsize
        if size > MAX_LOADED_BYTES:
            raise UserError(
                f"an array must be read whole, and is over the limit of {MAX_LOADED_BYTES >> 30} "
                "GiB for that; save it as .npy, or with frames as its first axis"
            )
        self._file.seek(self._offset + first * self.dtype.itemsize)
        return np.frombuffer(self._file.read(size), self.dtype).reshape(shape).copy()
