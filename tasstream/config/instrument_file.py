"""Reading an instrument file and the tables that it names."""

from pathlib import Path
from typing import Any

from tasstream.config import hitran
from tasstream.config.calibration_file import with_calibration
from tasstream.config.instrument_tables import read_background, read_beams, read_transitions
from tasstream.config.maps import read_mask, read_temperature_map
from tasstream.config.presets import PRESETS
from tasstream.errors import UserError, suggest
from tasstream.formats.text import printable, require_file
from tasstream.formats.toml_file import read_toml
from tasstream.model.instrument import Instrument, lay_grid
from tasstream.model.partition import molecule_number
from tasstream.model.settings.instrument import GridSettings, InstrumentSettings, LineSettings
from tasstream.model.spectroscopy import Transition

FILE_NAME = "instrument.toml"


def load_instrument(source: str | Path) -> Instrument:
    """The instrument in a TOML file (or a folder's instrument.toml), or the preset of that name.

    The files that it names are read now, so the result stands alone.
    """
    path = Path(source)
    if str(source) in PRESETS and not path.is_file():
        return Instrument.from_dict(PRESETS[str(source)])
    if path.is_dir():
        path /= FILE_NAME
    elif not path.suffix and not path.exists() and len(path.parts) == 1:
        raise UserError(
            f"{str(source)!r} is neither a file nor a preset; {suggest(str(source), PRESETS)}"
        )
    try:
        return _load(path)
    except UserError as error:
        raise UserError(printable(str(error))) from None


def _load(path: Path) -> Instrument:
    tables = read_toml(path)
    settings = InstrumentSettings.parse(tables, str(path))
    if (scans := settings.scans) is None:
        return _load_without_scans(path, tables, settings)
    from tasstream.config.scan_files import read_scan_files

    del tables["scans"]
    bare = _load_without_scans(path, tables, settings)
    if scans.line_list is None and scans.lines is None and settings.lines.wavenumbers:
        scans = scans.model_copy(update={"line_list": settings.lines.file})
    return bare.replace(scans=read_scan_files(bare, scans, lambda name: _beside(path, name)))


def _load_without_scans(
    path: Path, tables: dict[str, Any], settings: InstrumentSettings
) -> Instrument:
    if (name := settings.calibration.file) is None:
        return _described(path, tables, settings)
    del tables["calibration"]["file"]
    try:
        file = _beside(path, name)
    except UserError as error:
        raise UserError(f"{error}; name it under [calibration] only once it is written") from None
    return with_calibration(_described(path, tables, settings), file, tables["calibration"])


def _described(path: Path, tables: dict[str, Any], settings: InstrumentSettings) -> Instrument:
    if settings.beams.file is not None:
        tables["beams"]["segments"] = read_beams(_beside(path, tables["beams"].pop("file")))
    if settings.grid.mask_file is not None:
        file = _beside(path, tables["grid"].pop("mask_file"))
        tables["grid"]["mask"] = read_mask(file, settings.grid.shape)
    if settings.solver.known_temperature_file is not None:
        file = _beside(path, tables["solver"].pop("known_temperature_file"))
        grid = lay_grid(GridSettings.parse(tables["grid"], str(path)))
        tables["solver"]["known_temperature_K"] = read_temperature_map(file, grid)
    if settings.lines.file is not None:
        try:
            molecule_number(settings.lines.species)
        except UserError as error:
            raise UserError(f"{path}: {error}") from None
        transitions = _transitions(_beside(path, settings.lines.file), settings.lines)
        tables["lines"] = {"species": settings.lines.species, "transitions": transitions}
    if settings.ambient is None or settings.ambient.background_file is None:
        return Instrument.from_dict(tables, str(path))
    ambient: dict[str, Any] = tables.pop("ambient")
    bare = Instrument.from_dict(tables, str(path))
    file = _beside(path, ambient.pop("background_file"))
    background = read_background(file, bare.frame_shape, bare.lines.features)
    return bare.replace(ambient=ambient | {"background": background.tolist()})


def _beside(instrument: Path, name: str) -> Path:
    """A file named in the instrument file, with either kind of slash."""
    path = instrument.parent / name.replace("\\", "/")
    try:
        require_file(path)
    except UserError as error:
        raise UserError(f"{error} (paths are relative to {instrument})") from None
    return path


def _transitions(path: Path, lines: LineSettings) -> list[Transition]:
    if not hitran.is_line_list(path):
        if lines.wavenumbers is not None:
            raise UserError(
                f"{path} is not a HITRAN list, so lines.wavenumbers cannot choose from it; "
                "remove that key, or name a .par file, a HAPI table, or a table whose header "
                "names nu, sw and elower"
            )
        return read_transitions(path, lines.species)
    if lines.wavenumbers is None:
        raise UserError(
            f"{path} is a HITRAN list; choose its features in [lines], as in "
            "wavenumbers = [7185.60, 7444.36], or give its table a column 'feature'"
        )
    blend = lines.blend_width or hitran.DEFAULT_BLEND_WIDTH
    return hitran.gather_blends(path, lines.species, lines.wavenumbers, blend)
