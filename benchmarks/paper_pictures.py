"""The paper's figures, drawn from outcomes of the experiment."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from paper_experiment import NAMES, SETTINGS, Outcome

from sim_device.optics import relative_error
from tasstream.solvers.paper.runs import TOLERANCE

_STYLES = {"dpa": "C0s--", "sup-dpa": "C1o-", "nf": "C2^:"}
_FIELDS = (("temperature, K", "inferno"), ("mole fraction", "viridis"))


def fields(outcomes: Sequence[Outcome]) -> Figure:
    """One phantom beside what each algorithm made of it."""
    first = outcomes[0]
    figure = Figure((11.5, 5.6), layout="constrained")
    figure.suptitle(f"{first.phantom}, {first.grid} × {first.grid}")
    for i, (row, (label, colours)) in enumerate(zip(figure.subplots(2, 4), _FIELDS, strict=True)):
        panels = {"phantom": first.truth[i]} | {
            f"{NAMES[o.algorithm]}, error {o.errors[i]:.2%}": o.fields[i] for o in outcomes
        }
        scale = {"vmin": first.truth[i].min(), "vmax": 1.05 * first.truth[i].max()}
        for axes, (title, field) in zip(row, panels.items(), strict=True):
            image = axes.imshow(field.reshape(first.grid, -1), colours, origin="lower", **scale)
            axes.set(title=title, xticks=[], yticks=[])
        figure.colorbar(image, ax=row, label=label, extend="both")
    return figure


def stopping(outcomes: Sequence[Outcome]) -> Figure:
    """Error against the stopping function, a point an iteration."""
    figure = Figure((10, 6.4), layout="constrained")
    panels = dict(zip(SETTINGS, figure.subplots(2, 2, sharex=True, sharey=True).T, strict=True))
    for outcome in (o for o in outcomes if o.run):
        for i, axes in enumerate(panels[outcome.phantom]):
            errors = [100 * relative_error(s[i], outcome.truth[i]) for s in outcome.run.history]
            style, name = _STYLES[outcome.algorithm], NAMES[outcome.algorithm]
            axes.loglog(outcome.run.residuals, errors, style, label=name, markersize=3)
    for phantom, (top, bottom) in panels.items():
        for axes, symbol in ((top, "T"), (bottom, "X")):
            axes.axvline(TOLERANCE, color="grey", label="the paper's tolerance")
            axes.set(title=f"{phantom}, {symbol}", ylabel="error, %")
        bottom.set_xlabel("stopping function (iterations run leftward)")
    figure.axes[0].legend()
    return figure


def grids(outcomes: Sequence[Outcome]) -> Figure:
    """Time and errors against the pixels on a side."""
    figure = Figure((11.5, 6.4), layout="constrained")
    labels = ("CPU time, s", "error in T, %", "error in X, %")
    for phantom, row in zip(SETTINGS, figure.subplots(2, 3), strict=True):
        for algorithm, name in NAMES.items():
            series = [o for o in outcomes if (o.phantom, o.algorithm) == (phantom, algorithm)]
            sides = [o.grid for o in series]
            values = [(o.seconds, 100 * o.errors[0], 100 * o.errors[1]) for o in series]
            for axes, column in zip(row, zip(*values, strict=True), strict=True):
                axes.plot(sides, column, _STYLES[algorithm], label=name)
        for axes, label in zip(row, labels, strict=True):
            axes.set(title=phantom, xlabel="pixels on a side", ylabel=label, xticks=sides)
        row[0].set_yscale("log")
        for axes in row[1:]:
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    figure.axes[1].legend()
    return figure
