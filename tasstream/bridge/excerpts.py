"""Reading a piece of a growing file as if it were a file of its own."""

import contextlib
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from tasstream.bridge.arrivals import Arrival
from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.storage.imports import ImportedFrames, ImportOptions, open_frames
from tasstream.wire.messages import Frame

_MAX_WARNINGS = 100


class Excerpts:
    def __init__(
        self, path: Path, scratch: Path, instrument: Instrument, options: ImportOptions
    ) -> None:
        self.path = path
        self.frame_shape = instrument.frame_shape
        self._copy = scratch / path.name
        self._instrument, self._options = instrument, options
        self._warnings: dict[str, logging.LogRecord] = {}
        self._beginnings = 1
        self._numbered = False  # whether the file is known to number its frames

    def begin_again(self) -> None:
        """The file was replaced, so its frames make a new run."""
        self._beginnings += 1
        self._numbered = False

    @contextlib.contextmanager
    def open(self, data: bytes | None) -> Iterator[ImportedFrames]:
        """The frames in these bytes, or with None those in the file itself."""
        if data is not None:
            self._copy.write_bytes(data)
        path, instrument = self.path if data is None else self._copy, self._instrument
        shape, features = instrument.frame_shape, instrument.lines.features
        try:
            with open_frames(path, shape, self._options, features, instrument) as frames:
                yield frames
        except UserError as error:
            raise UserError(self._renamed(str(error))) from None

    def arrival(self, frame: Frame, place: int, timed: bool, later_s: float = 0.0) -> Arrival:
        """The frame at this place in an excerpt, less the number and time made up for it there."""
        self._numbered = self._numbered or frame.seq != place
        run = frame.run if self._beginnings == 1 else f"{frame.run} ({self._beginnings})"
        seq = frame.seq if self._numbered else None
        t = frame.t + later_s if timed else None
        return Arrival(frame.absorbance, run, seq, t, frame.pressure_atm, frame.absorbance_sd)

    def is_news(self, record: logging.LogRecord) -> bool:
        """A filter for the log: every excerpt would repeat the warnings of the first."""
        record.msg, record.args = self._renamed(record.getMessage()), None
        kind = re.sub(r"\d+", "", record.msg)
        if record.levelno < logging.WARNING or len(self._warnings) == _MAX_WARNINGS:
            return record.levelno < logging.WARNING
        return self._warnings.setdefault(kind, record) is record

    def _renamed(self, text: str) -> str:
        return text.replace(str(self._copy), str(self.path))
