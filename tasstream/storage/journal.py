"""A file that changes only in whole commits, whenever its writer dies or its disk fills.

HDF5 updates its indexes in place, and does not survive a failed write. So it writes to memory, and
a commit takes three steps:

1. Append the new bytes, then a journal of the changes to old bytes, sealed with a checksum.
2. Make those changes in place.
3. Cut the journal off.

Only step 1 needs space, and HDF5 ignores bytes past its own end, so a failure there leaves the
previous commit. After a death in step 2, whoever opens the file finds the journal and applies it.
"""

import contextlib
import errno
import io
import os
import struct
import sys
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tasstream.errors import UserError

_MAGIC = b"tasjrnl1"
_SEAL = struct.Struct("<QI8s")  # where the journal starts, its CRC-32, the magic
_ENTRY = struct.Struct("<QQ")  # offset and length of the bytes that follow
_NEAR_BYTES = 4096  # changes this close together are made by one write
_SYNC_WAIT_S = 0.15

Patch = tuple[int, bytes]


class JournaledFile(io.RawIOBase):
    """Reads show what was written, committed or not; closing forgets what is uncommitted."""

    def __init__(self, path: Path, *, writable: bool = False) -> None:
        self._disk = io.FileIO(path, "r+" if writable else "r")
        self._position = 0
        self._tail = bytearray()  # what follows the `_size` bytes on disk
        self._syncer: threading.Thread | None = None
        self._sync_error: OSError | None = None
        try:
            if writable:
                _claim(self._disk, path)
            self._size, self._patches = _find_journal(self._disk)
            if writable and self._patches:
                self._apply(self._patches)
        except BaseException:
            self.close()
            raise

    @property
    def has_changes(self) -> bool:
        """Whether the bytes on disk, read plainly, differ from what is read here."""
        return bool(self._patches or self._tail)

    def commit(self) -> None:
        """After an `OSError` the disk holds this commit or the last; close the file then."""
        patches = [(start, self._read(start, end)) for start, end in _spans(self._patches)]
        journal = b"".join(_ENTRY.pack(start, len(data)) + data for start, data in patches)
        size = self._size + len(self._tail)
        try:
            self._put(self._size, self._tail)
            self._put(size, journal + _SEAL.pack(size, zlib.crc32(journal), _MAGIC))
            self._sync()
        except OSError:
            with contextlib.suppress(OSError):
                self._disk.truncate(self._size)
            raise
        self._size, self._tail = size, bytearray()
        self._apply(patches)

    def _apply(self, patches: list[Patch]) -> None:
        for start, data in reversed(patches):  # HDF5's headers, which lie first, change last
            self._put(start, data)
        self._sync()
        self._disk.truncate(self._size)
        self._patches = []

    def _put(self, start: int, data: bytes | bytearray) -> None:
        self._disk.seek(start)
        written = 0
        while written < len(data):
            written += self._disk.write(memoryview(data)[written:])

    def _sync(self) -> None:
        """Keep the steps in order through a power cut, unless the disk is too slow to wait for."""

        def sync(descriptor: int) -> None:
            try:
                os.fsync(descriptor)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
                    self._sync_error = error

        if self._syncer is None or not self._syncer.is_alive():
            self._syncer = threading.Thread(target=sync, args=[self._disk.fileno()], daemon=True)
            self._syncer.start()
            self._syncer.join(_SYNC_WAIT_S)
        if self._sync_error:
            raise self._sync_error

    def _read(self, start: int, end: int) -> bytes:
        data = bytearray()
        if start < self._size:
            self._disk.seek(start)
            data += self._disk.read(min(end, self._size) - start)
            for offset, patch in self._patches:
                low, high = max(start, offset), min(end, offset + len(patch))
                if low < high:
                    data[low - start : high - start] = patch[low - offset : high - offset]
        data += self._tail[max(0, start - self._size) : max(0, end - self._size)]
        return bytes(data).ljust(end - start, b"\0")

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self._read(self._position, self._position + len(view))
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        data, start = memoryview(buffer).cast("B"), self._position
        old = min(len(data), max(0, self._size - start))
        if old:
            self._patches.append((start, bytes(data[:old])))
        if old < len(data):
            self.truncate(start + old)
            self._tail[start + old - self._size : start + len(data) - self._size] = data[old:]
        self._position += len(data)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        """The file only grows: HDF5 does not mind spare bytes at its end."""
        self._tail += bytes(max(0, (size or 0) - self._size - len(self._tail)))
        return self._size + len(self._tail)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size + len(self._tail))[whence]
        return self._position

    def close(self) -> None:
        if hasattr(self, "_disk"):
            self._disk.close()
        super().close()


def refuse_if_being_written(path: Path) -> None:
    with io.FileIO(path, "r+") as disk:
        _claim(disk, path)


def _claim(disk: io.FileIO, path: Path) -> None:
    """One writer a file. HDF5's readers take another kind of lock, so they are not kept out."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.lockf(disk, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other error is a file system that has no locks
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise UserError(
                f"another program is writing {path}; stop it, or choose another name"
            ) from None


def _spans(patches: list[Patch]) -> list[tuple[int, int]]:
    spans: list[tuple[int, int]] = []
    for start, end in sorted((start, start + len(data)) for start, data in patches):
        if spans and start <= spans[-1][1] + _NEAR_BYTES:
            spans[-1] = spans[-1][0], max(end, spans[-1][1])
        else:
            spans.append((start, end))
    return spans


def _find_journal(disk: io.FileIO) -> tuple[int, list[Patch]]:
    """The file's size without its journal, and the journal's changes."""
    size = disk.seek(0, os.SEEK_END)
    disk.seek(max(0, size - _SEAL.size))
    start, checksum, magic = _SEAL.unpack(disk.read(_SEAL.size).ljust(_SEAL.size))
    if magic != _MAGIC or start > size - _SEAL.size:
        return size, []
    disk.seek(start)
    journal = disk.read(size - _SEAL.size - start)
    return (start, list(_entries(journal))) if zlib.crc32(journal) == checksum else (size, [])


def _entries(journal: bytes) -> Iterator[Patch]:
    stream = io.BytesIO(journal)
    while head := stream.read(_ENTRY.size):
        start, length = _ENTRY.unpack(head)
        yield start, stream.read(length)
