"""Solving a file's frames in batches, each of which a job can resume after."""

import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from tasstream.model.instrument import Instrument
from tasstream.pipeline.stages import Pipeline, solve_frame
from tasstream.storage.hdf5 import Columns
from tasstream.wire.messages import Field, Frame

__all__ = ["Batch", "Engine", "InOrder", "bytes_per_frame", "solve_frame"]

_BATCH_BYTES = 4 * 2**20
_BATCH_S = 1.0


@dataclass(frozen=True)
class Batch:
    frames: list[Frame]
    fields: list[Field]
    state: Columns  # all that the engine needs to go on from here
    attributes: dict[str, Any]  # for the result


class Engine(Protocol):
    settings: dict[str, Any]  # whatever changes the fields, for the result
    looks_back: int  # how many frames it needs from before the first that it solves

    def solve(
        self, frames: Iterator[Frame], before: Sequence[Frame], state: Columns
    ) -> Generator[Batch, None, None]:
        """`before` and `state` are empty, unless the job is resumed."""


class InOrder:
    """One solver takes every frame, as in the live service."""

    looks_back = 1

    def __init__(self, instrument: Instrument) -> None:
        self.settings: dict[str, Any] = {}
        self._instrument = instrument

    def solve(
        self, frames: Iterator[Frame], before: Sequence[Frame], state: Columns
    ) -> Generator[Batch, None, None]:
        most = max(1, _BATCH_BYTES // bytes_per_frame(self._instrument))
        with threadpool_limits(1):
            pipeline = Pipeline.of(self._instrument)
            if before:
                pipeline.restore(state, before[-1].run)
            while True:
                taken, fields, deadline = [], [], time.monotonic() + _BATCH_S
                for frame in frames:
                    taken.append(frame)
                    fields.append(pipeline(frame))
                    if len(taken) >= most or time.monotonic() >= deadline:
                        break
                if not taken:
                    return
                yield Batch(taken, fields, pipeline.snapshot(), {})


def bytes_per_frame(instrument: Instrument) -> int:
    """Roughly what a frame and its field take in memory."""
    features, beams = instrument.frame_shape
    return 17 * instrument.grid.size + 8 * (features + 3) * beams + 2048
