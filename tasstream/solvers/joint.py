"""The one-step problem: T and X fitted to the readings directly, with no stage 2."""

import numpy as np

from tasstream.solvers.compiled.planes import PIXEL
from tasstream.solvers.compiled.sup_dpa import DRIEST
from tasstream.solvers.tracker import Tracker

_HALVINGS = 6
_NOISE_ALLOWED = 1.5  # the prior may raise the misfit this far above the noise


class JointTracker(Tracker):
    """Gauss-Newton steps in log T and log X under stage 1's prior, many to a frame.

    Two dampers keep it from diverging: the μ of stage 1, and halving of a step that would raise
    the misfit above both its last value and the noise. If no half will do, the step is not taken.
    """

    def _step(self) -> int:
        fields, weights, pixel = self._fields, self._weights, self._planes.masks[PIXEL]
        self._stage1.step(fields, weights.pool(self._predicted))
        ceiling = max(weights.cost(self._predicted), _NOISE_ALLOWED)
        start, (heat, water) = fields.copy(), self._stage1.change
        driest = DRIEST * start[1].sum() / pixel.sum()
        for halvings in range(_HALVINGS):
            share = 0.5**halvings
            fields[0] = (start[0] + share * heat).clip(0, self._spectra.x_max) * pixel
            fields[1] = (start[1] * np.exp(share * water.clip(-1, 1))).clip(driest, 1) * pixel
            if weights.cost(self._forward(fields)) <= ceiling:
                return 1
        fields[:] = start
        self._forward(fields)
        return 1
