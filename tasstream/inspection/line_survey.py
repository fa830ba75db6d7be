"""The strongest blends in a line list, to choose features from."""

import logging
from itertools import islice
from pathlib import Path

import numpy as np

from tasstream.config import hitran
from tasstream.errors import UserError
from tasstream.model.spectroscopy import Transition

log = logging.getLogger(__name__)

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
    found = list(islice(hitran.read_species(path, species, [span]), MAX_SURVEYED_LINES + 1))
    lines = sorted(filter(hitran.is_usable, found), key=lambda line: line.wavenumber)
    unknown = [line for line in found if not hitran.is_usable(line)]
    if len(found) > MAX_SURVEYED_LINES:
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
            free &= gaps > blend_width
            name = hitran.feature_name(centre)
            others = [line for line in unknown if abs(line.wavenumber - centre) <= blend_width / 2]
            if hitran.has_unknown_energy(near + others):
                log.warning(
                    "%s: %s is left out: a line in it has no known lower energy, so its strength "
                    "in a flame is unknown",
                    path,
                    name,
                )
            else:
                blends[centre] = hitran.as_blend(name, species, near)
    if not blends:
        raise UserError(f"{path}: every blend there has a line of unknown lower energy")
    return [line for centre in sorted(blends) for line in blends[centre]]
