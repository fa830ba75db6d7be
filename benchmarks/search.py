"""Choose the default method's constants, by a coordinate search on the cases of flames.py.

    python benchmarks/search.py [--step 1.5] [NAME ...]     all constants, or those named

Each constant in turn is moved up, or else down, for as long as the loss falls. The loss is mostly
the regret: each case's settled error over the least that any trial has reached on it, squared, so
that no flame is given up for the others. The first frame's error and the passes a frame count a
little. A trial takes about ten seconds. Copy the result into the components' `Constants`, then run
error_bars.py, and accuracy.py, which draws other noise and other instruments.
"""

import argparse
from unittest.mock import patch

import numpy as np
from flames import CASES, errors_percent
from threadpoolctl import threadpool_limits

from tasstream import Reconstructor
from tasstream.solvers.tracking.tuning import Tuning

PERIOD, CYCLES = 50, 7  # the last cycle is scored
DEFAULTS = {
    name: value
    for component in Tuning()
    for name, value in component._asdict().items()
    if isinstance(value, float)
}
SHARES = {
    "air_rate", "annealed_share", "bend_blur", "feature_rate", "floor_share", "memory",
    "shrinkage", "slope_blur", "usual_correlation",
}  # fmt: skip
SENSITIVE = {"finest_pixel", "usual_spread"}


def moved(name, value, factor):
    if name in SHARES:  # stay between 0 and 1
        odds = value / (1 - value) * factor**1.3
        value = odds / (1 + odds)
    elif name.endswith("_power"):
        value += 0.5 * np.log(factor)
    else:
        value *= factor**0.3 if name in SENSITIVE else factor
    return float(f"{value:.2g}")


def measure(streams, constants):
    """A row a case: settled error in T and X, the first frame's, and iterations a frame."""
    tuning = Tuning(
        *(c._replace(**{k: constants[k] for k in c._fields if k in constants}) for c in Tuning())
    )
    rows = []
    for instrument, frames, truths in streams:
        with patch("tasstream.solvers.tracking.tracker.Tuning", return_value=tuning):
            solver = Reconstructor(instrument)
        results = [solver.solve(frame) for frame in frames]
        scored = range(len(frames) - PERIOD, len(frames), 5)
        settled = np.mean([errors_percent(results[i], truths[i]) for i in scored], axis=0)
        iterations = np.mean([results[i].iterations for i in scored])
        rows.append([*settled, *errors_percent(results[0], truths[0]), iterations])
    return np.array(rows)


def loss(rows, least):
    regret = np.log(np.mean((rows[:, :2] / least) ** 2)) / 2
    return 0.88 * regret + 0.12 * np.log(rows[:, 2:4]).mean() + 0.012 * rows[:, 4].mean()


def search(streams, names, step):
    best = dict(DEFAULTS)
    rows = measure(streams, best)
    least = rows[:, :2]
    for name in names:
        for factor in step, 1 / step:
            start = best[name]
            for _ in range(3):
                trial = best | {name: moved(name, best[name], factor)}
                found = measure(streams, trial)
                least = np.minimum(least, found[:, :2])
                change = loss(found, least) - loss(rows, least)
                print(f"{name} = {trial[name]}: {change:+.1%}", flush=True)
                if change < -0.001:
                    best, rows = trial, found
                if change > -0.004:
                    break
            if best[name] != start:
                break
    return {name: value for name, value in best.items() if value != DEFAULTS[name]}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(DEFAULTS))
    parser.add_argument("--step", type=float, default=1.5, help="the factor of a move")
    args = parser.parse_args()
    instruments = [case.instrument() for case in CASES]
    streams = [
        (i, *case.stream(i, PERIOD, CYCLES)) for case, i in zip(CASES, instruments, strict=True)
    ]
    with threadpool_limits(1):
        print("changed:", search(streams, args.names or DEFAULTS, args.step))


if __name__ == "__main__":
    main()
