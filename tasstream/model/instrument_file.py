"""Reading an instrument file and the tables that it names."""

import csv
import tomllib
from pathlib import Path

from tasstream.errors import UserError
from tasstream.model.instrument import Instrument
from tasstream.model.presets import PRESETS


def load_instrument(source: str | Path) -> Instrument:
    """The instrument in a TOML file, or the preset of that name."""
    path = Path(source)
    if not path.is_file():
        if str(source) in PRESETS:
            return Instrument.from_dict(PRESETS[str(source)])
        raise UserError(f"{source} is neither a file nor a preset ({', '.join(PRESETS)})")
    tables = tomllib.loads(path.read_text())
    if name := tables["beams"].pop("file", None):
        rows = csv.DictReader((path.parent / name).read_text().splitlines())
        tables["beams"]["segments"] = [[r[k] for k in ("x0", "y0", "x1", "y1")] for r in rows]
    if name := tables["lines"].pop("file", None):
        rows = csv.DictReader((path.parent / name).read_text().splitlines())
        tables["lines"]["transitions"] = list(rows)
    return Instrument.from_dict(tables, str(source))
