"""The one-step problem: T and X fitted to the readings directly, with no stage 2."""

import numpy as np

from tasstream.jit.planes import PIXEL
from tasstream.model.instrument import Instrument
from tasstream.solvers.noise.screening import Screen
from tasstream.solvers.operators.forward import Forward
from tasstream.solvers.operators.spectra import Spectra
from tasstream.solvers.stages import State, TrackedFit
from tasstream.solvers.tracking.sup_dpa import DRIEST
from tasstream.solvers.tracking.tracker import Tracker
from tasstream.solvers.tracking.tuning import STEADY, Tuning

_HALVINGS = 6
_NOISE_ALLOWED = 1.5  # the prior may raise the misfit this far above the noise


class _GaussNewton(Tracker):
    """Gauss-Newton steps in T and X under stage 1's prior.

    Two dampers keep it from diverging: the μ of stage 1, and halving of a step that would raise
    the misfit above both its last value and the noise. If no half will do, the step is not taken.
    """

    def _step(self) -> int:
        fields, weights, pixel = self._fields, self._weights, self._planes.masks[PIXEL]
        self._stage1.step(fields, weights.pool(self._predicted))
        ceiling = max(weights.cost(self._predicted), _NOISE_ALLOWED)
        start, (heat, water) = fields.copy(), self._stage1.change
        by_heat = self._stage1.slopes[: self._spectra.band_count].mean(axis=0) * heat
        driest = DRIEST * start[1].sum() / pixel.sum()
        for halvings in range(_HALVINGS):
            share = 0.5**halvings
            fields[0] = (start[0] + share * heat).clip(0, self._spectra.x_max) * pixel
            # The readings are linear in the coefficients, so y makes up for their curvature in x.
            gain = (1 + share * (by_heat + water)).clip(0.2) * np.exp(-share * by_heat.clip(-2, 2))
            fields[1] = (start[1] * gain).clip(driest, 1) * pixel
            if weights.cost(self._forward(fields)) <= ceiling:
                return 1
        fields[:] = start
        self._forward(fields)
        return 1


class Joint:
    """The mean of two fits, one quick to turn and one steady, whose errors partly cancel."""

    def __init__(
        self, instrument: Instrument, spectra: Spectra, screen: Screen, output: Forward
    ) -> None:
        self._output = output
        self._quick = _GaussNewton(instrument, spectra, screen, output, Tuning())
        self._steady = _GaussNewton(instrument, spectra, screen, output, STEADY)
        steady = {f"steady_{name}": array for name, array in self._steady.state.items()}
        self.state: State = self._quick.state | steady

    def rehearse(self) -> None:
        self._quick.rehearse()

    def fit(self, warm: bool) -> TrackedFit:
        quick, steady = self._quick.fit(warm), self._steady.fit(warm)
        fields = np.mean([quick.fields, steady.fields], axis=0)
        return quick._replace(
            fields=fields,
            predicted=self._output(fields),
            iterations=quick.iterations + steady.iterations,
        )
