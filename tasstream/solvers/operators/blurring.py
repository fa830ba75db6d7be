"""Blurring a plane within its region."""

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import Float32Array, Layout
from tasstream.jit.simd import LANES, load, store


@inner_kernel
def blur(layout: Layout, plane: Float32Array, out: Float32Array) -> None:
    """Move each pixel most of the way to its neighbours' mean."""
    first, end, stride, _, right, up, _ = layout
    for i in range(first, end, LANES):
        here = load(plane, i)
        flow = (load(plane, i + 1) - here) * load(right, i)
        flow += (load(plane, i - 1) - here) * load(right, i - 1)
        flow += (load(plane, i + stride) - here) * load(up, i)
        flow += (load(plane, i - stride) - here) * load(up, i - stride)
        store(out, i, here + flow * 0.2)
