"""Error of the default and the joint solver on every flame, layout and noise of flames.py."""

import time

import numpy as np
from flames import CASES, errors_percent
from reporting import print_table, progress_bar
from threadpoolctl import threadpool_limits

from tasstream import Reconstructor

PERIOD, CYCLES, SETTLE = 60, 5, 20  # frames


def measure(instrument, frames, truths):
    solver = Reconstructor(instrument)
    first = solver.solve(frames[0])
    start = time.perf_counter()
    results = [first, *map(solver.solve, frames[1:])]
    each_us = 1e6 * (time.perf_counter() - start) / (len(frames) - 1)
    errors = np.array([errors_percent(*pair) for pair in zip(results, truths, strict=True)])
    good = np.mean([result.quality == "good" for result in results])
    return errors[0], errors[SETTLE:].mean(axis=0), each_us, good


def main():
    rows, errors = [], []
    with threadpool_limits(1), progress_bar() as bar:
        for case in bar.track(CASES):
            instrument = case.instrument()
            stream = case.stream(instrument, PERIOD, CYCLES, seed=1)  # tuning drew seed 0
            cold, warm, each_us, good = measure(instrument, *stream)
            _, joint, joint_us, _ = measure(instrument.replace(solver={"method": "joint"}), *stream)
            errors.append([warm, cold, joint])
            rows.append(
                [case.name, *errors[-1], f"{each_us:.0f}", f"{joint_us:.0f}", f"{good:.0%}"]
            )
    rows.append(["geometric mean", *np.exp(np.log(errors).mean(axis=0)), "", "", ""])
    print_table(
        "Error in percent, T / X",
        [
            "flame, layout, noise",
            "default",
            "its first frame",
            "joint",
            "µs a frame",
            "µs a frame, joint",
            "good",
        ],
        [[row[0], *(f"{t:.1f} / {x:.1f}" for t, x in row[1:4]), *row[4:]] for row in rows],
    )


if __name__ == "__main__":
    main()
