"""The instrument file as a whole, and its tables on geometry and light."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tasstream.model import limits
from tasstream.model.grid import GAS, OUTSIDE, SOLID
from tasstream.model.settings.calibration import CalibrationSettings
from tasstream.model.settings.monitor import MonitorSettings
from tasstream.model.settings.scans import ScanSettings
from tasstream.model.settings.solver import Kelvin, SolverSettings
from tasstream.model.settings.table import Table
from tasstream.model.settings.undescribed import cannot_describe, find_undescribed
from tasstream.model.spectroscopy import Transition

MAX_BLEND_WIDTH = 20.0

FileName = Annotated[str, Field(min_length=1, max_length=500)]
Side = Annotated[int, Field(ge=2, le=limits.MAX_GRID_SIDE)]
Cm = Annotated[float, Field(ge=-limits.MAX_COORDINATE_CM, le=limits.MAX_COORDINATE_CM)]
Length = Annotated[float, Field(gt=0, le=limits.MAX_COORDINATE_CM)]
Pressure = Annotated[float, Field(ge=limits.MIN_PRESSURE_ATM, le=limits.MAX_PRESSURE_ATM)]
Polygon = Annotated[tuple[tuple[Cm, Cm], ...], Field(min_length=3, max_length=limits.MAX_CORNERS)]


class GridSettings(Table):
    shape: tuple[Side, Side]
    x_cm: tuple[Cm, Cm]
    y_cm: tuple[Cm, Cm]
    radius_cm: Length | None = None
    inner_radius_cm: Length | None = None
    outline_cm: Polygon | None = None
    solids_cm: tuple[Polygon, ...] | None = Field(None, max_length=limits.MAX_SOLIDS)
    mask_file: FileName | None = None
    mask: tuple[str, ...] | None = None
    wall_temperature_K: Kelvin | None = None  # at the region's outer edge
    solid_temperature_K: Kelvin | None = None
    symmetry: Literal["axial"] | None = None

    @model_validator(mode="after")
    def _mask_fits(self) -> Self:
        if self.mask is None:
            return self
        if self.mask_file is not None:
            raise ValueError("give mask or mask_file, not both")
        rows, columns = self.shape
        if [len(row) for row in self.mask] != [columns] * rows:
            raise ValueError(f"mask must be {rows} texts of {columns} marks, as shape says")
        if not set("".join(self.mask)) <= {GAS, SOLID, OUTSIDE}:
            raise ValueError(f"mark gas {GAS!r}, solids {SOLID!r} and the rest {OUTSIDE!r} in mask")
        return self

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.x_cm[0] >= self.x_cm[1] or self.y_cm[0] >= self.y_cm[1]:
            raise ValueError("x_cm and y_cm must each be [lowest, highest]")
        if min(self.x_cm[1] - self.x_cm[0], self.y_cm[1] - self.y_cm[0]) < 1e-4:
            raise ValueError("the grid is under a micrometre across; give x_cm and y_cm in cm")
        return self


class Views(Table):
    angles_deg: tuple[float, ...] = Field(min_length=1, max_length=limits.MAX_BEAMS)
    per_view: int = Field(ge=1, le=limits.MAX_BEAMS)


class ParallelViews(Views):
    spacing_cm: Length | None = None
    length_cm: Length | None = None


class FanViews(Views):
    distance_cm: Length | None = None
    opening_deg: float | None = Field(None, gt=0, lt=180)


class BeamSettings(Table):
    file: FileName | None = None
    segments: tuple[tuple[Cm, Cm, Cm, Cm], ...] | None = Field(None, max_length=limits.MAX_BEAMS)
    parallel: ParallelViews | None = None
    fan: FanViews | None = None
    traversed: bool = False  # they are the positions of one beam, read one after another

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.require_one_of("file", "segments", "parallel", "fan")
        return self


class _PathLengths(Table):
    path_cm: tuple[Length, ...] = Field(min_length=1, max_length=limits.MAX_LINE_OF_SIGHT_BEAMS)


class LineSettings(Table):
    species: str
    file: FileName | None = None
    wavenumbers: tuple[float | str, ...] | None = Field(None, max_length=limits.MAX_FEATURES)
    blend_width: float | None = Field(None, gt=0, le=MAX_BLEND_WIDTH)  # cm⁻¹
    transitions: tuple[Transition, ...] | None = Field(None, max_length=limits.MAX_TRANSITIONS)
    unit: Literal["cm-1", "ppm m"] = "cm-1"  # of the readings

    @field_validator("unit", mode="before")
    @classmethod
    def _one_spelling(cls, unit: Any) -> Any:
        if isinstance(unit, str) and re.fullmatch(r"ppm[ ·⋅*.×x_-]*m", unit, re.IGNORECASE):
            return "ppm m"
        return "cm-1" if unit in ("cm⁻¹", "1/cm", "cm^-1") else unit

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.unit == "ppm m":
            if self.file or self.transitions or self.wavenumbers or self.blend_width:
                raise ValueError("readings in ppm m need no lines; keep only species and unit")
            return self
        self.require_one_of("file", "transitions")
        if self.wavenumbers is not None and self.file is None:
            raise ValueError("wavenumbers choose from a HITRAN list; name it as file")
        if self.blend_width is not None and self.wavenumbers is None:
            raise ValueError("blend_width needs the wavenumbers to gather lines around")
        return self


class AmbientSettings(Table):
    temperature_K: Kelvin = 296.0
    mole_fraction: float | None = Field(None, ge=0, le=1)
    pressure_atm: Pressure | None = None
    background_file: FileName | None = None
    background: tuple[tuple[float, ...], ...] | None = None
    flame_off: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.require_one_of("mole_fraction", "background_file", "background")
        if self.flame_off and self.mole_fraction is not None:
            raise ValueError("flame_off describes a measured background; remove it")
        if self.pressure_atm is not None and self.mole_fraction is None:
            raise ValueError("pressure_atm goes with mole_fraction, not a measured background")
        return self


class InstrumentSettings(Table):
    name: str = Field("instrument", max_length=200)
    pressure_atm: Pressure = 1.0
    grid: GridSettings
    beams: BeamSettings
    lines: LineSettings
    ambient: AmbientSettings | None = None
    scans: ScanSettings | None = None
    solver: SolverSettings = SolverSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    monitor: MonitorSettings = MonitorSettings()

    @model_validator(mode="before")
    @classmethod
    def _paths_need_no_grid(cls, data: Any) -> Any:
        """`[beams] path_cm` becomes beams side by side, on a grid that just holds them."""
        beams = data.get("beams") if isinstance(data, dict) else None
        if not isinstance(beams, dict) or "path_cm" not in beams:
            return data
        given, ambient, solver = beams["path_cm"], data.get("ambient"), data.get("solver")
        table = {"path_cm": given if isinstance(given, list | tuple) else [given]}
        lengths = _PathLengths.parse(beams | table, "beams").path_cm
        has_air = isinstance(ambient, dict) and ambient.get("mole_fraction")
        has_map = isinstance(solver, dict) and "known_temperature_file" in solver
        if "grid" in data or has_air or has_map:
            raise ValueError(
                "beams.path_cm says nothing of where the beams run; for a [grid], a map or room "
                "air, give their ends in its place, segments = [[x0, y0, x1, y1]], and a [grid]"
            )
        grid = {"shape": [3, 2], "x_cm": [0, max(lengths)], "y_cm": [0, max(lengths)]}
        heights = [(row + 0.5) * max(lengths) / 3 for row in range(len(lengths))]
        segments = [[0, y, length, y] for y, length in zip(heights, lengths, strict=True)]
        return data | {"grid": grid, "beams": {"segments": segments}}

    @model_validator(mode="before")
    @classmethod
    def _can_be_described(cls, data: Any) -> Any:
        if isinstance(data, dict) and (case := find_undescribed(data)):
            raise ValueError(cannot_describe(case))
        return data

    @model_validator(mode="before")
    @classmethod
    def _top_keys_first(cls, data: Any) -> Any:
        """In TOML, a key that is added at the end of a file falls into its last table."""
        for table, keys in data.items() if isinstance(data, dict) else ():
            if table != "ambient" and isinstance(keys, dict) and "pressure_atm" in keys:
                raise ValueError(f"move pressure_atm from [{table}] to above the first table")
        return data
