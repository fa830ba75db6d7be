"""Lines that cannot belong to the species that they are listed under."""

import math

from tasstream.config.presets import water_lines
from tasstream.model.spectroscopy import C2_CM_K, REFERENCE_K, LineSet, Transition

# Overtones weaken as they rise. From each wavenumber (cm⁻¹) up, no line of the species is much
# stronger at 296 K than this (cm/molecule), in round figures.
_STRONGEST = {
    "CO2": {0: 4e-18, 2500: 6e-20, 3900: 2e-21, 5300: 7e-23, 7050: 2e-24},
    "CO": {0: 5e-19, 2400: 4e-21, 4500: 3e-23, 6500: 2e-25},
    "O2": {0: 2e-23},
}
_HOT_LINES = 1000.0  # times stronger than that may be a line whose lower state is fully populated
_SAME_WAVENUMBER, _SAME_ENERGY = 0.05, 1.0  # cm⁻¹


def foreign_lines(lines: LineSet) -> list[str]:
    """A warning, if there is cause for one. The wrong species brings the wrong partition sum."""
    species = lines.species.upper()
    if species == "H2O":
        return []
    if names := _features(lines, [_is_water(line) for line in lines.transitions]):
        return [
            f"the lines of {names} are water's, but [lines] says species = {lines.species!r}, "
            'which gives wrong mole fractions. Set species = "H2O", or list the right lines.'
        ]
    if names := _features(lines, [_too_strong(line, species) for line in lines.transitions]):
        return [
            f"the lines of {names} are far stronger than any that {lines.species} has at such "
            "wavenumbers. Are they water's? Check species under [lines], and that strengths are "
            "S(296 K) in cm/molecule."
        ]
    return []


def _features(lines: LineSet, chosen: list[bool]) -> str:
    names = {line.feature for line, hit in zip(lines.transitions, chosen, strict=True) if hit}
    listed = ", ".join(repr(name) for name in lines.features if name in names)
    return listed and f"feature{'s' * (len(names) > 1)} {listed}"


def _is_water(line: Transition) -> bool:
    return any(
        abs(line.wavenumber - wavenumber) < _SAME_WAVENUMBER
        and abs(line.lower_energy - energy) < _SAME_ENERGY
        for _, wavenumber, _, energy in water_lines()["transitions"]
    )


def _too_strong(line: Transition, species: str) -> bool:
    """Hot lines are faint at 296 K only for their lower state's population, so that is undone."""
    ceilings = [most for low, most in _STRONGEST.get(species, {}).items() if low <= line.wavenumber]
    populated = line.strength * math.exp(C2_CM_K * line.lower_energy / REFERENCE_K)
    return bool(ceilings) and populated > _HOT_LINES * ceilings[-1]
