"""What compiled kernels are built from: SIMD types, padded grids, compiling and caching."""
