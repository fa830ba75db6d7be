"""A file of readings that is small enough to hold in memory, such as a background."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from tasstream.formats.containers import open_arrays
from tasstream.formats.frames.request import ImportOptions, Request
from tasstream.formats.frames.source import interpret
from tasstream.formats.readings import Axes, Readings


class ReadingsTable:
    """All frames of a file of any format. Without `read_times`, its times may be unreadable."""

    def __init__(
        self,
        path: Path,
        shape: tuple[int, int] | None,
        features: Sequence[str] | None,
        axes: Axes | None = None,
        *,
        read_times: bool = True,
    ) -> None:
        options = ImportOptions(",".join(axes) if axes else None, None, None if read_times else 1)
        request = Request(path, shape, features, options)
        with open_arrays(path) as arrays, request.explaining():
            frames = interpret(arrays, request)
            self._frames = list(frames.read(0, frames.count))
        request.log_warnings()
        self.shape, self.count, self.has_times = frames.shape, frames.count, frames.has_times

    def read(self, start: int, stop: int) -> Iterator[Readings]:
        return iter(self._frames[start:stop])
