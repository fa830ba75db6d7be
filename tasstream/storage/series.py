"""Any file of frames or fields, read as columns a block of rows at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tasstream.errors import UserError
from tasstream.formats.readings import FIT_THE_SCANS
from tasstream.model.instrument import Instrument
from tasstream.storage import hdf5
from tasstream.storage.hdf5 import Columns
from tasstream.wire.messages import Frame, Measurement, Scan

FRAME_COLUMNS = ("t", "seq", "run", "pressure_atm", "absorbance")
OPTIONAL_FRAME_COLUMNS = ("absorbance_sd", "reasons")  # in a file once one of its frames has them
BLOCK_BYTES = 2 * 2**20


class Series(ABC):
    """A recording, a result or an imported file."""

    path: Path
    files: list[Path]  # more than one for a rotated set
    kind: str  # "recording", "result" or "import"
    shape: tuple[int, int]  # of a frame, or of a field
    attributes: dict[str, Any]
    notes: list[str]  # what a user should know before trusting it

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def blocks(self, names: Sequence[str], rows: range) -> Iterator[Columns]:
        """Those of the named columns that the file has, in blocks of about `BLOCK_BYTES`."""

    @property
    def instrument(self) -> Instrument | None:
        return None

    @property
    def holds_scans(self) -> bool:
        return "fitted" in self.attributes

    def frames(self, rows: range) -> Iterator[Frame]:
        if not self.attributes.get("fitted", 1):
            raise UserError(f"{self.path} holds raw scans and no absorbances; {FIT_THE_SCANS}")
        return self._frames(self.blocks(FRAME_COLUMNS + OPTIONAL_FRAME_COLUMNS, rows))

    def measurements(self, rows: range) -> Iterator[Measurement]:
        """What the instrument sent: raw scans where they were kept, and otherwise frames."""
        if not self.holds_scans:
            yield from self.frames(rows)
            return
        names = (*FRAME_COLUMNS, *OPTIONAL_FRAME_COLUMNS, "intensity", "scanned")
        for block in self.blocks(names, rows):
            for row, frame in enumerate(self._frames([block])):
                if "scanned" in block and block["scanned"][row]:
                    head = frame.run, frame.seq, frame.t
                    yield Scan(*head, block["intensity"][row], frame.pressure_atm)
                else:
                    yield frame

    def _frames(self, blocks: Iterable[Columns]) -> Iterator[Frame]:
        for block in blocks:
            scalars = zip(*(block[name].tolist() for name in FRAME_COLUMNS[:-1]), strict=True)
            sds, reasons = block.get("absorbance_sd"), block.get("reasons")
            if sds is not None and sds.shape != block["absorbance"].shape:
                raise UserError(f"{self.path}: give /absorbance_sd the shape of /absorbance")
            for row, (t, seq, run, pressure) in enumerate(scalars):
                yield Frame(
                    run,
                    seq,
                    t,
                    block["absorbance"][row],
                    None if math.isnan(pressure) else pressure,
                    None if sds is None or np.isnan(sds[row]).all() else sds[row],
                    reasons=() if reasons is None else tuple(str(reasons[row]).splitlines()),
                )

    def rows(self, start_s: float | None = None, stop_s: float | None = None) -> range:
        """From the first row `start_s` or more after row 0, up to the next at `stop_s` or more."""
        if not len(self):
            raise UserError(f"{self.path} holds no frames; did the instrument send any?")
        start = self._first_at(start_s, 0) if start_s is not None else 0
        stop = self._first_at(stop_s, start) if stop_s is not None else len(self)
        if start >= stop:
            raise UserError(
                f"{self.path} has no frame in that range; --start-s and --stop-s count seconds "
                f"from its first frame, and its last is at {self.t(-1) - self.t(0):g} s"
            )
        return range(start, stop)

    def t(self, row: int) -> float:
        row %= len(self)
        return float(next(self.blocks(["t"], range(row, row + 1)))["t"][0])

    def _first_at(self, seconds: float, row: int) -> int:
        if math.isnan(seconds):
            raise UserError("--start-s and --stop-s must be numbers of seconds")
        origin = self.t(0)
        rounding_s = 2 * math.ulp(origin) + 1e-12
        for block in self.blocks(["t"], range(row, len(self))):
            if (found := np.flatnonzero(block["t"] - origin >= seconds - rounding_s)).size:
                return row + int(found[0])
            row += len(block["t"])
        return row


def in_blocks(
    frames: Iterator[Frame], names: Sequence[str], shape: tuple[int, int]
) -> Iterator[Columns]:
    """`Series.blocks`, for a series that makes its frames one by one."""
    size = max(1, BLOCK_BYTES // (8 * shape[0] * shape[1] + 1024))
    while block := list(islice(frames, size)):
        yield {name: values for name, values in frame_columns(block).items() if name in names}


def frame_columns(frames: Sequence[Frame], dtype: str | None = None) -> Columns:
    """Of `OPTIONAL_FRAME_COLUMNS`, only those that one of the frames has."""
    columns = {
        "absorbance": np.array([frame.absorbance for frame in frames], dtype),
        "t": np.array([frame.t for frame in frames], "f8"),
        "seq": np.array([frame.seq for frame in frames], "i8"),
        "run": hdf5.texts([frame.run for frame in frames]),
        "pressure_atm": np.array([frame.pressure_atm or np.nan for frame in frames], "f8"),
    }
    sds = [frame.absorbance_sd for frame in frames]
    if any(sd is not None for sd in sds):
        unknown = np.full(frames[0].absorbance.shape, np.nan, "f4")
        columns["absorbance_sd"] = np.array([unknown if sd is None else sd for sd in sds])
    if any(frame.reasons for frame in frames):
        columns["reasons"] = hdf5.texts(["\n".join(frame.reasons) for frame in frames])
    return columns
