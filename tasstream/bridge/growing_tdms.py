"""The new segments of a TDMS file.

A TDMS file is a chain of segments, each a lead-in, perhaps a description of channels, and data.
Opening one reads every description, which grows slow as the chain grows. So once the old segments
are sent, an excerpt stands in for the file: their descriptions without their data, then the rest.
"""

import io
import struct
from typing import Any, BinaryIO, NamedTuple

from tasstream.bridge.arrivals import Item
from tasstream.bridge.excerpts import Excerpts
from tasstream.errors import UserError

TDMS_TAG = b"TDSm"
_LEAD_IN_BYTES = 28
_HAS_DESCRIPTION, _HAS_DATA, _BIG_ENDIAN = 1 << 1, 1 << 3, 1 << 6
_MAX_SEGMENTS = 20  # in an excerpt, before the old ones are left behind
_MAX_DESCRIPTIONS = 8  # of the first, and of the latest
_MAX_EXCERPT_BYTES = 256 * 2**20
_FRAMES_AT_ONCE = 200
_TRIES = 5  # a writer may be between two channels of a frame


class _Segment(NamedTuple):
    start: int
    end: int
    description: bytes  # as a segment without data; empty if it has none


class GrowingTdms:
    def __init__(self, excerpts: Excerpts, old_bytes: int) -> None:
        self.behind = False
        self._excerpts = excerpts
        self._old_bytes = old_bytes  # frames within these are passed over
        self._start = 0  # of the segments that are not left behind
        self._size = 0
        self._first: list[bytes] = []  # descriptions, which later ones may build on
        self._latest: list[bytes] = []
        self._sent = 0  # of the frames from `_start` on
        self._first_t: float | None = None
        self._left_behind_s = 0.0  # by the clock of a waveform, which starts again in each excerpt
        self._failures = 0

    def is_replaced(self, file: BinaryIO) -> bool:
        file.seek(self._start)
        return file.read(len(TDMS_TAG)) != TDMS_TAG or file.seek(0, io.SEEK_END) < self._size

    def read(self, file: BinaryIO) -> list[Item]:
        self._size = file.seek(0, io.SEEK_END)
        self.behind = False
        try:
            if self._old_bytes:
                self._pass_over_old(file)
            items = self._new_frames(file)
        except UserError:
            self._failures += 1
            if self._failures > _TRIES:
                raise
            return []
        self._failures = 0
        if not self.behind:
            self._leave_behind(file)
        return items

    def _pass_over_old(self, file: BinaryIO) -> None:
        grown = self._old_bytes < self._size and self._old_bytes <= _MAX_EXCERPT_BYTES
        try:
            with self._excerpts.open(
                self._excerpt(file, self._old_bytes) if grown else None
            ) as old:
                self._sent, self._first_t = len(old), next(old.frames()).t
        except UserError:
            if not grown and self._failures:
                raise
        self._old_bytes = 0

    def _new_frames(self, file: BinaryIO) -> list[Item]:
        try:
            return self._frames_in(self._excerpt(file, self._size) if self._start else None)
        except UserError:  # the last segment may end within a frame, so try those that are whole
            ends = [segment.end for segment in self._segments(file) if segment.end < self._size]
            if not ends or ends[-1] - self._start > _MAX_EXCERPT_BYTES:
                raise
            return self._frames_in(self._excerpt(file, ends[-1]))

    def _frames_in(self, excerpt: bytes | None) -> list[Item]:
        with self._excerpts.open(excerpt) as frames:
            first_t = next(frames.frames()).t
            self._first_t = first_t if self._first_t is None else self._first_t
            later_s = self._left_behind_s if first_t == self._first_t else 0.0
            new = list(frames.frames(self._sent, self._sent + _FRAMES_AT_ONCE))
            self.behind = len(frames) > self._sent + len(new)
        items: list[Item] = [
            self._excerpts.arrival(frame, place, frames.has_times, later_s)
            for place, frame in enumerate(new, self._sent)
        ]
        self._sent += len(new)
        return items

    def _excerpt(self, file: BinaryIO, end: int) -> bytes:
        file.seek(self._start)
        return b"".join([*self._first, *self._latest, file.read(end - self._start)])

    def _leave_behind(self, file: BinaryIO) -> None:
        """Move the start up to the last segment, if that falls between two frames."""
        segments = self._segments(file)
        if len(segments) <= _MAX_SEGMENTS:
            return
        cut = segments[-1].start
        if cut - self._start > _MAX_EXCERPT_BYTES:
            return
        old = self._excerpt(file, cut)
        try:
            with self._excerpts.open(old) as frames:
                count = len(frames)
        except UserError:
            return
        channels = _channels(old)
        features, beams = self._excerpts.frame_shape
        whole = all(len(channel) in (count, count * features * beams) for channel in channels)
        if not whole or count > self._sent:
            return
        self._left_behind_s += max(len(c) * c.properties.get("wf_increment", 0) for c in channels)
        for description in filter(None, (segment.description for segment in segments[:-1])):
            if len(self._first) < _MAX_DESCRIPTIONS and description not in self._first:
                self._first.append(description)
            others = [other for other in self._latest if other != description]
            self._latest = [*others, description][-_MAX_DESCRIPTIONS:]
        self._start, self._sent = cut, self._sent - count

    def _segments(self, file: BinaryIO) -> list[_Segment]:
        segments, start = [], self._start
        while start + _LEAD_IN_BYTES <= self._size:
            file.seek(start)
            lead_in = file.read(_LEAD_IN_BYTES)
            if len(lead_in) < _LEAD_IN_BYTES or not lead_in.startswith(TDMS_TAG):
                break
            flags = int.from_bytes(lead_in[4:8], "little")
            lengths = struct.Struct(">QQ" if flags & _BIG_ENDIAN else "<QQ")
            length, described = lengths.unpack(lead_in[12:])
            description = b""
            if flags & _HAS_DESCRIPTION and described <= self._size - start:
                head = TDMS_TAG + (flags & ~_HAS_DATA).to_bytes(4, "little") + lead_in[8:12]
                description = head + lengths.pack(described, described) + file.read(described)
            segments.append(_Segment(start, start + _LEAD_IN_BYTES + length, description))
            start = segments[-1].end
        return segments


def _channels(data: bytes) -> list[Any]:
    """Those that hold samples."""
    from nptdms import TdmsFile

    groups = TdmsFile.read_metadata(io.BytesIO(data)).groups()
    return [channel for group in groups for channel in group.channels() if len(channel)]
