"""NumPy's .npy format, read without pickles and without holding the file in memory."""

import math
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from tasstream.errors import UserError

MAGIC = b"\x93NUMPY"


def read_header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Shape, Fortran order and type of a file of `size` bytes, which is left at its data."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about headers that Python 2 wrote
            old = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = header(file)
    except Exception as error:  # the header is Python source, and fails in as many ways
        raise UserError(f"not a valid .npy array ({error!s:.80}); save it again") from None
    if dtype.hasobject:
        raise UserError(
            "holds Python objects, which are not safe to load; save an array of plain numbers"
        )
    needed = file.tell() + math.prod(shape) * dtype.itemsize
    if size < needed or min(shape, default=0) < 0:
        raise UserError(f"is cut short: shape {list(shape)} needs {needed} bytes; copy it again")
    return shape, fortran, dtype


class NpyFile:
    """An array on disk. Each slice maps the file anew, so no pages stay behind."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            self.shape, self._fortran, self.dtype = read_header(file, path.stat().st_size)
            self._offset = file.tell()

    def __getitem__(self, key: Any) -> NDArray[Any]:
        mapped = np.memmap(
            self._path, self.dtype, "r", self._offset, self.shape, "F" if self._fortran else "C"
        )
        return np.array(mapped[key])
