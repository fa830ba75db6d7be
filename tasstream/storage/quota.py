"""The closed parts of one rotated recording, and a cap on the disk that they use."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tasstream.storage.outputs import DiskError


class ClosedPart(NamedTuple):
    path: Path
    size_bytes: int
    frames: int


class Quota:
    """Deletes the oldest parts, and only files that `is_ours` still knows as the recording's."""

    def __init__(
        self, most_bytes: float, is_ours: Callable[[Path], bool], warn: Callable[[str], None]
    ) -> None:
        self._most_bytes, self._is_ours, self._warn = most_bytes, is_ours, warn
        self._parts: list[ClosedPart] = []
        self._held_bytes = 0
        self._refused: set[Path] = set()  # since the last part was added
        self._warned: set[Path] = set()
        self.discarded_frames = 0

    def add(self, part: ClosedPart) -> None:
        self.forget_absent()
        self._parts.append(part)
        self._held_bytes += part.size_bytes
        self._refused.clear()

    def make_room(self, other_bytes: int) -> None:
        """Bring the closed parts and `other_bytes` under the cap, as far as can be done.

        A part that cannot be deleted is passed over, and tried again once another has closed.
        """
        room_bytes = self._most_bytes - other_bytes
        if self._held_bytes <= room_bytes or len(self._refused) >= len(self._parts):
            return
        self.forget_absent()
        for part in list(self._parts):
            if self._held_bytes > room_bytes and part.path not in self._refused:
                self._discard(part)

    def forget_absent(self) -> list[ClosedPart]:
        """Stop counting the parts that others have moved or deleted, and return them."""
        absent = [part for part in self._parts if _is_absent(part.path)]
        for part in absent:
            self._forget(part)
        return absent

    def forget_parts(self) -> None:
        """Leave the parts so far alone, for good."""
        for part in list(self._parts):
            self._forget(part)

    def _discard(self, part: ClosedPart) -> None:
        try:
            if self._is_ours(part.path):
                part.path.unlink()
                self.discarded_frames += part.frames
        except (OSError, DiskError) as error:
            if part.path not in self._warned:
                cause = getattr(error, "strerror", None) or "it cannot be read"
                self._warn(
                    f"cannot delete {part.path} to stay under --keep-mb ({cause}), so newer parts "
                    "go first; close it in other programs, or move it"
                )
            self._refused.add(part.path)
            self._warned.add(part.path)
        else:
            self._forget(part)

    def _forget(self, part: ClosedPart) -> None:
        self._parts.remove(part)
        self._held_bytes -= part.size_bytes
        self._refused.discard(part.path)


def _is_absent(path: Path) -> bool:
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False
