"""Time and error of tasstream's solvers beside other tools, in one run on the same frames.

Each peer is tuned for each scene, against the truth, on other frames than those scored; tasstream
keeps its defaults. Time is the mean CPU time a frame, with one BLAS thread, without setting up.
"""

import argparse
import importlib
import time
from pathlib import Path
from typing import Any, NamedTuple

import flames
import numpy as np
from matplotlib.figure import Figure
from peer_methods import METHODS, Method
from reporting import check_writable, percent, print_table, progress_bar, save
from threadpoolctl import threadpool_limits

from sim_device import phantoms
from sim_device.optics import relative_error
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument

PERIOD = 48  # frames in a flame's cycle
TUNING, SCORED = 3, 12  # frames
_WORTHWHILE = 0.99  # tuning takes a step that lowers the product of the two errors by 1%

Frames = list[tuple[Floats, phantoms.Fields]]  # readings and truth


def swaying(phantom: phantoms.Phantom) -> phantoms.Phantom:
    """Goes round a circle, a twentieth of the grid across, once a cycle."""
    return lambda u, v, phase: phantom(u - 0.05 * np.cos(phase), v - 0.05 * np.sin(phase), 0)


SCENES = {
    "gaussians": flames.Case(swaying(phantoms.gaussians)),
    "gaussians, flawed": flames.Case(swaying(phantoms.gaussians), flawed=True),
    "billowing, flawed": flames.Case(flames.billowing, flawed=True),
    "plume": flames.Case(flames.plume, "two-line"),
    "plume, flawed": flames.Case(flames.plume, "two-line", flawed=True),
}


class Score(NamedTuple):
    seconds: float
    errors: Floats  # T and X
    settings: dict[str, Any]


def record(case: flames.Case, instrument: Instrument, seed: int) -> Frames:
    return list(zip(*case.stream(instrument, PERIOD, cycles=9, seed=seed), strict=True))


def score(
    method: Method, settings: dict[str, Any], instrument: Instrument, frames: Frames, count: int
) -> Score:
    """Errors on the last `count` frames; time on those and on the later half of the lead-in."""
    solve = method.build(instrument, **settings)
    untimed = method.lead // 2
    readings = [b for b, _ in frames[-count - method.lead :]]
    for b in readings[:untimed]:
        solve(b)
    began = time.process_time()
    found = [solve(b) for b in readings[untimed:]]
    seconds = (time.process_time() - began) / len(found)
    errors = [
        list(map(relative_error, fields, truth))
        for fields, (_, truth) in zip(found[-count:], frames[-count:], strict=True)
    ]
    return Score(seconds, np.mean(errors, axis=0), settings)


def tune(method: Method, instrument: Instrument, frames: Frames) -> dict[str, Any]:
    """Move one setting a rung at a time, for as long as that lowers the errors.

    Then take the fewest iterations that are as good, so that no peer is timed on needless work.
    """
    costs: dict[tuple[Any, ...], float] = {}

    def cost(settings: dict[str, Any]) -> float:
        if (key := tuple(settings.values())) not in costs:
            errors = score(method, settings, instrument, frames, TUNING).errors
            costs[key] = np.nan_to_num(errors.prod(), nan=np.inf)
        return costs[key]

    best, before = {name: ladder.first for name, ladder in method.ladders.items()}, None
    while best != before:
        before = best
        for name, (_, rungs) in method.ladders.items():
            at = rungs.index(best[name])
            for onward in (rungs[:at][::-1], rungs[at + 1 :]):
                for rung in onward:
                    if not cost(best | {name: rung}) < _WORTHWHILE * cost(best):
                        break
                    best = best | {name: rung}
    if "iterations" in best:
        choices = (best | {"iterations": rung} for rung in method.ladders["iterations"].rungs)
        return next(s for s in choices if _WORTHWHILE * cost(s) <= cost(best))
    return best


def installed(method: Method) -> bool:
    try:
        return not method.module or bool(importlib.import_module(method.module))
    except ImportError:
        return False


def compare(scenes: list[str], methods: dict[str, Method]) -> dict[str, dict[str, Score]]:
    """Scores by scene, then by method."""
    results: dict[str, dict[str, Score]] = {scene: {} for scene in scenes}
    with progress_bar() as progress:
        task = progress.add_task("", total=len(scenes) * len(methods))
        for scene in scenes:
            instrument = SCENES[scene].instrument()
            practice = record(SCENES[scene], instrument, seed=1)[: -PERIOD // 2]
            frames = record(SCENES[scene], instrument, seed=2)
            for name, method in methods.items():
                progress.update(task, description=f"{scene}: {name}", refresh=True)
                settings = tune(method, instrument, practice)
                results[scene][name] = score(method, settings, instrument, frames, SCORED)
                progress.update(task, advance=1, description="done")
    return results


def _title(scene: str) -> str:
    case = SCENES[scene]
    return f"{scene} ({case.layout})"


def _cell(result: Score | None) -> str:
    if result is None:
        return "not installed (the `bench` extra)"
    milliseconds = 1000 * result.seconds
    return f"{milliseconds:.{2 if milliseconds < 10 else 0}f} ms, {percent(result.errors)}"


def report(results: dict[str, dict[str, Score]]) -> None:
    header = ["method", *map(_title, results)]
    rows = [[name, *(_cell(scores.get(name)) for scores in results.values())] for name in METHODS]
    print_table("Time a frame, and error in % T / X", header, rows)
    chosen: dict[str, list[str]] = {}
    for scores in results.values():
        for name, result in scores.items():
            if result.settings:
                words = ", ".join(f"{key}={value}" for key, value in result.settings.items())
                chosen.setdefault(name, [name]).append(words)
    print_table("What the tuning chose", header, chosen.values())


def plot(results: dict[str, dict[str, Score]]) -> Figure:
    figure = Figure((max(8, 3.2 * len(results)), 6.6), layout="constrained")
    columns = figure.subplots(2, len(results), sharex=True, squeeze=False).T
    markers = {name: f"C{i}{'oooDs^vP'[i % 8]}" for i, name in enumerate(METHODS)}
    for column, (scene, scores) in zip(columns, results.items(), strict=True):
        for i, (axes, symbol) in enumerate(zip(column, "TX", strict=True)):
            for name, s in scores.items():
                axes.semilogx(1000 * s.seconds, 100 * s.errors[i], markers[name], label=name, ms=8)
            axes.set(ylabel=f"error in {symbol}, %", ylim=(0, 1.08 * axes.get_ylim()[1]))
            axes.grid(alpha=0.3)
        column[0].set_title(_title(scene))
        column[1].set_xlabel("CPU time a frame, ms")
    figure.legend(*columns[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--scene", action="append", choices=SCENES, help="only this; may be repeated"
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        default=Path(__file__).resolve().parents[1] / "build" / "peers.png",
        help="error against time: build/peers.png unless given; the manual's is docs/img/peers.png",
    )
    options = parser.parse_args()
    check_writable(parser, options.plot)
    methods = {name: method for name, method in METHODS.items() if installed(method)}
    with threadpool_limits(1):
        results = compare(list(dict.fromkeys(options.scene or SCENES)), methods)
    report(results)
    save(plot(results), options.plot)
    print(f"\nThe plot is {options.plot}")


if __name__ == "__main__":
    main()
