"""The pixels on which fields are reconstructed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tasstream.model.arrays import Flags, Floats


@dataclass(frozen=True)
class Grid:
    """A rectangle of pixels; row 0 is the lowest y and column 0 the lowest x.

    With `radius_cm`, the region is the pixels whose centres lie that near the rectangle's middle.
    """

    shape: tuple[int, int]
    x_cm: tuple[float, float]
    y_cm: tuple[float, float]
    radius_cm: float | None = None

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
        """[ny, nx], true for the pixels that are reconstructed."""
        if self.radius_cm is None:
            return np.ones(self.shape, dtype=bool)
        x, y = self.centres_cm()
        inside: Flags = np.hypot(x - self.middle_cm[0], y - self.middle_cm[1]) <= self.radius_cm
        return inside
