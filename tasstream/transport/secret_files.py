"""Files that only their owner can read, on every system."""

import contextlib
import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

log = logging.getLogger(__name__)


@contextlib.contextmanager
def private_folder(within: Path) -> Iterator[Path]:
    """A folder to write secrets in, out of others' reach. `move_secret` takes them out.

    On Windows, where modes and the umask mean nothing, Python gives such a folder an access list
    that names its owner and administrators. Its files inherit the list and keep it when moved.
    """
    with tempfile.TemporaryDirectory(prefix=".tasstream-", dir=within) as folder:
        yield Path(folder)


def move_secret(draft: Path, path: Path) -> None:
    """Move a file out of a `private_folder`, and warn if it cannot be kept private."""
    with contextlib.suppress(PermissionError):  # a file system without modes
        draft.chmod(0o600)
    draft.rename(path)
    if sys.platform == "win32":
        private = sys.version_info >= (3, 12, 4) or (3, 11, 10) <= sys.version_info < (3, 12)
    else:
        private = not path.stat().st_mode & 0o077
    if not private:
        log.warning("other users may be able to read %s; restrict its permissions", path)


def write_secret(path: Path, data: bytes) -> None:
    with private_folder(path.parent) as folder:
        (draft := folder / path.name).write_bytes(data)
        move_secret(draft, path)
