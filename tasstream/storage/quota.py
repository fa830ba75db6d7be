"""A cap on the disk that one rotated recording uses."""

from collections import deque
from typing import NamedTuple


class ClosedPart(NamedTuple):
    number: int
    size_bytes: int
    frames: int


class Quota:
    """Keeps count of the closed parts, and says which must go. It touches no file."""

    def __init__(self, most_bytes: float) -> None:
        self._most_bytes = most_bytes
        self._parts: deque[ClosedPart] = deque()
        self._held_bytes = 0
        self.discarded_frames = 0

    def add(self, part: ClosedPart) -> None:
        self._parts.append(part)
        self._held_bytes += part.size_bytes

    def part_to_discard(self, other_bytes: int) -> ClosedPart | None:
        """The oldest part, if the closed parts and `other_bytes` together pass the cap."""
        over = self._held_bytes + other_bytes > self._most_bytes
        return self._parts[0] if over and self._parts else None

    def forget_parts(self) -> None:
        """Leave the parts so far alone, for good."""
        self._parts.clear()
        self._held_bytes = 0

    def forget_oldest(self) -> None:
        part = self._parts.popleft()
        self._held_bytes -= part.size_bytes
        self.discarded_frames += part.frames
