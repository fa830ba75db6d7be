"""MATLAB's .mat files, old (to v7) and new (v7.3, which is HDF5)."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.storage.imports.arrays import MAX_LOADED_BYTES, Array, ArraySource
from tasstream.storage.imports.frames import Request, Source
from tasstream.storage.imports.numpy_files import archived_arrays

_MAX_TEXTS = 10**7  # characters or cells of one variable


def open_mat(request: Request, resources: ExitStack) -> Source:
    """The old format can be read only whole, so it is turned into a temporary .npz."""
    copy = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    script = Path(__file__).with_name("mat_to_npz.py")
    line = [sys.executable, "-P", str(script), str(request.path), str(MAX_LOADED_BYTES)]
    done = subprocess.run(line, stdin=subprocess.DEVNULL, stdout=copy, stderr=subprocess.PIPE)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise UserError(f"cannot be read ({said or 'damaged':.120}); save it again with -v7.3")
    return ArraySource(request, archived_arrays(copy, resources))


def open_mat73(request: Request, resources: ExitStack) -> Source:
    file = resources.enter_context(h5py.File(request.path, "r"))
    arrays: dict[str, Array] = {}

    def add(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and name[0] != "#":
            if item.external or item.is_virtual:
                raise UserError(f"{name!r} lies in other files; save a copy that holds its data")
            arrays[name] = _texts(file, item) or _Reversed(item)

    file.visititems(add)
    return ArraySource(request, arrays)


class _Texts:
    """Texts that were stored in a way of their own."""

    def __init__(self, texts: list[str]) -> None:
        self._array = np.array(texts, dtype=str)
        self.shape, self.dtype = self._array.shape, self._array.dtype

    def __getitem__(self, key: Any) -> Any:
        return self._array[key]


def _texts(file: h5py.File, item: h5py.Dataset) -> _Texts | None:
    """Variable-length strings, a MATLAB char matrix, or a cell array of them."""
    if item.size > _MAX_TEXTS:
        return None
    if h5py.check_string_dtype(item.dtype):
        return _Texts(np.ravel(item.asstr(errors="replace")[()]).tolist())
    if _class(item) == "char":
        return _Texts(_char_rows(item))
    if _class(item) == "cell" and h5py.check_ref_dtype(item.dtype):
        cells = [file[reference] for reference in np.ravel(item[()])]
        if all(_class(cell) == "char" and cell.size < 1000 for cell in cells):
            return _Texts(["".join(_char_rows(cell)) for cell in cells])
    return None


def _class(item: h5py.Dataset) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def _char_rows(item: h5py.Dataset) -> list[str]:
    if item.attrs.get("MATLAB_empty"):
        return [""]
    rows = np.atleast_2d(item[()]).T.astype("<u2")
    return [row.tobytes().decode("utf-16-le", "replace") for row in rows]


class _Reversed:
    """A dataset with its axes as MATLAB shows them."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self.shape, self.dtype = dataset.shape[::-1], dataset.dtype

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return np.asarray(self._dataset[key if key is ... else key[::-1]]).T
