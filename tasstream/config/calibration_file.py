"""The file that `tasstream calibrate` writes, and that `[calibration] file` names."""

import json
import zlib
from pathlib import Path
from typing import Any, Literal

import numpy as np

from tasstream.errors import UserError
from tasstream.formats.text import printable
from tasstream.formats.toml_file import read_toml
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.model.settings.calibration import CalibrationSettings, KnownCalibration
from tasstream.model.settings.table import Table

_NOT_THE_REGION = {"shape", "symmetry", "wall_temperature_K", "solid_temperature_K"}
_BINDING = "beams", "lines", "grid", "ambient"  # a change in any of these voids a calibration


class _Fingerprints(Table):
    """Checksums of the description that the calibration corrects."""

    beams: str
    lines: str
    grid: str  # the region, however many pixels it has
    ambient: str  # its kind
    air: str  # its amount

    @classmethod
    def of(cls, instrument: Instrument) -> "_Fingerprints":
        lines, grid = instrument.lines, instrument.settings.grid
        ambient = instrument.settings.ambient
        air = ambient.model_dump(mode="json", exclude_defaults=True) if ambient else None
        if ambient is None or not instrument.background(instrument.pressure_atm).any():
            kind, air = "none", None
        elif ambient.mole_fraction is None:  # it holds that day's offsets too
            kind = f"measured {_checksum(air)}"
        else:
            kind = "mole_fraction"
        transitions = [[*map(float, line[1:4])] for line in lines.transitions]
        return cls(
            beams=_checksum((instrument.beams.round(4) + 0.0).tolist()),
            lines=_checksum([lines.species.upper(), transitions]),
            grid=_checksum(
                grid.model_dump(mode="json", exclude=_NOT_THE_REGION, exclude_defaults=True)
            ),
            ambient=kind,
            air=_checksum(air),
        )


class _File(Table):
    version: Literal[1]
    made_for: _Fingerprints
    spread: CalibrationSettings = CalibrationSettings()
    known: KnownCalibration


def with_calibration(instrument: Instrument, path: Path, stated: dict[str, Any]) -> Instrument:
    """The instrument with that file's values, but for those `stated` in its own table."""
    tables = read_toml(path)
    if "known" not in tables:
        raise UserError(f"{path} is no calibration; name a file that `tasstream calibrate` wrote")
    file, now = _File.parse(tables, str(path)), _Fingerprints.of(instrument)
    then, known = file.made_for, file.known
    changed = [name for name in _BINDING if getattr(then, name) != getattr(now, name)]
    if changed:
        raise UserError(
            f"{path} was made for other [{'] and ['.join(changed)}] than the instrument file has "
            "now; take 'file' out of [calibration], and run `tasstream calibrate` again"
        )
    if then.air != now.air:  # today's air has been written in, so the old factor is void
        known = known.model_copy(update={"air_factor": 1.0})
    try:
        Calibration.of(known, instrument.frame_shape)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    table = file.spread.model_dump(exclude_unset=True) | stated | {"known": known.model_dump()}
    return Instrument.from_dict(instrument.to_dict() | {"calibration": table}, str(path))


def as_known(calibration: Calibration) -> dict[str, Any]:
    """As the table `known` under `[calibration]`."""
    names = KnownCalibration.model_fields
    return {name: np.asarray(getattr(calibration, name), float).tolist() for name in names}


def format_calibration(
    instrument: Instrument, calibration: Calibration, spread: dict[str, float], notes: list[str]
) -> str:
    """The file's text. `spread` holds the `_sd` keys that measurements have narrowed."""
    lines = [
        *(f"# {printable(note)}" for note in notes),
        "version = 1",
        "",
        "[made_for]  # checksums of the instrument file's tables",
        *(f'{name} = "{value}"' for name, value in _Fingerprints.of(instrument)),
        "",
        "[spread]  # how well the values below are known, where better than by default",
        *(f"{name} = {value:.2g}" for name, value in spread.items()),
        "",
        "[known]  # a row a feature, a number a beam",
        *(f"{name} = {_toml(values)}" for name, values in as_known(calibration).items()),
    ]
    return "\n".join(lines) + "\n"


def _toml(values: Any) -> str:
    if not isinstance(values, list):
        return f"{values:.6g}"
    if isinstance(values[0], list):
        return "[\n" + "".join(f"  {_toml(row)},\n" for row in values) + "]"
    return f"[{', '.join(map(_toml, values))}]"


def _checksum(plain: object) -> str:
    return f"{zlib.crc32(json.dumps(plain).encode()):08x}"
