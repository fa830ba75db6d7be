"""Repeat the experiment of arXiv 2405.08635: DPA, SUP-DPA and NF on the same coefficients.

Prints Markdown tables and draws the paper's figures. Times are this process's CPU time for stage 2.
"""

import argparse
import json
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import paper_pictures
from paper_experiment import NAMES, SETTINGS, Outcome, Trial
from reporting import check_writable, percent, print_table, progress_bar, save
from threadpoolctl import threadpool_limits

from tasstream.solvers.paper import shrink_stepwise

GRID = 40
GRIDS = (20, 40, 60, 80)
DRAWS = 5
LONGER_LAMBDA_Y = 10  # not the paper's: it shows how much of the error in X is owed to λy = 2

Results = dict[tuple[str, int, int], dict[str, Outcome]]  # phantom, grid, seed -> by algorithm


class Asides(NamedTuple):
    """Further runs on a phantom's first draw at the paper's grid."""

    stepwise: Outcome  # SUP-DPA with the paper's own loop for η
    longer: list[Outcome]  # DPA and SUP-DPA with LONGER_LAMBDA_Y


def experiment(quick: bool) -> tuple[Results, dict[str, Asides]]:
    plan = list(product(SETTINGS, [GRID] if quick else GRIDS, [0]))
    plan += [] if quick else product(SETTINGS, [GRID], range(1, DRAWS))
    results: Results = {}
    asides = {}
    with progress_bar() as progress:
        task = progress.add_task("", total=sum(grid**2 for _, grid, _ in plan))
        for phantom, grid, seed in plan:
            progress.update(task, description=f"{phantom}, grid {grid}", refresh=True)
            trial = Trial(phantom, grid, seed)
            results[phantom, grid, seed] = {name: trial.solve(name) for name in NAMES}
            if (grid, seed) == (GRID, 0):
                asides[phantom] = Asides(
                    trial.solve("sup-dpa", search=shrink_stepwise),
                    [trial.solve(name, lambda_y=LONGER_LAMBDA_Y) for name in ("dpa", "sup-dpa")],
                )
            progress.update(task, advance=grid**2, description="done")
    return results, asides


def print_times(results: Results, asides: dict[str, Asides]) -> None:
    rows = []
    for phantom, (loop, _) in asides.items():
        dpa, sup, nf = (o.seconds for o in results[phantom, GRID, 0].values())
        times = (f"{seconds:.2f}" for seconds in (dpa, sup, loop.seconds, nf))
        rows.append([phantom, *times, f"{nf / sup:.0f}", f"{nf / loop.seconds:.0f}"])
    header = ["phantom", "DPA", "SUP-DPA", "SUP-DPA, stepwise η", "NF", "NF ÷ SUP-DPA"]
    print_table(f"CPU seconds at grid {GRID}", [*header, "NF ÷ stepwise"], rows)


def print_errors(results: Results) -> None:
    rows = []
    for phantom in SETTINGS:
        draws = [trial for key, trial in results.items() if key[:2] == (phantom, GRID)]
        errors = np.array([[trial[name].errors for name in NAMES] for trial in draws])
        wins = errors.argmin(1)
        for i, name in enumerate(NAMES):
            runs = [run for trial in draws if (run := trial[name].run)]
            stops = ", ".join(sorted({run.stop for run in runs})) or "–"
            best = " / ".join(map(str, (wins == i).sum(0)))
            rows.append([phantom, NAMES[name], percent(errors[:, i].mean(0), 2), best, stops])
    header = ["phantom", "algorithm", "mean error, % T / X", "draws won, T / X", "stopped by"]
    print_table(f"Errors at grid {GRID}; draws of noise and start: {len(draws)}", header, rows)


def print_longer_steps(asides: dict[str, Asides]) -> None:
    rows = [[name, *(percent(o.errors, 2) for o in a.longer)] for name, a in asides.items()]
    title = f"Error in % T / X with λy = {LONGER_LAMBDA_Y} in place of the paper's 2; first draw"
    print_table(title, ["phantom", "DPA", "SUP-DPA"], rows)


def print_grids(results: Results) -> None:
    rows = [
        [phantom, grid, *(f"{o.seconds:.2f} s, {percent(o.errors, 2)}" for o in trial.values())]
        for (phantom, grid, seed), trial in results.items()
        if seed == 0
    ]
    print_table("Time, and error in % T / X, by grid", ["phantom", "grid", *NAMES.values()], rows)


def draw(outcomes: list[Outcome], folder: Path) -> None:
    usual = [o for o in outcomes if o.grid == GRID]
    for phantom in SETTINGS:
        figure = paper_pictures.fields([o for o in usual if o.phantom == phantom])
        save(figure, folder / f"paper-{phantom}.png")
    save(paper_pictures.stopping(usual), folder / "paper-stopping.png")
    if len(usual) < len(outcomes):
        save(paper_pictures.grids(outcomes), folder / "paper-grids.png")
    print(f"\nThe pictures are in {folder}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help=f"grid {GRID} only, and one draw")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the first draw's rows")
    parser.add_argument(
        "--pictures",
        type=Path,
        metavar="FOLDER",
        default=Path(__file__).resolve().parents[1] / "build" / "paper",
        help="where the pictures go: build/paper unless given; the manual's are in docs/img",
    )
    options = parser.parse_args()
    check_writable(parser, options.pictures / "paper-stopping.png")
    if options.json:
        check_writable(parser, options.json)
    with threadpool_limits(1):
        results, asides = experiment(options.quick)
    outcomes = [o for key, trial in results.items() if key[2] == 0 for o in trial.values()]
    if options.json:
        options.json.write_text(json.dumps([o.row() for o in outcomes], indent=1) + "\n")
    print_times(results, asides)
    print_errors(results)
    print_longer_steps(asides)
    if not options.quick:
        print_grids(results)
    draw(outcomes, options.pictures)


if __name__ == "__main__":
    main()
