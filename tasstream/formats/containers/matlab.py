"""MATLAB's .mat files, old (to v7) and new (v7.3, which is HDF5).

A struct or a table is a group. The elements of a cell or struct array are stacked along new first
axes. Shapes are as MATLAB's `size` shows them.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats.containers.hdf5 import open_file, walk
from tasstream.formats.containers.numpy_files import archived_arrays
from tasstream.formats.named import MAX_LOADED_BYTES, NamedArray, NamedArrays, as_text, unreadable

_NUMBERS = {"", "double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}


def open_mat(path: Path, resources: ExitStack) -> NamedArrays:
    """The old format can be read only whole, so it is turned into a temporary .npz."""
    return NamedArrays(path, _converted(path, None, resources))


def open_mat73(path: Path, resources: ExitStack) -> NamedArrays:
    """Plain numbers are read in place. Variables that hold anything else are converted."""
    file = resources.enter_context(open_file(path))
    plain: dict[str, NamedArray] = {}
    others: list[tuple[str, ...]] = []
    in_place: dict[str, int] = {}  # bytes, for each variable
    for names, item in walk(file):
        kind = as_text(item.attrs.get("MATLAB_class", ""))
        if isinstance(item, h5py.Group):
            if kind not in ("", "struct"):
                others.append(names)
        elif item.external or item.is_virtual:
            raise UserError(f"{item.name!r} lies in other files; save a copy that holds its data")
        elif item.shape is None or item.attrs.get("MATLAB_empty") or kind == "logical":
            continue
        elif kind in _NUMBERS and item.dtype.kind in "iufS":
            plain["/".join(names)] = NamedArray(names[-1], _Reversed(item), names[:-1])
            in_place[names[0]] = in_place.get(names[0], 0) + item.nbytes
        else:
            others.append(names)
    arrays = NamedArrays(path, plain.values())
    rest = path.stat().st_size - sum(in_place.values())
    wanted: dict[str, None] = {}
    for names in others:
        if max(rest, in_place.get(names[0], 0)) > MAX_LOADED_BYTES:
            why = f"is in over {MAX_LOADED_BYTES >> 30} GiB of cells or structs; save it apart"
            arrays.add(unreadable(names[-1], names[:-1], why))
        else:
            wanted[names[0]] = None
    for array in _converted(path, list(wanted), resources) if wanted else ():
        if array.name not in plain:
            arrays.add(array)
    return arrays


class _Reversed:
    """A dataset with its axes as MATLAB shows them."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self.shape, self.dtype = dataset.shape[::-1], dataset.dtype

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return np.asarray(self._dataset[key if key is ... else key[::-1]]).T


class _Converter:
    """The process that runs `mat_to_npz.py`. It starts when it is first asked."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def ask(self, *request: object) -> Any:
        if self._process is None:
            line = [sys.executable, "-P", str(Path(__file__).with_name("mat_to_npz.py"))]
            pipe = subprocess.PIPE
            self._process = subprocess.Popen(
                line, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True
            )
        assert self._process.stdin and self._process.stdout
        with suppress(OSError):
            print(json.dumps(request), file=self._process.stdin, flush=True)
        if answer := self._process.stdout.readline():
            return json.loads(answer)
        self.close()
        return "its reader, mat-io, stopped"

    def close(self) -> None:
        if self._process is not None:
            with suppress(OSError), self._process:
                self._process.kill()
            self._process = None


_converter: ContextVar[_Converter | None] = ContextVar("converter", default=None)


@contextmanager
def one_converter() -> Iterator[_Converter]:
    """All .mat files opened within share one process, which takes a second to start."""
    if (running := _converter.get()) is not None:
        yield running
        return
    token = _converter.set(converter := _Converter())
    try:
        yield converter
    finally:
        _converter.reset(token)
        converter.close()


def _converted(path: Path, wanted: list[str] | None, resources: ExitStack) -> Iterator[NamedArray]:
    copy = Path(resources.enter_context(tempfile.TemporaryDirectory())) / "copy.npz"
    with one_converter() as converter:
        answer = converter.ask(str(path.absolute()), wanted, str(copy), MAX_LOADED_BYTES)
    if isinstance(answer, str):
        raise UserError(f"cannot be read ({answer:.120}); copy it again, or save it with -v7.3")
    stored = archived_arrays(copy, resources).values()
    for ((*group, label), unit, problem), data in zip(answer, stored, strict=True):
        if problem or data is None:
            yield unreadable(label, tuple(group), problem or "holds objects; save a plain array")
        else:
            yield NamedArray(label, data, tuple(group), unit)
