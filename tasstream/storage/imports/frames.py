"""What every kind of imported file offers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

from tasstream.errors import UserError
from tasstream.formats.readings import Readings, log, parse_axes
from tasstream.formats.text import printable
from tasstream.model import limits
from tasstream.wire.codec import MAX_RUN_LENGTH
from tasstream.wire.messages import Frame

DEFAULT_RATE_HZ = 100.0
_LABVIEW_TO_UNIX_S = 2_082_844_800  # from 1904 to 1970
_DAY_NUMBERS = {"Excel": (36_526, 73_051), "MATLAB": (730_486, 767_011)}  # years 2000 to 2100


@dataclass(frozen=True)
class ImportOptions:
    """What a file cannot say for itself."""

    axes: str | None = None  # their order in the file, such as "frames,beams,features"
    variable: str | None = None  # the array, or TDMS group, that holds the readings
    rate_hz: float | None = None  # gives frame `seq` the time seq / rate_hz, over the file's own

    def __post_init__(self) -> None:
        parse_axes(self.axes)
        if self.rate_hz is not None and not 1e-6 <= self.rate_hz <= 1e9:
            raise UserError(f"--frame-rate is {self.rate_hz:g}; give frames a second, above zero")


@dataclass(frozen=True)
class Request:
    """A file, and what is known of the instrument that made it."""

    path: Path
    shape: tuple[int, int] | None
    features: Sequence[str] | None
    options: ImportOptions

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Name the file in every error. Each format's library fails in ways of its own."""
        try:
            yield
        except UserError as error:
            named = str(error).startswith(str(self.path))
            raise UserError(printable(str(error) if named else f"{self.path}: {error}")) from None
        except Exception as error:
            cause = printable(f"{type(error).__name__}: {error!s:.120}")
            raise UserError(
                f"{self.path}: cannot be read ({cause}); if it is damaged, copy or save it again"
            ) from error


class Source(Protocol):
    """A reader of one kind of file."""

    shape: tuple[int, int]
    count: int
    has_times: bool

    def read(self, start: int, stop: int) -> Iterator[Readings]: ...


Reader = Callable[[Request, ExitStack], Source]  # what it opens, it leaves to the stack to close


class ImportedFrames:
    """The frames of an open file, read as they are asked for.

    Where the file has none of its own, `run` is the file's name and `seq` counts from 0.
    `has_times` is false where neither the file nor `rate_hz` gives times; `t` then runs from 0 at
    `DEFAULT_RATE_HZ`.
    """

    def __init__(self, request: Request, reader: Reader) -> None:
        with ExitStack() as resources:
            self._source = source = reader(request, resources)
            features, beams = self.shape = source.shape
            if not (1 <= features <= limits.MAX_FEATURES and 1 <= beams <= limits.MAX_BEAMS):
                raise UserError(
                    f"frames of {features} features and {beams} beams are outside the limits of "
                    f"{limits.MAX_FEATURES} and {limits.MAX_BEAMS}; if the axes are in another "
                    "order, give --axes or --instrument"
                )
            if not source.count:
                raise UserError("holds no frames; is it the right file?")
            self._epoch_s = 0 if request.options.rate_hz else _epoch_s(request.path, source)
            self._resources = resources.pop_all()
        self._request = request
        self.has_times = source.has_times or request.options.rate_hz is not None

    def __len__(self) -> int:
        return self._source.count

    def frames(self, start: int = 0, stop: int | None = None) -> Iterator[Frame]:
        """Frames `start` to `stop`, counted by their place in the file as in a slice."""
        start, stop, _ = slice(start, stop).indices(len(self))
        source = enumerate(self._source.read(start, max(start, stop)), start)
        while True:
            with self._request.explaining():
                if (item := next(source, None)) is None:
                    return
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
        else:
            t -= self._epoch_s
        pressure = readings.pressure_atm
        if pressure is None or math.isnan(pressure):
            pressure = None
        elif not limits.MIN_PRESSURE_ATM <= pressure <= limits.MAX_PRESSURE_ATM:
            raise UserError(
                f"a pressure of {pressure:g} atm is outside {limits.MIN_PRESSURE_ATM:g} to "
                f"{limits.MAX_PRESSURE_ATM:g}; put the unit in the name, as in pressure_kPa"
            )
        stem = self._request.path.stem.encode(errors="replace").decode()
        run = (readings.run or stem)[:MAX_RUN_LENGTH]
        return Frame(run, int(seq), float(t), readings.absorbance, pressure)

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _epoch_s(path: Path, source: Source) -> int:
    """What to take off the file's times to make them Unix seconds, judged by the first two."""
    first = source.read(0, min(2, source.count)) if source.has_times else ()
    times = [readings.t for readings in first if readings.t is not None]
    if not times:
        return 0
    if 3e9 < times[0] < 5e9:  # 1999 to 2062 for LabVIEW, and after 2065 for Unix
        log.warning("%s: its times are read as LabVIEW's, which count from 1904", path)
        return _LABVIEW_TO_UNIX_S
    if times[0] > 1e11:
        raise UserError(
            f"the first time is {times[0]:g}, which is not in seconds; put its unit in the name, "
            "as in t_ms, or give --frame-rate"
        )
    for program, (low, high) in _DAY_NUMBERS.items():
        if low < times[0] < high and 0 < times[-1] - times[0] < 2e-5:
            raise UserError(
                f"times from {times[0]:.6f} may be {program}'s day numbers, not seconds; convert "
                "them to seconds from the start, or give --frame-rate"
            )
    return 0
