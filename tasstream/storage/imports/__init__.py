"""Frames from other programs' files: NumPy, MATLAB, TDMS and tables."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from tasstream.errors import UserError
from tasstream.formats import npy
from tasstream.formats.readings import parse_axes
from tasstream.formats.readings_table import ReadingsTable
from tasstream.formats.text import require_file
from tasstream.storage.imports.frames import ImportedFrames, ImportOptions, Reader, Request, Source
from tasstream.storage.imports.matlab import open_mat, open_mat73
from tasstream.storage.imports.numpy_files import open_npy, open_npz
from tasstream.storage.imports.tdms import open_tdms

__all__ = ["ImportOptions", "ImportedFrames", "open_frames"]

_HDF5 = b"\x89HDF\r\n\x1a\n"


def open_frames(
    path: Path,
    shape: tuple[int, int] | None,
    options: ImportOptions,
    features: Sequence[str] | None = None,
) -> ImportedFrames:
    """Open a file of frames for an instrument of `shape` (features, beams), if that is known.

    Where the file names its features, they are put in the order of `features`.
    """
    request = Request(Path(path), shape, features, options)
    require_file(request.path)
    with request.explaining():
        return ImportedFrames(request, _reader(request.path))


def _reader(path: Path) -> Reader:
    """By what the file starts with, whatever it is called."""
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith(npy.MAGIC):
        return open_npy
    if start.startswith(b"PK\x03\x04"):
        return open_npz
    if start[512:] == _HDF5:
        return open_mat73
    if start.startswith(b"TDSm"):
        return open_tdms
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return open_mat
    if path.suffix.lower() in (".npy", ".npz", ".mat", ".tdms"):
        raise UserError(f"does not start as a {path.suffix} file does; copy or save it again")
    return _open_table


def _open_table(request: Request, _: ExitStack) -> Source:
    axes = parse_axes(request.options.axes)
    timed = request.options.rate_hz is None
    return ReadingsTable(request.path, request.shape, request.features, axes, read_times=timed)
