"""Instruments that need no file."""

import math
from typing import Any

from tasstream.config.scan_preset import two_lasers

# Near-infrared H2-16O transitions, from HITRAN 2016 (Gordon et al., JQSRT 203, 2017):
# feature -> (wavenumber in cm⁻¹, S(296 K) in cm/molecule, lower-state energy in cm⁻¹).
_WATER = {
    "7306.75": [(7306.73977, 1.01e-21, 325.3479), (7306.7521, 1.8e-20, 79.4964)],
    "7161.41": [(7161.4101, 1.17e-20, 224.8384)],
    "7393.85": [(7393.84558, 2.08e-21, 744.1626)],
    "7429.72": [(7429.7208, 1.83e-22, 982.9116)],
    "7185.60": [(7185.596571, 1.977e-22, 1045.0583), (7185.5973, 5.931e-22, 1045.0578)],
    "7179.75": [
        (7179.7472, 3.369e-24, 1411.6113),
        (7179.7524, 1.698e-22, 1216.1944),
        (7179.753363, 5.667e-23, 1216.1897),
    ],
    "7450.93": [(7450.9322, 2.17e-23, 1690.6636)],
    "7444.36": [
        (7444.3518, 2.18e-23, 1774.7503),
        (7444.368159, 6.207e-24, 1806.6701),
        (7444.3706, 1.863e-23, 1806.6694),
    ],
    "7153.74": [(7153.7208, 8.75e-26, 2552.8797), (7153.7488, 2.59e-25, 2552.8572)],
    "6807.83": [(6807.833297, 6.175e-27, 3319.4471), (6807.8345, 1.852e-26, 3319.4457)],
}
_SQUARE = {"shape": [40, 40], "x_cm": [-5.0, 5.0], "y_cm": [-5.0, 5.0]}


def water_lines(*features: str) -> dict[str, Any]:
    """A `[lines]` table with the named water features, or with all ten."""
    rows = [[name, *line] for name in features or _WATER for line in _WATER[name]]
    return {"species": "H2O", "transitions": rows}


def _chords_round_a_body(views: int, offsets_cm: list[float], radius_cm: float) -> list[Any]:
    """Parallel views from wall to wall of a round duct, on both sides of its middle."""
    segments = []
    for view in range(views):
        cos, sin = math.cos(math.pi * view / views), math.sin(math.pi * view / views)
        for offset in sorted([*offsets_cm, *(-offset for offset in offsets_cm)]):
            half = math.sqrt(radius_cm**2 - offset**2)
            ends = [(s * cos - offset * sin, s * sin + offset * cos) for s in (-half, half)]
            segments.append([round(cm, 3) for end in ends for cm in end])
    return segments


TOMOGRAPHS: dict[str, dict[str, Any]] = {
    "paper": {
        "name": "paper",
        "grid": _SQUARE,
        "beams": {"parallel": {"angles_deg": [0, 45, 90, 135], "per_view": 40}},
        "lines": water_lines(),
    },
    "two-line": {
        "name": "two-line",
        "grid": _SQUARE,
        "beams": {"parallel": {"angles_deg": [0, 45, 90, 135], "per_view": 8}},
        "lines": water_lines("7185.60", "7444.36"),
    },
    "fan": {
        "name": "fan",
        "grid": {**_SQUARE, "radius_cm": 5.0},
        "beams": {"fan": {"angles_deg": [0, 72, 144, 216, 288], "per_view": 24}},
        "lines": water_lines("7161.41", "7185.60", "7444.36", "6807.83"),
    },
}
PRESETS: dict[str, dict[str, Any]] = TOMOGRAPHS | {
    "scans": {**TOMOGRAPHS["two-line"], "name": "scans", "scans": two_lasers()},
    "axial": {
        "name": "axial",
        "grid": {**_SQUARE, "symmetry": "axial"},
        "beams": {"parallel": {"angles_deg": [0], "per_view": 32}},
        "lines": water_lines("7185.60", "7444.36"),
    },
    "traverse": {
        "name": "traverse",
        "grid": {**_SQUARE, "radius_cm": 5.0, "symmetry": "axial"},
        "beams": {"parallel": {"angles_deg": [0], "per_view": 25}, "traversed": True},
        "lines": water_lines("7185.60", "7444.36"),
    },
    "one-line": {
        **TOMOGRAPHS["paper"],
        "name": "one-line",
        "lines": water_lines("7185.60"),
        "solver": {"known_temperature_K": 1000.0},
    },
    "leak": {
        "name": "leak",
        "grid": {"shape": [30, 40], "x_cm": [0.0, 800.0], "y_cm": [0.0, 600.0]},
        "beams": {"parallel": {"angles_deg": [0, 45, 90, 135], "per_view": 16}},
        "lines": {"species": "CH4", "unit": "ppm m"},
    },
    "annular": {
        "name": "annular",
        "grid": {
            **_SQUARE,
            "radius_cm": 5.0,
            "inner_radius_cm": 1.5,
            "wall_temperature_K": 600.0,
            "solid_temperature_K": 900.0,
        },
        "beams": {"segments": _chords_round_a_body(8, [1.8, 2.35, 2.9, 3.45, 4.0, 4.55], 5.0)},
        "lines": water_lines("7393.85", "7185.60", "7444.36", "6807.83"),
    },
    "one-beam": {
        "name": "one-beam",
        "beams": {"path_cm": [10.0]},
        "lines": water_lines("7185.60", "7444.36"),
    },
}
