"""An instrument: where the beams go, which lines they probe, and the settings that go with it."""

from __future__ import annotations

import dataclasses
import json
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.ndimage import binary_dilation, distance_transform_edt

from tasstream.errors import UserError
from tasstream.model import limits
from tasstream.model.arrays import Floats, Ints
from tasstream.model.beams import beam_lengths_cm, fan_beams, parallel_beams
from tasstream.model.grid import Grid
from tasstream.model.partition import warn_if_extrapolated
from tasstream.model.paths import path_matrix
from tasstream.model.settings.instrument import (
    BeamSettings,
    GridSettings,
    InstrumentSettings,
    LineSettings,
)
from tasstream.model.spectroscopy import REFERENCE_K, ColumnMeter, LineSet

Kind = Literal["tomographic", "axial", "known-temperature", "line-of-sight"]

_KNOWN_TEMPERATURE_SD = 0.01  # as a share of it, unless the file says
_RADII_PER_PIXEL, _FEWEST_RADII, _MOST_RADII = 1.5, 8, 80


class Instrument:
    """Built from settings that name no files, so `to_json` holds all of it."""

    def __init__(self, settings: InstrumentSettings) -> None:
        self.settings = settings
        self.name = settings.name
        self.pressure_atm = settings.pressure_atm
        self.grid = lay_grid(settings.grid)
        self.beams = _lay_beams(self.grid, settings.beams)
        self.lines = _gather_lines(settings.lines)
        # [ny, nx], where only the mole fraction is sought
        self.known_temperature_K = _known_temperature(settings, self.grid)
        if self.known_temperature_K is None:
            _require_thermometry(self.lines)
        known = self.known_temperature_K
        highest_K = settings.solver.temperature_K[1] if known is None else float(np.nanmax(known))
        for isotopologue in sorted({line.isotopologue for line in self.lines.transitions}):
            warn_if_extrapolated(self.lines.species, isotopologue, highest_K)
        self.paths = path_matrix(self.grid, self.beams)
        if not self.paths.nnz:
            raise UserError("no beam crosses the region; are the beams and the grid both in cm?")
        monitor = settings.monitor
        if (last := max(monitor.followed_beams, default=0)) >= len(self.beams):
            raise UserError(
                f"[monitor] follows beam {last}; choose from 0 to {len(self.beams) - 1}"
            )
        if self.kind == "line-of-sight" and monitor.beams is None:  # they are all that it has
            crossing = tuple(np.flatnonzero(self.inside_cm).tolist())
            monitor = monitor.model_copy(update={"beams": crossing})
            self.settings = settings.model_copy(update={"monitor": monitor})
        background = settings.ambient and settings.ambient.background
        if background is not None and (
            [len(row) for row in background] != [len(self.beams)] * len(self.lines.features)
        ):
            raise UserError(f"the background must be {self.frame_shape}: [features, beams]")

    @classmethod
    def from_dict(cls, tables: dict[str, Any], source: str = "instrument") -> Instrument:
        """From the tables of an instrument file, with beams and lines given in place."""
        settings = InstrumentSettings.parse(tables, source)
        try:
            return cls(settings)
        except UserError as error:
            raise UserError(f"{source}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        return self.settings.model_dump(mode="json", exclude_none=True)

    def to_json(self) -> str:
        return json.dumps(self.to_dict())

    def replace(self, **tables: Any) -> Instrument:
        """A copy with whole tables replaced, as in `replace(solver={"method": "joint"})`."""
        return Instrument.from_dict(self.to_dict() | tables)

    @property
    def frame_shape(self) -> tuple[int, int]:
        """Features and beams."""
        return len(self.lines.features), len(self.beams)

    @cached_property
    def inside_cm(self) -> Floats:
        """Each beam's length within the region."""
        return np.asarray(self.paths.sum(axis=1))

    @cached_property
    def in_solids_cm(self) -> Floats:
        """Each beam's length within solid bodies."""
        grid = self.grid
        if not grid.solid.any():
            return np.zeros(len(self.beams))
        whole = path_matrix(Grid(grid.shape, grid.x_cm, grid.y_cm), self.beams)
        return np.asarray(whole @ grid.solid.ravel())

    @cached_property
    def outside_cm(self) -> Floats:
        """Each beam's length in the air round the region."""
        return (beam_lengths_cm(self.beams) - self.inside_cm - self.in_solids_cm).clip(0)

    @cached_property
    def kind(self) -> Kind:
        """What can be found from the readings; the first that applies."""
        if np.count_nonzero(self.inside_cm) <= limits.MAX_LINE_OF_SIGHT_BEAMS:
            return "line-of-sight"
        if self.settings.grid.symmetry == "axial":
            return "axial"
        return "tomographic" if self.known_temperature_K is None else "known-temperature"

    @cached_property
    def radii_cm(self) -> Floats:
        """The evenly spaced distances from the axis at which an axial rig's profiles are found."""
        radii, pixel_cm = self.grid.radii_cm[self.grid.region], min(self.grid.pixel_cm)
        first, last = max(0.0, radii.min() - max(self.grid.pixel_cm)), radii.max() + pixel_cm / 2
        count = round(_RADII_PER_PIXEL * (last - first) / pixel_cm) + 1
        return np.linspace(first, last, min(max(count, _FEWEST_RADII), _MOST_RADII))

    @cached_property
    def known_temperature_sd_K(self) -> Floats | None:
        """[ny, nx]: how far off `known_temperature_K` may be, all pixels together."""
        if self.known_temperature_K is None:
            return None
        if (stated := self.settings.solver.known_temperature_sd_K) is not None:
            return np.full(self.grid.shape, stated)
        return _KNOWN_TEMPERATURE_SD * self.known_temperature_K

    @cached_property
    def wall_temperature_K(self) -> Floats | None:
        """[ny, nx]: the known temperature of gas that touches a wall or a solid, NaN elsewhere."""
        table, grid = self.settings.grid, self.grid
        if table.wall_temperature_K is None and table.solid_temperature_K is None:
            return None
        known = np.full(grid.shape, np.nan)
        if table.wall_temperature_K is not None:
            outside = ~grid.region & ~grid.solid
            known[binary_dilation(outside, border_value=1)] = table.wall_temperature_K
        if table.solid_temperature_K is not None:
            known[binary_dilation(grid.solid)] = table.solid_temperature_K
        return np.where(grid.region, known, np.nan)

    @cached_property
    def crossings(self) -> Ints:
        """[ny, nx]: how many beams cross each pixel."""
        return np.bincount(self.paths.indices, minlength=self.grid.size).reshape(self.grid.shape)

    @cached_property
    def gaps_cm(self) -> Floats:
        """[ny, nx]: how far each pixel is from one that a beam crosses."""
        gaps: Floats = distance_transform_edt(self.crossings == 0, self.grid.pixel_cm[::-1])
        return gaps

    @property
    def reach_cm(self) -> float:
        """A tenth of the region's width: structure this far from every beam goes unseen."""
        return 0.1 * min(max(self.grid.extent_cm), 2 * (self.grid.radius_cm or np.inf))

    def background(self, pressure_atm: float) -> Floats:
        """What is absorbed outside the region, [features, beams] in cm⁻¹."""
        ambient = self.settings.ambient
        if ambient is None or ambient.mole_fraction is None:
            return self._background
        return self._background * (ambient.pressure_atm or pressure_atm)

    def air_pressure_atm(self, pressure_atm: float) -> float:
        """Of the air outside the region, when the region's pressure is `pressure_atm`.

        Air that is declared by its mole fraction follows the region; any other is the room's.
        """
        ambient = self.settings.ambient
        if ambient is None or ambient.mole_fraction is None:
            return 1.0
        return ambient.pressure_atm or (pressure_atm if ambient.mole_fraction else 1.0)

    @cached_property
    def _background(self) -> Floats:
        """A measured background as it stands, or a computed one at 1 atm."""
        ambient = self.settings.ambient
        if ambient is None:
            return np.zeros(self.frame_shape)
        lengths, outside = beam_lengths_cm(self.beams), self.outside_cm
        if ambient.mole_fraction is None:
            measured: Floats = np.array(ambient.background)
            return measured * (outside / lengths) if ambient.flame_off else measured
        strengths = self.lines.strengths(ambient.temperature_K)
        return np.outer(strengths * ambient.mole_fraction, outside)


def lay_grid(table: GridSettings) -> Grid:
    grid = Grid(**{field.name: getattr(table, field.name) for field in dataclasses.fields(Grid)})
    if not grid.region.any():
        if not (grid.solid.any() or grid.outline_cm or grid.mask):
            raise UserError("grid.radius_cm is so small that the region holds no pixel; widen it")
        raise UserError(
            "the region holds no pixel; under [grid], the outline and the mask must leave some "
            "gas, and solids and inner_radius_cm must not cover it. Are they all in cm?"
        )
    bodies = {
        f"solids_cm[{number}]": grid.within(polygon)
        for number, polygon in enumerate(grid.solids_cm or (), 1)
    }
    if grid.inner_radius_cm:
        bodies["inner_radius_cm"] = grid.radii_cm < grid.inner_radius_cm
    for key, pixels in bodies.items():
        if not pixels.any():
            raise UserError(
                f"grid.{key} holds no pixel's centre; give it in cm, enlarge it, or use more pixels"
            )
    if table.solid_temperature_K is not None and not grid.solid.any():
        raise UserError(
            "grid.solid_temperature_K needs a solid; give inner_radius_cm, solids_cm or a mask, "
            "or use wall_temperature_K for the region's outer edge"
        )
    return grid


def _known_temperature(settings: InstrumentSettings, grid: Grid) -> Floats | None:
    known = settings.solver.known_temperature_K
    if known is None:
        return np.full(grid.shape, REFERENCE_K) if settings.lines.unit == "ppm m" else None
    if isinstance(known, tuple) and [len(row) for row in known] != [grid.shape[1]] * grid.shape[0]:
        raise UserError(
            f"solver.known_temperature_K must be one number, or {grid.shape[0]} rows of "
            f"{grid.shape[1]}, as the grid's shape says"
        )
    return np.full(grid.shape, known, float)


def _lay_beams(grid: Grid, table: BeamSettings) -> Floats:
    views = table.parallel or table.fan
    count = len(views.angles_deg) * views.per_view if views else len(table.segments or ())
    if not 1 <= count <= limits.MAX_BEAMS:
        raise UserError(f"there are {count} beams; give 1 to {limits.MAX_BEAMS}")
    if table.parallel:
        return parallel_beams(grid, **table.parallel.model_dump())
    if table.fan:
        return fan_beams(grid, **table.fan.model_dump())
    beams = np.array(table.segments)
    if (points := np.flatnonzero(beam_lengths_cm(beams) == 0)).size:
        raise UserError(f"beam {points[0]} (counted from 0) starts where it ends; mend its ends")
    return beams


def _gather_lines(table: LineSettings) -> LineSet:
    if table.unit == "ppm m":
        return ColumnMeter(table.species, ())
    lines = LineSet(table.species, table.transitions or ())
    if not 1 <= len(lines.features) <= limits.MAX_FEATURES:
        raise UserError(
            f"there are {len(lines.features)} features; give 2 to {limits.MAX_FEATURES}, or one "
            "at a known temperature"
        )
    if len(lines.transitions) > limits.MAX_TRANSITIONS:
        raise UserError(f"more than {limits.MAX_TRANSITIONS} transitions; drop the weakest")
    for line in lines.transitions:
        if not 1e-200 < line.strength < 1e-15:
            raise UserError(
                f"feature '{line.feature}' has strength {line.strength:g}; give HITRAN's "
                "S(296 K) in cm/molecule, which is about 1e-30 to 1e-18"
            )
        if not (0 < line.wavenumber < 1e6 and 0 <= line.lower_energy < 3e4):
            raise UserError(
                f"feature '{line.feature}' has wavenumber {line.wavenumber:g} and lower energy "
                f"{line.lower_energy:g}; give both in cm⁻¹, and neither below zero"
            )
    lines.strengths(REFERENCE_K)  # refuses an unknown species or isotopologue
    return lines


def _require_thermometry(lines: LineSet) -> None:
    if len(lines.features) == 1:
        raise UserError(
            "one feature cannot give both temperature and mole fraction, since temperature comes "
            f"from ratios; give 2 to {limits.MAX_FEATURES} features, or known_temperature_K under "
            "[solver] to find the mole fraction alone"
        )
    if np.ptp(lines.energies) < 1:
        raise UserError(
            "all features have the same lower energy, so their ratios say nothing of temperature; "
            "add a feature whose lower energy differs by some hundreds of cm⁻¹, or give "
            "known_temperature_K under [solver]"
        )
