"""Following a file that another program is still writing.

Its new part is copied to a scratch file, behind whatever that part needs to be understood, and is
read from there as any imported file is. So names, units and times mean what they mean elsewhere.
"""

import contextlib
import logging
import os
import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Protocol

from tasstream.bridge.arrivals import Item, Refusal
from tasstream.bridge.excerpts import Excerpts
from tasstream.bridge.growing_table import GrowingTable
from tasstream.bridge.growing_tdms import TDMS_TAG, GrowingTdms
from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.storage.imports import ImportOptions

log = logging.getLogger(__name__)

_REST = 1.0  # times as long as the last look took, so that a file gets half a core at most
_CANNOT_GROW = (".h5", ".hdf5", ".mat", ".npy", ".npz", ".xls", ".xlsx")


class Growing(Protocol):
    behind: bool  # whether more can be read at once

    def read(self, file: BinaryIO) -> list[Item]:
        """The frames that are new and whole. A `UserError` is about the file as a whole."""

    def is_replaced(self, file: BinaryIO) -> bool:
        """Whether what was read so far is no longer the start of this file."""


class FileInput:
    """The file is open only while it is read, so that its writer can rename or replace it."""

    can_wait = True

    def __init__(
        self, path: Path, instrument: Instrument, options: ImportOptions, *, from_start: bool
    ) -> None:
        if path.suffix.lower() in _CANNOT_GROW or (path.exists() and not path.is_file()):
            raise UserError(
                f"cannot follow {path}; name a text table or a TDMS file, and give finished files "
                "to `tasstream replay`"
            )
        if not path.parent.is_dir():
            raise UserError(f"cannot follow {path}: there is no folder {path.parent}")
        self.description = str(path)
        self._path = path
        self._scratch = tempfile.TemporaryDirectory(prefix="tasstream-")
        self._excerpts = Excerpts(path, Path(self._scratch.name), instrument, options)
        self._growing: Growing | None = None
        self._old_bytes = path.stat().st_size if path.exists() and not from_start else 0
        self._seen: tuple[int, int, int] | None = None
        self._trouble = ""
        self._due = 0.0
        if not path.exists():
            log.info("waiting for %s to appear", path)
        elif self._old_bytes:
            log.info("frames that the file holds already are passed over; --from-start sends them")

    def read(self, timeout_s: float) -> list[Item]:
        time.sleep(timeout_s)
        if (began := time.monotonic()) < self._due:
            return []
        try:
            items = self._look()
        except FileNotFoundError:
            return []
        except OSError as error:
            return self._once(f"cannot read {self._path}: {error.strerror}; trying again")
        except UserError as error:
            return self._once(str(error))
        finally:
            self._due = time.monotonic() + _REST * (time.monotonic() - began)
        self._trouble = "" if items else self._trouble
        return items

    def close(self) -> None:
        self._scratch.cleanup()

    def _look(self) -> list[Item]:
        with self._path.open("rb") as file, self._each_warning_once():
            status = os.fstat(file.fileno())
            stamp = status.st_ino, status.st_size, status.st_mtime_ns
            if stamp == self._seen and not (self._growing and self._growing.behind):
                return []
            other = self._seen is not None and stamp[0] != self._seen[0]
            if self._growing and (other or self._growing.is_replaced(file)):
                log.info("%s has begun again", self._path)
                self._growing, self._old_bytes = None, 0
                self._excerpts.begin_again()
            self._seen = stamp
            if self._growing is None:
                if status.st_size < len(TDMS_TAG):
                    return []
                file.seek(0)
                kind = GrowingTdms if file.read(len(TDMS_TAG)) == TDMS_TAG else GrowingTable
                old_bytes = self._old_bytes if self._old_bytes <= status.st_size else 0
                self._growing = kind(self._excerpts, old_bytes)
            return self._growing.read(file)

    def _once(self, trouble: str) -> list[Item]:
        """Trouble that lasts is counted once, though the numbers in its text may change."""
        before, self._trouble = self._trouble, re.sub(r"\d+", "", trouble)
        return [] if self._trouble == before else [Refusal(trouble)]

    @contextlib.contextmanager
    def _each_warning_once(self) -> Iterator[None]:
        handlers = logging.getLogger().handlers
        for handler in handlers:
            handler.addFilter(self._excerpts.is_news)
        try:
            yield
        finally:
            for handler in handlers:
                handler.removeFilter(self._excerpts.is_news)
