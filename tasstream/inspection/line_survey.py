"""The strongest blends in a line list, to choose features from."""

from itertools import islice
from pathlib import Path

import numpy as np

from tasstream.config import hitran
from tasstream.errors import UserError
from tasstream.model.spectroscopy import Transition

MAX_SURVEYED_LINES = 300_000


def strongest_blends(
    path: Path,
    species: str,
    span: tuple[float, float],
    temperature_K: float,
    blend_width: float,
    count: int,
) -> list[Transition]:
    """Blends around the strongest lines at a temperature, in order of wavenumber."""
    found = hitran.read_species(path, species, [span])
    usable = (line for line in found if hitran.is_usable(line))
    lines = sorted(islice(usable, MAX_SURVEYED_LINES + 1), key=lambda line: line.wavenumber)
    if len(lines) > MAX_SURVEYED_LINES:
        raise UserError(f"{path}: over {MAX_SURVEYED_LINES} lines to compare; narrow --between")
    if not lines:
        raise UserError(f"{path}: holds no {species} lines there; check --species and --between")
    wavenumbers = np.array([line.wavenumber for line in lines])
    strengths = hitran.line_strengths(species, lines, np.array([temperature_K]))[:, 0]
    free = np.ones(len(lines), dtype=bool)
    blends: dict[float, list[Transition]] = {}
    for index in np.argsort(-strengths):
        if free[index] and len(blends) < count:
            centre = round(float(wavenumbers[index]), 2 if blend_width >= 0.05 else 6)
            gaps = np.abs(wavenumbers - centre)
            near = [lines[i] for i in np.flatnonzero(gaps <= max(blend_width / 2, gaps[index]))]
            blends[centre] = hitran.as_blend(hitran.feature_name(centre), species, near)
            free &= gaps > blend_width
    return [line for centre in sorted(blends) for line in blends[centre]]
