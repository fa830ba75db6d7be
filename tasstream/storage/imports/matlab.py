"""MATLAB's .mat files, old (to v7) and new (v7.3, which is HDF5), and other HDF5 files."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.storage.imports.arrays import MAX_LOADED_BYTES, Array, ArraySource
from tasstream.storage.imports.frames import Request, Source

_MAX_TEXTS = 10**7  # characters or cells of one variable


def open_mat(request: Request, _: ExitStack) -> Source:
    """The old format can be read only whole."""
    from scipy.io import loadmat, whosmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        size = sum(8 * math.prod(shape) for _, shape, _ in whosmat(request.path, appendmat=False))
        if max(size, request.path.stat().st_size) > MAX_LOADED_BYTES:
            raise UserError(
                f"is over the limit of {MAX_LOADED_BYTES >> 30} GiB for this format; save it "
                "with -v7.3"
            )
        variables = loadmat(request.path, appendmat=False)
    found = (pair for name, value in variables.items() for pair in _flatten(name, value))
    return ArraySource(request, dict(found))


def _flatten(name: str, value: object) -> Iterator[tuple[str, Array]]:
    """A struct's fields as `struct/field`, and a cell array of texts as an array of them."""
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten(f"{name}/{field}", value[field].item())
    elif value.dtype.kind == "O" and all(np.size(cell) == 1 for cell in value.flat):
        yield name, np.array([str(np.ravel(cell)[0]) for cell in value.flat])
    else:
        yield name, value


def open_hdf5(request: Request, resources: ExitStack) -> Source:
    file = resources.enter_context(h5py.File(request.path, "r"))
    matlab = file.userblock_size >= 512 or request.path.suffix.lower() == ".mat"
    arrays: dict[str, Array] = {}

    def add(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and name[0] != "#":
            if item.external or item.is_virtual:
                raise UserError(f"{name!r} lies in other files; save a copy that holds its data")
            arrays[name] = _texts(file, item) or (_Reversed(item) if matlab else item)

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
