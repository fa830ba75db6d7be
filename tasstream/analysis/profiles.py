"""Reading maps between their pixels: at points, along a line, and round rings."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from tasstream.analysis.moments import ratio
from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.model.grid import Grid

Point = tuple[float, float]  # x and y in cm

_ROUNDING = 1e-9  # of a pixel


@dataclass(frozen=True, eq=False)
class Sampler:
    """Weighted means of pixels, one for each of some places."""

    weights: csr_array  # [places, pixels]; a row adds up to 1, or to 0 off the grid
    position_cm: Floats  # [places]: distance along the line, or radius

    def __call__(self, maps: Floats) -> Floats:
        """[..., ny, nx] to [..., places].

        Pixels that are NaN are left out, and a place that loses over half its weight so is NaN.
        Error bars are sampled like any map, since neighbouring pixels err together.
        """
        flat = np.ma.filled(maps, np.nan).reshape(-1, self.weights.shape[1]).T
        known = ~np.isnan(flat)
        weight = self.weights @ known
        means = ratio(self.weights @ np.where(known, flat, 0), weight * (weight > 0.5 - _ROUNDING))
        return means.T.reshape(*maps.shape[:-2], len(self.position_cm))


def at_points(grid: Grid, x_cm: Floats, y_cm: Floats) -> Sampler:
    """Bilinear interpolation. `position_cm` is the distance from the first point."""
    ny, nx = grid.shape
    columns = (x_cm - grid.x_cm[0]) / grid.pixel_cm[0]
    rows = (y_cm - grid.y_cm[0]) / grid.pixel_cm[1]
    inside = (abs(columns - nx / 2) <= nx / 2 + _ROUNDING) & (
        abs(rows - ny / 2) <= ny / 2 + _ROUNDING
    )
    across, left = np.modf((columns - 0.5).clip(0, nx - 1))
    up, low = np.modf((rows - 0.5).clip(0, ny - 1))
    pixels = [
        (low + above).clip(0, ny - 1) * nx + (left + beside).clip(0, nx - 1)
        for above in (0, 1)
        for beside in (0, 1)
    ]
    shares = [a * b * inside for a in (1 - up, up) for b in (1 - across, across)]
    places = np.tile(np.arange(len(x_cm)), 4)
    weights = csr_array(
        (np.concatenate(shares), (places, np.concatenate(pixels).astype(int))),
        shape=(len(x_cm), grid.size),
    )
    return Sampler(weights, np.hypot(x_cm - x_cm[0], y_cm - y_cm[0]))


def along_line(grid: Grid, start: Point, end: Point, points: int | None = None) -> Sampler:
    """By default, about a point a pixel."""
    length_cm = math.dist(start, end)
    if not 0 < length_cm < math.inf:
        raise UserError("a line needs two different ends, each x and y in cm")
    points = points or min(round(length_cm / min(grid.pixel_cm)), 4 * max(grid.shape)) + 1
    x_cm, y_cm = np.linspace(start, end, max(points, 2)).T
    sampler = at_points(grid, x_cm, y_cm)
    if not sampler.weights.sum():
        raise UserError(f"the line misses the grid; lay it within {_bounds(grid)}")
    return sampler


def round_rings(grid: Grid, centre: Point | None = None) -> Sampler:
    """The mean round circles a pixel apart, over the part of each that lies in the region."""
    centre = centre or grid.middle_cm
    pixel_at(grid, centre, in_region=False)
    x, y = grid.centres_cm()
    step_cm = min(grid.pixel_cm)
    farthest_cm = np.hypot(x - centre[0], y - centre[1])[grid.region].max()
    radii = step_cm * np.arange(int(farthest_cm / step_cm) + 1)
    turn = np.exp(2j * np.pi * (np.arange(spokes := 4 * max(grid.shape)) + 0.5) / spokes)
    around = np.outer(radii, turn).ravel()
    points = at_points(grid, centre[0] + around.real, centre[1] + around.imag).weights
    ring_of_point = np.arange(len(radii)).repeat(spokes)
    in_region = points @ grid.region.ravel() >= 0.5
    sums = csr_array((in_region.astype(float), (ring_of_point, np.arange(len(around))))) @ points
    sums = sums.multiply(grid.region.ravel())
    return Sampler(csr_array(sums.multiply(1 / sums.sum(1).clip(_ROUNDING)[:, None])), radii)


def pixel_at(grid: Grid, point: Point, *, in_region: bool = True) -> tuple[int, int]:
    """Row and column of the pixel that holds a point."""
    x, y = point
    if grid.x_cm[0] <= x <= grid.x_cm[1] and grid.y_cm[0] <= y <= grid.y_cm[1]:
        row, column = (
            min(cells - 1, int((value - low) * cells / (high - low)))
            for value, (low, high), cells in zip(
                (y, x), (grid.y_cm, grid.x_cm), grid.shape, strict=True
            )
        )
        if grid.region[row, column] or not in_region:
            return row, column
    raise UserError(
        f"({x:g}, {y:g}) cm lies outside the region; choose a place in the gas, within "
        f"{_bounds(grid)}"
    )


def _bounds(grid: Grid) -> str:
    (left, right), (bottom, top) = grid.x_cm, grid.y_cm
    return f"x from {left:g} to {right:g} cm and y from {bottom:g} to {top:g} cm"
