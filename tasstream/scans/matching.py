"""Telling a feature's own lines from their neighbours in a line list."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from tasstream.errors import UserError
from tasstream.model.arrays import Flags
from tasstream.model.instrument import Instrument
from tasstream.model.settings.scans import ScanSettings, SpectralLine, typical_shape
from tasstream.model.spectroscopy import LineSet, Transition
from tasstream.scans.lineshapes import Lines, Tolerances, line_strengths

MOST_LINES = 120  # in the model of one feature's scan
_SAME_PLACE = 0.06  # cm⁻¹; editions of HITRAN differ by less, and so do the parts of a merged line
_FAINTEST = 3e-4  # of the feature's own peak; a line that never reaches it is left out
_KELVINS = np.array([296.0, 600.0, 1200.0, 2400.0])


def transitions_of(instrument: Instrument, feature: str) -> list[Transition]:
    return [line for line in instrument.lines.transitions if line.feature == feature]


def feature_centre(instrument: Instrument, feature: str) -> float:
    """The mean wavenumber of a feature's transitions, weighted by their strengths at 1000 K."""
    own, species = transitions_of(instrument, feature), instrument.lines.species
    weights = [float(LineSet(species, (line,)).strengths(1000.0)[0]) for line in own]
    return float(np.average([line.wavenumber for line in own], weights=weights))


def lines_around(
    instrument: Instrument, settings: ScanSettings, feature: str, span: tuple[float, float]
) -> tuple[Lines, list[Lines]]:
    """The absorber's lines that show within `span` of a feature, and those of each other gas."""
    species, centre = instrument.lines.species, feature_centre(instrument, feature)
    listed, tolerances = settings.lines, Tolerances()
    if listed is None:
        listed, tolerances = typical_lines(instrument), Tolerances(width=0.35, shift=1.0)
    by_species: dict[str, list[SpectralLine]] = {}
    for line in listed:
        if span[0] - 100 < line.wavenumber - centre < span[1] + 100:
            by_species.setdefault(line.species.upper(), []).append(line)
    lines = by_species.pop(species.upper(), [])
    own = _own_lines(lines, LineSet(species, tuple(transitions_of(instrument, feature))))

    def gather(lines: Sequence[SpectralLine], own: Flags) -> Lines:
        keep = _showing(lines, own, centre + np.array(span), instrument.pressure_atm)
        return Lines([lines[i] for i in keep], own[keep], centre, settings.resolution, tolerances)

    others = [gather(other, np.zeros(len(other), bool)) for other in by_species.values()]
    return gather(lines, own), others


def typical_lines(instrument: Instrument) -> tuple[SpectralLine, ...]:
    """The instrument's own transitions with typical widths, for want of a line list."""
    species = instrument.lines.species
    shape = typical_shape(species)
    return tuple(
        SpectralLine(species, t.isotopologue, t.wavenumber, t.strength, t.lower_energy, *shape)
        for t in instrument.lines.transitions
    )


def _own_lines(lines: Sequence[SpectralLine], feature: LineSet) -> Flags:
    """The lines of the list that make up a feature.

    Each transition takes the line most like it. One that stands for several lines, as papers often
    give them, then takes those too, for as long as that brings the strengths closer.
    """
    name, own = feature.features[0], np.zeros(len(lines), bool)
    wavenumber, strength, energy = np.array([line[2:5] for line in lines]).reshape(-1, 3).T
    near = own.copy()
    for line in feature.transitions:
        apart = np.abs(wavenumber - line.wavenumber) / _SAME_PLACE
        unlike = np.abs(energy - line.lower_energy) / 150
        near |= (candidates := (apart <= 1) & (unlike <= 1))
        if (candidates := candidates & ~own).any():
            distance = 3 * apart + unlike + np.abs(np.log(strength / line.strength))
            own[np.where(candidates, distance, np.inf).argmin()] = True
    if not own.any():
        first = feature.transitions[0]
        raise UserError(
            f"[scans]: the line list has no {feature.species} line for feature {name}, near "
            f"{first.wavenumber:.3f} cm⁻¹ with a lower energy of {first.lower_energy:.0f}; check "
            "line_list's species and range, and the feature's wavenumber and energy"
        )
    wanted, strengths = feature.strengths(1000.0)[0], np.zeros(len(lines))
    strengths[near] = line_strengths(list(compress(lines, near)), np.array([1e3]))[0]
    for spare in np.argsort(-strengths)[: near.sum()]:
        lacking = wanted - strengths[own].sum()
        if lacking > 0.1 * wanted and strengths[spare] < 1.5 * lacking:
            own[spare] = True
    if not 0.5 < (ratio := strengths[own].sum() / wanted) < 2:
        raise UserError(
            f"[scans]: the line list makes feature {name} {ratio:.3g} times as strong at 1000 K as "
            "[lines] does; check that line_list is the right list, and the feature's strength"
        )
    return own


def _showing(
    lines: Sequence[SpectralLine], own: Flags, span: np.ndarray, pressure_atm: float
) -> np.ndarray:
    """Indices of the lines that matter most, by their peak or their wing within the span."""
    wavenumber, width = np.array([(line.wavenumber, line.air_width) for line in lines]).T
    beyond = np.maximum(span[0] - wavenumber, wavenumber - span[1]).clip(0)
    strengths = line_strengths(lines, _KELVINS)
    heights = strengths / (1 + (beyond / (0.02 + 2 * pressure_atm * width)) ** 2)
    scale = np.maximum(strengths @ own, (0.3 if own.any() else 1) * heights.max(axis=1))
    weight = np.where(own, np.inf, (heights / scale[:, None]).max(axis=0))
    order = np.argsort(-weight, kind="stable")[: max(MOST_LINES, own.sum())]
    return np.sort(order[weight[order] >= _FAINTEST])
