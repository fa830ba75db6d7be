"""Markdown tables, progress bars and picture files for the benchmarks."""

import argparse
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from rich.console import Console
from rich.progress import Progress


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")


def percent(errors: Sequence[float], digits: int = 1) -> str:
    return " / ".join(f"{100 * error:.{digits}f}" for error in errors)


def progress_bar() -> Progress:
    """Drawn on stderr, and only when updated, so that no thread runs beside what is timed."""
    return Progress(console=Console(stderr=True), auto_refresh=False)


def check_writable(parser: argparse.ArgumentParser, path: Path) -> None:
    """Make the file's folder, or refuse now and not after minutes of work."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        existed = path.exists()
        path.open("a").close()
        if not existed:
            path.unlink()
    except OSError as error:
        parser.error(f"cannot write {error.filename} ({error.strerror}); give another path")


def save(figure: Figure, path: Path) -> None:
    """As a PNG of 256 colours, which is small enough to commit."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=90)
    picture = Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2)
    picture.save(path, "PNG", optimize=True)
