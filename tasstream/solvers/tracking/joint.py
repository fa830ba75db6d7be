"""The one-step problem: Gauss-Newton steps in T and X under stage 1's prior, with no stage 2."""

import numpy as np

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import Float32Array, Layout
from tasstream.solvers.tracking.sup_dpa import DRIEST, region_sum


@inner_kernel
def move_jointly(
    layout: Layout,
    change: Float32Array,
    sensitivities: Float32Array,
    x_max: float,
    fields: Float32Array,
) -> None:
    """Move `fields` by stage 1's `change`."""
    driest = DRIEST * region_sum(fields[1], layout) / region_sum(layout.pixel, layout)
    for i in range(layout.first, layout.end):
        dx, by_x = change[0, i], 0.0
        for band in range(len(sensitivities)):
            by_x += sensitivities[band, i] * dx / len(sensitivities)
        # The readings are linear in the coefficients, so y makes up for their curvature in x.
        gain = max(1 + by_x + change[1, i], 0.2) * np.exp(-min(max(by_x, -2.0), 2.0))
        fields[0, i] = min(max(fields[0, i] + dx, 0.0), x_max) * layout.pixel[i]
        fields[1, i] = min(max(fields[1, i] * gain, driest), 1.0) * layout.pixel[i]
