"""Bytes that wait their turn: in memory up to a bound, and past it in a file without a name."""

import contextlib
import io
import tempfile
import threading
from pathlib import Path
from typing import IO

from tasstream.errors import UserError

Ticket = int


class Spool:
    """Any thread may use it. The system removes its file however the process ends."""

    def __init__(self, folder: Path | None, memory_bytes: int) -> None:
        self._folder, self._room = folder, memory_bytes
        self._items: list[bytes | range | None] = []  # a range is a place in the file
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def put(self, data: bytes) -> Ticket:
        with self._lock:
            if len(data) <= self._room:
                self._room -= len(data)
                self._items.append(data)
            else:
                self._items.append(self._write(data))
            return len(self._items) - 1

    def get(self, ticket: Ticket, *, last_time: bool = False) -> bytes:
        with self._lock:
            item = self._items[ticket]
            if last_time:
                self._items[ticket] = None
            if isinstance(item, bytes):
                self._room += len(item) * last_time
                return item
            if item is None or self._file is None:
                raise KeyError(ticket)
            self._file.seek(item.start)
            return self._file.read(len(item))

    def close(self) -> None:
        with self._lock, contextlib.suppress(OSError):  # a write that failed is tried again here
            self._items.clear()
            if self._file:
                self._file.close()

    def _write(self, data: bytes) -> range:
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            start = self._file.seek(0, io.SEEK_END)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise UserError(
                f"cannot keep waiting fields in {self._folder or tempfile.gettempdir()} "
                f"({error.strerror}); make room there, then run the same command to resume"
            ) from None
        return range(start, start + len(data))
