"""The new rows of a text table: CSV, LabVIEW's .lvm and the like."""

import codecs
import contextlib
import re
from collections import deque
from typing import BinaryIO

import numpy as np

from tasstream.bridge.arrivals import Item, Refusal
from tasstream.bridge.excerpts import Excerpts
from tasstream.errors import UserError

_READ_BYTES = 2**20
_MAX_HELD_BYTES = 16 * 2**20  # in a line, or in the heading and the first two frames
_FRAMES_AT_ONCE = 200
_CHECKED_BYTES = 256
_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_NO_DATA = re.compile(r'[\s,;"]*$|\s*(#(?!N/A)|%|//)')
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\n|\r(?=[^\n]))")

Line = tuple[int, str]  # its number in the file, and its text


class GrowingTable:
    """A row counts once its line has ended. Each frame has as many rows as the first.

    Every excerpt starts with the heading and the first frame, which settle the decimal mark and
    the start of the clock.
    """

    def __init__(self, excerpts: Excerpts, old_bytes: int) -> None:
        self.behind = False
        self._excerpts = excerpts
        self._old_bytes = old_bytes  # frames that end within these are passed over
        self._old_lines = 0
        self._offset = 0
        self._first_bytes = self._last_bytes = b""
        self._encoding = "latin-1"  # keeps the bytes as they are, for the importer to judge
        self._decoder = codecs.getincrementaldecoder(self._encoding)()
        self._unfinished = ""
        self._count = 0  # of lines
        self._lines: deque[Line] = deque()
        self._heading: list[str] = []
        self._first_frame: list[str] = []

    def is_replaced(self, file: BinaryIO) -> bool:
        file.seek(0)
        if file.read(len(self._first_bytes)) != self._first_bytes:
            return True
        file.seek(self._offset - len(self._last_bytes))
        return file.read(len(self._last_bytes)) != self._last_bytes

    def read(self, file: BinaryIO) -> list[Item]:
        self.behind = False
        more = not self._first_frame or len(self._lines) < _FRAMES_AT_ONCE * len(self._first_frame)
        if more:
            more = self._take_lines(file)
        if not self._first_frame and not self._learn_layout():
            self.behind = more
            return []
        rows = len(self._first_frame)
        while more and self._offset < self._old_bytes:
            self._pass_over_old(rows)
            more = self._take_lines(file)
        self._pass_over_old(rows)
        lines = [
            self._lines.popleft() for _ in range(min(len(self._lines), _FRAMES_AT_ONCE * rows))
        ]
        items = self._frames(lines)
        self.behind = more or bool(items)
        return items

    def _take_lines(self, file: BinaryIO) -> bool:
        """Read on; whether anything came."""
        if not self._first_frame and self._offset > _MAX_HELD_BYTES:
            return False
        file.seek(self._offset)
        old = self._old_bytes - self._offset
        data = file.read(min(_READ_BYTES, old) if old > 0 else _READ_BYTES)
        if not self._offset:
            self._first_bytes = data[:_CHECKED_BYTES]
            self._encoding = _ENCODINGS.get(data[:2], self._encoding)
            self._decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        self._offset += len(data)
        self._last_bytes = (self._last_bytes + data)[-_CHECKED_BYTES:]
        text = self._unfinished + self._decoder.decode(data)
        end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        self._unfinished = text[end:][:_MAX_HELD_BYTES]
        for line in _LINE.findall(text[: end + 1] if text[:end].endswith("\r") else text[:end]):
            self._count += 1
            if not self._first_frame or self._is_data(line):
                self._lines.append((self._count, line))
        self._old_lines = self._count if old > 0 else self._old_lines
        return bool(data)

    def _is_data(self, line: str) -> bool:
        return not _NO_DATA.match(line) and line not in self._heading

    def _learn_layout(self) -> bool:
        """Find the heading and the rows of a frame, once the file holds enough to tell."""
        lines = [line for _, line in self._lines]
        trouble = None
        for length in _lengths_to_try(len(lines), self._excerpts.frame_shape):
            try:
                with self._excerpts.open(self._encode(lines[:length])) as frames:
                    starts = [number - 1 for number in frames.first_lines(2)]
                    whole = not np.isnan(next(frames.frames()).absorbance).any()
            except UserError as error:
                trouble = trouble or error
                continue
            if len(starts) == 2 or whole:
                self._heading = lines[: starts[0]]
                first = lines[starts[0] : (starts[1:] or [length])[0]]
                self._first_frame = list(filter(self._is_data, first))
                below = list(self._lines)[starts[0] :]
                self._lines = deque(line for line in below if self._is_data(line[1]))
                return True
            trouble = None
            break
        if trouble and len(lines) > self._patience(lines):
            raise trouble
        return False

    def _pass_over_old(self, rows: int) -> None:
        while len(self._lines) >= rows and self._lines[rows - 1][0] <= self._old_lines:
            for _ in range(rows):
                self._lines.popleft()

    def _frames(self, lines: list[Line]) -> list[Item]:
        """All at once if they are sound, and else frame by frame. Spare rows are put back."""
        rows = len(self._first_frame)
        whole = len(lines) - len(lines) % rows
        items: list[Item] = []
        with contextlib.suppress(UserError):
            if whole and len(found := self._decode(lines[:whole])) == whole // rows:
                items, lines = found, lines[whole:]
        while len(lines) >= rows:
            number, used = lines[0][0], rows
            try:
                if len(found := self._decode(lines[:rows])) != 1:
                    found = [Refusal(f"{self._excerpts.path}, row {number}: a frame lacks rows")]
                    used = self._rows_before_the_next_frame(lines[:rows])
            except UserError as error:
                found = [Refusal(re.sub(r", row \d+", f", row {number}", str(error), count=1))]
            items, lines = items + found, lines[used:]
        self._lines.extendleft(reversed(lines))
        return items

    def _rows_before_the_next_frame(self, lines: list[Line]) -> int:
        with self._excerpts.open(self._excerpt(lines)) as frames:
            starts = frames.first_lines(3)
        return starts[2] - starts[1] if len(starts) == 3 else len(lines)

    def _decode(self, lines: list[Line]) -> list[Item]:
        again = [line for _, line in lines[: len(self._first_frame)]] == self._first_frame
        with self._excerpts.open(self._excerpt(lines, with_first=not again)) as frames:
            found = list(enumerate(frames.frames()))[0 if again else 1 :]
            if (starts := frames.first_lines(len(frames))) != sorted(starts):
                raise UserError(f"{self._excerpts.path}, row 0: the time goes back")
            return [self._excerpts.arrival(frame, i, frames.has_times) for i, frame in found]

    def _excerpt(self, lines: list[Line], with_first: bool = True) -> bytes:
        first = self._first_frame if with_first else []
        return self._encode([*self._heading, *first, *(line for _, line in lines)])

    def _encode(self, lines: list[str]) -> bytes:
        return "".join(lines).encode(self._encoding)

    def _patience(self, lines: list[str]) -> int:
        """The lines that a file may have before it counts against it that they hold no frame."""
        unended = len(lines) if lines[0].startswith("LabVIEW Measurement") else 1
        ends = (i + 1 for i, line in enumerate(lines) if line.startswith("X_Value"))
        heading = next(ends, unended)
        return heading + self._excerpts.frame_shape[0]


def _lengths_to_try(lines: int, shape: tuple[int, int]) -> list[int]:
    """All the lines, and then fewer: a frame may be unfinished, or a later row wrong."""
    features, beams = shape
    most = min(lines, 100 + 3 * features * beams)
    shorter = range(most, max(0, most - max(features, min(beams, 64)) - 1), -1)
    return list(dict.fromkeys([*shorter, *range(min(most, 40), 0, -1)]))
