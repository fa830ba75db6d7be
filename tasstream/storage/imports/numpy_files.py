"""NumPy's .npy and .npz files."""

import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats.npy import NpyFile, read_header
from tasstream.storage.imports.arrays import MAX_LOADED_BYTES, Array, ArraySource
from tasstream.storage.imports.frames import Request, Source


def open_npy(request: Request, _: ExitStack) -> Source:
    return ArraySource(request, {request.options.variable or "the array": NpyFile(request.path)})


def open_npz(request: Request, resources: ExitStack) -> Source:
    if not (arrays := archived_arrays(request.path, resources)):
        raise UserError("is a workbook or an archive, not an .npz; save a table as CSV or text")
    return ArraySource(request, arrays)


def archived_arrays(file: Path | IO[bytes], resources: ExitStack) -> dict[str, Array]:
    archive = resources.enter_context(zipfile.ZipFile(file))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    arrays: dict[str, Array] = {}
    for member in members:
        name = member.filename.removesuffix(".npy").rstrip("/")
        try:
            arrays[name] = _Member(archive, member, resources)
        except UserError as error:
            if "objects" not in str(error):
                raise UserError(f"{name!r} {error}") from None
            arrays[name] = np.empty((), object)  # an error only if it is needed
    return arrays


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
