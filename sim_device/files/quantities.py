"""The names under which a file may hold a flame's fields, and the values that they may take."""

from pathlib import Path

import numpy as np

from sim_device.footage import COLDEST_K, HOTTEST_K
from tasstream.errors import UserError
from tasstream.formats.tables import Column
from tasstream.model.arrays import Floats

_UNDERSHOOT = 1e-3  # CFD solvers leave slightly negative fractions


def temperature_column(name: str | None) -> Column:
    units = {"K": 1.0, "kelvin": 1.0}
    return Column(name, (), units) if name else Column("temperature", ("T", "temp"), units)


def fraction_columns(name: str | None, species: str) -> list[Column]:
    """In order of preference: a bare X may also be a coordinate."""
    units = {"mol/mol": 1.0, "%": 0.01, "ppm": 1e-6}
    if name:
        return [Column(name, (), units)]
    aliases = (f"X {species}", f"mole fraction {species}", f"{species} mole fraction", species)
    return [Column("mole_fraction", aliases, units), Column("mole_fraction", ("X",), units)]


def check_ranges(temperature: Floats, fraction: Floats, path: Path) -> None:
    low, high = np.nanmin(temperature), np.nanmax(temperature)
    if not COLDEST_K <= low <= high <= HOTTEST_K:
        raise UserError(
            f"{path}: temperatures run from {low:g} to {high:g}; give them in K, from "
            f"{COLDEST_K:g} to {HOTTEST_K:g}, and before the mole fractions"
        )
    low, high = np.nanmin(fraction), np.nanmax(fraction)
    if not -_UNDERSHOOT <= low <= high <= 1:
        raise UserError(
            f"{path}: mole fractions run from {low:g} to {high:g}; give them from 0 to 1, not in "
            "percent or ppm"
        )
