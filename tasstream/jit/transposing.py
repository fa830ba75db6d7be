"""From four rows of numbers to four numbers side by side."""

from typing import Any

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import Float32Array
from tasstream.jit.simd import LANES, interleave, load, store


@inner_kernel
def store_side_by_side(out: Float32Array, row: int, a: Any, b: Any, c: Any, d: Any) -> None:
    """Write four vectors to the four columns of `out`, from that row on."""
    (a, b), (c, d) = interleave(a, c), interleave(b, d)
    (a, b), (c, d) = interleave(a, c), interleave(b, d)
    store(out, 4 * row, a)
    store(out, 4 * row + LANES, b)
    store(out, 4 * row + 2 * LANES, c)
    store(out, 4 * row + 3 * LANES, d)


@inner_kernel
def transpose_four(rows: Float32Array, out: Float32Array) -> None:
    """From [4, n] to [n, 4], where n is a multiple of `LANES`."""
    n = len(out)
    for i in range(0, n, LANES):
        a, b, c, d = load(rows, i), load(rows, n + i), load(rows, 2 * n + i), load(rows, 3 * n + i)
        store_side_by_side(out, i, a, b, c, d)
