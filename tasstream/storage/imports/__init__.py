"""Frames from other programs' files, and from folders of them."""

from collections.abc import Sequence
from pathlib import Path

from tasstream.formats.frames.request import ImportOptions, Request
from tasstream.model.instrument import Instrument
from tasstream.storage.imports.frames import ImportedFrames
from tasstream.storage.imports.readers import open_path

__all__ = ["ImportOptions", "ImportedFrames", "open_frames"]


def open_frames(
    path: Path,
    shape: tuple[int, int] | None,
    options: ImportOptions,
    features: Sequence[str] | None = None,
    instrument: Instrument | None = None,
) -> ImportedFrames:
    """Open a file of frames for an instrument of `shape` (features, beams), if that is known.

    Where the file names its features, they are put in the order of `features`. The whole
    `instrument` also tells their wavenumbers, their species and the readings' unit.
    """
    request = Request(Path(path), shape, features, options, instrument)
    with request.explaining():
        return ImportedFrames(request, open_path)
