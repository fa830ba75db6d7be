"""What compiled kernels are built from: SIMD types, padded grids, compiling and caching."""

from numba.core import event

from tasstream.jit.progress import CompileProgress

event.register("numba:compile", CompileProgress())
