"""The pixels on which fields are reconstructed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.model.arrays import Flags, Floats

GAS, SOLID, OUTSIDE = ".", "#", "-"  # the marks in a mask

Polygon = Sequence[tuple[float, float]]  # corners, as x and y in cm


@dataclass(frozen=True)
class Grid:
    """A rectangle of pixels; row 0 is the lowest y and column 0 the lowest x.

    The region is the pixels whose centres lie within `radius_cm` of the rectangle's middle, within
    `outline_cm` and on the gas of `mask`, and in no solid. Solids are the disc of `inner_radius_cm`
    about the middle, the polygons of `solids_cm`, and what `mask` marks so.
    """

    shape: tuple[int, int]
    x_cm: tuple[float, float]
    y_cm: tuple[float, float]
    radius_cm: float | None = None
    inner_radius_cm: float | None = None
    outline_cm: Polygon | None = None
    solids_cm: Sequence[Polygon] | None = None
    mask: Sequence[str] | None = None  # a text a row, a mark a pixel; stretched over the rectangle

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def middle_cm(self) -> tuple[float, float]:
        return sum(self.x_cm) / 2, sum(self.y_cm) / 2

    @property
    def extent_cm(self) -> tuple[float, float]:
        """Width and height of the rectangle."""
        return self.x_cm[1] - self.x_cm[0], self.y_cm[1] - self.y_cm[0]

    @property
    def pixel_cm(self) -> tuple[float, float]:
        """Width and height of a pixel."""
        return self.extent_cm[0] / self.shape[1], self.extent_cm[1] / self.shape[0]

    @property
    def x_centres_cm(self) -> Floats:
        return self.x_cm[0] + (np.arange(self.shape[1]) + 0.5) * self.pixel_cm[0]

    @property
    def y_centres_cm(self) -> Floats:
        return self.y_cm[0] + (np.arange(self.shape[0]) + 0.5) * self.pixel_cm[1]

    def centres_cm(self) -> tuple[Floats, Floats]:
        """x and y of every pixel's centre, each [ny, nx]."""
        x, y = np.meshgrid(self.x_centres_cm, self.y_centres_cm)
        return x, y

    @cached_property
    def region(self) -> Flags:
        """[ny, nx], true for the pixels that are reconstructed: the gas."""
        inside = ~self.solid
        if self.radius_cm is not None:
            inside &= self.radii_cm <= self.radius_cm
        if self.outline_cm is not None:
            inside &= self.within(self.outline_cm)
        if self.mask is not None:
            inside &= self._marked(self.mask, GAS)
        return inside

    @cached_property
    def solid(self) -> Flags:
        """[ny, nx], true for the pixels of solid bodies, which no light should cross."""
        solid = self.radii_cm < (self.inner_radius_cm or 0)
        for polygon in self.solids_cm or ():
            solid |= self.within(polygon)
        if self.mask is not None:
            solid |= self._marked(self.mask, SOLID)
        return solid

    @cached_property
    def radii_cm(self) -> Floats:
        """[ny, nx]: from the rectangle's middle to each pixel's centre."""
        x, y = self.centres_cm()
        radii: Floats = np.hypot(x - self.middle_cm[0], y - self.middle_cm[1])
        return radii

    def within(self, polygon: Polygon) -> Flags:
        """[ny, nx], true where a ray from the pixel's centre crosses an odd number of sides."""
        x, y = self.x_centres_cm, self.y_centres_cm[:, None]
        inside = np.zeros(self.shape, bool)
        for (x0, y0), (x1, y1) in pairwise([*polygon, polygon[0]]):
            if y0 != y1:
                inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
        return inside

    def _marked(self, mask: Sequence[str], mark: str) -> Flags:
        return resample(np.array([list(row) for row in mask]) == mark, self.shape)


def resample(image: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
    """An image's values at the centres of `shape` pixels that cover the same rectangle."""
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for old, new in zip(image.shape, shape, strict=True)
    )
    return np.asarray(image[np.ix_(rows, columns)])
