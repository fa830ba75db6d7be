"""The paper's methods, and those it compares with, as an instrument file chooses them."""

import numpy as np

from tasstream.jit.padded_grid import PaddedGrid
from tasstream.model.arrays import Floats
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.solvers.maps import MapMaker
from tasstream.solvers.method import Fit, Readings, State
from tasstream.solvers.operators.line_strengths import LineStrengthTable
from tasstream.solvers.operators.working_grid import WorkingGrid
from tasstream.solvers.paper.methods import ONE_STEP, STAGE1, STAGE2
from tasstream.solvers.residual import DOUBTFUL_RESIDUAL, POOR_FIT, find_misfit
from tasstream.solvers.stages import Estimate
from tasstream.solvers.tracking.sup_dpa import SupDpaConstants, iterate, make_sup_dpa
from tasstream.solvers.tracking.tracker import Tracker
from tasstream.solvers.uncertainty.error_bars import ErrorBars

_FLOOR = 1e-3  # of a band's mean coefficient; DPA divides by one of them
_ROUGH = SupDpaConstants(eta=0.01, tolerance=0.002, most_iterations=50)


class CompiledStage2:
    """The compiled SUP-DPA after any stage 1. Such coefficients are rough, so it perturbs more."""

    def __init__(self, instrument: Instrument, table: LineStrengthTable) -> None:
        self._table, self._region = table, instrument.grid.region
        self._grid = PaddedGrid(self._region)
        self._stage = make_sup_dpa(self._grid, table, instrument.settings.solver.prior, _ROUGH)
        self(np.ones((len(table.unit), *self._region.shape)), None)  # compiles it

    def __call__(self, coefficients: Floats, start: Estimate | None) -> Estimate:
        table, grid = self._table, self._grid
        pooled = np.tensordot(table.pooling / table.unit, coefficients, 1)
        means = np.abs(pooled[:, self._region]).mean(axis=1)
        bands, fields = (
            grid.pad(np.maximum(pooled, _FLOOR * means[:, None, None]) * self._region),
            grid.new(2),
        )
        x, y = grid.view(fields)
        x[:] = table.x_of(start.temperature) if start else table.x_max / 2
        y[:] = start.mole_fraction.clip(1e-12) if start else means.mean()
        iterations = iterate(self._stage, bands, fields)
        return Estimate(table.temperature_K(x), y, iterations)


class NamedMethod:
    """A `Method`. Its error bars follow the default method's model, on its own fields."""

    def __init__(self, instrument: Instrument, known: Calibration) -> None:
        self._instrument, settings = instrument, instrument.settings.solver
        self._table = table = LineStrengthTable(instrument.lines, settings.temperature_K)
        self._grid, self._working = PaddedGrid(instrument.grid.region), WorkingGrid(instrument, 1.0)
        self._make_maps = MapMaker(instrument, table)
        self._error_bars = ErrorBars(instrument, table, self._working)
        self._fields = self._grid.new(2)
        self.state: State = {"named_fields": self._fields}
        self.tracker = self._stage1 = None
        if settings.method in ONE_STEP:
            self._last_stage = ONE_STEP[settings.method](instrument)
            return
        if settings.stage1 in STAGE1:
            self._stage1 = STAGE1[settings.stage1](instrument)
        else:
            self.tracker = Tracker(instrument, known)
            self.state |= self.tracker.state
        if settings.stage2 in STAGE2:
            self._last_stage = STAGE2[settings.stage2](instrument)
        else:
            self._last_stage = CompiledStage2(instrument, table)

    def fit(self, readings: Readings, warm: bool) -> Fit:
        table, lines, region = self._table, self._instrument.lines, self._instrument.grid.region
        x, y = self._grid.view(self._fields)

        def coefficients(temperature: Floats, fraction: Floats) -> Floats:
            kelvins = np.where(region, temperature, table.lowest_K).clip(max=table.kelvins[-1])
            return lines.strengths(kelvins) * np.where(region, fraction, 0)

        start = Estimate(table.temperature_K(x), y.copy()) if warm else None
        values, wrong = readings.values, None
        if self._stage1:
            values = self._stage1(values, None)
        elif self.tracker:
            tracked = self.tracker.fit(readings, warm)
            values, wrong = coefficients(tracked.temperature, tracked.mole_fraction), tracked.wrong
        found = self._last_stage(values, start)
        finite = np.isfinite(found.temperature + found.mole_fraction)
        failure = found.failure if finite[region].all() else "the solver's arithmetic failed"
        x[:] = np.where(finite & region, table.x_of(found.temperature), 0)
        y[:] = np.where(finite & region, found.mole_fraction, 0)

        read = np.isfinite(readings.values) & (True if wrong is None else ~wrong)
        self._make_maps.lose_beams(read.sum(axis=0) < 2)
        maps = self._make_maps(self._fields)
        local = coefficients(maps.temperature, maps.mole_fraction).reshape(len(table.unit), -1)
        predicted = (self._instrument.paths @ local.T).T
        misfit = find_misfit(readings.values, readings.background, predicted, read.sum(axis=0) == 0)
        sd = np.empty((2, *region.shape), np.float32)
        gathered = [self._working.gather(plane) for plane in (x, y.clip(0))]
        means = np.array(gathered) / self._working.gather(region).clip(1) * self._working.region
        fields = PaddedGrid(self._working.region).pad(means)
        air_ratio = np.sort(readings.background.sum(axis=1) / predicted.sum(axis=1).clip(1e-30))[1]
        self._error_bars(
            fields,
            misfit.residual**2,
            misfit.residual**2,
            air_ratio,
            read.sum(axis=0) < 2,
            read.sum(axis=1) > 0,
            sd,
        )
        doubts = [*maps.doubts, *[POOR_FIT] * (misfit.residual > DOUBTFUL_RESIDUAL)]
        return Fit(
            maps.temperature, maps.mole_fraction, sd[0], sd[1], maps.supported, misfit, warm,
            found.iterations, wrong, tuple(doubts), failure,
        )  # fmt: skip
