"""Scenario files, and flames from a user's own fields and profiles."""

from pathlib import Path
from typing import Any

from sim_device.files.fields import holds_arrays, read_fields
from sim_device.files.profiles import read_profile
from sim_device.flames import BUILT_IN, Flame
from sim_device.rigs import usual_phantom
from sim_device.scenario import FlameFile, Scenario
from sim_device.simulator import Simulator
from tasstream.config.instrument_file import load_instrument
from tasstream.config.presets import PRESETS
from tasstream.errors import UserError
from tasstream.formats.text import require_file
from tasstream.formats.toml_file import read_toml
from tasstream.model.instrument import Instrument


def load_simulator(scenario_file: Path | None, instrument: str | None, **options: Any) -> Simulator:
    """`instrument` and `options`, where they are not None, override the scenario's own."""
    tables = read_toml(scenario_file) if scenario_file else {}
    folder = scenario_file.parent if scenario_file else Path()
    if scenario_file:
        tables.setdefault("name", scenario_file.stem[:200])
        Scenario.parse(tables, str(scenario_file))
    given = {name: value for name, value in options.items() if value is not None}
    scenario = Scenario.parse(tables | given, "")
    setup = load_instrument(instrument or _instrument_of(scenario, folder))
    if "phantom" not in scenario.model_fields_set:
        scenario = scenario.model_copy(update={"phantom": usual_phantom(setup)})
    if scenario.scans and "noise" not in scenario.model_fields_set:  # the detectors have their own
        scenario = scenario.model_copy(update={"noise": 0.0})
    flames = BUILT_IN | {
        name: load_flame(table, folder, setup) for name, table in scenario.flames.items()
    }
    phantom = Path(scenario.phantom)
    if scenario.phantom not in flames and phantom.suffix:
        home = Path() if "phantom" in given else folder
        flames[scenario.phantom] = load_flame(FlameFile(file=scenario.phantom), home, setup)
    return Simulator(setup, scenario, flames)


def _instrument_of(scenario: Scenario, folder: Path) -> str | Path:
    if scenario.instrument is None and scenario.scans:
        return "scans"
    if scenario.instrument is None:
        raise UserError(
            f"no instrument is named; give a file or a preset ({', '.join(PRESETS)}) on the "
            "command line, or as 'instrument' in the scenario"
        )
    return scenario.instrument if scenario.instrument in PRESETS else folder / scenario.instrument


def load_flame(table: FlameFile, folder: Path, instrument: Instrument) -> Flame:
    path = folder / table.file
    require_file(path)
    if holds_arrays(path):
        return read_fields(table, folder, instrument)
    return read_profile(table, path, instrument)
