"""Frames as lines of numbers. No I/O."""

import re

import numpy as np

from tasstream.bridge.arrivals import Item, Refusal, RowLayout
from tasstream.errors import UserError
from tasstream.formats.cells import Numbers

_BYTES_A_NUMBER = 64  # bounds a line, and so what a sender that ends none can make us hold
_LINE_END = re.compile(rb"[\r\n]")
_DECIMAL_COMMAS = re.compile(r"\d,\d+(?:[eE][-+]?\d+)?\s+\S")  # as in "0,12 0,13"


class LineDecoder:
    """Takes a stream's bytes in pieces of any size."""

    def __init__(self, layout: RowLayout) -> None:
        self._layout = layout
        self._most_bytes = 1024 + _BYTES_A_NUMBER * layout.length
        self._unfinished = b""
        self._skipping = False  # the rest of a line that was refused as too long

    def feed(self, data: bytes) -> list[Item]:
        *lines, self._unfinished = _LINE_END.split(self._unfinished + data)
        if lines and self._skipping:
            lines, self._skipping = lines[1:], False
        items = [item for line in lines if (item := self._decode(line))]
        if len(self._unfinished) > self._most_bytes:
            items += [] if self._skipping else [self._too_long()]
            self._unfinished, self._skipping = b"", True
        return items

    def finish(self) -> list[Item]:
        """At the stream's end. A line without its end may have lost its last digits."""
        if self._skipping or not self._unfinished.strip(b"\0 \t"):
            return []
        return [Refusal("the connection ended within a line; end each frame with a line feed")]

    def _too_long(self) -> Refusal:
        return Refusal(f"a line is over {self._most_bytes} bytes; end each frame with a line feed")

    def _decode(self, line: bytes) -> Item | None:
        if len(line) > self._most_bytes:
            return self._too_long()
        text = line.decode("utf-8", "replace").strip("\ufeff\0 ")
        if not text.strip() or text.startswith(("#", "%")):
            return None
        delimiter = _delimiter(text)
        cells = text.split() if delimiter == " " else [c.strip() for c in text.split(delimiter)]
        if not cells[-1]:  # a separator after every number; a missing last reading is NaN
            cells.pop()
        if len(cells) != self._layout.length:
            return self._layout.wrong_length(len(cells))
        try:
            if "_" in text:  # which Python would take for a separator of digits
                raise ValueError
            return self._layout.arrival(np.array(cells, np.float64))
        except ValueError:
            numbers = Numbers(cells, delimiter)
        try:
            return self._layout.arrival(np.array([numbers.number(cell) for cell in cells]))
        except UserError as error:
            return Refusal(str(error))


def _delimiter(text: str) -> str:
    for delimiter in ";\t":
        if delimiter in text:
            return delimiter
    return "," if "," in text and not _DECIMAL_COMMAS.search(text) else " "
