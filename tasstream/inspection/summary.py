"""The report on an instrument alone."""

from tasstream.analysis.monitor import Monitor
from tasstream.inspection.air import ambient
from tasstream.inspection.coverage import coverage
from tasstream.inspection.report import Section
from tasstream.inspection.rig import describe_rig
from tasstream.inspection.sensitivity import sensitivity
from tasstream.model.instrument import Instrument


def inspect_instrument(instrument: Instrument) -> list[Section]:
    """Raises `UserError` for what `serve` would refuse, such as a probe outside the region."""
    Monitor(instrument)
    sections = [
        _outline(instrument),
        describe_rig(instrument),
        coverage(instrument),
        sensitivity(instrument),
        ambient(instrument),
    ]
    if instrument.settings.scans is not None:
        from tasstream.inspection.scans import describe_scans  # it loads the compiler

        sections.append(describe_scans(instrument))
    return sections


def _outline(instrument: Instrument) -> Section:
    grid, monitor = instrument.grid, instrument.settings.monitor
    features, beams = instrument.frame_shape
    circle = f", within {grid.radius_cm:g} cm of the middle" if grid.radius_cm else ""
    facts = [
        f"a frame is [{features}, {beams}]: {features} features and {beams} beams (counted from "
        f"0), at {instrument.pressure_atm:g} atm",
        f"a field is {list(grid.shape)}: x from {grid.x_cm[0]:g} to {grid.x_cm[1]:g} cm, y from "
        f"{grid.y_cm[0]:g} to {grid.y_cm[1]:g} cm{circle}",
    ]
    for kind in ("probes", "zones", "alarms"):
        if names := getattr(monitor, kind):
            facts.append(f"{kind}: {', '.join(names)}")
    return Section(f"Instrument {instrument.name!r}", facts)
