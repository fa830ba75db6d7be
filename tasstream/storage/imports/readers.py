"""Readers for `ImportedFrames`: of a file or a folder, and of arrays that a program already has.

One reader serves every format. The names that the first release had for each of them remain.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from itertools import islice

import numpy as np

from tasstream.formats.containers import numpy_files, open_arrays
from tasstream.formats.containers.numpy_files import archived_arrays as archived_arrays
from tasstream.formats.frames.layout import as_floats as as_floats
from tasstream.formats.frames.request import ImportOptions, Request
from tasstream.formats.frames.source import BLOCK_VALUES as BLOCK_VALUES
from tasstream.formats.frames.source import FileFrames, interpret
from tasstream.formats.frames.source import blocks as blocks
from tasstream.formats.named import MAX_LOADED_BYTES as MAX_LOADED_BYTES
from tasstream.formats.named import Array as Array
from tasstream.formats.named import NamedArray, NamedArrays
from tasstream.formats.readings import Readings
from tasstream.model.arrays import Floats


def open_path(request: Request, resources: ExitStack) -> FileFrames:
    if request.path.is_dir():
        from tasstream.formats.frames.folder import open_folder  # it loads h5py

        return open_folder(request, resources)
    return interpret(resources.enter_context(open_arrays(request.path)), request)


def open_npy(request: Request, _: ExitStack) -> FileFrames:
    """Whatever the file's suffix. It keeps nothing open."""
    return interpret(numpy_files.open_npy(request.path, _), request)


open_npz = open_mat = open_mat73 = open_tdms = open_path


class ArraySource:
    """The frames in arrays with names such as `shot/absorbance`."""

    def __init__(self, request: Request, arrays: Mapping[str, Array]) -> None:
        paths = {name: name.split("/") for name in arrays}
        named = (NamedArray(p[-1], arrays[name], tuple(p[:-1])) for name, p in paths.items())
        self._frames = frames = interpret(NamedArrays(request.path, named), request)
        self.shape, self.count, self.has_times = frames.shape, frames.count, frames.has_times

    def read(self, start: int, stop: int) -> Iterator[Readings]:
        return self._frames.read(start, stop)


class Companions:
    """The run, seq, time and pressure in `arrays`, for `count` frames that are read elsewhere."""

    def __init__(self, request: Request, arrays: Mapping[str, Array], count: int) -> None:
        places = np.arange(count).reshape(-1, 1, 1)  # as readings, each frame's own place
        options = ImportOptions(variable="absorbance", rate_hz=request.options.rate_hz)
        own = Request(request.path, (1, 1), options=options)
        source = ArraySource(own, {**arrays, "absorbance": places})
        self._frames = sorted(source.read(0, count), key=lambda frame: frame.absorbance.item())
        self.has_times = source.has_times

    def join(self, block: Floats, start: int) -> Iterator[Readings]:
        """The frames of a block that starts at frame `start`."""
        for absorbance, frame in zip(block, islice(self._frames, start, None), strict=False):
            yield frame._replace(absorbance=absorbance)
