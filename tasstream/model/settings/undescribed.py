"""Rigs that an instrument file cannot describe, and the nearest thing that it can."""

import re
from typing import Any, NamedTuple


class Undescribed(NamedTuple):
    rig: str
    nearest: str


THREE_DIMENSIONS = Undescribed(
    "a rig in three dimensions",
    "one instrument file for each plane of beams; `tasstream serve` takes several",
)
SEVERAL_SPECIES = Undescribed(
    "a rig with several species in one frame",
    "one instrument file and one stream for each species; `tasstream serve` takes several",
)
FOLDED = Undescribed(
    "a beam that mirrors fold along several paths",
    "one straight beam along the middle of its passes, with its readings divided by their number",
)
MOVING = Undescribed(
    "a rig whose beams move freely",
    "a list of every position as a beam of its own, with traversed = true under [beams]",
)
OTHER_SYMMETRY = Undescribed(
    "a symmetry other than axial",
    'symmetry = "axial" for a round flame, or else no symmetry and three or more views',
)
UNEVEN_PRESSURE = Undescribed(
    "a pressure that varies across the region",
    "its mean as pressure_atm; the mole fraction is then the partial pressure over that mean",
)
OTHER_SIGNAL = Undescribed(
    "a rig whose readings are harmonic (2f/1f), peak or emission signals",
    'integrated absorbance in cm⁻¹, raw direct-absorption scans under [scans], or unit = "ppm m"',
)

# Keys that people try for such rigs, in any of the tables that describe geometry and light.
_KEYS = {
    r"z[01]?(_cm)?|planes?|heights?_cm|nz": THREE_DIMENSIONS,
    r"mirrors?|passes|multi_?pass|reflections?|folded|retro_?reflectors?": FOLDED,
    r"rotat\w+|rpm|moving|sweep\w*": MOVING,
    r"pressure_(file|map|field)": UNEVEN_PRESSURE,
    r"wms|harmonics?|modulation\w*|emission": OTHER_SIGNAL,
}


def cannot_describe(case: Undescribed) -> str:
    return f"{case.rig} cannot be described; the nearest thing is {case.nearest}"


def find_undescribed(tables: dict[str, Any]) -> Undescribed | None:
    """What the unchecked tables of an instrument file ask for, if it is such a rig."""
    grid, beams, lines = (
        table if isinstance(table := tables.get(name), dict) else {}
        for name in ("grid", "beams", "lines")
    )
    for key in (*tables, *grid, *beams, *lines):
        for pattern, case in _KEYS.items():
            if re.fullmatch(pattern, str(key)):
                return case
    segments = beams.get("segments")
    longest = max(map(_length, segments), default=0) if isinstance(segments, list) else 0
    if _length(grid.get("shape")) == 3:
        return THREE_DIMENSIONS
    if longest == 6:  # two points in space, or three in the plane
        return Undescribed(
            f"{THREE_DIMENSIONS.rig}, or {FOLDED.rig},",
            f"{THREE_DIMENSIONS.nearest}. Or it is {FOLDED.nearest}",
        )
    if longest > 6 and longest % 2 == 0:
        return FOLDED
    if _length(lines.get("species")) > 1 or _length(tables.get("lines")) > 1:
        return SEVERAL_SPECIES
    if _length(tables.get("pressure_atm")) > 1:
        return UNEVEN_PRESSURE
    if isinstance(symmetry := grid.get("symmetry"), str) and symmetry != "axial":
        return OTHER_SYMMETRY
    if re.search(r"2f|wms|peak|emission", str(lines.get("unit")), re.IGNORECASE):
        return OTHER_SIGNAL
    return None


def _length(value: object) -> int:
    return len(value) if isinstance(value, list | tuple) else 0
