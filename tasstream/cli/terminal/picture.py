"""An array as coloured characters, two pixels to each."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from rich.color import Color
from rich.console import Console, ConsoleOptions, RenderResult
from rich.segment import Segment
from rich.style import Style
from rich.text import Text

from tasstream.cli.terminal.words import span
from tasstream.model.arrays import Floats, Ints

Colours = tuple[tuple[int, int, int], ...]
EMBER: Colours = ((10, 5, 35), (95, 20, 110), (200, 55, 65), (250, 150, 20), (255, 250, 190))
WATER: Colours = ((15, 15, 60), (35, 85, 150), (35, 160, 150), (130, 210, 110), (245, 245, 150))

_LEVELS = 32
_SHADES = ".:-=+*#%@"  # for a terminal without colour
_NOTHING = -1


@cache
def _cell(colours: Colours | None, upper: int, lower: int) -> Segment:
    if upper == lower == _NOTHING:
        return Segment(" ")
    if colours is None:
        return Segment(_SHADES[max(upper, lower) * len(_SHADES) // _LEVELS])
    if upper == _NOTHING:
        return Segment("▄", Style(color=_colour(colours, lower)))
    behind = None if lower == _NOTHING else _colour(colours, lower)
    return Segment("▀", Style(color=_colour(colours, upper), bgcolor=behind))


def _colour(colours: Colours, level: int) -> Color:
    stops = np.linspace(0, _LEVELS - 1, len(colours))
    return Color.from_rgb(*(np.interp(level, stops, part) for part in zip(*colours, strict=True)))


@dataclass(frozen=True)
class Picture:
    """Row 0 is drawn at the bottom, and NaN is left blank. Title and scale add two rows."""

    title: str
    values: Floats
    colours: Colours
    columns: int
    rows: int

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        plain = console.no_color or console.color_system is None or options.ascii_only
        colours = None if plain else self.colours
        low, high = span(self.values) or (np.nan, np.nan)
        yield Text(self.title, "bold", no_wrap=True)
        levels = self._levels(low, high).tolist()
        for upper, lower in zip(levels[::2], levels[1::2], strict=True):
            yield from (_cell(colours, *pair) for pair in zip(upper, lower, strict=True))
            yield Segment.line()
        left, right = f"{low:.4g} ", f" {high:.4g}"
        bar = np.linspace(0, _LEVELS - 1, max(0, self.columns - len(left + right))).astype(int)
        yield Segment(left)
        yield from (_cell(colours, level, level) for level in bar.tolist())
        yield Segment(right + "\n")

    def _levels(self, low: float, high: float) -> Ints:
        height, width = self.values.shape
        rows = ((np.arange(2 * self.rows)[::-1] + 0.5) * height / (2 * self.rows)).astype(int)
        columns = ((np.arange(self.columns) + 0.5) * width / self.columns).astype(int)
        with np.errstate(all="ignore"):
            picked = self.values[np.ix_(rows, columns)].astype(float)
            shares = np.nan_to_num((picked - low) / (high - low)).clip(0, 1)
        return np.where(np.isfinite(picked), np.rint(shares * (_LEVELS - 1)), _NOTHING).astype(int)
