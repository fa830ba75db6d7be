"""The command line with one part of the service swapped, for `capacity.py` to measure.

capacity_variants.py nothing serve paper    every frame gets the first frame's maps, unsolved
capacity_variants.py thread serve paper     the event loop leaves every frame to the thread
capacity_variants.py process serve paper    the solver has its own process, over shared memory
"""

import asyncio
import mmap
import multiprocessing
import signal
import sys
from collections import deque

import numpy as np

from tasstream import Field, Reconstructor
from tasstream.cli.main import main
from tasstream.pipeline.stages import Pipeline
from tasstream.service import plane
from tasstream.service.pacing import Pace

SLOTS = 16  # frames that the solver's process may have in hand
SCALARS = ("quality", "reasons", "residual", "warm", "iterations", "dead_beams")


class SolvesNothing(Reconstructor):
    result = None

    def solve_many(self, frames, run):
        self.result = self.result or next(super().solve_many(frames[:1], run))
        return [self.result] * len(frames)


class SolverProcess:
    """Stands in for `Worker`. Arrays lie in a ring of shared slots, and a pipe says whose turn it
    is. It neither notices the solver's death nor passes on its error modes, so it is the best case.
    """

    failed, healthy, runs_beside = 0, True, False

    @classmethod
    def fork(cls, instrument):
        """Before any socket or thread exists."""
        solver = Reconstructor(instrument)
        uniform = np.outer(instrument.lines.strengths(1200.0), 0.1 * instrument.inside_cm)
        arrays = solver.solve(uniform).arrays()
        cls.names = list(arrays)
        layout = [(name, array.dtype, array.shape) for name, array in arrays.items()]
        cls.readings = shared(np.dtype(("f4", instrument.frame_shape)))
        cls.results = shared(np.dtype(layout, align=True))
        cls.pipe, other_end = multiprocessing.Pipe()
        multiprocessing.get_context("fork").Process(
            target=cls.solve_all, args=(solver, other_end), daemon=True
        ).start()
        return Pipeline(solver)

    @classmethod
    def solve_all(cls, solver, pipe):
        cls.pipe.close()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        places = [[cls.results[name][slot] for name in cls.names] for slot in range(SLOTS)]
        while True:
            for slot, pressure, run in pipe.recv():
                result = solver.solve(cls.readings[slot], pressure, run)
                for name, place in zip(cls.names, places[slot], strict=True):
                    place[...] = getattr(result, name)
                pipe.send([getattr(result, name) for name in SCALARS])

    def __init__(self, pipeline, backlog, answer):
        self.backlog, self.answer = backlog, answer
        self.in_hand, self.given = deque(), 0

    def start(self):
        asyncio.get_running_loop().add_reader(self.pipe, self.collect)

    async def stop(self, timeout_s):
        asyncio.get_running_loop().remove_reader(self.pipe)

    def tally(self):
        return self.backlog.dropped, len(self.backlog) + len(self.in_hand)

    def wait_s(self):
        return 0.0

    def hand_over(self):
        orders = []
        while len(self.in_hand) <= SLOTS // 2 or (orders and len(self.in_hand) < SLOTS):
            if (frame := self.backlog.take()) is None:
                break
            slot, self.given = self.given % SLOTS, self.given + 1
            self.readings[slot] = frame.absorbance
            self.in_hand.append((slot, frame))
            orders.append((slot, frame.pressure_atm, frame.run))
        if orders:
            self.pipe.send(orders)

    def collect(self):
        slot, frame = self.in_hand.popleft()
        parts = dict(zip(SCALARS, self.pipe.recv(), strict=True))
        own = self.results[slot].copy()
        parts |= {name: own[name] for name in self.names}
        self.answer([Field(run=frame.run, seq=frame.seq, t=frame.t, **parts)])


def shared(dtype):
    return np.frombuffer(mmap.mmap(-1, SLOTS * dtype.itemsize), dtype)


if __name__ == "__main__":
    if (variant := sys.argv.pop(1)) == "nothing":
        Pipeline.of = lambda instrument: Pipeline(SolvesNothing(instrument))
    elif variant == "thread":
        Pace.suits_the_loop = lambda pace: False
    else:
        Pipeline.of, plane.Worker = SolverProcess.fork, SolverProcess
    main()
