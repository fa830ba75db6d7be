"""A picture of the layout and of the features' strengths."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from tasstream.inspection.coverage import find_views
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument


def draw_layout(instrument: Instrument, path: Path, file_format: str) -> None:
    figure = Figure(figsize=(15, 4.8), layout="constrained")
    figure.suptitle(instrument.name, parse_math=False)
    for draw, axes in zip((_beams, _coverage, _strengths), figure.subplots(1, 3), strict=True):
        draw(axes, instrument)
    figure.savefig(path, format=file_format, dpi=110)


def _beams(axes: Axes, instrument: Instrument) -> None:
    grid, beams = instrument.grid, instrument.beams
    _show(axes, instrument, np.where(grid.region, 0.15, np.nan), cmap="Greys", vmin=0, vmax=1)
    colours = np.full(len(beams), "0.3", dtype=object)
    views = find_views(beams)
    for number, view in enumerate(views):
        colours[view] = f"C{(0, 1, 2, 4, 5, 9)[number % 6]}"
    colours[instrument.inside_cm == 0] = "red"
    segments = list(beams.reshape(-1, 2, 2))
    axes.add_collection(LineCollection(segments, colors=list(colours), linewidths=0.6))
    for beam in [end for view in views for end in (view[0], view[-1])] or [0, len(beams) - 1]:
        axes.annotate(str(beam), (beams[beam, 2], beams[beam, 3]), color=colours[beam])
    axes.use_sticky_edges = False
    axes.autoscale()
    axes.set_title("Beams, numbered at their ends (red ones miss)")


def _coverage(axes: Axes, instrument: Instrument) -> None:
    counts = np.where(instrument.grid.region, instrument.crossings, np.nan)
    image = _show(axes, instrument, counts, vmin=0)
    axes.figure.colorbar(image, ax=axes, ticks=MaxNLocator(integer=True))
    axes.set_title("Beams through each pixel")


def _show(axes: Axes, instrument: Instrument, values: Floats, **style: Any) -> AxesImage:
    axes.set(xlabel="x (cm)", ylabel="y (cm)")
    extent = (*instrument.grid.x_cm, *instrument.grid.y_cm)
    return axes.imshow(values, origin="lower", extent=extent, **style)


def _strengths(axes: Axes, instrument: Instrument) -> None:
    temperatures = np.linspace(*instrument.settings.solver.temperature_K, 200)
    strengths = instrument.lines.strengths(temperatures)
    curves = axes.semilogy(temperatures, strengths.T)
    axes.set(xlabel="T (K)", ylabel="S (cm⁻² atm⁻¹)", title="Line strengths")
    axes.set_ylim(strengths.max() * 1e-5, strengths.max() * 2)
    for text in axes.legend(curves, instrument.lines.features, ncols=2, fontsize=8).get_texts():
        text.set_parse_math(False)
