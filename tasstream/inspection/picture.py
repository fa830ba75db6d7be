"""A picture of the layout, the features' strengths, and what the rig is predicted to see."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from tasstream.inspection.coverage import find_views
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument

if TYPE_CHECKING:  # it loads the solver
    from tasstream.inspection.prediction import Prediction


def draw_layout(
    instrument: Instrument, path: Path, file_format: str, prediction: "Prediction | None" = None
) -> None:
    rows = 2 if prediction else 1
    figure = Figure(figsize=(15, 4.8 * rows), layout="constrained")
    figure.suptitle(instrument.name, parse_math=False)
    panels = figure.subplots(rows, 3, squeeze=False)
    for draw, axes in zip((_beams, _coverage, _strengths), panels[0], strict=True):
        draw(axes, instrument)
    if prediction:
        _predicted(panels[1], instrument, prediction)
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


def _predicted(panels: Sequence[Axes], instrument: Instrument, prediction: "Prediction") -> None:
    sd = prediction.mole_fraction_sd
    maps = {
        "Error bar of temperature (K)": prediction.temperature_sd,
        "Error bar of mole fraction (%)": None
        if sd is None
        else 100 * sd / prediction.mole_fraction,
        "Resolution (cm)": prediction.resolution_cm,
    }
    for axes, (title, values) in zip(panels, maps.items(), strict=True):
        if values is None:
            axes.set_axis_off()
        else:
            axes.figure.colorbar(_show(axes, instrument, values, vmin=0, cmap="magma"), ax=axes)
            axes.set_title(title)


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
