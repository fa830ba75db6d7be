"""Probes and zones: which pixels they cover, and what they read from a field.

The arrays are a field's, flattened. Where too little absorbs, a solver's temperature can be
anything, so only supported pixels give one.
"""

import math
from types import ModuleType

import numpy as np

from tasstream.errors import UserError
from tasstream.model.arrays import Flags, Floats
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
        self._pixel = row * grid.shape[1] + column

    def read(self, temperature: Floats, fraction: Floats, supported: Flags) -> list[float]:
        """In the order of `PROBE_QUANTITIES`."""
        kelvin = temperature.item(self._pixel) if supported.item(self._pixel) else math.nan
        return [kelvin, fraction.item(self._pixel)]

    def error_bars(
        self, sd: tuple[Floats, Floats], modes: Floats | None, supported: Flags
    ) -> list[float]:
        """In the order of `PROBE_BARS`."""
        return self.read(*sd, supported)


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
        self._pixels = np.flatnonzero(inside).astype(np.uint32)
        self._x_cm, self._y_cm = np.append(x, np.nan), np.append(y, np.nan)  # -1: no pixel
        self._inlet_K = inlet_K
        self._summarise, self._sd_of_mean = _kernels().summarise, _kernels().sd_of_zone_mean
        self._inside = inside.ravel()
        self._inside.setflags(write=False)
        self._take_modes(None)

    def read(self, temperature: Floats, fraction: Floats, supported: Flags) -> list[float]:
        """In the order of `MonitorSettings.zone_quantities`."""
        mean, peak, spread, hottest, *gas = self._summarise(
            temperature, fraction, supported, self._pixels
        )
        values = [mean, peak, spread, self._x_cm.item(hottest), self._y_cm.item(hottest), *gas]
        if self._inlet_K is not None:
            rise = mean - self._inlet_K
            values.append((peak - mean) / rise if rise > 0 else math.nan)
        return values

    def error_bars(
        self, sd: tuple[Floats, Floats], modes: Floats | None, supported: Flags
    ) -> list[float]:
        """In the order of `ZONE_BARS`. Errors that are alike across the zone do not average out."""
        if modes is not self._modes:
            self._take_modes(modes)
        return [
            self._sd_of_mean(sd[i], chosen, self._pixels, self._patterns[i], self._scratch)
            for i, chosen in enumerate((supported, self._inside))
        ]

    def _take_modes(self, modes: Floats | None) -> None:
        """Without any, all pixels are taken to err together."""
        patterns = np.ones((2, 1, len(self._pixels)))
        if modes is not None:
            patterns = modes.reshape(2, modes.shape[1], -1)[:, :, self._pixels].astype(float)
            patterns /= np.linalg.norm(patterns, axis=1, keepdims=True).clip(1e-300)
        self._modes, self._scratch = modes, np.zeros(patterns.shape[1], np.float32)
        self._patterns = list(np.ascontiguousarray(patterns.transpose(0, 2, 1), np.float32))


def read_beams(field: Reconstruction, beams: tuple[int, ...]) -> list[float]:
    """Each of those beams' path averages, in the order of `PROBE_QUANTITIES`."""
    averages = field.path_temperature, field.path_mole_fraction
    return [math.nan if a is None else a.item(beam) for beam in beams for a in averages]


class Flame:
    """Whatever absorbs, wherever it is."""

    def __init__(self, beams: int, has_map: bool = True) -> None:
        self._beams, self._has_map = beams, has_map
        self._peak_where = _kernels().peak_where

    def peak_K(self, field: Reconstruction, temperature: Floats, supported: Flags) -> float:
        """The peak temperature of gas that absorbs; 0 if there is none, NaN if we cannot tell.

        A flame that leaves dry gas behind gives a bad field, having no temperature to measure.
        Live beams that see nothing tell that apart from an instrument that has failed.
        """
        peak: float = self._peak_where(temperature, supported)
        if not self._has_map and field.quality != "bad" and field.path_temperature is not None:
            return float(np.fmax.reduce(field.path_temperature, initial=0.0))
        if peak == -math.inf and not supported.any():
            dry = field.quality == "bad" or not np.nanmax(field.mole_fraction) > 0
            return 0.0 if dry and 2 * len(field.dead_beams) < self._beams else math.nan
        return math.nan if field.quality == "bad" else peak


def _kernels() -> ModuleType:
    """Imported late, so that only a monitor that needs numba waits for it."""
    from tasstream.analysis import kernels

    return kernels


def _cell(position: float, span: tuple[float, float], cells: int) -> int | None:
    if not span[0] <= position <= span[1]:
        return None
    return min(cells - 1, int((position - span[0]) * cells / (span[1] - span[0])))


def _describe(grid: Grid) -> str:
    (left, right), (bottom, top) = grid.x_cm, grid.y_cm
    circle = f", within {grid.radius_cm:g} cm of the middle" if grid.radius_cm else ""
    return f"x from {left:g} to {right:g} cm and y from {bottom:g} to {top:g} cm{circle}"
