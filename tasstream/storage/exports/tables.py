"""CSV tables, written a block at a time."""

import csv
import math
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from tasstream.analysis.gathering import QUANTITIES
from tasstream.errors import UserError
from tasstream.formats.dates import iso_time
from tasstream.storage.hdf5 import Columns
from tasstream.storage.result import ALARM_COLUMNS, read_alarms, read_axis
from tasstream.storage.result_reader import Result, as_result
from tasstream.storage.series import FRAME_COLUMNS, Series

Rows = Iterator[list[Any]]  # the header first

_IDENTITY = ("t", "run", "seq")
_TIMES = ("elapsed_s", "time_iso")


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
    for row in _each(series.blocks(FRAME_COLUMNS, rows)):
        head = [row[name] for name in (*_IDENTITY, "pressure_atm")]
        for beam, values in enumerate(row["absorbance"].T):
            yield [*head, beam, *values]


def frames_table(series: Series, rows: range) -> Rows:
    """A row a field, with the monitor's values and the alarms that are active after it.

    A rig that has no map adds its beams' path averages.
    """
    result = as_result(series, rows)
    paths = [] if result.has_maps else _with_bars(result, "path_")
    yield [
        *_IDENTITY,
        *("quality", "reasons", "residual", "dead_beams"),
        *("mean_T_K", "peak_T_K", "mean_X", "peak_X"),
        *read_axis(series.path, "quantity"),
        "alarms",
        *_TIMES,
        *(f"beam{i}_{_heading(name)}" for name in paths for i in range(result.shapes[name][0])),
    ]
    alarms = _active_alarms(series, rows)
    names = [*_IDENTITY, "quality", "reasons", "residual", "dead_beams", "monitor"]
    for row in _each(result.blocks([*names, *QUANTITIES, *paths])):
        fields = [row[name][~np.isnan(row[name])] for name in QUANTITIES]
        yield [
            *(row[name] for name in (*_IDENTITY, "quality")),
            row["reasons"].replace("\n", "; "),
            row["residual"],
            int(row["dead_beams"].sum()),
            *(
                of(field) if field.size else math.nan
                for field in fields
                for of in (np.mean, np.max)
            ),
            *row.get("monitor", ()),
            next(alarms),
            *_times(result, row["t"]),
            *(value for name in paths for value in row[name]),
        ]


def pixels_table(series: Series, rows: range) -> Rows:
    """A row a field and pixel of the region, as stored."""
    result = as_result(series, rows)
    x, y = result.grid.centres_cm()
    names = [*QUANTITIES, "supported", *_with_bars(result)[len(QUANTITIES) :]]
    return _places_table(result, {"x_cm": x.round(9), "y_cm": y.round(9)}, names, masked=False)


def beams_table(series: Series, rows: range) -> Rows:
    """A row a field and beam, with its path averages."""
    result = as_result(series, rows)
    if not (names := _with_bars(result, "path_")):
        raise UserError(f"{series.path} has no path averages; reconstruct its recording again")
    return _places_table(result, {"beam": np.arange(result.shapes[names[0]][0])}, names)


def radii_table(series: Series, rows: range) -> Rows:
    """A row a field and radius."""
    result = as_result(series, rows)
    if result.radius_cm is None:
        raise UserError(
            f"{series.path} is not of an axisymmetric rig; `tasstream stats` gives the mean round "
            "rings of any result"
        )
    return _places_table(result, {"radius_cm": result.radius_cm}, _with_bars(result, "radial_"))


def mean_table(result: Result) -> Rows:
    """A row a pixel of the region, with its statistics over all the frames."""
    x, y = result.grid.centres_cm()
    maps = {"x_cm": x.round(9), "y_cm": y.round(9), **result.statistics().maps()}
    yield list(map(_heading, maps))
    yield from map(
        list, zip(*(values[result.grid.region] for values in maps.values()), strict=True)
    )


def alarms_table(series: Series, rows: range) -> Rows:
    """A row each time that an alarm rose or cleared."""
    result = as_result(series, rows)
    yield [*ALARM_COLUMNS, *_TIMES]
    for event in result.alarms:
        yield [event.name, int(event.active), *astuple(event)[2:], *_times(result, event.t)]


def notes_table(series: Series, rows: range) -> Rows:
    """A row a note, or an acknowledgement of an alarm."""
    result = as_result(series, rows)
    yield ["t", "text", "kind", *_TIMES]
    for note in result.notes:
        yield [note.t, note.text, note.kind, *_times(result, note.t)]


def _places_table(
    result: Result, places: dict[str, Any], names: list[str], *, masked: bool = True
) -> Rows:
    head = [*_IDENTITY, "quality"]
    yield [*head, *places, *map(_heading, names), *_TIMES]
    for row in _each(result.blocks([*head, *names], masked=masked)):
        before, after = [row[name] for name in head], _times(result, row["t"])
        inside = ... if masked else np.isfinite(row[names[0]])
        columns = (values[inside] for values in (*places.values(), *(row[name] for name in names)))
        for cells in zip(*columns, strict=True):
            yield [*before, *cells, *after]


def _with_bars(result: Result, kind: str = "") -> list[str]:
    """The quantities' columns of one kind, and then their error bars, as far as it has them."""
    names = (f"{kind}{name}{bar}" for bar in ("", "_sd") for name in QUANTITIES)
    return [name for name in names if name in result.shapes]


def _heading(name: str) -> str:
    return f"{name}_K" if "temperature" in name and not name.endswith("count") else name


def _times(result: Result, t: float) -> tuple[float, str]:
    return round(float(t) - result.origin_t, 6), iso_time(t)


def _active_alarms(series: Series, rows: range) -> Iterator[str]:
    events = read_alarms(series.path)[::-1]
    active: dict[str, bool] = {}
    for row in rows:
        while events and events[-1][0] <= row:
            event = events.pop()[1]
            active[event.name] = event.active
        yield "; ".join(name for name, raised in active.items() if raised)


def _each(blocks: Iterator[Columns]) -> Iterator[dict[str, Any]]:
    """The columns' values, row by row."""
    for block in blocks:
        for values in zip(*block.values(), strict=True):
            yield dict(zip(block, values, strict=True))
