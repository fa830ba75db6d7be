"""A frame or field as a PNG, and many of them as an animated GIF."""

import logging
import math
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
from tasstream.storage.exports.charts import (
    VEIL_WORDS,
    Quantity,
    draw_map,
    drawing,
    shown_quantities,
)
from tasstream.storage.result import trusted_pixels
from tasstream.storage.result_reader import Result, as_result
from tasstream.storage.series import Series

log = logging.getLogger(__name__)

MAX_ANIMATED = 300  # frames; a GIF is built in memory
_WARNING_COLOURS = {"degraded": "#9a5b00", "bad": "#b3261e"}
_VEIL = (0.6, 0.6, 0.6, 0.75)  # red, green, blue and opacity
_READINGS = Quantity("absorbance", "absorbance / the feature's highest", "", "viridis")

Span = tuple[float, float]


@dataclass(frozen=True)
class ColourRanges:
    """The ends of the colour scales, in the stored units; None takes them from the values."""

    temperature: Span | None = None
    mole_fraction: Span | None = None

    def of(self, quantity: Quantity, otherwise: Span | None = None) -> Span | None:
        """In the unit that is shown."""
        span = getattr(self, quantity.column) or otherwise
        return span and (span[0] * quantity.factor, span[1] * quantity.factor)


FREE_RANGES = ColourRanges()


def write_png(series: Series, rows: range, path: Path, ranges: ColourRanges = FREE_RANGES) -> None:
    """The last of the rows."""
    (picture,) = draw_frames(series, rows[-1:], 150, ranges)
    picture.save(path, "PNG")


def write_gif(
    series: Series, rows: range, path: Path, fps: float, ranges: ColourRanges = FREE_RANGES
) -> None:
    pictures = (
        picture.quantize(method=Image.Quantize.FASTOCTREE)
        for picture in draw_frames(series, thinned(rows, MAX_ANIMATED), 80, ranges)
    )
    next(pictures).save(
        path, "GIF", save_all=True, append_images=pictures, duration=1000 / fps, loop=0
    )


def thinned(rows: range, most: int) -> range:
    if (step := math.ceil(len(rows) / most)) > 1:
        rows = rows[::step]
        log.info("showing one frame in %d, to stay within %d", rows.step, most)
    return rows


def draw_frames(
    series: Series, rows: range, dpi: int, ranges: ColourRanges
) -> Iterator[Image.Image]:
    """All on one colour scale. Only the images and the caption are drawn anew for each."""
    with drawing():
        figure = Figure(figsize=(10, 4.6), dpi=dpi, layout="compressed")
        canvas: Any = FigureCanvasAgg(figure)
        if series.kind == "result":
            images = _field_panels(figure, as_result(series, rows), ranges)
        else:
            images = {_READINGS: _readings_panel(figure.subplots(), series.shape)}
        caption = figure.suptitle(" \n ")
        legend = figure.supxlabel(" ", fontsize="medium")
        canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    origin = series.t(0)
    names = ["t", "run", "seq", "quality", "reasons", "supported", *(q.column for q in images)]
    for block in series.blocks(names, rows):
        for index in range(len(block["t"])):
            row = {name: values[index] for name, values in block.items()}
            canvas.restore_region(background)
            for quantity, image in images.items():
                values = row[quantity.column] * quantity.factor
                image.set_data(_scaled(values) if quantity is _READINGS else values)
                figure.draw_artist(image)
                if (doubtful := _doubtful(row, values)).any():
                    image.set_data(doubtful[..., None] * _VEIL)
                    figure.draw_artist(image)
            veil_words = "grey: a bad field" if row.get("quality") == "bad" else VEIL_WORDS
            legend.set_text(veil_words if doubtful.any() else "")
            figure.draw_artist(legend)
            caption.set_text(_caption(row, origin))
            caption.set_color(_WARNING_COLOURS.get(row.get("quality", ""), "black"))
            with drawing():
                figure.draw_artist(caption)
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _field_panels(figure: Figure, result: Result, ranges: ColourRanges) -> dict[Quantity, Any]:
    limits = {
        column: getattr(ranges, column) or _limits(result, column)
        for column in ("temperature", "mole_fraction")
    }
    quantities = shown_quantities(result, np.array(limits["mole_fraction"]))
    blank = np.full(result.grid.shape, np.nan)
    return {
        q: draw_map(axes, result.grid, blank, q.label(), q.colours, ranges.of(q, limits[q.column]))
        for q, axes in zip(
            quantities, figure.subplots(1, len(quantities), squeeze=False)[0], strict=True
        )
    }


def _readings_panel(axes: Any, shape: tuple[int, int]) -> Any:
    blank = np.full(shape, np.nan)
    image = axes.imshow(blank, _READINGS.colours, origin="lower", interpolation="nearest")
    image.set_clim(0, 1)
    axes.set(xlabel="beam", ylabel="feature", aspect="auto")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.figure.colorbar(image, ax=axes, label=_READINGS.label())
    return image


def _limits(result: Result, column: str) -> Span:
    """Bad fields and unsupported pixels set the scale only where there are no others."""
    trusted, every = np.full((2, 2), np.nan)
    for block in result.blocks([column, "quality", "supported"], masked=False):
        values = block[column]
        for ends, chosen in (every, values), (trusted, values[trusted_pixels(block)]):
            ends[0] = np.fmin.reduce(chosen, None, initial=ends[0])
            ends[1] = np.fmax.reduce(chosen, None, initial=ends[1])
    low, high = np.nan_to_num(every if np.isnan(trusted[0]) else trusted).tolist()
    return low, high


def _doubtful(row: dict[str, Any], values: Any) -> Any:
    """The pixels of the region that the readings do not support: all of a bad field's."""
    if "supported" not in row:
        return np.False_
    return ((row["supported"] == 0) | (row["quality"] == "bad")) & np.isfinite(values)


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
