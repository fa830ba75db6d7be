"""A commented instrument file and its tables, to edit."""

import json
from collections.abc import Iterable, Sequence

from tasstream.config.instrument_file import FILE_NAME
from tasstream.config.instrument_tables import format_beams, format_transitions
from tasstream.model.instrument import Instrument

_TEMPLATE = """\
# A tasstream instrument. Edit it and the tables beside it, then run
#     tasstream check instrument.toml
# Paths are relative to this file. Whatever is commented out is optional.

name = {name}
pressure_atm = {pressure}  # a frame may bring its own

[grid]
shape = {shape}  # pixels along y, then along x
x_cm = {x}
y_cm = {y}
{radius}  # reconstruct only this circle about the grid's middle
{inner_radius}  # a solid body there; for other shapes: outline_cm, solids_cm, mask_file
{wall}  # at the region's outer edge
{solid}
{symmetry}  # a round flame about the middle, for which one row of beams is enough

[beams]
# A row a beam, in the order of the readings in a frame: x0,y0 to x1,y1, emitter to detector.
# Lengths are in cm, unless the header says otherwise, as in "x0 (mm)".
file = "beams.csv"
# Or, in place of file, evenly spaced views:
# parallel = {{ angles_deg = [0, 45, 90, 135], per_view = 8 }}
# fan = {{ angles_deg = [0, 72, 144, 216, 288], per_view = 24 }}
{traversed}  # the rows are the positions of one beam, read one after another

[lines]
species = "{species}"
{lines}

## Room air on the beams outside the grid. Without this table, nothing absorbs there.
## In place of these two keys, background_file names readings that were measured.
# [ambient]
# temperature_K = 296.0
# mole_fraction = 0.01

{scans}

{solver}

## Values to follow, and alarms on them.
{monitor}
"""
_LINES = """\
# A row a transition: wavenumber and lower energy in cm-1, and S(296 K) in cm/molecule.
# Rows with the same feature are one blend. A frame holds the features in the order of this table.
file = "lines.csv"
# Or name a HITRAN .par file or a HAPI table as file, and choose from it:
# wavenumbers = [7185.60, 7444.36]
# blend_width = 0.1"""
_COLUMNS = 'unit = "ppm m"  # the meter reads columns, so no lines are needed'
_SCANS = """\
## For an instrument that gives raw scans, and not integrated absorbances.
[scans]
dark_samples = {}  # at the start of each scan, with the laser off
axis_file = "axis.csv"  # a column a feature: each sample's wavenumber in cm-1
line_list = "line_list.csv"  # or a HITRAN .par file: widths, shifts and neighbouring lines
## Scans with no absorber in the region make the fit more exact.
# reference_file = "reference.npy"
## In place of axis_file, an etalon's trace and its free spectral range in cm-1.
# etalon_file = "etalon.csv"
# etalon_fsr = 0.05"""
_NO_SCANS = "## For raw scans in place of absorbances, see `tasstream init --preset scans`."
_LIST_COLUMNS = (  # HITRAN's names for the fields of a `SpectralLine`
    *("molecule", "local_iso_id", "nu", "sw", "elower"),
    *("gamma_air", "gamma_self", "n_air", "delta_air"),
)
_SOLVER = """\
## The solver's defaults suit most flames.
# [solver]
# temperature_K = [250.0, 3500.0]  # the range that it searches"""
_KNOWN_TEMPERATURE = """\
## Only the mole fraction is sought. In place of this key, known_temperature_file names a map.
[solver]
known_temperature_K = {}"""
_PLACES = """\
# [monitor]
# inlet_temperature_K = 300.0  # for the pattern factor
#
# [monitor.probes.middle]
# x_cm = {probe_x}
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
# hold_s = 0.2"""
_BEAM_ALARM = """\
# [monitor.alarms.too_high]
# on = "beam0.{quantity}"
# above = {limit}
# hold_s = 0.2"""


def _key(name: str, value: object, example: object) -> str:
    """A line that sets the key, or shows it commented out."""
    return f"{name} = {json.dumps(value)}" if value else f"# {name} = {json.dumps(example)}"


def starter_files(instrument: Instrument, name: str) -> dict[str, str]:
    """The text of each file, for a preset's grid, beams and lines."""
    grid, settings = instrument.grid, instrument.settings
    name = "".join(filter(str.isprintable, name))[:200] or instrument.name
    known, half_cm = settings.solver.known_temperature_K, min(grid.extent_cm) / 2
    has_lines = bool(instrument.lines.transitions)
    if not has_lines:
        monitor = _BEAM_ALARM.format(quantity="X", limit="50e-6")
    elif instrument.kind == "line-of-sight":
        monitor = _BEAM_ALARM.format(quantity="T", limit=2300.0)
    else:
        monitor = _PLACES.format(
            middle=grid.middle_cm, probe_x=grid.middle_cm[0] + 2 * (grid.inner_radius_cm or 0)
        )
    toml = _TEMPLATE.format(
        name=json.dumps(name, ensure_ascii=False),
        pressure=instrument.pressure_atm,
        shape=list(grid.shape),
        x=list(grid.x_cm),
        y=list(grid.y_cm),
        radius=_key("radius_cm", grid.radius_cm, half_cm),
        inner_radius=_key("inner_radius_cm", grid.inner_radius_cm, half_cm / 5),
        wall=_key("wall_temperature_K", settings.grid.wall_temperature_K, 600.0),
        solid=_key("solid_temperature_K", settings.grid.solid_temperature_K, 900.0),
        symmetry=_key("symmetry", settings.grid.symmetry, "axial"),
        traversed=_key("traversed", settings.beams.traversed, True),
        species=instrument.lines.species,
        lines=_LINES if has_lines else _COLUMNS,
        solver=_SOLVER if known is None else _KNOWN_TEMPERATURE.format(known),
        scans=_SCANS.format(scans.dark_samples) if (scans := settings.scans) else _NO_SCANS,
        monitor=monitor,
    )
    files = {FILE_NAME: toml, "beams.csv": format_beams(instrument.beams)}
    if has_lines:
        files["lines.csv"] = format_transitions(instrument.lines.transitions)
    if scans and scans.axis and scans.lines:
        files["axis.csv"] = _table(
            [f"axis {n}" for n in instrument.lines.features], scans.axis.values.T.tolist()
        )
        files["line_list.csv"] = _table(_LIST_COLUMNS, scans.lines)
    return files


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows))
