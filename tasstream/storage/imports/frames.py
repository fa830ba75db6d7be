"""The frames of an imported file, held to the rules of the wire."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Protocol, Self

from tasstream.errors import UserError
from tasstream.formats.frames.request import ImportOptions as ImportOptions
from tasstream.formats.frames.request import Request as Request
from tasstream.formats.frames.source import FileFrames
from tasstream.formats.readings import Readings
from tasstream.model import limits
from tasstream.wire.codec import MAX_RUN_LENGTH
from tasstream.wire.messages import Frame

DEFAULT_RATE_HZ = 100.0


class Source(Protocol):
    """The readings of an open file."""

    shape: tuple[int, int]

    @property
    def count(self) -> int: ...
    @property
    def has_times(self) -> bool: ...
    def read(self, start: int, stop: int) -> Iterator[Readings]: ...


Reader = Callable[[Request, ExitStack], Source]  # what it opens, the stack is left to close


class ImportedFrames:
    """The frames of an open file, read as they are asked for.

    Where the file has none of its own, `run` is the file's name and `seq` counts from 0.
    `has_times` is false where neither the file nor `rate_hz` gives times; `t` then runs from 0 at
    `DEFAULT_RATE_HZ`.
    """

    def __init__(self, request: Request, reader: Reader) -> None:
        with ExitStack() as resources:
            self._source = source = reader(request, resources)
            self._resources = resources.pop_all()
        self._logged = request.log_warnings()
        self._request = request
        self.shape, self.warnings = source.shape, request.warnings
        self.files = source.files if isinstance(source, FileFrames) else [request.path]
        self.has_times = source.has_times or request.options.rate_hz is not None

    def __len__(self) -> int:
        return self._source.count

    def first_lines(self, count: int) -> list[int]:
        """The line, from 1, on which each of the first frames starts; none unless it is a table."""
        return [frame.row for frame in self._source.read(0, min(count, len(self))) if frame.row]

    def frames(self, start: int = 0, stop: int | None = None) -> Iterator[Frame]:
        """Frames `start` to `stop`, counted by their place in the file as in a slice."""
        start, stop, _ = slice(start, stop).indices(len(self))
        source = enumerate(self._source.read(start, max(start, stop)), start)
        while True:
            with self._request.explaining():
                if (item := next(source, None)) is None:
                    return
            self._logged = self._request.log_warnings(self._logged)
            index, readings = item
            try:
                frame = self._frame(index, readings)
            except UserError as error:
                place = f"row {readings.row}" if readings.row else f"frame {index} (from 0)"
                raise UserError(f"{self._request.path}, {place}: {error}") from None
            yield frame

    def _frame(self, index: int, readings: Readings) -> Frame:
        seq = index if readings.seq is None else readings.seq
        if not (0 <= seq < 2**63 and seq == int(seq)):
            raise UserError(f"seq is {seq:g}; it must be a whole number from 0")
        t, rate_hz = readings.t, self._request.options.rate_hz
        if t is None or rate_hz:
            t = seq / (rate_hz or DEFAULT_RATE_HZ)
        elif not math.isfinite(t):
            raise UserError("the time is missing; fill it in, or give --frame-rate")
        pressure = readings.pressure_atm
        if pressure is None or math.isnan(pressure):
            pressure = None
        elif not limits.MIN_PRESSURE_ATM <= pressure <= limits.MAX_PRESSURE_ATM:
            raise UserError(
                f"a pressure of {pressure:g} atm is outside {limits.MIN_PRESSURE_ATM:g} to "
                f"{limits.MAX_PRESSURE_ATM:g}; put the unit in the name, as in pressure_kPa"
            )
        stem = self._request.path.absolute().stem.encode(errors="replace").decode()
        run = (readings.run or stem)[:MAX_RUN_LENGTH]
        return Frame(run, int(seq), float(t), readings.absorbance, pressure, readings.absorbance_sd)

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
