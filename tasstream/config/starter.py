"""A commented instrument file and its tables, to edit."""

import json

from tasstream.config.instrument_file import FILE_NAME
from tasstream.config.instrument_tables import format_beams, format_transitions
from tasstream.model.instrument import Instrument

_TEMPLATE = """\
# A tasstream instrument. Edit it and the two tables beside it, then run
#     tasstream check instrument.toml
# Paths are relative to this file. Whatever is commented out is optional.

name = {name}
pressure_atm = {pressure}  # a frame may bring its own

[grid]
shape = {shape}  # pixels along y, then along x
x_cm = {x}
y_cm = {y}
{radius}  # reconstruct only this circle about the grid's middle

[beams]
# A row a beam, in the order of the readings in a frame: x0,y0 to x1,y1, emitter to detector.
# Lengths are in cm, unless the header says otherwise, as in "x0 (mm)".
file = "beams.csv"
# Or, in place of file, evenly spaced views:
# parallel = {{ angles_deg = [0, 45, 90, 135], per_view = 8 }}
# fan = {{ angles_deg = [0, 72, 144, 216, 288], per_view = 24 }}

[lines]
species = "{species}"
# A row a transition: wavenumber and lower energy in cm-1, and S(296 K) in cm/molecule.
# Rows with the same feature are one blend. A frame holds the features in the order of this table.
file = "lines.csv"
# Or name a HITRAN .par file or a HAPI table as file, and choose from it:
# wavenumbers = [7185.60, 7444.36]
# blend_width = 0.1

## Room air on the beams outside the grid. Without this table, nothing absorbs there.
## In place of these two keys, background_file names readings that were measured.
# [ambient]
# temperature_K = 296.0
# mole_fraction = 0.01

## The solver's defaults suit most flames.
# [solver]
# temperature_K = [250.0, 3500.0]  # the range that it searches

## Values to follow, and alarms on them.
# [monitor]
# inlet_temperature_K = 300.0  # for the pattern factor
#
# [monitor.probes.middle]
# x_cm = {middle[0]}
# y_cm = {middle[1]}
#
# [monitor.zones.flame]
# centre_cm = [{middle[0]}, {middle[1]}]
# radius_cm = 3.0
#
# [monitor.alarms.too_hot]
# on = "flame.peak_T"
# above = 2300.0
# hysteresis = 50.0
# hold_s = 0.2
"""


def starter_files(instrument: Instrument, name: str) -> dict[str, str]:
    """The text of each file, for a preset's grid, beams and lines."""
    grid = instrument.grid
    name = "".join(filter(str.isprintable, name))[:200] or instrument.name
    toml = _TEMPLATE.format(
        name=json.dumps(name, ensure_ascii=False),
        pressure=instrument.pressure_atm,
        shape=list(grid.shape),
        x=list(grid.x_cm),
        y=list(grid.y_cm),
        radius=f"radius_cm = {grid.radius_cm}"
        if grid.radius_cm
        else f"# radius_cm = {min(grid.extent_cm) / 2}",
        species=instrument.lines.species,
        middle=grid.middle_cm,
    )
    return {
        FILE_NAME: toml,
        "beams.csv": format_beams(instrument.beams),
        "lines.csv": format_transitions(instrument.lines.transitions),
    }
