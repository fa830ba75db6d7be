"""Fields as flat, padded float32 arrays, so that a stencil is a loop without edge cases."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.jit.simd import LANES
from tasstream.model.arrays import Flags

Singles = NDArray[np.float32]
Layout = tuple[int, int, int]  # the first pixel, the end of the last row, and the stride

# Rows of `Planes.masks`: 1 where a pixel is in the region, and so is its neighbour to the right,
# its neighbour above, or the whole 2×2 cell that it is the lower left corner of.
PIXEL, RIGHT, UP, CELL = range(4)


def aligned_zeros(*shape: int) -> Singles:
    """Starting on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    room = np.zeros(size + 16, np.float32)
    first = -room.ctypes.data % 64 // 4
    return room[first : first + size].reshape(shape)


def round_up(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple


class Planes:
    """Pixel (row, column) stands at `first + row * stride + column`; margins hold zeros."""

    def __init__(self, region: Flags) -> None:
        self.shape = region.shape
        self.rows, self.stride = (round_up(n) for n in region.shape)
        self.first = 2 * max(self.rows, self.stride) + LANES
        self.end = self.first + self.rows * self.stride
        self.layout = (self.first, self.end, self.stride)
        self.masks = self.new(4)
        pixel, right, up, cell = self.view(self.masks)
        pixel[:] = region
        right[:, :-1] = pixel[:, :-1] * pixel[:, 1:]
        up[:-1] = pixel[:-1] * pixel[1:]
        cell[:-1] = right[:-1] * right[1:]
        self.index = self.view(np.arange(self.end + self.first, dtype=np.uint32)).ravel()

    def new(self, count: int) -> Singles:
        return aligned_zeros(count, self.end + self.first)

    def view(self, planes: NDArray[Any]) -> NDArray[Any]:
        """The pixels of one plane or of several, as [..., ny, nx]."""
        rows = planes[..., self.first : self.end].reshape(*planes.shape[:-1], -1, self.stride)
        return rows[..., : self.shape[0], : self.shape[1]]
