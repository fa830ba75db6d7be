"""What is known before a file is opened."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path

from tasstream.errors import UserError
from tasstream.formats.named import explaining
from tasstream.formats.readings import Axes, log, parse_axes
from tasstream.formats.scan_arrays import parse_scan_axes
from tasstream.formats.text import printable
from tasstream.model.instrument import Instrument


@dataclass(frozen=True)
class ImportOptions:
    """What a file cannot say for itself."""

    axes: str | None = None  # their order in the file, such as "frames,beams,features"
    variable: str | None = None  # the arrays, columns or group that hold the readings
    rate_hz: float | None = None  # gives frame `seq` the time seq / rate_hz, over the file's own
    unit: str | None = None  # of the readings, over the file's own

    def __post_init__(self) -> None:
        if self.axes is not None:
            (parse_scan_axes if "sample" in self.axes.lower() else parse_axes)(self.axes)
        if self.rate_hz is not None and not 1e-6 <= self.rate_hz <= 1e9:
            raise UserError(f"--frame-rate is {self.rate_hz:g}; give frames a second, above zero")


@dataclass(frozen=True)
class Request:
    """A file, and what is known of the instrument that made it."""

    path: Path
    shape: tuple[int, int] | None = None
    features: Sequence[str] | None = None
    options: ImportOptions = field(default_factory=ImportOptions)
    instrument: Instrument | None = None
    warnings: list[str] = field(default_factory=list)  # each once, as reading finds them

    @property
    def axes(self) -> Axes | None:
        return parse_axes(self.options.axes)

    @property
    def wavenumbers(self) -> list[float]:
        """Of each feature's strongest line, for names that give a wavenumber or a wavelength."""
        if self.instrument is None or not self.instrument.lines.transitions:
            return []
        lines = sorted(self.instrument.lines.transitions, key=lambda line: line.strength)
        strongest = {line.feature: line.wavenumber for line in lines}
        return [strongest[name] for name in self.instrument.lines.features]

    def explaining(self) -> AbstractContextManager[None]:
        return explaining(self.path)

    def warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < 20:
            self.warnings.append(text)

    def log_warnings(self, start: int = 0) -> int:
        """Log those from `start` on, and return the `start` for any that follow."""
        for text in self.warnings[start:]:
            log.warning("%s", printable(f"{self.path}: {text}"))
        return len(self.warnings)


def listed(names: Iterable[str], most: int = 8) -> str:
    """A few of the names, for a message."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"{name!r:.50}" for name in names[:most]) + more
