"""Flames for round burners, centre bodies and leaks, and what such rigs do to any flame."""

import math

import numpy as np
from scipy.ndimage import distance_transform_edt

from sim_device.phantoms import Fields, Phantom
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument

_BOUNDARY_LAYER = 0.05  # of the grid's width
_DWELL_S = 0.04  # of a traversed beam at each position


def _jet(radius: Floats) -> Fields:
    sheet = np.exp(-((radius**2 - 0.09) ** 2) / 0.06 / (0.5 + 4 * radius**2))
    return 400 + 1450 * sheet, 0.012 + 0.15 * sheet


def round_jet(u: Floats, v: Floats, time_s: float) -> Fields:
    """A steady, round jet flame, which is hottest in a ring about its fuel-rich core."""
    return _jet(np.hypot(u, v))


def puffing(u: Floats, v: Floats, time_s: float) -> Fields:
    """That flame, a little off the middle, swelling twice a second."""
    return _jet(np.hypot(u, v - 0.04) / (1 + 0.12 * math.sin(4 * math.pi * time_s)))


def annulus(u: Floats, v: Floats, time_s: float) -> Fields:
    """A ring of flame about a centre body, with a hot streak that goes round in four seconds."""
    ring = np.exp(-((np.hypot(u, v) - 0.62) ** 2) / (2 * 0.2**2))
    streak = np.exp(2 * (np.cos(np.arctan2(v, u) - math.pi * time_s / 2) - 1))
    return 700 + (750 + 500 * streak) * ring, 0.04 + (0.07 + 0.04 * streak) * ring


def leak(u: Floats, v: Floats, time_s: float) -> Fields:
    """Up to 200 ppm in a plume that swings in a draught, over 2 ppm in room air."""
    angle = 0.4 + 0.35 * math.sin(math.pi * time_s / 4)
    u, v, cos, sin = u + 0.45, v + 0.25, math.cos(angle), math.sin(angle)
    along, across = u * cos + v * sin, v * cos - u * sin
    width = 0.13 + 0.2 * along.clip(0)
    plume = 0.13 / width * np.exp(-(across**2 + along.clip(max=0) ** 2) / (2 * width**2))
    return 296 + 0 * u, 2e-6 + 2e-4 * plume * np.exp(-(along.clip(0) ** 2))


# Each with the time after which it repeats, or None if it is steady.
RIG_PHANTOMS: dict[str, tuple[Phantom, float | None]] = {
    "round": (round_jet, None),
    "puffing": (puffing, 0.5),
    "annulus": (annulus, 4.0),
    "leak": (leak, 8.0),
}


def usual_phantom(instrument: Instrument) -> str:
    """The one that suits an instrument, where none is named."""
    steady = instrument.settings.beams.traversed
    if instrument.lines.unit == "ppm m":
        return "leak"
    if instrument.kind == "axial":
        return "round" if steady else "puffing"
    if steady:
        return "gaussians"
    return "annulus" if instrument.grid.inner_radius_cm else "swirl"


class KnownTemperatures:
    """Makes a flame keep to the temperatures that its instrument file calls known.

    The gas takes a known temperature whole, and a wall's through a boundary layer.
    """

    def __init__(self, instrument: Instrument, refine: int) -> None:
        grid, walls = instrument.grid, instrument.wall_temperature_K
        self._known, self._share = None, np.ones(())
        if instrument.known_temperature_K is not None:
            self._known = instrument.known_temperature_K.repeat(refine, 0).repeat(refine, 1)
        elif walls is not None:
            walls = walls.repeat(refine, 0).repeat(refine, 1)
            sampling = np.array(grid.pixel_cm[::-1]) / refine
            away_cm, nearest = distance_transform_edt(np.isnan(walls), sampling, True, True)
            self._known = walls[tuple(nearest)]
            self._share = np.exp(-((away_cm / (_BOUNDARY_LAYER * max(grid.extent_cm))) ** 2))

    def __call__(self, fields: Fields) -> Fields:
        temperature, fraction = fields
        if self._known is None:
            return fields
        return temperature + self._share * (self._known - temperature), fraction


def at_one_position(readings: Floats, tick: int, rate: float) -> Floats:
    """What a traversed beam reads: one position after another, and NaN for the rest."""
    position = tick // max(1, round(_DWELL_S * rate)) % readings.shape[1]
    return np.where(np.arange(readings.shape[1]) == position, readings, np.nan)
