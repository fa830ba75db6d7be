"""What operating systems do in different ways: locking a file, and syncing it to the disk."""

import contextlib
import errno
import io
import os
import struct
import sys
from pathlib import Path

from tasstream.errors import UserError

# Windows keeps readers out of locked bytes, so the lock lies far past the end of any file.
_LOCKED_BYTE = 2**43


def claim(file: io.FileIO, path: Path) -> None:
    """Become the file's one writer until it is closed. Readers are not kept out."""
    try:
        _lock(file)
    except OSError as error:  # any other error is a file system that has no locks
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise UserError(
                f"another program is writing {path}; stop it, or choose another name"
            ) from None


def _lock(file: io.FileIO) -> None:
    """Lock libraries take the whole file, which would shut out HDF5's readers."""
    if sys.platform == "win32":
        import msvcrt

        file.seek(_LOCKED_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    elif sys.platform == "linux":
        import fcntl

        # Unlike lockf's, this lock survives when the process closes the file elsewhere.
        fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack("hhqqq", fcntl.F_WRLCK, 0, 0, 0, 0))
    else:
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def refuse_if_being_written(path: Path) -> None:
    with io.FileIO(path, "r+") as file:
        claim(file, path)


def sync(descriptor: int) -> None:
    """Return once the disk holds what was written, however long that takes."""
    try:
        if not _sync_through_cache(descriptor):
            os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a file system that cannot sync
            raise


def _sync_through_cache(descriptor: int) -> bool:
    """On macOS, `fsync` leaves the bytes in the drive's cache. False where this does not apply."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return True
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):
                raise
    return False


def sync_folder(folder: Path) -> None:
    """Make a new name in the folder last, where the system lets a folder be opened."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)
