"""A round flame from a table of radius, temperature and mole fraction."""

from pathlib import Path

import numpy as np

from sim_device.files.quantities import check_ranges, fraction_columns, temperature_column
from sim_device.flames import Flame
from sim_device.phantoms import Fields
from sim_device.scenario import FlameFile
from tasstream.errors import UserError
from tasstream.formats.tables import LENGTH_UNITS, Column, read_table
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument


def read_profile(table: FlameFile, path: Path, instrument: Instrument) -> Flame:
    """Centred on the grid. Past the last radius, the last values go on."""
    table.refuse_keys(
        path, "a radial profile", "mole_fraction_file", "rate", "x_cm", "y_cm", "axes"
    )
    radius = Column(table.radius or "r", () if table.radius else ("radius",), LENGTH_UNITS)
    temperature = temperature_column(table.temperature)
    fractions = fraction_columns(table.mole_fraction, instrument.lines.species)
    found = read_table(path, *([radius, temperature, fraction] for fraction in fractions))
    r, t, x = (np.array(found[column.name]) for column in (radius, temperature, fractions[0]))
    check_ranges(t, x, path)
    if len(np.unique(r)) != len(r) or len(r) < 2:
        raise UserError(f"{path}: a profile needs two or more rows, each at a radius of its own")
    r *= table.radius_scale
    nodes_cm = np.unique(np.abs(r))
    if nodes_cm[-1] < min(instrument.grid.pixel_cm):
        raise UserError(
            f"{path}: the profile ends at {nodes_cm[-1]:g} cm, within one pixel; if its radii are "
            "not in cm, put their unit in the header, as in 'r (m)'"
        )
    temperatures, mole_fractions = _fold(r, t, nodes_cm), _fold(r, x, nodes_cm)
    width_cm, height_cm = instrument.grid.extent_cm

    def phantom(u: Floats, v: Floats, time_s: float) -> Fields:
        at_cm = np.hypot(u * width_cm, v * height_cm) / 2
        return np.interp(at_cm, nodes_cm, temperatures), np.interp(at_cm, nodes_cm, mole_fractions)

    return Flame(phantom)


def _fold(r: Floats, values: Floats, nodes: Floats) -> Floats:
    """Where a traverse was measured on both sides of the axis, the mean of the two."""
    order = np.argsort(r)
    sides = [np.interp(side, r[order], values[order], np.nan, np.nan) for side in (nodes, -nodes)]
    return np.asarray(np.nanmean(sides, axis=0))
