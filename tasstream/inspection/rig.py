"""What kind of rig an instrument is, and what that kind needs."""

import numpy as np

from tasstream.inspection.report import Section, name_beams
from tasstream.model.beams import beam_normals
from tasstream.model.instrument import Instrument

_GRAZING = 0.75  # of a pixel's diagonal: so much of a beam may lie in a solid's staircase edge
_WIDEST_RADIAL_GAP = 0.2  # of the region's radius


def describe_rig(instrument: Instrument) -> Section:
    section = Section("Rig")
    if instrument.kind == "line-of-sight":
        _line_of_sight(instrument, section)
    elif instrument.kind == "axial":
        _axial(instrument, section)
    elif instrument.kind == "tomographic":
        section.facts.append("tomography of temperature and mole fraction")
    if (known := instrument.known_temperature_K) is not None:
        low, high = known[instrument.grid.region].min(), known[instrument.grid.region].max()
        kelvins = f"{low:.0f} K" if high - low < 1 else f"{low:.0f} to {high:.0f} K"
        section.facts.append(f"only the mole fraction is sought; the gas is at {kelvins}")
    if instrument.lines.unit == "ppm m":
        section.facts.append(f"readings are columns of {instrument.lines.species} in ppm·m")
    if instrument.settings.beams.traversed:
        section.facts.append(f"one beam is moved through {len(instrument.beams)} positions")
    _solids(instrument, section)
    solver = instrument.settings.solver
    chosen = (solver.method, solver.stage1, solver.stage2) != ("two-stage", "adaptive", "sup-dpa")
    if chosen and instrument.kind != "tomographic":
        section.warnings.append(
            "this kind of rig has a method of its own, so method, stage1 and stage2 under "
            "[solver] have no effect. Remove them."
        )
    return section


def _line_of_sight(instrument: Instrument, section: Section) -> None:
    section.facts.append("so few beams make no map: each gives the average along its path")
    if instrument.settings.monitor.probes or instrument.settings.monitor.zones:
        section.warnings.append(
            "probes and zones need a map, which one to three beams cannot make. Put alarms on "
            'a beam\'s path average instead, as in on = "beam0.T".'
        )


def _axial(instrument: Instrument, section: Section) -> None:
    radii, grid = instrument.radii_cm, instrument.grid
    beams = instrument.beams[instrument.inside_cm > 0]
    passing = np.sort(np.abs(np.sum((beams[:, :2] - grid.middle_cm) * beam_normals(beams), axis=1)))
    section.facts += [
        f"a round flame: profiles at {len(radii)} radii, from {radii[0]:.3g} to {radii[-1]:.3g} cm",
        f"beams pass {passing[0]:.3g} to {passing[-1]:.3g} cm from the grid's middle",
    ]
    reach = min(radii[-1], max(grid.extent_cm) / 2)
    edges = np.array([radii[0], *passing, reach]).clip(radii[0], reach)
    if np.diff(edges).max() > _WIDEST_RADIAL_GAP * reach:
        at = int(np.diff(edges).argmax())
        section.warnings.append(
            f"no beam passes between {edges[at]:.3g} and {edges[at + 1]:.3g} cm from the grid's "
            "middle, so the profile there is a guess. Centre the grid on the burner, and fit it "
            "to the beams."
        )


def _solids(instrument: Instrument, section: Section) -> None:
    grid = instrument.grid
    if grid.solid.any():
        section.facts.append(f"{grid.solid.sum()} pixels are solid, and NaN in every field")
    if (walls := instrument.wall_temperature_K) is not None:
        section.facts.append(f"{np.isfinite(walls).sum()} pixels touch a wall of known temperature")
    blocked = instrument.in_solids_cm > _GRAZING * np.hypot(*grid.pixel_cm)
    if blocked.any():
        section.warnings.append(
            f"a solid stands in the way of {name_beams(np.flatnonzero(blocked))}, for up to "
            f"{instrument.in_solids_cm.max():.2g} cm. Check the solid's place and the beams' ends. "
            "Such a beam is taken to pass through and absorb nothing there; send NaN if it is dark."
        )
