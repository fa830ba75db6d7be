"""Writing frames to a recording."""

import contextlib
import math
import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

import h5py
import numpy as np

from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.storage import hdf5
from tasstream.storage.outputs import check_hdf5_name, check_output, write_failure
from tasstream.storage.parts import later_parts, part_path
from tasstream.storage.series import frame_columns
from tasstream.wire.messages import Frame

_COMMIT_BYTES = 4 * 2**20
_WIDEN_BYTES = 4 * 2**20  # float32 readings that are rewritten as float64; past it, a new part
_ROW_BYTES = 80  # of a frame's time, number, run and pressure


class RecordingWriter:
    """Frames of one shape, to a file or a rotated set. Making one only checks; `start` creates."""

    def __init__(
        self,
        path: Path,
        instrument: Instrument | None,
        *,
        overwrite: bool = False,
        rotate_mb: float | None = None,
        rotate_s: float | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        for flag, value in ("--rotate-mb", rotate_mb), ("--rotate-s", rotate_s):
            if value is not None and not 0 < value < math.inf:
                raise UserError(f"{flag} is {value:g}; give a number above zero")
        check_hdf5_name(path)
        check_output(path, overwrite=overwrite)
        for part in later_parts(path):
            check_output(part, overwrite=overwrite)
        self.frames = 0  # safely written, in all parts
        self._first, self._instrument, self._overwrite = path, instrument, overwrite
        self._most_bytes = rotate_mb * 1e6 if rotate_mb else math.inf
        self._most_s = rotate_s or math.inf
        self._clock = clock
        self._id = uuid.uuid4().hex
        self._writer: hdf5.Writer | None = None
        self._part = 1
        self._part_frames = 0
        self._part_began = 0.0
        self._itemsize = 4

    @property
    def path(self) -> Path:
        """The file being written."""
        return part_path(self._first, self._part)

    def start(self) -> None:
        self._create(1)
        for stale in later_parts(self._first) if self._overwrite else ():
            stale.unlink()
        self._writer = hdf5.Writer(self.path)

    def write(self, frames: Sequence[Frame]) -> None:
        """Commit the frames. After a `UserError`, `self.frames` tells how far it came."""
        first = self.frames
        try:
            while rest := frames[self.frames - first :]:
                self._write_some(rest)
        except OSError as error:
            raise UserError(write_failure(self.path, error)) from None

    def close(self) -> None:
        with contextlib.suppress(OSError, UserError):  # the frames are safe without the mark
            self._commit(lambda file: file.attrs.modify("complete", 1))
        self._release()

    def _write_some(self, frames: Sequence[Frame]) -> None:
        size = frames[0].absorbance.size
        itemsize = max(self._itemsize, *(frame.absorbance.itemsize for frame in frames))
        row_bytes = size * itemsize + _ROW_BYTES
        if self._part_frames and (
            (self._part_frames + 1) * row_bytes > self._most_bytes
            or self._clock() - self._part_began >= self._most_s
            or (itemsize > self._itemsize and self._part_frames * size * 4 > _WIDEN_BYTES)
        ):
            self._rotate()
        if not self._part_frames:
            self._part_began = self._clock()
        room = min(_COMMIT_BYTES, self._most_bytes - self._part_frames * row_bytes)
        frames = frames[: max(1, int(room // row_bytes))]
        self._commit(lambda file: self._append(file, frames, itemsize))
        self._itemsize = itemsize
        self._part_frames += len(frames)
        self.frames += len(frames)

    def _append(self, file: h5py.File, frames: Sequence[Frame], itemsize: int) -> None:
        dtype = f"f{itemsize}"
        if not self._part_frames or itemsize != self._itemsize:
            _refit_absorbance(file, frames[0].absorbance.shape, dtype)
        hdf5.append(file, frame_columns(frames, dtype))

    def _rotate(self) -> None:
        self._create(self._part + 1)
        with contextlib.suppress(OSError):
            self._commit(lambda file: file.attrs.update(complete=1, continued=1))
        self._release()
        self._part += 1
        self._part_frames = 0

    def _create(self, part: int) -> None:
        path, instrument = part_path(self._first, part), self._instrument
        overwrite = self._overwrite and part == 1
        with hdf5.creating(path, "recording", instrument, overwrite=overwrite) as file:
            _add_absorbance(file, instrument.frame_shape if instrument else (0, 0), "f4")
            hdf5.add_column(
                file, "pressure_atm", "f8", units="atm", long_name="pressure, if the frame gave one"
            )
            file.attrs.update(recording_id=self._id, part=part, continued=0)

    def _commit(self, change: Callable[[h5py.File], object]) -> None:
        self._writer = self._writer or hdf5.Writer(self.path)
        try:
            with self._writer.transaction() as file:
                change(file)
        except BaseException:
            self._release()
            raise

    def _release(self) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None


def _add_absorbance(file: h5py.File, shape: tuple[int, ...], dtype: str) -> None:
    if all(shape) and "beam" not in file:
        hdf5.add_axis(file, "feature", np.arange(shape[0]), long_name="feature, counted from 0")
        hdf5.add_beam_axis(file, shape[1])
    axes = ("feature", "beam") if all(shape) else ()
    hdf5.add_column(
        file, "absorbance", dtype, shape, axes, units="cm-1", long_name="integrated absorbance"
    )


def _refit_absorbance(file: h5py.File, shape: tuple[int, ...], dtype: str) -> None:
    """Give the column the shape and precision of the frames, keeping its rows."""
    column = file["absorbance"]
    if (column.shape[1:], column.dtype) == (shape, dtype):
        return
    rows = column[()]
    for dimension in column.dims:
        for scale in dimension.values():
            dimension.detach_scale(scale)
    del file["absorbance"], column
    _add_absorbance(file, shape, dtype)
    if len(rows):
        hdf5.append(file, {"absorbance": rows})
