"""Solving chunks of a file side by side on Dask."""

import contextlib
import logging
import math
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from importlib.util import find_spec
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import numpy as np

from tasstream.batch.chunk import Chunk, Solved
from tasstream.batch.engines import Batch, bytes_per_frame
from tasstream.batch.spool import Spool
from tasstream.batch.warm_up import WarmUp
from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.storage import hdf5
from tasstream.storage.hdf5 import Columns
from tasstream.wire.messages import Field, Frame

log = logging.getLogger(__name__)

CHUNK_FRAMES = 4000
OVERLAP_FRAMES = 400  # enough to learn the instrument: benchmarks/recording.py seams
MAX_CHUNK_FRAMES = 1_000_000  # with its warm-up
_PIECE_BYTES = 32 * 2**20  # of frames and fields in one task
_SPOOL_BYTES = 96 * 2**20  # of each chunk, in memory
_MAX_HELD_BYTES = 2**30  # of the frames kept for the next warm-up
_MAX_UNDER_WAY = 64  # chunks
_CONNECT_S = 10
_SOLVER = "solver."  # starts the names of the solver's arrays in the job's state
# A terminal sends Ctrl-C to the workers too; it is the job that stops them.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


class InChunks:
    """Each chunk starts cold, some frames early, so that the solver is warm, and has learnt the
    instrument, when it counts. `WarmUp` chooses those frames.

    The fields depend on the chunks alone, not on how many workers there are or which of them
    survive. The last frame of each warm-up is also the last of the chunk before, and the largest
    difference between those pairs of fields goes into the result.
    """

    def __init__(
        self,
        instrument: Instrument,
        workers: int | None = None,
        scheduler: str | None = None,
        chunk_frames: int | None = None,
        overlap_frames: int | None = None,
        *,
        frames: int | None = None,
        folder: Path | None = None,
    ) -> None:
        """`frames` is the job's length, if known. Fields that must wait are kept in `folder`."""
        if workers and scheduler:
            raise UserError(
                "give --workers for this machine or --scheduler for a cluster, not both"
            )
        if find_spec("distributed") is None:
            raise UserError("--workers and --scheduler need Dask: pip install 'dask[distributed]'")
        self._overlap = OVERLAP_FRAMES if overlap_frames is None else overlap_frames
        self._chunk = chunk_frames or _even_chunk(frames, self._overlap)
        longest = _MAX_HELD_BYTES // (16 * math.prod(instrument.frame_shape) + 512)
        if self._chunk + self._overlap > MAX_CHUNK_FRAMES or self._overlap > longest:
            raise UserError(
                f"--chunk-frames and --overlap-frames may add up to {MAX_CHUNK_FRAMES}, and the "
                f"overlap may be {longest} for this instrument; lower them"
            )
        self.looks_back = max(1, self._overlap)
        self.settings = {"chunk_frames": self._chunk, "overlap_frames": self._overlap}
        self._piece = max(1, _PIECE_BYTES // bytes_per_frame(instrument))
        self._instrument, self._workers, self._scheduler = instrument, workers, scheduler
        self._folder = folder

    def solve(
        self, frames: Iterator[Frame], before: Sequence[Frame], state: Columns
    ) -> Generator[Batch, None, None]:
        done, seam = int(state.get("done", 0)), state.get("seam", np.zeros(2))
        chunks = self._cut(frames, before, done, state)
        warmed: Field | None = None
        with self._client() as client, contextlib.closing(self._run(client, chunks)) as pieces:
            for piece in pieces:
                if not piece.frames:
                    warmed = piece.fields[-1]
                    continue
                if warmed is not None:
                    seam, warmed = np.fmax(seam, _difference(_both(warmed), state["last"])), None
                done += len(piece.frames)
                state = {"done": np.array(done), "seam": seam, "last": _both(piece.fields[-1])}
                state |= {_SOLVER + name: array for name, array in piece.state.items()}
                measured = {"seam_difference": seam} if self._overlap else {}
                yield Batch(piece.frames, piece.fields, state, measured)

    def _cut(
        self, frames: Iterator[Frame], before: Sequence[Frame], done: int, state: Columns
    ) -> Iterator[Chunk]:
        """The chunks that follow `done` frames; a job may have stopped in the middle of one."""
        begun = done % self._chunk
        if isinstance(before, WarmUp):  # a job's, which has seen every frame so far
            recent = before
        else:
            recent = WarmUp(self._instrument, self.looks_back)
            recent.extend(before)
        for first in frames:
            spool = Spool(self._folder, _SPOOL_BYTES)
            if begun:
                names = [name for name in state if name.startswith(_SOLVER)]
                solver = {name.removeprefix(_SOLVER): state[name] for name in names}
                chunk = Chunk(spool, solver, before[-1].run)
            else:
                chunk = Chunk(spool)
                for piece in self._in_pieces(recent if self._overlap else ()):
                    chunk.add(piece, is_warm_up=True)
            for piece in self._in_pieces(chain([first], islice(frames, self._chunk - begun - 1))):
                chunk.add(piece)
                recent.extend(piece)
            begun = 0
            yield chunk

    def _in_pieces(self, frames: Iterable[Frame]) -> Iterator[list[Frame]]:
        rest = iter(frames)
        return iter(lambda: list(islice(rest, self._piece)), [])

    def _run(self, client: Any, chunks: Iterator[Chunk]) -> Generator[Solved, None, None]:
        """Keep more chunks under way than there are threads, so that none waits for a transfer."""
        under_way: deque[Chunk] = deque()
        instrument_json, numbers = self._instrument.to_json(), count()

        def top_up() -> None:
            room = min(_MAX_UNDER_WAY, 2 + sum(client.nthreads().values()))
            for chunk in islice(chunks, max(0, room - len(under_way))):
                under_way.append(chunk)
                chunk.start(client, instrument_json, priority=-next(numbers))

        try:
            top_up()
            while under_way:
                yield from under_way[0].solved()
                under_way.popleft().close()
                top_up()
        finally:
            for chunk in under_way:
                chunk.stop()
            for chunk in under_way:
                chunk.close()

    @contextlib.contextmanager
    def _client(self) -> Iterator[Any]:
        import dask
        from distributed import KilledWorker

        for name in "distributed", "distributed.client":  # failures come as exceptions
            logging.getLogger(name).setLevel(logging.CRITICAL)
        quiet = {"distributed.admin.large-graph-warning-threshold": 2 * _MAX_HELD_BYTES}
        with dask.config.set(quiet), contextlib.ExitStack() as stack:
            client = self._connect(stack)
            if not client.nthreads():
                log.warning("waiting for a worker to join %s", self._scheduler)
            try:
                yield client
            except (KilledWorker, CancelledError, OSError, ImportError) as error:
                raise UserError(
                    f"the cluster failed ({error!s:.300}); see that its workers run "
                    f"{hdf5.SOFTWARE} with memory to spare, then run the same command to resume"
                ) from None

    def _connect(self, stack: contextlib.ExitStack) -> Any:
        from distributed import Client, LocalCluster

        if self._scheduler is None:
            cluster = LocalCluster(
                n_workers=self._workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                preload=[_IGNORE_CTRL_C],
            )
            return stack.enter_context(Client(stack.enter_context(cluster)))
        try:
            return stack.enter_context(Client(self._scheduler, timeout=_CONNECT_S))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise UserError(
                f"cannot reach a Dask scheduler at {self._scheduler} ({error!s:.200}); start one "
                "with `dask scheduler`, and write its address like tcp://127.0.0.1:8786"
            ) from None


def _even_chunk(frames: int | None, overlap: int) -> int:
    """A length that cuts the job into an even number of chunks, unless it is very short.

    The first needs no warm-up, so the last is shorter by one: two workers then end together.
    """
    if frames is None or frames < 2 * overlap:
        return CHUNK_FRAMES
    work = frames + overlap
    return max(1, math.ceil(work / (2 * max(1, math.ceil(work / (2 * CHUNK_FRAMES))))))


def _both(field: Field) -> Any:
    return np.array([field.temperature.ravel(), field.mole_fraction.ravel()], "f8")


def _difference(found: Any, expected: Any) -> Any:
    """‖found − expected‖ / ‖expected‖ over the region, for temperature and for mole fraction."""
    squares = np.nansum((found - expected) ** 2, 1), np.nansum(expected**2, 1)
    return np.sqrt(squares[0] / np.maximum(squares[1], np.finfo("f4").tiny))
