"""A file that changes only in whole commits, whenever its writer dies or its disk fills.

HDF5 updates its indexes in place, and does not survive a failed write. So it writes to memory, and
a commit takes three steps:

1. Append the new bytes and a journal of the changes to old bytes, sealed by one checksum. Sync.
2. Make those changes in place. Sync.
3. Cut the journal off.

Only step 1 needs space, and HDF5 ignores bytes past its own end, so a failure there leaves the
previous commit. After a death in step 2, whoever opens the file finds the journal and applies it.
The syncs keep that order through a power cut. A commit waits for them, so live frames are committed
by a thread of their own.
"""

import contextlib
import io
import os
import shutil
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tasstream.storage.disk import claim, refuse_if_being_written, sync

__all__ = ["JournaledFile", "Patch", "refuse_if_being_written"]

_MAGIC = b"tasjrnl2"
_OLD_MAGIC = b"tasjrnl1"  # its checksum leaves out the new bytes
_FIRST_NEW = struct.Struct("<Q")  # where the new bytes start; it stands before the seal
_SEAL = struct.Struct("<QI8s")  # where the journal starts, the CRC-32, the magic
_ENTRY = struct.Struct("<QQ")  # offset and length of the bytes that follow
_NEAR_BYTES = 4096  # changes this close together are made by one write
_COPY_BYTES = 2**20

Patch = tuple[int, bytes]


class JournaledFile(io.RawIOBase):
    """Reads show what was written, committed or not; closing forgets what is uncommitted."""

    def __init__(self, path: Path, *, writable: bool = False) -> None:
        self._disk = io.FileIO(path, "r+" if writable else "r")
        self._position = 0
        self._tail = bytearray()  # what follows the `_size` bytes on disk
        self._unsynced = False
        try:
            if writable:
                claim(self._disk, path)
            self._size, self._patches = _find_journal(self._disk)
            if writable and self._patches:
                sync(self._disk.fileno())  # its writer may have died before the sync of step 1
                self._apply(self._patches)
        except BaseException:
            self.close()
            raise

    @property
    def has_changes(self) -> bool:
        """Whether the bytes on disk, read plainly, differ from what is read here."""
        return bool(self._patches or self._tail)

    @property
    def is_intact(self) -> bool:
        """False once another program has cut or extended the file."""
        return os.fstat(self._disk.fileno()).st_size == self._size

    @property
    def is_deleted(self) -> bool:
        """Whether it has no name left; one that was moved still has."""
        return not os.fstat(self._disk.fileno()).st_nlink

    def is_named(self, path: Path) -> bool:
        """Whether `path` still leads to this file, which may have been deleted or moved."""
        try:
            return os.path.samestat(path.stat(), os.fstat(self._disk.fileno()))
        except (FileNotFoundError, NotADirectoryError):
            return False

    def copy_to(self, path: Path) -> None:
        """Write the last commit to a new file. This works even after the file was deleted."""
        self._disk.seek(0)
        with path.open("xb") as copy:
            shutil.copyfileobj(self._disk, copy, _COPY_BYTES)

    def commit(self) -> None:
        """After an `OSError` the disk holds this commit or the last; close the file then."""
        patches = [(start, self._read(start, end)) for start, end in _spans(self._patches)]
        journal = b"".join(_ENTRY.pack(start, len(data)) + data for start, data in patches)
        size = self._size + len(self._tail)
        seal = _SEAL.pack(size, zlib.crc32(journal, zlib.crc32(self._tail)), _MAGIC)
        try:
            self._put(self._size, self._tail)
            self._put(size, journal + _FIRST_NEW.pack(self._size) + seal)
            sync(self._disk.fileno())
        except OSError:
            with contextlib.suppress(OSError):
                self._disk.truncate(self._size)
            raise
        self._size, self._tail = size, bytearray()
        self._apply(patches)

    def _apply(self, patches: list[Patch]) -> None:
        for start, data in reversed(patches):  # HDF5's headers, which lie first, change last
            self._put(start, data)
        sync(self._disk.fileno())
        self._disk.truncate(self._size)
        self._patches, self._unsynced = [], True

    def _put(self, start: int, data: bytes | bytearray) -> None:
        self._disk.seek(start)
        written = 0
        while written < len(data):
            written += self._disk.write(memoryview(data)[written:])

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
        if hasattr(self, "_disk") and not self._disk.closed:
            if self._unsynced:  # only the cut of the journal: the commit is safe without it
                with contextlib.suppress(OSError):
                    sync(self._disk.fileno())
            self._disk.close()
        super().close()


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
    end = size - _SEAL.size - (_FIRST_NEW.size if magic == _MAGIC else 0)
    if magic not in (_MAGIC, _OLD_MAGIC) or start > end:
        return size, []
    first = start
    if magic == _MAGIC:
        disk.seek(end)
        first = min(start, _FIRST_NEW.unpack(disk.read(_FIRST_NEW.size).ljust(_FIRST_NEW.size))[0])
    disk.seek(first)
    sealed = disk.read(end - first)
    if zlib.crc32(sealed) != checksum:
        return size, []
    return start, list(_entries(sealed[start - first :]))


def _entries(journal: bytes) -> Iterator[Patch]:
    stream = io.BytesIO(journal)
    while head := stream.read(_ENTRY.size):
        start, length = _ENTRY.unpack(head)
        yield start, stream.read(length)
