"""Pictures of a whole range of frames: its mean and rms maps, or its beams' trends."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tasstream.analysis.gathering import QUANTITIES
from tasstream.analysis.trends import as_stored
from tasstream.storage.exports.charts import (
    SWING_COLOURS,
    VEIL_WORDS,
    draw_map,
    draw_trends,
    drawing,
    shown_quantities,
)
from tasstream.storage.exports.pictures import ColourRanges
from tasstream.storage.result_reader import Result


def write_mean_png(result: Result, path: Path, ranges: ColourRanges) -> None:
    statistics = result.statistics()
    quantities = shown_quantities(result, statistics.mole_fraction.mean)
    with drawing():
        figure = Figure(figsize=(10, 8.2), layout="compressed")
        panels = figure.subplots(2, len(quantities), squeeze=False)
        for quantity, (above, below) in zip(quantities, panels.T, strict=True):
            moments = getattr(statistics, quantity.column)
            mean, rms = quantity.factor * moments.mean, quantity.factor * moments.rms
            label = quantity.label("mean")
            draw_map(above, result.grid, mean, label, quantity.colours, ranges.of(quantity))
            draw_map(below, result.grid, rms, quantity.label("rms of"), SWING_COLOURS, (0, None))
        first_s, last_s = result.span_s
        figure.suptitle(f"{first_s:.3f} to {last_s:.3f} s\n{statistics.coverage}", wrap=True)
        if np.isnan(mean[result.grid.region]).any():
            figure.supxlabel(VEIL_WORDS, fontsize="medium")
        figure.savefig(path, format="png", dpi=150)


def write_beams_png(result: Result, path: Path, ranges: ColourRanges) -> None:
    """For a rig that has no map."""
    trends = {
        name: result.trend_gatherer([f"path_{name}"], as_stored(f"path_{name}"))
        for name in QUANTITIES
    }
    result.gather(*trends.values())
    quantities = shown_quantities(result, trends["mole_fraction"].result().max)
    beams = [(beam, f"beam {beam}") for beam in range(result.shapes["path_temperature"][0])]
    with drawing():
        figure = Figure(figsize=(10, 5.6), layout="constrained")
        panels = figure.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]
        for quantity, axes in zip(quantities, panels, strict=True):
            found = trends[quantity.column].result()
            draw_trends(axes, found, beams, quantity.label(), quantity.factor)
            axes.set_ylim(ranges.of(quantity))
        panels[-1].set_xlabel("elapsed time (s)")
        figure.suptitle("Path averages. Shaded: lowest to highest. Dotted: the error bar.")
        figure.savefig(path, format="png", dpi=150)
