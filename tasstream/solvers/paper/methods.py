"""The methods that an instrument file can choose by name.

Stage 1 solves every frame afresh: these methods are regularised by stopping early, which a warm
start would undo. Stage 2 and annealing go on from the previous fields, and work on `Spectra`.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.paper.annealing import anneal, refuse_large
from tasstream.solvers.paper.descent_pairs import ETA_X, dpa, sup_dpa
from tasstream.solvers.paper.linear import TikhonovInverse, art, mlem, superiorized_art
from tasstream.solvers.paper.pixelwise import nonlinear_fit, ratio_sense, two_line
from tasstream.solvers.paper.runs import Operator, Pair, Run, norm_sum
from tasstream.solvers.paper.scaled_steps import ScaledSteps
from tasstream.solvers.paper.spectra import TYPICAL_Y, Spectra
from tasstream.solvers.paper.strengths import StrengthTable
from tasstream.solvers.paper.targets import TARGETS, Target, roughness
from tasstream.solvers.stages import Estimate, OneStep, Stage1, Stage2

_FLOOR = 1e-3  # of a feature's mean coefficient; DPA divides by one of them
_NO_SIGNAL = "fewer than two features carry signal"
_SMOOTHING = {"tv": 1e-3, "tikhonov": 1e-2}  # the weight of the prior in annealing, for a pixel


def _target(instrument: Instrument) -> Target:
    return TARGETS[instrument.settings.solver.prior](instrument.grid.shape, instrument.grid.region)


def _by_feature(instrument: Instrument, solve: Operator) -> Stage1:
    def stage(readings: Floats, start: Floats | None) -> Floats:
        return np.array([solve(row).reshape(instrument.grid.shape) for row in readings])

    return stage


STAGE1: dict[str, Callable[[Instrument], Stage1]] = {
    "art": lambda i: _by_feature(i, partial(art, i.paths)),
    "sup-art": lambda i: _by_feature(i, partial(superiorized_art, i.paths, target=_target(i))),
    "mlem": lambda i: _by_feature(i, partial(mlem, i.paths)),
    "tikhonov": lambda i: _by_feature(
        i, TikhonovInverse(i.paths, roughness(i.grid.shape, i.grid.region))
    ),
}


class _FieldMethod:
    """Scales a frame, has a subclass solve it on the region's pixels, and lays out the fields."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._region = instrument.grid.region
        self._bounds_K = instrument.settings.solver.temperature_K
        self._table = StrengthTable(instrument.lines)
        self._target = _target(instrument)

    def __call__(self, values: Floats, start: Estimate | None) -> Estimate:
        values, levels = self._gather(np.asarray(values, dtype=float))
        spectra = Spectra.fit(self._table, levels, self._bounds_K)
        if spectra is None:
            empty = np.zeros(self._region.shape)
            return Estimate(empty + self._bounds_K[0], empty, failure=_NO_SIGNAL)
        if start is None or start.failure:
            first = self._cold_start(spectra)
        else:
            x, y = (np.asarray(field, dtype=float)[self._region] for field in start[:2])
            first = Pair(x.clip(*self._bounds_K), y / spectra.unit)
        found = self._solve(spectra, spectra.scale(values), first)
        return found._replace(
            temperature=self._lay_out(found.temperature).clip(*self._bounds_K),
            mole_fraction=self._lay_out(found.mole_fraction * spectra.unit).clip(0, 1),
        )

    def _gather(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """What is to be fitted, as [features, n], and each feature's mean coefficient."""
        a = np.nan_to_num(coefficients[:, self._region], posinf=0, neginf=0)
        return a, a.mean(1)

    def _cold_start(self, spectra: Spectra) -> Pair:
        ones = np.ones(self._region.sum())
        return Pair(spectra.temperature_K * ones, TYPICAL_Y * ones)

    def _solve(self, spectra: Spectra, values: Floats, start: Pair) -> Estimate:
        """Flat x and y for scaled values."""
        raise NotImplementedError

    def _lay_out(self, vector: Floats) -> Floats:
        field = np.zeros(self._region.shape)
        field[self._region] = vector
        return field

    def _region_target(self) -> Target:
        """The prior, as a function of the region's pixels alone."""
        value, gradient = self._target
        return Target(
            lambda z: value(self._lay_out(z).ravel()),
            lambda z: gradient(self._lay_out(z).ravel())[self._region.ravel()],
        )


class _Dpa(_FieldMethod):
    def _algorithm(self) -> Callable[..., Run[Pair]]:
        return dpa

    def _solve(self, spectra: Spectra, values: Floats, start: Pair) -> Estimate:
        a, beta = values.clip(_FLOOR), spectra.beta
        t = int(np.argmin(self._instrument.lines.energies[spectra.features]))
        steps = ScaledSteps(beta, a, t, self._bounds_K)
        run = self._algorithm()(
            beta,
            a,
            *start,
            t=t,
            lambda_x=steps.x,
            lambda_y=steps.y,
            bounds_x=self._bounds_K,
            bounds_y=(0, 1 / spectra.unit),
            tolerance=1e-4 * norm_sum(a),
        )
        failure = "the descent pairs algorithm diverged" if run.stop == "diverged" else None
        return Estimate(*run.solution, run.iterations, failure)


class _SupDpa(_Dpa):
    def _algorithm(self) -> Callable[..., Run[Pair]]:
        eta_x = ETA_X[self._instrument.settings.solver.prior]
        return partial(sup_dpa, target=self._region_target(), eta_x=eta_x)


class _NonlinearFit(_FieldMethod):
    def _solve(self, spectra: Spectra, values: Floats, start: Pair) -> Estimate:
        typical_K = spectra.temperature_K  # SciPy's trust region is round, so make x as small as y
        fields, converged = nonlinear_fit(
            lambda x: spectra.strengths(x * typical_K),
            values.clip(_FLOOR),
            start.x / typical_K,
            start.y.clip(_FLOOR * TYPICAL_Y),
            bounds_x=(self._bounds_K[0] / typical_K, self._bounds_K[1] / typical_K),
            bounds_y=(0, np.inf),
            tolerance=1e-6,
        )
        lost = np.count_nonzero(~converged)
        failure = (
            f"the fit did not converge in {lost} pixels" if lost > converged.size / 20 else None
        )
        return Estimate(fields.x * typical_K, fields.y, 1, failure)


class _TwoLine(_FieldMethod):
    """Takes the pair furthest apart in energy, preferring features with 5% of the top signal."""

    def __init__(self, instrument: Instrument) -> None:
        super().__init__(instrument)
        beta, energies = self._table.beta, instrument.lines.energies
        self._gaps = {
            (i, j): abs(energies[i] - energies[j])
            for i, j in combinations(range(len(beta)), 2)
            if ratio_sense((beta[i], beta[j]), self._bounds_K)
        }
        if not self._gaps:
            raise UserError(
                "no two features have a ratio that tells every temperature in the range apart; "
                "narrow temperature_K under [solver], or choose another stage2"
            )

    def _solve(self, spectra: Spectra, values: Floats, start: Pair) -> Estimate:
        strong = spectra.levels >= 0.05 * spectra.levels.max()
        merits = {
            (i, j): (strong[i] and strong[j], self._gaps[first, second])
            for (i, first), (j, second) in combinations(enumerate(spectra.features.tolist()), 2)
            if (first, second) in self._gaps
        }
        if not merits:
            return Estimate(*start, failure="no two features with signal tell the temperature")
        i, j = max(merits, key=merits.__getitem__)
        beta = spectra.beta[i], spectra.beta[j]
        return Estimate(*two_line(beta, values[[i, j]].clip(_FLOOR), bounds_x=self._bounds_K), 1)


class _Annealing(_FieldMethod):
    def __init__(self, instrument: Instrument) -> None:
        refuse_large(int(instrument.grid.region.sum()))
        super().__init__(instrument)
        self._paths = instrument.paths[:, np.flatnonzero(self._region)]

    def _gather(self, readings: Floats) -> tuple[Floats, Floats]:
        lengths = self._instrument.inside_cm
        used = np.isfinite(readings) & (lengths > 0)
        levels = readings.sum(1, where=used) / (used @ lengths).clip(1e-30)
        return np.where(used, readings, np.nan), levels

    def _solve(self, spectra: Spectra, values: Floats, start: Pair) -> Estimate:
        prior = self._region_target().value
        weight = _SMOOTHING[self._instrument.settings.solver.prior] / len(start.x)
        fields, evaluations = anneal(
            self._paths,
            values,
            spectra.strengths,
            self._bounds_K,
            (0, 10 * TYPICAL_Y),
            start=start,
            penalty=lambda x, y: weight * (prior(x / spectra.temperature_K) + prior(y / TYPICAL_Y)),
        )
        return Estimate(*fields, evaluations)


STAGE2: dict[str, Callable[[Instrument], Stage2]] = {
    "dpa": _Dpa,
    "paper-sup-dpa": _SupDpa,
    "nf": _NonlinearFit,
    "two-line": _TwoLine,
}
ONE_STEP: dict[str, Callable[[Instrument], OneStep]] = {"annealing": _Annealing}
