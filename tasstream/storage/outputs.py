"""New files: they appear whole or not at all, and replace nothing unasked."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

from tasstream.errors import UserError
from tasstream.storage.disk import refuse_if_being_written, sync, sync_folder

_OTHER_FORMATS = (".csv", ".gif", ".mat", ".npy", ".npz", ".png", ".tdms", ".txt", ".xlsx")
_SETTINGS_FAULTS = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENAMETOOLONG, errno.EINVAL)


class DiskError(UserError):
    """A full or failing disk. Unlike a wrong name or permission, it may pass by itself."""


def check_hdf5_name(path: Path) -> None:
    if path.suffix.lower() in _OTHER_FORMATS:
        raise UserError(
            f"{path} would hold HDF5, whatever its name; call it {path.stem}.h5, and make other "
            "formats from that with `tasstream export`"
        )


def check_output(path: Path, *, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that cannot, or must not, be written."""
    if not path.parent.is_dir():
        raise UserError(f"cannot write {path}: there is no folder {path.parent}; make it first")
    if not path.exists():
        return
    if not path.is_file():
        raise UserError(f"{path} is a folder or a device; name a file")
    if any(path.samefile(other) for other in inputs):
        raise UserError(f"{path} is the input; choose another name for the output")
    if not overwrite:
        raise _exists(path)
    refuse_if_being_written(path)


@contextlib.contextmanager
def drafting(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """A path to write to, which takes the name `path` once the block has ended well."""
    target = path.resolve()
    draft = target.with_name(f".tasstream-{secrets.token_hex(6)}.draft")
    try:
        yield draft
        with draft.open("r+b") as written:
            sync(written.fileno())
        if overwrite or not _link(draft, target, path):
            draft.replace(target)
        sync_folder(target.parent)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _link(draft: Path, target: Path, path: Path) -> bool:
    """Give the draft a name that nothing has. False on a file system that has no links."""
    try:
        os.link(draft, target)
    except OSError:
        if target.exists():
            raise _exists(path) from None
        return False
    return True


def write_error(path: Path, error: OSError) -> UserError:
    kind = UserError if error.errno in _SETTINGS_FAULTS else DiskError
    return kind(write_failure(path, error))


def write_failure(path: Path, error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause = f"the disk is full ({error.strerror}); free some space, or use another disk"
    elif error.errno == errno.EFBIG:
        cause = (
            f"no space is left under the limit on a file's size ({error.strerror}); "
            "raise the limit, or use another disk"
        )
    else:
        cause = f"{error.strerror or error}; check the folder and its disk"
    return f"cannot write {path}: {cause}"


def _exists(path: Path) -> UserError:
    return UserError(f"{path} exists already; choose another name, or give --overwrite")
