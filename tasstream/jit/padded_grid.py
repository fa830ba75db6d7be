"""Fields as flat, padded float32 arrays, so that a stencil is a loop without edge cases.

One such array is a plane. Kernels step through it a vector at a time, from `first` to `end`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tasstream.jit.simd import LANES
from tasstream.model.arrays import Flags

Float32Array = NDArray[np.float32]


class Layout(NamedTuple):
    """What a kernel needs of a `PaddedGrid`. The masks are planes of 0 and 1."""

    first: int  # where the first pixel stands
    end: int  # of the last row
    stride: int  # from one row to the next
    pixel: Float32Array  # the pixel is in the region,
    right: Float32Array  # and so is its neighbour to the right,
    up: Float32Array  # or its neighbour above,
    cell: Float32Array  # or the whole 2 × 2 cell of which it is the lower left corner


def aligned_zeros(*shape: int, dtype: type = np.float32) -> NDArray[Any]:
    """Starting on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    memory: NDArray[Any] = np.zeros(size + 16, dtype)
    first = -memory.ctypes.data % 64 // memory.itemsize
    return memory[first : first + size].reshape(shape)


def round_up(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple


class PaddedGrid:
    """Pixel (row, column) stands at `first + row * stride + column`; margins hold zeros."""

    def __init__(self, region: Flags) -> None:
        self.shape = region.shape
        self.rows, self.stride = (round_up(n, 8) for n in region.shape)
        self.first = 2 * max(self.rows, self.stride) + 16
        self.end = self.first + self.rows * self.stride
        masks = self.new(4)
        pixel, right, up, cell = self.view(masks)
        pixel[:] = region
        right[:, :-1] = pixel[:, :-1] * pixel[:, 1:]
        up[:-1] = pixel[:-1] * pixel[1:]
        cell[:-1] = right[:-1] * right[1:]
        self.layout = Layout(self.first, self.end, self.stride, *masks)
        self.index = self.view(np.arange(self.end + self.first, dtype=np.uint32)).ravel()

    def new(self, *counts: int) -> Float32Array:
        """One plane of zeros, or an array of them."""
        return aligned_zeros(*counts, self.end + self.first)

    def view(self, planes: NDArray[Any]) -> NDArray[Any]:
        """The pixels of one plane or of several, as [..., ny, nx]."""
        rows = planes[..., self.first : self.end].reshape(*planes.shape[:-1], -1, self.stride)
        return rows[..., : self.shape[0], : self.shape[1]]

    def pad(self, maps: NDArray[Any]) -> Float32Array:
        """New planes that hold [..., ny, nx]."""
        planes = self.new(*maps.shape[:-2])
        self.view(planes)[:] = maps
        return planes
