"""Solving chunks of a file side by side on Dask."""

import contextlib
import logging
import pickle
import uuid
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from importlib.util import find_spec
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tasstream.batch.engines import Batch, bytes_per_frame
from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.pipeline.stages import Pipeline
from tasstream.storage import hdf5
from tasstream.storage.hdf5 import Columns
from tasstream.wire.messages import Field, Frame

log = logging.getLogger(__name__)

CHUNK_FRAMES = 2000
OVERLAP_FRAMES = 200  # longer warm-ups bring the fields no closer: benchmarks/recording.py seams
_CHUNK_BYTES = 64 * 2**20  # shortens the default chunk of a large instrument
_MAX_CHUNK_BYTES = 2**30
_MAX_UNDER_WAY = 64  # chunks; otherwise two for each of the cluster's threads
_CONNECT_S = 10
# A terminal sends Ctrl-C to the workers too; it is the job that stops them.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


class InChunks:
    """Each chunk starts cold, some frames early, so that the solver is warm when it counts.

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
    ) -> None:
        if workers and scheduler:
            raise UserError(
                "give --workers for this machine or --scheduler for a cluster, not both"
            )
        if find_spec("distributed") is None:
            raise UserError("--workers and --scheduler need Dask: pip install 'dask[distributed]'")
        size = bytes_per_frame(instrument)
        self._chunk = chunk_frames or min(CHUNK_FRAMES, _CHUNK_BYTES // size)
        self.looks_back = OVERLAP_FRAMES if overlap_frames is None else overlap_frames
        if self._chunk + self.looks_back > (most := _MAX_CHUNK_BYTES // size):
            raise UserError(f"--chunk-frames and --overlap-frames may add up to {most}; lower them")
        self.settings = {"chunk_frames": self._chunk, "overlap_frames": self.looks_back}
        self._instrument, self._workers, self._scheduler = instrument, workers, scheduler

    def solve(
        self, frames: Iterator[Frame], before: Sequence[Frame], state: Columns
    ) -> Generator[Batch, None, None]:
        with self._client() as client:
            for chunk, warmed, fields in self._chunks(client, frames, list(before)):
                seam = state.get("seam", np.zeros(2))
                if warmed is not None:
                    seam = np.fmax(seam, _difference(_both(warmed), state["last"]))
                state = {"seam": seam, "last": _both(fields[-1])}
                measured = {"seam_difference": seam} if self.looks_back else {}
                yield Batch(chunk, fields, state, measured)

    def _chunks(
        self, client: Any, frames: Iterator[Frame], warm_up: list[Frame]
    ) -> Iterator[tuple[list[Frame], Field | None, list[Field]]]:
        under_way: deque[tuple[list[Frame], Any]] = deque()
        tables = self._instrument.to_dict()
        while True:
            room = min(_MAX_UNDER_WAY, 2 * max(1, sum(client.nthreads().values())))
            while len(under_way) < room and (chunk := list(islice(frames, self._chunk))):
                task = partial(_solve_chunk, hdf5.SOFTWARE, pickle.dumps((tables, warm_up, chunk)))
                under_way.append((chunk, client.submit(task, key=f"chunk-{uuid.uuid4().hex}")))
                warm_up = (warm_up + chunk)[-self.looks_back :] if self.looks_back else []
            if not under_way:
                return
            chunk, future = under_way.popleft()
            yield chunk, *pickle.loads(future.result())

    @contextlib.contextmanager
    def _client(self) -> Iterator[Any]:
        import dask
        from distributed import KilledWorker

        for name in "distributed", "distributed.client":  # failures come as exceptions
            logging.getLogger(name).setLevel(logging.CRITICAL)
        quiet = {"distributed.admin.large-graph-warning-threshold": 2 * _MAX_CHUNK_BYTES}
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


def _solve_chunk(software: str, work: bytes) -> bytes:
    """On a worker: the field of the last warm-up frame, and the chunk's fields.

    Both ways they travel as one pickle, since Dask would handle each small array by itself.
    """
    if software != hdf5.SOFTWARE:
        raise UserError(f"a worker runs {hdf5.SOFTWARE}; install {software} on every worker")
    tables, warm_up, chunk = pickle.loads(work)
    with threadpool_limits(1):
        pipeline = Pipeline.of(Instrument.from_dict(tables))
        warmed = None
        for frame in warm_up:
            warmed = pipeline(frame)
        return pickle.dumps((warmed, [pipeline(frame) for frame in chunk]))


def _both(field: Field) -> Any:
    return np.array([field.temperature.ravel(), field.mole_fraction.ravel()], "f8")


def _difference(found: Any, expected: Any) -> Any:
    """‖found − expected‖ / ‖expected‖ over the region, for temperature and for mole fraction."""
    squares = np.nansum((found - expected) ** 2, 1), np.nansum(expected**2, 1)
    return np.sqrt(squares[0] / np.maximum(squares[1], np.finfo("f4").tiny))
