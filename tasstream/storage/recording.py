"""Writing frames to a recording."""

import contextlib
import io
import logging
import math
import shutil
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from pathlib import Path

import h5py
import numpy as np

from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.storage import hdf5
from tasstream.storage.notes import Note, append_notes
from tasstream.storage.outputs import (
    DiskError,
    check_hdf5_name,
    check_output,
    drafting,
    write_error,
)
from tasstream.storage.parts import later_parts, part_path
from tasstream.storage.quota import ClosedPart, Quota
from tasstream.storage.scan_columns import ScanColumns, ScanForm, scan_form
from tasstream.storage.series import OPTIONAL_FRAME_COLUMNS, frame_columns
from tasstream.wire.messages import Frame, Measurement, Scan

log = logging.getLogger(__name__)

_APPEND_BYTES = 4 * 2**20  # at a time, so that other threads soon get their turn
_COMMIT_BYTES = 64 * 2**20  # large, so that a disk that is slow to sync still keeps up
_RESTORE_BYTES = 2**32  # the largest deleted file that is copied back while frames wait
_SPARE_BYTES = 2**18  # under a cap, for HDF5's part-filled chunks and the journal
_WIDEN_BYTES = 4 * 2**20  # float32 readings that are rewritten as float64; past it, a new part
_ROW_BYTES = 80  # of a frame's time, number, run and pressure


class RecordingWriter:
    """Frames of one shape, to a file or a rotated set. Making one only checks; `start` creates.

    With `keep_mb`, the oldest parts are deleted so that the set stays under that size.
    If `start` meets a `DiskError`, each `write` tries again to create the file.
    """

    def __init__(
        self,
        path: Path,
        instrument: Instrument | None,
        *,
        overwrite: bool = False,
        rotate_mb: float | None = None,
        rotate_s: float | None = None,
        keep_mb: float | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        _check_limits(rotate_mb, rotate_s, keep_mb)
        check_hdf5_name(path)
        check_output(path, overwrite=overwrite)
        for part in later_parts(path):
            check_output(part, overwrite=overwrite)
        self.frames = 0  # committed, in all parts
        self.lost = 0  # of those, the frames in files that others deleted or overwrote
        self.warning: str | None = None  # the last thing that another program did to the file
        self._first, self._instrument, self._overwrite = path, instrument, overwrite
        self._keep_mb = keep_mb
        self._quota = Quota((keep_mb or math.inf) * 1e6, self._is_ours, self._warn)
        self._most_bytes = (rotate_mb or (keep_mb or math.inf) / 10) * 1e6
        self._most_s = rotate_s or math.inf
        self._clock = clock
        self._id = uuid.uuid4().hex
        self._writer: hdf5.Writer | None = None
        self._created = False  # whether the present part has a file
        self._part = 1
        self._part_frames = 0
        self._part_began = 0.0
        self._empty_bytes = 0  # the size of a part without frames
        self._itemsize = 4
        self._scans = ScanColumns(instrument)
        self._scan_form: ScanForm | None = None  # of the present part's scans
        self._frame_shape: tuple[int, ...] = ()  # of its frames
        self._sd_bytes = 0  # of a frame's `absorbance_sd`, once one has come

    @property
    def path(self) -> Path:
        """The file being written."""
        return part_path(self._first, self._part)

    @property
    def discarded(self) -> int:
        """The frames in the parts that were deleted to stay under `keep_mb`."""
        return self._quota.discarded_frames

    def start(self) -> None:
        self._create(self._part, overwrite=self._overwrite)
        for stale in later_parts(self._first) if self._overwrite else ():
            stale.unlink()
        self._created, self._overwrite = True, False
        self._empty_bytes = self.path.stat().st_size
        self._writer = hdf5.Writer(self.path)

    def write(
        self, frames: Sequence[Measurement], fits: Mapping[Scan, Frame] | None = None
    ) -> None:
        """Commit the frames. After a `UserError`, `self.frames` tells how far it came.

        Call it without frames too, now and then: it notices a file that was deleted.
        `fits` are those that a service has already made of the scans.
        """
        first = self.frames
        try:
            self._ensure_file()
            fitted = self._scans.frames(frames, fits)
            while (done := self.frames - first) < len(frames):
                self._write_some(fitted[done:], frames[done:])
        except OSError as error:
            raise write_error(self.path, error) from None

    def write_notes(self, notes: Sequence[Note]) -> None:
        """Commit notes to the present part."""
        try:
            self._ensure_file()
            self._commit(lambda file: append_notes(file, notes))
        except OSError as error:
            raise write_error(self.path, error) from None

    def close(self) -> None:
        with contextlib.suppress(OSError, UserError):  # the frames are safe without the mark
            if self._created:
                self._ensure_file()
                self._commit(lambda file: file.attrs.modify("complete", 1))
        self._release()

    def _ensure_file(self) -> None:
        """See that the present part exists under its name, whatever others have done to it."""
        if self._created and not self._is_in_place():
            self._recover()
        if not self._created:
            self.start()

    def _is_in_place(self) -> bool:
        if self._writer:
            return self._writer.disk.is_named(self.path) and self._writer.disk.is_intact
        return self._is_ours(self.path)

    def _is_ours(self, path: Path) -> bool:
        """Whether a file is a part of this recording. Raises where the disk cannot tell for now."""
        try:
            return bool(hdf5.read(path, lambda file: file.attrs["recording_id"]) == self._id)
        except DiskError:
            raise
        except (FileNotFoundError, UserError):
            return False

    def _recover(self) -> None:
        """Copy a deleted file back from the open handle; failing that, count its frames as lost."""
        gone = self.path
        event = "replaced" if gone.exists() else "deleted or moved"
        earlier = self._account_for_earlier_parts()
        if gone.exists():  # by a file that is not ours to overwrite
            self._first = self._first.with_stem(f"{self._first.stem}-{uuid.uuid4().hex[:6]}")
            self._quota.forget_parts()
        if self._restore():
            outcome = f"its {self._part_frames} frames were written again, to {self.path}"
        else:
            outcome = f"its {self._part_frames} frames are lost, and later ones go to {self.path}"
            self.lost += self._part_frames
            self._created, self._part_frames = False, 0
        self._release()
        self._warn(f"{gone} was {event} while it was being recorded; {outcome}{earlier}")

    def _account_for_earlier_parts(self) -> str:
        """Words for the closed parts that went with the open one, whose fate they share."""
        if not (frames := sum(part.frames for part in self._quota.forget_absent())):
            return ""
        if self._writer and not self._writer.disk.is_deleted:
            return f". The {frames} frames of earlier parts were moved too, and are not copied back"
        self.lost += frames
        return f". The {frames} frames of earlier parts are lost, or on another disk"

    def _warn(self, text: str) -> None:
        self.warning = text
        log.warning("%s", text)

    def _restore(self) -> bool:
        with contextlib.suppress(OSError, UserError):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            room = min(_RESTORE_BYTES, shutil.disk_usage(self.path.parent).free // 2)
            disk = self._writer and self._writer.disk
            if disk and disk.is_intact and disk.seek(0, io.SEEK_END) <= room:
                with drafting(self.path, overwrite=False) as draft:
                    disk.copy_to(draft)
                return True
        return False

    def _write_some(self, frames: Sequence[Frame], sent: Sequence[Measurement]) -> None:
        """`sent` is what came for each of the frames: the frame itself, or a scan."""
        form, shape = scan_form(sent[0]), frames[0].absorbance.shape
        frames = frames[: sum(1 for _ in takewhile(lambda one: scan_form(one) == form, sent))]
        size = frames[0].absorbance.size
        itemsize = max(self._itemsize, *(frame.absorbance.itemsize for frame in frames))
        self._sd_bytes = max(self._sd_bytes, *(f.nbytes - f.absorbance.nbytes for f in frames))
        row_bytes = size * itemsize + self._sd_bytes + _ROW_BYTES + (sent[0].nbytes if form else 0)
        if self._part_frames and (
            (self._part_frames + 1) * row_bytes > self._most_bytes
            or shape != self._frame_shape
            or (form and self._scan_form and form != self._scan_form)
            or self._clock() - self._part_began >= self._most_s
            or (itemsize > self._itemsize and self._part_frames * size * 4 > _WIDEN_BYTES)
        ):
            self._rotate()
        if not self._part_frames:
            self._part_began, self._frame_shape, self._scan_form = self._clock(), shape, None
        room = min(_COMMIT_BYTES, self._most_bytes - self._part_frames * row_bytes)
        frames = frames[: max(1, int(room // row_bytes))]
        self._make_room(len(frames) * row_bytes)
        step = max(1, _APPEND_BYTES // row_bytes)
        self._commit(lambda file: self._append(file, frames, sent, itemsize, step))
        self._itemsize, self._scan_form = itemsize, form or self._scan_form
        self._part_frames += len(frames)
        self.frames += len(frames)

    def _append(
        self,
        file: h5py.File,
        frames: Sequence[Frame],
        sent: Sequence[Measurement],
        itemsize: int,
        step: int,
    ) -> None:
        dtype = f"f{itemsize}"
        if not self._part_frames or itemsize != self._itemsize:
            _refit_absorbance(file, frames[0].absorbance.shape, dtype)
        for first in range(0, len(frames), step):
            columns = frame_columns(frames[first : first + step], dtype)
            _add_optional_columns(file, columns)
            self._scans.append(file, sent[first : first + len(columns["t"])])
            hdf5.append(file, columns)
            for name in OPTIONAL_FRAME_COLUMNS:
                if name in file:
                    file[name].resize(len(file["t"]), axis=0)

    def _make_room(self, coming_bytes: int) -> None:
        """Delete the oldest parts. The first is only emptied, so its name still opens the set."""
        needed = self.path.stat().st_size + coming_bytes + _SPARE_BYTES + 2 * self._empty_bytes
        before = self.discarded
        self._quota.make_room(needed)
        if self.discarded > before:
            if not before:
                log.info("the recording has reached --keep-mb; its oldest parts are deleted")
            if not self._first.exists():
                self._create(1, emptied=True)

    def _rotate(self) -> None:
        self._create(self._part + 1)
        with contextlib.suppress(OSError):
            self._commit(lambda file: file.attrs.update(complete=1, continued=1))
        self._release()
        with contextlib.suppress(OSError):
            self._quota.add(ClosedPart(self.path, self.path.stat().st_size, self._part_frames))
        self._part += 1
        self._part_frames = 0

    def _create(self, part: int, *, overwrite: bool = False, emptied: bool = False) -> None:
        path, instrument = part_path(self._first, part), self._instrument
        with hdf5.creating(path, "recording", instrument, overwrite=overwrite) as file:
            _add_absorbance(file, instrument.frame_shape if instrument else (0, 0), "f4")
            hdf5.add_column(
                file, "pressure_atm", "f8", units="atm", long_name="pressure, if the frame gave one"
            )
            file.attrs.update(recording_id=self._id, part=part, continued=int(emptied))
            if self._keep_mb:
                file.attrs.update(keep_mb=self._keep_mb, emptied=int(emptied))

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


def _check_limits(rotate_mb: float | None, rotate_s: float | None, keep_mb: float | None) -> None:
    for flag, value in ("--rotate-mb", rotate_mb), ("--rotate-s", rotate_s), ("--keep-mb", keep_mb):
        if value is not None and not 0 < value < math.inf:
            raise UserError(f"{flag} is {value:g}; give a number above zero")
    if keep_mb and keep_mb < (least := max(1, 2 * (rotate_mb or 0))):
        raise UserError(
            f"--keep-mb is {keep_mb:g}; give at least {least:g}, since it must be 1 MB or more "
            "and hold two files of --rotate-mb"
        )


def _add_absorbance(file: h5py.File, shape: tuple[int, ...], dtype: str) -> None:
    if all(shape) and "beam" not in file:
        hdf5.add_axis(file, "feature", np.arange(shape[0]), long_name="feature, counted from 0")
        hdf5.add_beam_axis(file, shape[1])
    axes = ("feature", "beam") if all(shape) else ()
    hdf5.add_column(
        file, "absorbance", dtype, shape, axes, units="cm-1", long_name="integrated absorbance"
    )


def _add_optional_columns(file: h5py.File, columns: hdf5.Columns) -> None:
    """Make those that the file lacks. Frames without them have NaN, or no text."""
    if (sd := columns.get("absorbance_sd")) is not None and "absorbance_sd" not in file:
        labels = {"units": "cm-1", "long_name": "standard deviation of the absorbance"}
        column = hdf5.add_column(
            file,
            "absorbance_sd",
            f"f{sd.itemsize}",
            sd.shape[1:],
            ("feature", "beam"),
            fill=np.nan,
            **labels,
        )
        column.resize(len(file["t"]), axis=0)
    if "reasons" in columns and "reasons" not in file:
        column = hdf5.add_column(
            file, "reasons", hdf5.TEXT, long_name="why readings are doubtful, a reason a line"
        )
        column.resize(len(file["t"]), axis=0)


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
