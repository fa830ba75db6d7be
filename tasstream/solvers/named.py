"""The paper's methods, and those it compares with, as an instrument file chooses them."""

import numpy as np

from tasstream.jit.planes import Planes
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.noise.screening import Screen
from tasstream.solvers.operators.forward import Forward
from tasstream.solvers.operators.spectra import Spectra
from tasstream.solvers.paper.methods import ONE_STEP, STAGE1, STAGE2
from tasstream.solvers.stages import Estimate, State, TrackedFit
from tasstream.solvers.tracking.sup_dpa import SupDpa
from tasstream.solvers.tracking.tracker import Tracker
from tasstream.solvers.tracking.tuning import Tuning

_FLOOR = 1e-3  # of a band's mean coefficient; DPA divides by one of them


class CompiledStage2:
    """The compiled SUP-DPA after any stage 1. Such coefficients are rough, so it perturbs more."""

    def __init__(self, instrument: Instrument, spectra: Spectra) -> None:
        self._spectra, self._region = spectra, instrument.grid.region
        self._planes = Planes(self._region)
        self._iterate = SupDpa(self._planes, spectra, instrument.settings.solver.prior, eta=0.01)

    def __call__(self, coefficients: Floats, start: Estimate | None) -> Estimate:
        spectra, planes = self._spectra, self._planes
        bands, fields = planes.new(spectra.band_count), planes.new(2)
        pooled = np.tensordot(spectra.pooling / spectra.unit, coefficients, 1)
        means = np.abs(pooled[:, self._region]).mean(axis=1)
        planes.view(bands)[:] = np.maximum(pooled, _FLOOR * means[:, None, None]) * self._region
        x, y = planes.view(fields)
        x[:] = spectra.x_of(start.temperature) if start else spectra.x_max / 2
        y[:] = start.mole_fraction.clip(1e-12) if start else means.mean()
        iterations = self._iterate(bands, fields, tolerance=0.002, most=50)
        return Estimate(spectra.temperature_K(x), y, iterations)


class NamedMethod:
    def __init__(
        self, instrument: Instrument, spectra: Spectra, screen: Screen, output: Forward
    ) -> None:
        self._instrument, self._spectra, self._screen = instrument, spectra, screen
        self._output, self._fields = output, output.planes.new(2)
        self.state: State = {"named_fields": self._fields}
        self._tracker = self._stage1 = None
        settings = instrument.settings.solver
        if settings.method in ONE_STEP:
            self._last_stage = ONE_STEP[settings.method](instrument)
            return
        if settings.stage1 in STAGE1:
            self._stage1 = STAGE1[settings.stage1](instrument)
        else:
            self._tracker = Tracker(instrument, spectra, screen, output, Tuning())
            self.state |= self._tracker.state
        if settings.stage2 in STAGE2:
            self._last_stage = STAGE2[settings.stage2](instrument)
        else:
            self._last_stage = CompiledStage2(instrument, spectra)

    def rehearse(self) -> None:
        if self._tracker:
            self._tracker.rehearse()
        if isinstance(self._last_stage, CompiledStage2):
            self._last_stage(np.ones((len(self._spectra.unit), *self._output.planes.shape)), None)

    def fit(self, warm: bool) -> TrackedFit:
        screen, spectra, planes = self._screen, self._spectra, self._output.planes
        x, y = planes.view(self._fields)
        start = Estimate(spectra.temperature_K(x), y.copy()) if warm else None
        values = np.where(screen.usable * ~screen.stuck, screen.values, np.nan)
        values, wrong = values * spectra.unit[:, None], None
        if self._stage1:
            values = self._stage1(values, None)
        elif self._tracker:
            tracked = self._tracker.fit(warm)
            heat, water = planes.view(tracked.fields)
            kelvins = spectra.temperature_K(heat).clip(max=spectra.kelvins[-1])
            values, wrong = self._instrument.lines.strengths(kelvins) * water, tracked.wrong
        found = self._last_stage(values, start)
        x[:], y[:] = spectra.x_of(found.temperature), found.mole_fraction
        predicted = self._output(self._fields)
        return TrackedFit(
            self._fields, predicted, warm, found.iterations, wrong, failure=found.failure
        )
