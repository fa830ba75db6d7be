"""CSV tables, written a block at a time."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tasstream.storage.result import ALARM_COLUMNS, read_alarms, read_axis
from tasstream.storage.series import FRAME_COLUMNS, Series

Rows = Iterator[list[Any]]  # the header first

_IDENTITY = ("t", "run", "seq")
_FIELDS = ("temperature", "mole_fraction")


def write_csv(rows: Rows, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    """NaN is an empty cell, and no text can be taken for a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if math.isnan(value) else value


def readings_table(series: Series, rows: range) -> Rows:
    """A row a frame and beam, and a column a feature."""
    instrument = series.instrument
    numbered = [f"feature {number}" for number in range(series.shape[0])]
    yield [
        *_IDENTITY,
        "pressure_atm",
        "beam",
        *(instrument.lines.features if instrument else numbered),
    ]
    for t, seq, run, pressure, readings in _each(series, FRAME_COLUMNS, rows):
        for beam, values in enumerate(readings.T):
            yield [t, run, seq, pressure, beam, *values]


def frames_table(series: Series, rows: range) -> Rows:
    """A row a field, with the monitor's values and the alarms that are active after it."""
    quantities = read_axis(series.path, "quantity")
    overall = ["mean_T_K", "peak_T_K", "mean_X", "peak_X"]
    yield [
        *_IDENTITY,
        "quality",
        "reasons",
        "residual",
        "dead_beams",
        *overall,
        *quantities,
        "alarms",
    ]
    names = [*_IDENTITY, "quality", "reasons", "residual", "dead_beams", *_FIELDS, "supported"]
    alarms = _active_alarms(series, rows)
    for *head, quality, reasons, residual, dead, temperature, fraction, supported, monitor in _each(
        series, [*names, "monitor"], rows
    ):
        trusted = supported.astype(bool) & (quality != "bad")
        values = [
            measure(field[trusted]) if trusted.any() else math.nan
            for field in (temperature, fraction)
            for measure in (np.mean, np.max)
        ]
        words = reasons.replace("\n", "; ")
        yield [*head, quality, words, residual, int(dead.sum()), *values, *monitor, next(alarms)]


def pixels_table(series: Series, rows: range) -> Rows:
    """A row a field and pixel of the region."""
    x, y = np.meshgrid(read_axis(series.path, "x"), read_axis(series.path, "y"))
    yield [*_IDENTITY, "quality", "x_cm", "y_cm", "temperature_K", "mole_fraction", "supported"]
    names = [*_IDENTITY, "quality", *_FIELDS, "supported"]
    for *head, temperature, fraction, supported in _each(series, names, rows):
        inside = np.isfinite(temperature)
        maps = (x.round(9), y.round(9), temperature, fraction, supported)
        for pixel in zip(*(values[inside] for values in maps), strict=True):
            yield [*head, *pixel]


def alarms_table(series: Series, rows: range) -> Rows:
    """A row each time that an alarm rose or cleared."""
    yield list(ALARM_COLUMNS)
    for row, event in read_alarms(series.path):
        if rows.start <= row < rows.stop:
            yield [
                event.name,
                int(event.active),
                event.t,
                event.run,
                event.seq,
                event.value,
                event.text,
            ]


def _active_alarms(series: Series, rows: range) -> Iterator[str]:
    events = read_alarms(series.path)[::-1]
    active: dict[str, bool] = {}
    for row in rows:
        while events and events[-1][0] <= row:
            event = events.pop()[1]
            active[event.name] = event.active
        yield "; ".join(name for name, raised in active.items() if raised)


def _each(series: Series, names: Any, rows: range) -> Iterator[tuple[Any, ...]]:
    """The columns' values, row by row; () for a column that the file lacks."""
    for block in series.blocks(names, rows):
        absent = [()] * len(block["t"])
        yield from zip(*(block.get(name, absent) for name in names), strict=True)
