"""The streaming solver: numba kernels, each beside the class that owns its arrays."""
