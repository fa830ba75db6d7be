"""Error of the default and the joint solver on every flame, layout and noise of flames.py."""

import time
from collections import namedtuple

import numpy as np
from flames import CASES, errors_percent
from reporting import print_table, progress_bar
from threadpoolctl import threadpool_limits

from tasstream import Reconstructor

PERIOD, CYCLES, SCORED = 60, 7, 60  # frames; the last are scored

Scores = namedtuple("Scores", "first settled covered good each_us")


def measure(instrument, frames, truths):
    """The first frame's error, the settled error, the shares within 2 sd and good, and the time."""
    solver = Reconstructor(instrument)
    start = time.perf_counter()
    results = [solver.solve(frame) for frame in frames]
    each_us = 1e6 * (time.perf_counter() - start) / len(frames)
    scored = list(zip(results, truths, strict=True))[-SCORED:]
    within = [
        np.abs(np.subtract([r.temperature, r.mole_fraction], truth))
        <= 2 * np.array([r.temperature_sd, r.mole_fraction_sd])
        for r, truth in scored
    ]
    return Scores(
        first=errors_percent(results[0], truths[0]),
        settled=np.mean([errors_percent(*pair) for pair in scored], axis=0),
        covered=100 * np.array(within)[:, :, instrument.grid.region].mean(axis=(0, 2)),
        good=np.mean([result.quality == "good" for result, _ in scored]),
        each_us=each_us,
    )


def pair(values, digits=1):
    return " / ".join(f"{value:.{digits}f}" for value in values)


def main():
    rows, errors = [], []
    with threadpool_limits(1), progress_bar() as bar:
        for case in bar.track(CASES):
            instrument = case.instrument()
            stream = case.stream(instrument, PERIOD, CYCLES, seed=1)  # tuning drew seed 0
            default, unlearning, joint = (
                measure(instrument.replace(**tables), *stream)
                for tables in (
                    {},
                    {"calibration": {"learn": False}},
                    {"solver": {"method": "joint"}},
                )
            )
            errors.append([default.settled, default.first, unlearning.settled, joint.settled])
            figures = pair(default.covered, 0), f"{default.good:.0%}", f"{default.each_us:.0f}"
            rows.append([case.name, *map(pair, errors[-1]), *figures])
    rows.append(["geometric mean", *map(pair, np.exp(np.log(errors).mean(axis=0))), "", "", ""])
    header = (
        "default",
        "its first frame",
        "no learning",
        "joint",
        "within 2 sd, %",
        "good",
        "µs a frame",
    )
    print_table("Error in percent, T / X", ["flame, layout, noise", *header], rows)


if __name__ == "__main__":
    main()
