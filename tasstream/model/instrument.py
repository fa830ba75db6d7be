"""An instrument: where the beams go, which lines they probe, and the settings that go with it."""

from __future__ import annotations

import json
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from tasstream.errors import UserError
from tasstream.model import limits
from tasstream.model.arrays import Floats, Ints
from tasstream.model.beams import beam_lengths_cm, fan_beams, parallel_beams
from tasstream.model.grid import Grid
from tasstream.model.paths import path_matrix
from tasstream.model.settings.instrument import BeamSettings, InstrumentSettings, LineSettings
from tasstream.model.spectroscopy import LineSet


class Instrument:
    """Built from settings that name no files, so `to_json` holds all of it."""

    def __init__(self, settings: InstrumentSettings) -> None:
        self.settings = settings
        self.name = settings.name
        self.pressure_atm = settings.pressure_atm
        self.grid = Grid(**settings.grid.model_dump())
        if not self.grid.region.any():
            raise UserError("grid.radius_cm is so small that the region holds no pixel; widen it")
        self.beams = _lay_beams(self.grid, settings.beams)
        self.lines = _gather_lines(settings.lines)
        self.paths = path_matrix(self.grid, self.beams)
        if not self.paths.nnz:
            raise UserError("no beam crosses the region; are the beams and the grid both in cm?")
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

    @cached_property
    def _background(self) -> Floats:
        """A measured background as it stands, or a computed one at 1 atm."""
        ambient = self.settings.ambient
        if ambient is None:
            return np.zeros(self.frame_shape)
        lengths = beam_lengths_cm(self.beams)
        outside = (lengths - self.inside_cm).clip(0)
        if ambient.mole_fraction is None:
            return np.array(ambient.background) * (outside / lengths if ambient.flame_off else 1)
        strengths = self.lines.strengths(ambient.temperature_K)
        return np.outer(strengths * ambient.mole_fraction, outside)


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
    lines = LineSet(table.species, table.transitions or ())
    if not 2 <= len(lines.features) <= limits.MAX_FEATURES:
        raise UserError(
            f"there are {len(lines.features)} features; give 2 to {limits.MAX_FEATURES}, since "
            "temperature comes from their ratios"
        )
    if len(lines.transitions) > limits.MAX_TRANSITIONS:
        raise UserError(f"more than {limits.MAX_TRANSITIONS} transitions; drop the weakest")
    for line in lines.transitions:
        if not 1e-60 < line.strength < 1e-15:
            raise UserError(
                f"feature '{line.feature}' has strength {line.strength:g}; give HITRAN's "
                "S(296 K) in cm/molecule, which is about 1e-30 to 1e-18"
            )
        if not (0 < line.wavenumber < 1e6 and 0 <= line.lower_energy < 3e4):
            raise UserError(
                f"feature '{line.feature}' has wavenumber {line.wavenumber:g} and lower energy "
                f"{line.lower_energy:g}; give both in cm⁻¹, and neither below zero"
            )
    if np.ptp(lines.energies) < 1:
        raise UserError(
            "all features have the same lower energy, so their ratios say nothing of temperature; "
            "add a feature whose lower energy differs by some hundreds of cm⁻¹"
        )
    return lines
