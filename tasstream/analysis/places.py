"""Probes and zones: which pixels they cover, and what they read from a field."""

import math

import numpy as np

from tasstream.errors import UserError
from tasstream.model.grid import Grid
from tasstream.model.reconstruction import Reconstruction
from tasstream.model.settings.monitor import ProbeSettings, ZoneSettings


class Probe:
    """The pixel that holds a point."""

    def __init__(self, name: str, table: ProbeSettings, grid: Grid) -> None:
        row = _cell(table.y_cm, grid.y_cm, grid.shape[0])
        column = _cell(table.x_cm, grid.x_cm, grid.shape[1])
        if row is None or column is None or not grid.region[row, column]:
            raise UserError(
                f"probe '{name}' at ({table.x_cm:g}, {table.y_cm:g}) cm lies outside the region; "
                f"move it to {_describe(grid)}"
            )
        self._pixel = row, column

    def read(self, field: Reconstruction) -> list[float]:
        """In the order of `PROBE_QUANTITIES`."""
        return [field.temperature.item(self._pixel), field.mole_fraction.item(self._pixel)]


class Zone:
    def __init__(self, name: str, table: ZoneSettings, grid: Grid, inlet_K: float | None) -> None:
        x, y = grid.centres_cm()
        inside = grid.region.copy()
        for centres, span in ((x, table.x_cm), (y, table.y_cm)):
            if span:
                inside &= (span[0] <= centres) & (centres <= span[1])
        if table.centre_cm and table.radius_cm:
            inside &= np.hypot(x - table.centre_cm[0], y - table.centre_cm[1]) <= table.radius_cm
        if not inside.any():
            raise UserError(
                f"zone '{name}' holds no pixel's centre; widen it, or move it to {_describe(grid)}"
            )
        self._pixels = np.flatnonzero(inside)
        self._x_cm, self._y_cm = x[inside], y[inside]
        self._inlet_K = inlet_K

    def read(self, field: Reconstruction) -> list[float]:
        """In the order of `MonitorSettings.zone_quantities`."""
        temperature = field.temperature.take(self._pixels).astype(float)
        fraction = field.mole_fraction.take(self._pixels).astype(float)
        count, hottest = temperature.size, temperature.argmax()
        mean, peak = float(temperature.sum()) / count, temperature.item(hottest)
        temperature -= mean
        values = [
            mean,
            peak,
            math.sqrt(temperature.dot(temperature) / count),
            self._x_cm.item(hottest),
            self._y_cm.item(hottest),
            float(fraction.sum()) / count,
            fraction.item(fraction.argmax()),
        ]
        if self._inlet_K is not None:
            rise = mean - self._inlet_K
            values.append((peak - mean) / rise if rise > 0 else math.nan)
        return values


def _cell(position: float, span: tuple[float, float], cells: int) -> int | None:
    if not span[0] <= position <= span[1]:
        return None
    return min(cells - 1, int((position - span[0]) * cells / (span[1] - span[0])))


def _describe(grid: Grid) -> str:
    (left, right), (bottom, top) = grid.x_cm, grid.y_cm
    circle = f", within {grid.radius_cm:g} cm of the middle" if grid.radius_cm else ""
    return f"x from {left:g} to {right:g} cm and y from {bottom:g} to {top:g} cm{circle}"
