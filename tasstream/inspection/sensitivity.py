"""What the features can tell of temperature."""

from collections import Counter
from itertools import combinations

import numpy as np

from tasstream.inspection.air import ROOM_FRACTIONS
from tasstream.inspection.air import ambient as ambient
from tasstream.inspection.report import Section, align
from tasstream.inspection.species import foreign_lines
from tasstream.model.arrays import Floats
from tasstream.model.calibration import FLAME_FRACTION as FLAME_FRACTION
from tasstream.model.calibration import FLAME_K as FLAME_K
from tasstream.model.instrument import Instrument
from tasstream.model.spectroscopy import REFERENCE_K, LineSet

ROOM_FRACTION = ROOM_FRACTIONS["H2O"]
NOISE = 0.01  # of each reading
NOISE_FLOOR = 0.001  # of the strongest feature's reading
USABLE_ERROR = 0.03
_WIDE_BLEND = 1.0  # cm⁻¹


def slopes(lines: LineSet, temperature_K: Floats) -> Floats:
    """d ln S / d ln T, as [features, temperatures]."""
    above, below = (np.log(lines.strengths(temperature_K * k) + 1e-300) for k in (1.01, 1 / 1.01))
    slope: Floats = (above - below) / (2 * np.log(1.01))
    return slope


def temperature_error(lines: LineSet, temperature_K: Floats) -> Floats:
    """The relative error in T of a uniform gas of unknown mole fraction, at the noise above."""
    strengths, slope = lines.strengths(temperature_K) + 1e-300, slopes(lines, temperature_K)
    shares = (strengths / strengths.max(axis=0)) ** 2
    weights = shares / (NOISE**2 * shares + NOISE_FLOOR**2)
    spread = slope - np.average(slope, axis=0, weights=weights)
    error: Floats = ((weights * spread**2).sum(axis=0) + 1e-12) ** -0.5
    return error


def feature_table(lines: LineSet, temperatures_K: Floats) -> list[str]:
    sizes = Counter(line.feature for line in lines.transitions)
    rows = [["feature", "lines", "E″ cm⁻¹", *(f"S({t:.0f} K)" for t in temperatures_K)]]
    strengths = lines.strengths(temperatures_K)
    for name, energy, row in zip(lines.features, lines.energies, strengths, strict=True):
        rows.append([name, str(sizes[name]), f"{energy:.0f}", *(f"{s:.2e}" for s in row)])
    return align(rows)


def sensitivity(instrument: Instrument) -> Section:
    lines = instrument.lines
    shown_K = np.array([REFERENCE_K, 1000, FLAME_K, 2000])
    if not lines.transitions:
        return Section("Line sensitivity", ["the meter has done the spectroscopy itself"])
    title = f"Line sensitivity ({lines.species}; S in cm⁻² atm⁻¹)"
    if instrument.known_temperature_K is not None:
        known = np.array([instrument.known_temperature_K[instrument.grid.region].mean()])
        shift = np.abs(slopes(lines, known)).max()
        fact = f"an error of 1% in the known temperature moves the mole fraction by {shift:.1f}%"
        doubts = foreign_lines(lines) + _doubtful_lines(lines, known)
        return Section(title, [*feature_table(lines, known), fact], doubts)
    errors = temperature_error(lines, shown_K[1:]) * shown_K[1:]
    quoted = ", ".join(f"{e:.0f} K at {t:.0f} K" for e, t in zip(errors, shown_K[1:], strict=True))
    facts = [
        *feature_table(lines, shown_K),
        f"{NOISE:.0%} noise moves a path's temperature by {quoted}",
    ]
    section = Section(title, facts)
    low, high = instrument.settings.solver.temperature_K
    span = np.linspace(low, high, 326)
    usable = span[temperature_error(lines, span) < USABLE_ERROR]
    if usable.size:
        facts.append(
            f"usable from {usable[0]:.0f} to {usable[-1]:.0f} K, where that error is under "
            f"{USABLE_ERROR:.0%}"
        )
    if usable.size < len(span) / 3:
        section.warnings.append(
            f"these features give temperature to {USABLE_ERROR:.0%} over little of the "
            f"{low:.0f} to {high:.0f} K that [solver] temperature_K allows. For a flame, use "
            "features of like strength whose lower energies differ by 700 cm⁻¹ or more."
        )
    section.warnings += foreign_lines(lines) + _doubtful_lines(lines, span)
    return section


def _doubtful_lines(lines: LineSet, span_K: Floats) -> list[str]:
    warnings = []
    strengths = lines.strengths(span_K) + 1e-300
    shares = (strengths / strengths.max(axis=0)).max(axis=1)
    centres = {}
    for name, share in zip(lines.features, shares, strict=True):
        blend = [line for line in lines.transitions if line.feature == name]
        wavenumbers = [line.wavenumber for line in blend]
        centres[name] = max(blend, key=lambda line: line.strength).wavenumber
        if share < NOISE_FLOOR:
            warnings.append(
                f"feature {name!r} is under {NOISE_FLOOR:.1%} of the strongest at every "
                "temperature. Check the exponent of its strength."
            )
        if np.ptp(wavenumbers) > _WIDE_BLEND:
            warnings.append(
                f"the lines of feature {name!r} span {np.ptp(wavenumbers):.3g} cm⁻¹, and are "
                "summed as one. If they are measured apart, give them different names."
            )
        if len(set(blend)) < len(blend):
            warnings.append(f"feature {name!r} lists a line twice, so it counts twice. Remove one.")
        if _names_another_wavenumber(name, centres[name]):
            warnings.append(
                f"feature {name!r} lies at {centres[name]:g} cm⁻¹. Are the name and the columns "
                "right?"
            )
    for first, second in combinations(centres, 2):
        if abs(centres[first] - centres[second]) < 0.01:
            warnings.append(
                f"features {first!r} and {second!r} lie within 0.01 cm⁻¹, too near to be measured "
                "apart. If they are one blend, give their rows the same name."
            )
    return warnings


def _names_another_wavenumber(name: str, wavenumber: float) -> bool:
    """A name may be a count, a wavenumber or a wavelength in nm."""
    try:
        number = float(name)
    except ValueError:
        return False
    return number > 500 and min(abs(number - wavenumber), abs(number - 1e7 / wavenumber)) > 2
