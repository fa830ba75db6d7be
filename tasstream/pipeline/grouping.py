"""Which frames one field answers, with `--average`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from tasstream.analysis.clock import seconds_between
from tasstream.wire.messages import Measurement

_GROUP_BYTES = 32 * 2**20  # of readings; a group that holds more ends early
_LEAST_PAUSE_S = 1.0
_PAUSE_PERIODS = 10


@dataclass(frozen=True, slots=True, eq=False)
class Group:
    """Consecutive frames or scans of one run, which one field answers."""

    members: tuple[Measurement, ...]
    nbytes: int  # of their readings


def members_of(item: Measurement | Group) -> tuple[Measurement, ...]:
    return item.members if isinstance(item, Group) else (item,)


class Grouper:
    """Gathers `size` frames at a time. No group spans two runs, a pause, or a gap of its size.

    Where groups end depends on the frames alone, so a file gives the groups that its stream gave.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.pause_s = math.inf  # a longer wait for the next frame is a pause
        self._members: list[Measurement] = []
        self._last: Measurement | None = None
        self._step_s = math.inf  # the last, from one frame's time to the next
        self._count = self._nbytes = 0  # of the present group, with what `flush` has taken of it
        self._flushed_bytes = 0

    def __len__(self) -> int:
        return len(self._members)

    def add(self, frame: Measurement) -> tuple[Group, ...]:
        """The groups that this frame ends."""
        ended: tuple[Group, ...] = ()
        last, self._last = self._last, frame
        if last is not None:
            step_s = seconds_between(last.t, frame.t)
            follows = frame.run == last.run and 0 < frame.seq - last.seq <= self.size
            if not follows or step_s > self.pause_s:
                ended = self._end_group()
            if step_s > 0 and follows:  # by the shorter of two steps, so that a pause is no period
                self.pause_s = max(_LEAST_PAUSE_S, _PAUSE_PERIODS * min(step_s, self._step_s))
                self._step_s = step_s
        self._members.append(frame)
        self._count += 1
        self._nbytes += frame.nbytes
        if self._count >= self.size or self._nbytes >= _GROUP_BYTES:
            ended += self._end_group()
        return ended

    def flush(self) -> tuple[Group, ...]:
        """The frames that wait, if any do. Should the rest of their group come after all, it makes
        a short group of its own, so that later groups begin where they would have.
        """
        members, self._members = tuple(self._members), []
        nbytes, self._flushed_bytes = self._nbytes - self._flushed_bytes, self._nbytes
        return (Group(members, nbytes),) if members else ()

    def _end_group(self) -> tuple[Group, ...]:
        ended = self.flush()
        self._count = self._nbytes = self._flushed_bytes = 0
        return ended


def grouped(frames: Iterable[Measurement], size: int) -> Iterator[Group]:
    """A file's frames, as the live service would group them."""
    grouper = Grouper(size)
    for frame in frames:
        yield from grouper.add(frame)
    yield from grouper.flush()
