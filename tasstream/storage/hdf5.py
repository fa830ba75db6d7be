"""What recordings and results share: HDF5 files of columns that grow by a row a frame."""

import contextlib
import errno
import io
import math
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from tasstream import __version__
from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.storage.journal import JournaledFile
from tasstream.storage.outputs import DiskError, drafting

FORMAT_VERSION = 1
SOFTWARE = f"tasstream {__version__}"
TEXT = h5py.string_dtype()

_LIBVER = ("earliest", "v108")  # later layouts mark a file as open, and a kill leaves the mark
_CHUNK_BYTES = 2**16
_CHUNK_ROWS = 256
_READ_TRIES = 20
# Errors that tell of the machine, and nothing of the file.
_PASSING = (errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ESTALE, errno.ETIMEDOUT)

Columns = dict[str, NDArray[Any]]
T = TypeVar("T")


@contextlib.contextmanager
def creating(
    path: Path, kind: str, instrument: Instrument | None, *, overwrite: bool
) -> Iterator[h5py.File]:
    """An empty file of ours to lay out; it reaches the disk whole, as the block ends."""
    image = io.BytesIO()
    with _signals_deferred(), h5py.File(image, "w", libver=_LIBVER) as file:
        add_column(file, "t", "f8", units="s", long_name="Unix time").make_scale("t")
        add_column(file, "seq", "i8", long_name="frame number within the run")
        add_column(file, "run", TEXT, long_name="name of the run")
        yield file
        file.attrs.update(format_version=FORMAT_VERSION, kind=kind, software=SOFTWARE, complete=0)
        if instrument:
            file.attrs["instrument"] = instrument.to_json()
    with drafting(path, overwrite=overwrite) as draft:
        draft.write_bytes(image.getvalue())


def add_column(
    group: h5py.Group,
    name: str,
    dtype: DTypeLike,
    row_shape: tuple[int, ...] = (),
    axes: Sequence[str] = (),
    fill: Any = None,
    **attributes: str,
) -> h5py.Dataset:
    """An empty column. `axes` names the dimensions of a row, for netCDF's readers.

    Rows that are added by a resize read as `fill`.
    """
    row_bytes = max(1, math.prod(row_shape) * np.dtype(dtype).itemsize)
    rows = min(_CHUNK_ROWS, max(1, _CHUNK_BYTES // row_bytes))
    column = group.create_dataset(
        name,
        (0, *row_shape),
        dtype,
        maxshape=(None, *row_shape),
        fillvalue=fill,
        chunks=(rows, *row_shape) if all(row_shape) else None,
    )
    column.attrs.update(attributes)
    if name != "t":
        for dimension, axis in zip(column.dims, ["t", *axes], strict=False):
            dimension.attach_scale(group[axis])
    return column


def add_axis(file: h5py.File, name: str, values: NDArray[Any], **attributes: str) -> None:
    axis = file.create_dataset(name, data=values)
    axis.attrs.update(attributes)
    axis.make_scale(name)


def add_beam_axis(file: h5py.File, beams: int) -> None:
    add_axis(file, "beam", np.arange(beams), long_name="beam, counted from 0")


def append(group: h5py.Group, columns: Mapping[str, NDArray[Any]]) -> None:
    """Add rows, by h5py's low-level calls: the others hold the GIL several times as long."""
    for name, rows in columns.items():
        column = h5py.h5d.open(group.id, name.encode())
        length, *row_shape = column.shape
        column.set_extent((length + len(rows), *row_shape))
        space = column.get_space()
        space.select_hyperslab((length, *[0] * len(row_shape)), rows.shape)
        column.write(h5py.h5s.create_simple(rows.shape), space, np.ascontiguousarray(rows))


def texts(values: Sequence[str]) -> NDArray[Any]:
    """For a `TEXT` column, which cannot hold NUL."""
    return np.array([value.replace("\0", "\N{SYMBOL FOR NULL}") for value in values], TEXT)


class Writer:
    """An existing file, changed in transactions. After one has failed, close the writer."""

    def __init__(self, path: Path) -> None:
        self.disk = JournaledFile(path, writable=True)
        try:
            with _signals_deferred():
                self._file = h5py.File(self.disk, "r+", libver=_LIBVER, rdcc_nbytes=0)
        except BaseException:
            self.disk.close()
            raise

    @contextlib.contextmanager
    def transaction(self) -> Iterator[h5py.File]:
        with _signals_deferred():
            yield self._file
            self._file.flush()
            self.disk.commit()

    def close(self) -> None:
        with _signals_deferred():
            self._file.close()
            self.disk.close()


def read(path: Path, take: Callable[[h5py.File], T]) -> T:
    """What `take` finds in one commit of the file; it is asked again if a writer came between."""
    for tries_left in reversed(range(_READ_TRIES)):
        before = _stamp(path)
        try:
            with _signals_deferred(), JournaledFile(path) as disk, _open(path, disk) as file:
                found = take(file)
            if _stamp(path) == before or not tries_left:
                break
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            if _stamp(path) != before and tries_left:
                continue
            if isinstance(error, UserError | PermissionError):
                raise
            if isinstance(error, OSError) and error.errno in _PASSING:
                cause = os.strerror(error.errno)
                raise DiskError(
                    f"cannot read {path}: {cause}; check its disk, and try again"
                ) from None
            raise UserError(
                f"{path} is damaged, or not HDF5 ({error!s:.200}); if it is a copy, copy it again"
            ) from None
    return found


def _open(path: Path, disk: JournaledFile) -> h5py.File:
    if disk.has_changes:
        return h5py.File(disk, "r")
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:  # another program's file, left open for single-writer access
        return h5py.File(path, "r", locking=False, swmr=True)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold Ctrl-C back: HDF5 calls Python for its I/O, and cannot take an exception from there."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
