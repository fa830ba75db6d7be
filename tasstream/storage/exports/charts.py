"""Maps and trends as exported pictures and reports draw them."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import ListedColormap

from tasstream.analysis.trends import Trends
from tasstream.formats.text import printable
from tasstream.model.arrays import Floats
from tasstream.model.grid import Grid
from tasstream.storage.result_reader import Result

VEIL_WORDS = "grey: too few beams or too little signal"
SWING_COLOURS = "plasma"  # for rms and amplitudes; it has no grey, which marks what is masked
_TRACE = 1e-3  # mole fractions that stay below this are shown in ppm


@dataclass(frozen=True)
class Quantity:
    """How one column is shown."""

    column: str
    name: str
    unit: str
    colours: str
    factor: float = 1.0  # from the stored unit

    def label(self, kind: str = "") -> str:
        return f"{kind} {self.name}".strip() + (f" ({self.unit})" if self.unit else "")


TEMPERATURE = Quantity("temperature", "temperature", "K", "inferno")
FRACTION = Quantity("mole_fraction", "mole fraction", "", "viridis")
_FRACTION_PPM = Quantity("mole_fraction", "mole fraction", "ppm", "viridis", 1e6)


def shown_quantities(result: Result, fractions: Floats) -> list[Quantity]:
    """What the rig measures, in units that suit those mole fractions."""
    fraction = _FRACTION_PPM if np.fmax.reduce(fractions, None) < _TRACE else FRACTION
    return [TEMPERATURE, fraction] if result.leading_quantity == "temperature" else [fraction]


@contextlib.contextmanager
def drawing(**style: Any) -> Iterator[None]:
    """Users' text stays text, and a glyph that the font lacks is drawn as a box."""
    settings: Any = {"text.parse_math": False, "axes.formatter.useoffset": False, **style}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def draw_map(
    axes: Any,
    grid: Grid,
    values: Floats,
    label: str,
    colours: str,
    limits: tuple[float | None, float | None] | None = None,
) -> Any:
    """Pixels of the region that are NaN are grey, and solid bodies darker."""
    placing = {"origin": "lower", "interpolation": "nearest", "extent": (*grid.x_cm, *grid.y_cm)}
    ground = np.where(grid.solid, 1, np.where(grid.region, 0, np.nan))
    axes.imshow(ground, cmap=ListedColormap(["#c4c4c4", "#6b6b6b"]), vmin=0, vmax=1, **placing)
    low, high = limits or (None, None)
    image = axes.imshow(values, cmap=colours, vmin=low, vmax=high, **placing)
    axes.set(xlabel="x (cm)", ylabel="y (cm)")
    bar = axes.figure.colorbar(image, ax=axes, label=label)
    if np.isnan(values).all() and limits is None:
        bar.set_ticks([])
    return image


def draw_trends(
    axes: Any, trends: Trends, series: Sequence[tuple[int, str]], label: str, factor: float = 1.0
) -> None:
    """Some series, by index and name: a line, its extremes shaded, its error bar dotted."""
    t, lines = trends.elapsed_s, []
    for index, _ in series:
        mean, low, high, sd = (
            factor * values[:, index] for values in (trends.mean, trends.min, trends.max, trends.sd)
        )
        beside = np.pad(np.isnan(mean), 1, constant_values=True)
        alone = beside[:-2] & beside[2:]  # a line would not show these
        lines += axes.plot(t, mean, lw=1, marker=".", markersize=3, markevery=alone)
        colour = lines[-1].get_color()
        axes.fill_between(t, low, high, color=colour, alpha=0.2, lw=0)
        axes.plot(t, mean - sd, t, mean + sd, color=colour, lw=0.6, ls=":")
    axes.set(ylabel=label)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    names = [f"{printable(name):.24}" for _, name in series]
    axes.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
