"""One chunk of a file on its way through a Dask cluster.

A chunk is long, so that its warm-up counts for little, but it travels in pieces, so that no task
holds much memory. Each piece takes the solver's state from the one before, and any worker can
solve it.
"""

import contextlib
import json
import pickle
import queue
import threading
import uuid
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from tasstream.batch.packing import pack, unpack
from tasstream.batch.spool import Spool, Ticket
from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.pipeline.stages import Pipeline, State
from tasstream.storage import hdf5
from tasstream.wire.messages import Field, Frame

_LOOK_S = 0.2  # waits are cut so short, so that a stop is noticed

_worker = threading.local()  # its pipeline, which takes as long to build as hundreds of frames


class Solved(NamedTuple):
    frames: list[Frame]  # none for a warm-up,
    fields: list[Field]  # of which only the last field is kept
    state: State  # the solver's, after them


class _Piece(NamedTuple):
    frames: Ticket
    last_run: str
    is_warm_up: bool


class Chunk:
    """Add its pieces, start it, and take them back solved. Its own thread feeds the cluster."""

    def __init__(self, spool: Spool, state: State | None = None, run: str | None = None) -> None:
        """The solver starts cold, or else goes on from `state` within `run`."""
        self._spool, self._state, self._run = spool, state or {}, run
        self._pieces: list[_Piece] = []
        self._answers: queue.SimpleQueue[tuple[Ticket, Ticket] | Exception] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def add(self, frames: Sequence[Frame], *, is_warm_up: bool = False) -> None:
        self._pieces.append(_Piece(self._spool.put(pack(frames)), frames[-1].run, is_warm_up))

    def start(self, client: Any, instrument_json: str, priority: int) -> None:
        arguments = client, instrument_json, priority
        self._thread = threading.Thread(target=self._feed, args=arguments, daemon=True)
        self._thread.start()

    def solved(self) -> Iterator[Solved]:
        """Each piece in turn. Raises whatever stopped the work."""
        for piece in self._pieces:
            fields, state = (self._spool.get(t, last_time=True) for t in self._next_answer())
            frames = self._spool.get(piece.frames, last_time=True)
            yield Solved(
                [] if piece.is_warm_up else unpack(frames), unpack(fields), pickle.loads(state)
            )

    def stop(self) -> None:
        self._stopping.set()

    def close(self) -> None:
        self.stop()
        if self._thread:
            self._thread.join()
        self._spool.close()

    def _next_answer(self) -> tuple[Ticket, Ticket]:
        while True:
            with contextlib.suppress(queue.Empty):
                if isinstance(answer := self._answers.get(timeout=_LOOK_S), Exception):
                    raise answer
                return answer

    def _feed(self, client: Any, instrument_json: str, priority: int) -> None:
        state, run = pickle.dumps(self._state), self._run
        try:
            for piece in self._pieces:
                work = instrument_json, state, run, self._spool.get(piece.frames), piece.is_warm_up
                task = partial(_solve_piece, hdf5.SOFTWARE, *work)
                key = f"piece-{uuid.uuid4().hex}"
                future = client.submit(task, key=key, priority=priority, fifo_timeout="1 day")
                if not self._wait_for(future):
                    return
                (fields, state), run = future.result(), piece.last_run
                future.release()
                self._answers.put((self._spool.put(fields), self._spool.put(state)))
        except Exception as error:
            self._answers.put(error)

    def _wait_for(self, future: Any) -> bool:
        """False if the chunk is stopped first."""
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        while not self._stopping.is_set():
            if done.wait(_LOOK_S) or future.done():
                return True
        return False


def _solve_piece(
    software: str,
    instrument_json: str,
    state: bytes,
    run: str | None,
    frames: bytes,
    is_warm_up: bool,
) -> tuple[bytes, bytes]:
    """On a worker: the fields, and the solver's state after them."""
    if software != hdf5.SOFTWARE:
        raise UserError(f"a worker runs {hdf5.SOFTWARE}; install {software} on every worker")
    with threadpool_limits(1):
        if getattr(_worker, "instrument_json", None) != instrument_json:
            _worker.pipeline = Pipeline.of(Instrument.from_dict(json.loads(instrument_json)))
            _worker.instrument_json = instrument_json
        pipeline: Pipeline = _worker.pipeline
        pipeline.restore(pickle.loads(state), run)
        fields = [pipeline(frame) for frame in unpack(frames)]
        return pack(fields[-1:] if is_warm_up else fields), pickle.dumps(pipeline.snapshot())
