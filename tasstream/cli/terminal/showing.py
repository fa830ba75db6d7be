"""Reading a stream, and showing it as a screen or as plain lines."""

import time
from collections.abc import Iterator

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from tasstream.cli.terminal.picture import EMBER, WATER, Picture
from tasstream.cli.terminal.tally import Item, Tally
from tasstream.cli.terminal.words import Line, describe
from tasstream.formats.text import printable
from tasstream.transport.subscriber import Subscriber
from tasstream.wire.messages import Frame

_DRAW_S = 0.2
_PRINT_S = 1.0
_GAP = 2
_TEXT_ROWS = 8  # kept for words, so that the picture stays put as reasons come and go


def show(subscriber: Subscriber, endpoint: str, plain: bool, duration_s: float) -> None:
    tally, console = Tally(), Console()
    if plain or not console.file.isatty() or console.is_dumb_terminal:
        for _ in _follow(subscriber, tally, _PRINT_S, duration_s):
            parts = [f"{line.label} {line.text}" for line in describe(tally, subscriber.connected)]
            line = " | ".join([time.strftime("%H:%M:%S"), *parts])
            print(_encodable(line, console), flush=True)
        return
    with Live(console=console, screen=True, auto_refresh=False) as live:
        for _ in _follow(subscriber, tally, _DRAW_S, duration_s):
            title = printable("  ".join(filter(None, [tally.status.name, endpoint])))
            lines = describe(tally, subscriber.connected)
            live.update(screen(console, title, lines, tally.newest), refresh=True)


def _follow(
    subscriber: Subscriber, tally: Tally, period_s: float, duration_s: float
) -> Iterator[None]:
    """Count every message, and yield once a period."""
    end = time.monotonic() + duration_s
    while (now := time.monotonic()) < end:
        until = min(now + period_s, end)
        while (left_s := until - time.monotonic()) > 0:
            if parts := subscriber.receive(left_s):
                tally.take(parts)
        yield


def _encodable(text: str, console: Console) -> str:
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)


def screen(console: Console, title: str, lines: list[Line], item: Item | None) -> RenderableType:
    words = Table.grid(padding=(0, _GAP))
    words.add_column(no_wrap=True, min_width=7)
    words.add_column(overflow="fold")
    for line in lines:
        text = Text(_encodable(line.text, console), line.style)
        words.add_row(Text(line.label, line.style or "dim"), text)
    heading = Text(_encodable(f"{title}  (Ctrl-C ends)", console), "bold", no_wrap=True)
    rows = console.height - 3 - max(_TEXT_ROWS, len(console.render_lines(words)))
    if item is None or rows < 2:
        return Group(heading, words)
    pictures = Table.grid(padding=(0, _GAP))
    drawn = _pictures(item, console.width, rows)
    for picture in drawn:
        pictures.add_column(width=max(picture.columns, min(16, console.width // 2 - _GAP)))
    pictures.add_row(*drawn)
    return Group(heading, pictures, words)


def _pictures(item: Item, width: int, rows: int) -> list[Picture]:
    if isinstance(item, Frame):
        with np.errstate(all="ignore"):
            readings = np.where(np.isfinite(item.absorbance), item.absorbance, np.nan)
            largest = np.nan_to_num(np.abs(readings)).max(axis=1, keepdims=True)
            shares = readings[::-1] / np.where(largest, largest, 1)[::-1]
        title = "absorbance over its feature's largest: features down, beams across"
        return [Picture(title, shares, EMBER, width, min(rows, len(shares)))]
    ny, nx = item.temperature.shape
    scale = min((width - _GAP) // 2 / nx, 2 * rows / ny, 2)
    size = max(1, int(nx * scale)), max(1, int(ny * scale / 2))
    return [
        Picture("temperature, K", item.temperature, EMBER, *size),
        Picture("mole fraction", item.mole_fraction, WATER, *size),
    ]
