"""A frame or field as a PNG, and many of them as an animated GIF."""

import logging
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from tasstream.formats.text import printable
from tasstream.storage.result import trusted_pixels
from tasstream.storage.series import Series

log = logging.getLogger(__name__)

MAX_ANIMATED = 300  # frames; a GIF is built in memory
_WARNING_COLOURS = {"degraded": "#9a5b00", "bad": "#b3261e"}
_VEIL = (0.6, 0.6, 0.6, 0.75)  # red, green, blue and opacity
_VEIL_WORDS = "grey: too few beams or too little signal"


@dataclass(frozen=True)
class _Panel:
    column: str
    label: str
    colours: str


_FIELD_PANELS = (
    _Panel("temperature", "temperature (K)", "inferno"),
    _Panel("mole_fraction", "mole fraction", "viridis"),
)
_FRAME_PANELS = (_Panel("absorbance", "absorbance / the feature's highest", "viridis"),)


def write_png(series: Series, rows: range, path: Path) -> None:
    """The last of the rows."""
    next(_pictures(series, rows[-1:], dpi=150)).save(path, "PNG")


def write_gif(series: Series, rows: range, path: Path, fps: float) -> None:
    if (step := math.ceil(len(rows) / MAX_ANIMATED)) > 1:
        rows = rows[::step]
        log.info("showing one frame in %d, to stay within %d", rows.step, MAX_ANIMATED)
    pictures = (
        picture.quantize(method=Image.Quantize.FASTOCTREE)
        for picture in _pictures(series, rows, dpi=80)
    )
    next(pictures).save(
        path, "GIF", save_all=True, append_images=pictures, duration=1000 / fps, loop=0
    )


def _pictures(series: Series, rows: range, dpi: int) -> Iterator[Image.Image]:
    """All on one colour scale. Only the images and the caption are drawn anew for each."""
    panels = _FIELD_PANELS if series.kind == "result" else _FRAME_PANELS
    figure = Figure(figsize=(10, 4.6), dpi=dpi, layout="constrained")
    canvas: Any = FigureCanvasAgg(figure)
    images = [
        _add_panel(series, rows, panel, axes)
        for panel, axes in zip(
            panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True
        )
    ]
    caption = figure.suptitle(" \n ", parse_math=False)
    legend = figure.supxlabel(" ", fontsize="medium")
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    origin = series.t(0)
    names = [
        "t",
        "run",
        "seq",
        "quality",
        "reasons",
        "supported",
        *(panel.column for panel in panels),
    ]
    for block in series.blocks(names, rows):
        for index in range(len(block["t"])):
            row = {name: values[index] for name, values in block.items()}
            canvas.restore_region(background)
            doubtful = _doubtful(row)
            for panel, image in zip(panels, images, strict=True):
                values = row[panel.column]
                image.set_data(_scaled(values) if panel in _FRAME_PANELS else values)
                figure.draw_artist(image)
                if doubtful.any():
                    image.set_data(doubtful[..., None] * _VEIL)
                    figure.draw_artist(image)
            legend.set_text(_VEIL_WORDS if doubtful.any() else "")
            figure.draw_artist(legend)
            caption.set_text(_caption(row, origin))
            caption.set_color(_WARNING_COLOURS.get(row.get("quality", ""), "black"))
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # missing glyphs
                figure.draw_artist(caption)
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _add_panel(series: Series, rows: range, panel: _Panel, axes: Any) -> Any:
    blank = np.full(series.shape, np.nan)
    image = axes.imshow(blank, cmap=panel.colours, origin="lower", interpolation="nearest")
    if series.kind == "result" and series.instrument:
        grid = series.instrument.grid
        image.set(extent=(*grid.x_cm, *grid.y_cm), clim=_limits(series, rows, panel.column))
        axes.set(xlabel="x (cm)", ylabel="y (cm)")
    else:
        image.set_clim(0, 1)
        axes.set(xlabel="beam", ylabel="feature", aspect="auto")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(MaxNLocator(integer=True))
    axes.figure.colorbar(image, ax=axes, label=panel.label)
    return image


def _limits(series: Series, rows: range, column: str) -> tuple[float, float]:
    """Bad fields and unsupported pixels set the scale only where there are no others."""
    trusted: list[float] = []
    every: list[float] = []
    for block in series.blocks([column, "quality", "supported"], rows):
        values = block[column]
        every += [np.nanmin(values), np.nanmax(values)]
        if (values := values[trusted_pixels(block)]).size:
            trusted += [np.nanmin(values), np.nanmax(values)]
    return float(min(trusted or every)), float(max(trusted or every))


def _doubtful(row: dict[str, Any]) -> Any:
    """The pixels of the region that the readings do not support."""
    if "supported" not in row:
        return np.False_
    return (row["supported"] == 0) & np.isfinite(row["temperature"])


def _scaled(readings: Any) -> Any:
    """Features differ in strength by orders of magnitude."""
    highest = np.abs(np.where(np.isfinite(readings), readings, 0)).max(1, keepdims=True)
    return readings / np.where(highest > 0, highest, 1)


def _caption(row: dict[str, Any], origin: float) -> str:
    where = f"run {printable(row['run']):.50}, seq {row['seq']}, at {row['t'] - origin:.3f} s"
    verdict = ": ".join(
        filter(None, [row.get("quality"), row.get("reasons", "").replace("\n", "; ")])
    )
    return f"{where}\n{printable(verdict):.100} "
