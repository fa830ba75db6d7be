"""Files of raw scans, and the frames that come of fitting them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats.containers import open_arrays
from tasstream.formats.frames import clock, conditions, roles
from tasstream.formats.frames.companions import Companions
from tasstream.formats.frames.request import ImportOptions, Request
from tasstream.formats.frames.source import FileFrames
from tasstream.formats.named import NamedArrays, explaining
from tasstream.formats.scan_arrays import ScanArrays, find_scans
from tasstream.model.instrument import Instrument
from tasstream.scans.shape import scan_settings, scan_shape, why_misshapen
from tasstream.storage.hdf5 import Columns
from tasstream.storage.imports import ImportedFrames
from tasstream.storage.series import FRAME_COLUMNS, Series, in_blocks
from tasstream.wire.messages import Frame, Measurement, Scan

_BLOCK_VALUES = 2**22  # read at a time; large, since MATLAB's order makes each read a slow one
_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".tdms", ".csv", ".txt", ".lvm", ".dat")
MAX_FILES = 20_000


class Fitted(Series):
    """A series of scans, whose frames are fitted in order as they are asked for."""

    def __init__(self, series: Series, instrument: Instrument) -> None:
        self.path, self.files, self.kind = series.path, series.files, series.kind
        self.shape, self.attributes = instrument.frame_shape, series.attributes
        self.notes = series.notes
        self._series, self._instrument = series, instrument

    def __len__(self) -> int:
        return len(self._series)

    @property
    def holds_scans(self) -> bool:
        return True

    @property
    def instrument(self) -> Instrument:
        return self._instrument

    def measurements(self, rows: range) -> Iterator[Measurement]:
        return self._series.measurements(rows)

    def frames(self, rows: range) -> Iterator[Frame]:
        from tasstream.scans.stage import FittingStage  # it loads the compiler

        stage = FittingStage(self._instrument)
        for scan in self.measurements(rows):
            if isinstance(scan, Scan) and scan.intensity.shape != stage.fitter.shape:
                cause = why_misshapen(scan.intensity.shape, stage.fitter.shape)
                raise UserError(f"{self.path}: scan {scan.seq} {cause}")
            yield stage(scan) if isinstance(scan, Scan) else scan

    def blocks(self, names: Sequence[str], rows: range) -> Iterator[Columns]:
        if set(names) <= set(FRAME_COLUMNS[:-1]):
            yield from self._series.blocks(names, rows)
        else:
            yield from in_blocks(self.frames(rows), names, self.shape)


class _ScanFiles(Series):
    """The scans in another program's file, or in a folder of such files."""

    def __init__(self, request: Request, instrument: Instrument, resources: ExitStack) -> None:
        self.path, self.kind, self.attributes, self.shape = request.path, "import", {}, (1, 1)
        self.files = _files_in(request.path) if request.path.is_dir() else [request.path]
        self._request, self._instrument, self._open = request, instrument, resources
        self._current: tuple[Path, NamedArrays, ScanArrays] | None = None
        parts = [self._describe(path) for path in self.files]
        self._starts = np.cumsum([0, *(part.count for part in parts)])
        self._heads = ImportedFrames(request, lambda *_: _joined(parts))
        untimed = "it holds no times, so they are made up; give --frame-rate"
        self.notes = [] if self._heads.has_times else [untimed]

    def __len__(self) -> int:
        return len(self._heads)

    def blocks(self, names: Sequence[str], rows: range) -> Iterator[Columns]:
        heads = islice(self._heads.frames(rows.start, rows.stop), 0, None, rows.step)
        return in_blocks(heads, names, self.shape)

    def measurements(self, rows: range) -> Iterator[Measurement]:
        heads = self._heads.frames(rows.start, rows.stop)
        pairs = zip(heads, self._intensities(rows.start, rows.stop), strict=True)
        for head, intensity in islice(pairs, 0, None, rows.step):
            yield Scan(head.run, head.seq, head.t, intensity, head.pressure_atm)

    def could_be_absorbances(self) -> bool:
        """Whether its shape might be chance: a long table of absorbances can look like channels."""
        scans, settings = self._file(self.files[0])[1], scan_settings(self._instrument)
        if sum(size > 1 for size in scans.arrays[0].shape) == 4:
            return False
        if settings.is_absorbance:
            return True
        with np.errstate(all="ignore"):  # integrated absorbances are small, and have no dark part
            first = np.nan_to_num(next(self._intensities(0, 1)).astype(np.float64))
            dark = np.abs(first[..., : settings.dark_samples or 1]).mean()
            return bool(np.abs(first).mean() < min(0.4, 2 * dark))

    def _intensities(self, start: int, stop: int) -> Iterator[NDArray[Any]]:
        for path, first, last in zip(self.files, self._starts, self._starts[1:], strict=False):
            while max(start, first) < min(stop, last):
                scans = self._file(path)[1]
                end = min(stop, last, start + max(1, _BLOCK_VALUES // math.prod(scans.shape)))
                with explaining(path):
                    block = np.ascontiguousarray(scans.read(start - first, end - first))
                yield from block
                start = end

    def _file(self, path: Path) -> tuple[NamedArrays, ScanArrays]:
        """One file is open at a time."""
        if self._current is None or self._current[0] != path:
            self._open.close()
            self._current = None
            arrays, options = self._open.enter_context(open_arrays(path)), self._request.options
            shape, features = scan_shape(self._instrument), self._instrument.lines.features
            with explaining(path):
                scans = find_scans(arrays, shape, features, options.variable, options.axes)
            self._current = path, arrays, scans
        return self._current[1:]

    def _describe(self, path: Path) -> FileFrames:
        """Each frame's run, number, time and pressure, beside readings that stand in for scans."""
        (arrays, scans), request = self._file(path), replace(self._request, path=path)
        for text in arrays.warnings:
            request.warn(text)
        if scans.left_over:
            request.warn(f"the last {scans.left_over} samples make no whole scan, and are left out")
        if scans.axes:
            beside = Companions(arrays, scans.arrays, scans.count)
        else:
            firsts, size = np.arange(scans.count) * scans.samples_per_frame, scans.arrays[0].size
            beside = Companions(arrays, scans.arrays, scans.count, firsts, range(size, size + 1))
        heads = _heads(scans.count)
        with explaining(path), np.errstate(all="ignore"):
            heads.run, heads.seq = beside.run(), beside.seq()
            if request.options.rate_hz is None and not _only_sample_times(beside, scans):
                heads.t = clock.frame_times(beside, request)
            heads.pressure_atm = conditions.frame_pressures(beside, heads.t, request)
        return heads


@contextmanager
def open_scan_files(path: Path, instrument: Instrument, options: ImportOptions) -> Iterator[Fitted]:
    """The scans of a file that is not a recording, or of a folder of such files."""
    scan_shape(instrument)  # so that the lack of a [scans] table is what is named
    with ExitStack() as resources:
        request = Request(path, options=options, instrument=instrument)
        yield Fitted(_ScanFiles(request, instrument, resources), instrument)


def could_be_absorbances(series: Fitted) -> bool:
    return isinstance(series._series, _ScanFiles) and series._series.could_be_absorbances()


def _only_sample_times(beside: Companions, scans: ScanArrays) -> bool:
    """Whether the file's only times are those of the samples within a scan."""
    sizes = {array.size for array in beside.matching(roles.is_time)}
    return bool(scans.axes) and sizes == {scans.shape[2]} != {scans.count}


def _heads(count: int) -> FileFrames:
    return FileFrames((1, 1), np.arange(count), lambda first, last: np.zeros((last - first, 1, 1)))


def _joined(parts: list[FileFrames]) -> FileFrames:
    """Numbers and times are kept only if they rise from file to file, which a scope's do not."""
    whole = _heads(sum(part.count for part in parts))
    for name in "run", "seq", "t", "pressure_atm":
        vectors = [getattr(part, name) for part in parts]
        if all(vector is not None for vector in vectors):
            rising = all(a[-1] < b[0] for a, b in pairwise(vectors))
            if rising or name in ("run", "pressure_atm"):
                setattr(whole, name, np.concatenate(vectors))
    return whole


def _files_in(folder: Path) -> list[Path]:
    """In the order of their names, with scan2 before scan10."""
    files = [p for p in folder.iterdir() if p.suffix.lower() in _SUFFIXES and p.name[0] not in ".~"]
    if not 1 <= len(files) <= MAX_FILES:
        raise UserError(f"{folder} holds {len(files)} files of data; give 1 to {MAX_FILES}")
    return sorted(files, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), p.name.lower()))
