"""From which directions beams pass each pixel. One direction cannot tell where the gas is."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from tasstream.model.arrays import Flags
from tasstream.model.instrument import Instrument

_SECTORS = 12  # of half a turn
_MOSTLY_LOST = 0.75  # of a sector's beams


class Directions:
    def __init__(self, instrument: Instrument) -> None:
        grid, (dx, dy) = instrument.grid, (instrument.beams[:, 2:] - instrument.beams[:, :2]).T
        sectors = np.round(np.arctan2(dy, dx) / np.pi * _SECTORS) % _SECTORS
        self._members = (sectors == np.arange(_SECTORS)[:, None]) * (instrument.inside_cm > 0) * 1.0
        self._most_lost = _MOSTLY_LOST * self._members.sum(axis=1)
        self._near = np.zeros((_SECTORS, *grid.shape), bool)
        for near, members in zip(self._near, self._members, strict=True):
            crossed = (instrument.paths.T @ members).reshape(grid.shape) > 0
            if crossed.any():
                gaps_cm = distance_transform_edt(~crossed, grid.pixel_cm[::-1])
                near[:] = gaps_cm <= 2 * instrument.reach_cm

    def lost_sectors(self, lost: Flags) -> tuple[int, ...]:
        """The directions in which nearly all beams are among the `lost`."""
        return tuple(np.flatnonzero(self._members @ lost > self._most_lost).tolist())

    def crossed_from_two_sides(self, lost_sectors: tuple[int, ...]) -> Flags:
        """[ny, nx]: beams pass near the pixel in two directions that are well apart."""
        near = self._near.copy()
        near[list(lost_sectors)] = False
        apart = [near & np.roll(near, turn, axis=0) for turn in range(2, _SECTORS // 2 + 1)]
        found: Flags = np.any(apart, axis=(0, 1))
        return found
