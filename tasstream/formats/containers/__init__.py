"""Any file as named arrays: NumPy, MATLAB, HDF5, TDMS, and tables in text, .lvm or .xlsx.

    with open_arrays(path) as arrays, explaining(path):
        first_ten = arrays.find("shot/intensity")[:10]

Nothing here knows what the arrays mean; `formats.frames` finds absorbances among them.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

from tasstream.errors import UserError
from tasstream.formats import npy
from tasstream.formats.named import NamedArray, NamedArrays, explaining
from tasstream.formats.text import require_file
from tasstream.formats.workbook import is_workbook

__all__ = ["NamedArray", "NamedArrays", "explaining", "format_of", "open_arrays"]

OCTAVE_ADVICE = "is in Octave's own format; save it with -v7, as in: save -v7 shot.mat"

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OCTAVE = (b"# Created by Octave", b"% Created by Octave", b"Octave-1-")
_BINARY_SUFFIXES = (".npy", ".npz", ".tdms", ".h5", ".hdf5", ".xlsx")
_MODULES = {"npy": "numpy_files", "npz": "numpy_files", "mat": "matlab", "mat73": "matlab"}


@contextmanager
def open_arrays(path: Path) -> Iterator[NamedArrays]:
    """The arrays of a file. They are read as they are indexed, until the block ends."""
    require_file(path)
    with ExitStack() as resources:
        with explaining(path):
            kind = format_of(path)
            module = import_module(f"{__name__}.{_MODULES.get(kind, kind)}")  # some load slowly
            reader: Callable[[Path, ExitStack], NamedArrays] = getattr(module, f"open_{kind}")
            arrays = reader(path, resources)
        yield arrays


def format_of(path: Path) -> str:
    """npy, npz, mat, mat73, hdf5, tdms or table: by how a file starts, whatever it is called."""
    with path.open("rb") as file:
        start = file.read(4104)
    suffix = path.suffix.lower()
    if start.startswith(npy.MAGIC):
        return "npy"
    if start.startswith(b"PK\x03\x04"):
        return "table" if is_workbook(path) or suffix == ".zip" else "npz"
    if start.startswith(b"MATLAB") and start[512:520] == _HDF5:
        return "mat73"
    if any(start[at : at + 8] == _HDF5 for at in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if start.startswith(b"TDSm"):
        return "tdms"
    if start.startswith(b"TDSh"):
        raise UserError("is only the index of a TDMS file; give the .tdms file beside it")
    if start.startswith(_OCTAVE) or (
        start.startswith((b"# name: ", b"\x1f\x8b")) and suffix == ".mat"
    ):
        raise UserError(OCTAVE_ADVICE)
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or (suffix == ".mat" and 0 in start[:4]):
        return "mat"
    if suffix in _BINARY_SUFFIXES or (suffix == ".mat" and b"\0" in start):
        raise UserError(
            f"is damaged, or does not start as a {path.suffix} file does; copy or save it again"
        )
    return "table"
