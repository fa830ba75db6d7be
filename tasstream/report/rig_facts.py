"""An instrument and its settings, for a report."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from tasstream.model.instrument import Instrument
from tasstream.report.document import Facts, Table

_MOST_LISTED = 6  # numbers in a setting


def rig_facts(instrument: Instrument) -> Facts:
    grid, inside_cm = instrument.grid, instrument.inside_cm
    gas = f"{instrument.lines.species} at {instrument.pressure_atm:g} atm"
    entries = [
        ("instrument", [f"{instrument.name} ({instrument.kind})"]),
        ("gas", [f"{gas}, unless a frame gave its own pressure"]),
    ]
    if instrument.kind == "line-of-sight":
        paths = [f"beam {i}: {cm:.4g} cm of gas" for i, cm in enumerate(inside_cm) if cm]
        return Facts([*entries, ("beams", paths)])
    spans = "x from {:g} to {:g} cm, y from {:g} to {:g} cm".format(*grid.x_cm, *grid.y_cm)
    pixels = "{} by {} pixels of {:.3g} by {:.3g} cm".format(*grid.shape[::-1], *grid.pixel_cm)
    pixels += f"; {grid.region.sum()} are in the region" if not grid.region.all() else ""
    pixels += f"; {grid.solid.sum()} are solid" if grid.solid.any() else ""
    beams = (
        f"{len(inside_cm)}, with {inside_cm.min():.3g} to {inside_cm.max():.3g} cm in the region"
    )
    return Facts([*entries, ("grid", [spans, pixels]), ("beams", [beams])])


def features_table(instrument: Instrument) -> Table:
    lines, rows = instrument.lines, []
    for name, energy in zip(lines.features, lines.energies, strict=True):
        blend = [line for line in lines.transitions if line.feature == name]
        strongest = max(blend, key=lambda line: line.strength)
        strength = sum(line.strength for line in blend)
        rows.append(
            [
                name,
                f"{strongest.wavenumber:.3f}",
                f"{energy:.0f}",
                f"{strength:.3e}",
                str(len(blend)),
            ]
        )
    headings = [
        "feature",
        "wavenumber (cm⁻¹)",
        "lower energy (cm⁻¹)",
        "S(296 K) (cm/molecule)",
        "lines",
    ]
    return Table(headings, rows)


def settings_facts(attributes: dict[str, Any]) -> Facts:
    """As the file states them: today's defaults may not be those that it was solved with."""
    tables = json.loads(attributes.get("instrument", "{}"))
    for shown_elsewhere in "name", "pressure_atm", "grid", "beams", "lines":
        tables.pop(shown_elsewhere, None)
    tables["reconstruct"] = json.loads(attributes.get("settings", "{}"))
    entries = [(name, list(_lines(table))) for name, table in tables.items()]
    return Facts([*entries, ("solved by", [attributes.get("software", "another program")])])


def _lines(table: Any, path: str = "") -> Iterator[str]:
    """A line for a table's own values, and one for each table within it."""
    if not isinstance(table, dict):
        yield _short(table)
        return
    plain = {key: value for key, value in table.items() if not isinstance(value, dict)}
    if plain:
        values = ", ".join(f"{key} = {_short(value)}" for key, value in plain.items())
        yield f"{path[:-1]}: {values}" if path else values
    for key, inner in table.items():
        if key not in plain:
            yield from _lines(inner, f"{path}{key}.")


def _short(value: Any) -> str:
    if isinstance(value, list) and (size := np.array(value, object).size) > _MOST_LISTED:
        return f"({size} values)"
    return json.dumps(value, ensure_ascii=False)
