"""The default method: follow the flame from frame to frame, by stage 1 and SUP-DPA in turn."""

import numpy as np

from tasstream.jit.planes import PIXEL, Planes
from tasstream.model.arrays import Flags
from tasstream.model.instrument import Instrument
from tasstream.solvers.noise.screening import Screen
from tasstream.solvers.noise.spikes import Spikes
from tasstream.solvers.noise.weighing import Weights
from tasstream.solvers.operators.forward import Forward
from tasstream.solvers.operators.refining import Refiner
from tasstream.solvers.operators.spectra import Spectra
from tasstream.solvers.operators.working_grid import WorkingGrid
from tasstream.solvers.stages import State, TrackedFit
from tasstream.solvers.tracking.prior import Prior
from tasstream.solvers.tracking.stage1 import Stage1
from tasstream.solvers.tracking.sup_dpa import SupDpa
from tasstream.solvers.tracking.tuning import Tuning

_STALLED = 0.9  # a pass that leaves this much of the misfit has done what it can
_LOST = 25.0  # a mean square misfit, in units of the noise's, at which a warm start has failed


class Tracker:
    """A pass is one step of stage 1, and SUP-DPA on its coefficients.

    One pass a frame keeps up with a flame that moves smoothly. More follow while the misfit is
    above the noise and still falls, and a cold start follows if it stays far above.
    """

    def __init__(
        self, instrument: Instrument, spectra: Spectra, screen: Screen, output: Forward, t: Tuning
    ) -> None:
        self._spectra, self._screen, self._output = spectra, screen, output
        grid = WorkingGrid(instrument, t.finest_pixel)
        self._tuning = t = t.for_density(grid.density)
        self._planes = planes = Planes(np.ones(grid.shape, bool))
        self._forward = Forward(grid.paths, planes, spectra)
        self._lengths_cm = instrument.inside_cm
        self._weights = Weights(screen, self._forward, spectra, t)
        self._spikes = Spikes(instrument)
        self._prior = Prior(planes, grid.aspect, t)
        self._stage1 = Stage1(grid.paths, self._forward, spectra, self._prior, t)
        self._stage2 = SupDpa(planes, spectra, instrument.settings.solver.prior, t.eta)
        self._fields, self._earlier = planes.new(2), planes.new(2)
        self._refine = grid.splines and Refiner(planes, output.planes, grid.splines, spectra.x_max)
        self._predicted = self._forward.readings
        self._age = np.zeros((), np.int64)  # frames since the cold start
        self.state: State = {
            "fields": self._fields,
            "earlier": self._earlier,
            "predicted": self._predicted,
            "multipliers": self._stage1.multipliers,
            "levels": self._weights.levels,
            "history": self._weights.history,
            "wrong": self._weights.wrong,
            "spikes": self._spikes.found,
            "age": self._age,
        }

    def fit(self, warm: bool) -> TrackedFit:
        """To the screen's readings."""
        weights = self._weights
        iterations, excess = self._follow() if warm else (0, np.inf)
        if not excess < _LOST:
            warm = False
            iterations += self._start_cold()
        weights.learn(int(self._age))
        self._age += 1
        fields, predicted = self._fields, self._predicted
        if self._refine:
            fields = self._refine(fields)
            predicted = self._output(fields)
        wrong: Flags | None = weights.wrong if weights.wrong_count else None
        return TrackedFit(fields, predicted, warm, iterations, wrong, weights.levels)

    def rehearse(self) -> None:
        self.fit(warm=False)
        self._follow()

    def _follow(self) -> tuple[int, float]:
        t, fields, weights = self._tuning, self._fields, self._weights
        held = self._find_spikes()
        excess, _ = weights.assess(fields, self._predicted, held)
        self._prior.expect(fields, self._earlier)
        self._prior.fit_to(fields, t.damping)
        iterations = 0
        for passes in range(1, t.most_passes + 1):
            iterations += self._step()
            before, (excess, returned) = excess, weights.assess(fields, self._predicted, held)
            falling = before > t.unsettled and excess < _STALLED * before
            if passes == t.most_passes or not (falling or returned or passes < t.least_passes):
                break
            self._prior.fit_to(fields, t.anchor * t.damping)
        return iterations, excess

    def _start_cold(self) -> int:
        """From the uniform gas that fits the features' mean readings best."""
        screen, fields, weights = self._screen, self._fields, self._weights
        totals = screen.values.sum(axis=1)
        means = totals / (screen.usable @ self._lengths_cm).clip(1e-30)
        heard = totals > 0.5 * np.abs(screen.values).sum(axis=1)
        logs = np.log(means[heard, None] / self._spectra.strengths[heard, :-1])
        node = int(np.argmin(logs.var(axis=0) + 1e-6 * logs.mean(axis=0) ** 2))
        uniform = self._spectra.x[node], min(1, np.exp(logs[:, node].mean()))
        fields[:] = np.outer(uniform, self._planes.masks[PIXEL])
        self._stage1.multipliers[:] = self._spikes.found[:] = self._age[...] = 0
        weights.reset()
        self._forward(fields)
        # A few beams that read exactly nothing would bend a sparse field to fit them. They are
        # kept out until the others have shaped it, and judged then.
        blank = screen.crossing & ~screen.silent & ~screen.values.any(axis=0)
        blank &= 4 * blank.sum() <= screen.beam_count
        t, iterations = self._tuning, 0
        for progress in np.arange(t.cold_passes) / (t.bold_share * t.cold_passes):
            spikes = self._find_spikes()
            if progress < 1:  # a large misfit passes for noise and excuses itself, so doubt that
                weights.assess(fields, self._predicted, blank | spikes, t.boldness**progress)
            else:
                weights.assess(fields, self._predicted, spikes, t.calm)
            self._prior.fit_to(fields)
            iterations += self._step()
        weights.assess(fields, self._predicted, self._find_spikes(), t.calm)
        self._earlier[:] = fields
        return iterations

    def _find_spikes(self) -> Flags:
        screen, weights = self._screen, self._weights
        return self._spikes.look(
            screen.values, screen.usable, self._predicted, weights.variance, weights.wrong
        )

    def _step(self) -> int:
        """Move the fields and their prediction; returns the iterations to count."""
        t = self._tuning
        self._stage1.step(self._fields, self._weights.pool(self._predicted))
        iterations = self._stage2(self._stage1.coefficients, self._fields, t.settled, t.sweeps)
        self._forward(self._fields)
        return iterations
