"""Frame in, field out."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tasstream.errors import UserError
from tasstream.jit.planes import Planes
from tasstream.model import limits
from tasstream.model.instrument import Instrument
from tasstream.model.reconstruction import Reconstruction
from tasstream.solvers import quality, rigs
from tasstream.solvers.method import Method, Readings
from tasstream.solvers.noise.screening import Screen
from tasstream.solvers.operators.forward import Forward
from tasstream.solvers.operators.spectra import Spectra
from tasstream.solvers.stages import State, TrackedFit, TrackingMethod
from tasstream.solvers.summary import compare, lay_out
from tasstream.solvers.tracking.joint import Joint
from tasstream.solvers.tracking.tracker import Tracker
from tasstream.solvers.tracking.tuning import Tuning


class Reconstructor:
    """Solves one instrument's frames in order, each from the last one's fields.

    The same frames give the same fields. Building one compiles or loads every kernel, so the first
    frame does not wait for that. Use it from one thread at a time.
    """

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        settings = instrument.settings.solver
        self._spectra = Spectra(instrument.lines, settings.temperature_K)
        self._screen = Screen(instrument, self._spectra)
        planes = Planes(np.ones(instrument.grid.shape, bool))
        self._output = Forward(instrument.paths, planes, self._spectra)
        self._covered = instrument.gaps_cm <= instrument.reach_cm
        self._rig, self._path_averages = (
            rigs.choose_method(instrument),
            rigs.PathAverager(instrument),
        )
        self._traverse = rigs.Traverse(instrument) if instrument.settings.beams.traversed else None
        if self._rig is None:
            self._method = self._choose_method()
        self._warm = np.zeros((), bool)
        self._state: State = {**self._screen.state, "warm": self._warm}
        for part in self._rig or self._method, self._path_averages, self._traverse:
            self._state |= part.state if part else {}
        self._run: str | None = None
        if self._rig is None:
            self._rehearse()

    def solve(
        self,
        absorbance: ArrayLike,
        pressure_atm: float | None = None,
        run: str | None = None,
        absorbance_sd: ArrayLike | None = None,
    ) -> Reconstruction:
        """Fields for one frame of [features, beams] in cm⁻¹; a new `run` starts cold.

        Whatever the readings' values, there is a result, and its `quality` says what it is worth.
        """
        readings, screen = np.asarray(absorbance), self._screen
        pressure = self.instrument.pressure_atm if pressure_atm is None else float(pressure_atm)
        self._check(readings, pressure)
        if run != self._run:
            self._run = run
            self.reset()
        sd = (
            np.full(readings.shape, np.nan)
            if absorbance_sd is None
            else np.array(absorbance_sd, float)
        )
        if self._traverse:
            readings, sd = self._traverse(readings, sd)
        screen.take(readings, pressure)
        values = np.where(screen.usable * ~screen.stuck, screen.values, np.nan)
        background = self.instrument.background(pressure) / pressure
        taken = Readings(values * self._spectra.unit[:, None], sd / pressure, background, pressure)
        warm = bool(self._warm) and self.instrument.settings.solver.warm_start
        self._warm[...] = False  # until this solve has proved good
        known = self.instrument.known_temperature_K is not None
        screen.features_read += known
        screen.has_signal |= known
        if failure := quality.why_unsolvable(screen):
            return self._describe(self._empty(failure))
        if self._rig:
            result = self._solve_rig(self._rig, taken, warm)
        else:
            result = self._describe(self._method.fit(warm))
        self._warm[...] = result.quality != "bad"
        return replace(result, **self._path_averages(taken))  # type: ignore[arg-type]

    def _solve_rig(self, method: Method, readings: Readings, warm: bool) -> Reconstruction:
        fit, screen = method.fit(readings, warm), self._screen
        left_out = screen.unread if fit.wrong is None else screen.unread | fit.wrong
        used, extras = np.isfinite(readings.values) & ~left_out, dict(fit.extras)
        misfit = readings.values - fit.predicted
        residual = np.linalg.norm(misfit[used]) / max(np.linalg.norm(readings.values[used]), 1e-300)
        doubts, failure = [*quality.doubts_of_readings(screen), *fit.doubts], fit.failure
        if fit.wrong is not None:
            one, many = "disagrees with the others", "disagree with the others"
            doubts.append(quality.name_beams(fit.wrong, one, many))
        if residual > max(quality.BAD_RESIDUAL, 2 * extras.pop("noise_share", 0)):
            failure = failure or "no field fits the readings"
        return Reconstruction(
            temperature=fit.temperature,
            mole_fraction=fit.mole_fraction,
            temperature_sd=fit.temperature_sd,
            mole_fraction_sd=fit.mole_fraction_sd,
            supported=fit.supported,
            quality="bad" if failure else "degraded" if doubts else "good",
            reasons=tuple(dict.fromkeys([failure, *doubts] if failure else doubts)),
            residual=float(residual),
            warm=fit.warm,
            iterations=fit.iterations,
            dead_beams=tuple(np.flatnonzero(left_out).tolist()),
            **extras,
        )

    def reset(self) -> None:
        """Start cold at the next frame."""
        for array in self._state.values():
            array[...] = 0

    def snapshot(self) -> State:
        """A copy of the warm state, as numeric arrays."""
        return {name: array.copy() for name, array in self._state.items()}

    def restore(self, snapshot: State, run: str | None = None) -> None:
        """Go on exactly as the reconstructor of `snapshot` would, within `run`.

        A snapshot of another shape, as from another release, leads to a cold start.
        """
        self._run = run
        self.reset()
        if all(np.shape(snapshot.get(name, ())) == a.shape for name, a in self._state.items()):
            for name, array in self._state.items():
                array[...] = snapshot[name]

    def _choose_method(self) -> TrackingMethod:
        settings = self.instrument.settings.solver
        parts = self.instrument, self._spectra, self._screen, self._output
        if settings.method == "joint":
            return Joint(*parts)
        if (settings.method, settings.stage1, settings.stage2) == (
            "two-stage",
            "adaptive",
            "sup-dpa",
        ):
            return Tracker(*parts, Tuning())
        from tasstream.solvers.named import NamedMethod  # SciPy's optimisers are slow to import

        return NamedMethod(*parts)

    def _rehearse(self) -> None:
        """Take uniform gas through every kernel that a frame can reach."""
        instrument, pressure = self.instrument, self.instrument.pressure_atm
        strengths = instrument.lines.strengths(np.mean(instrument.settings.solver.temperature_K))
        inside = np.outer(strengths, 0.1 * pressure * instrument.inside_cm)
        self._screen.take(inside + instrument.background(pressure), pressure)
        self._method.rehearse()
        self._describe(self._empty("a rehearsal"))
        self.reset()

    def _check(self, readings: np.ndarray, pressure_atm: float) -> None:
        if readings.shape != self.instrument.frame_shape or readings.dtype.kind not in "fiu":
            raise UserError(
                f"the frame holds {readings.dtype} in shape {list(readings.shape)}; give numbers "
                f"in shape {list(self.instrument.frame_shape)}: [features, beams]"
            )
        if not limits.MIN_PRESSURE_ATM <= pressure_atm <= limits.MAX_PRESSURE_ATM:
            raise UserError(
                f"the pressure is {pressure_atm:g}; give {limits.MIN_PRESSURE_ATM:g} to "
                f"{limits.MAX_PRESSURE_ATM:g} atm"
            )

    def _empty(self, failure: str) -> TrackedFit:
        """No absorber, at the lowest temperature."""
        fields = self._output.planes.new(2)
        return TrackedFit(fields, self._output(fields), warm=False, iterations=0, failure=failure)

    def _describe(self, fit: TrackedFit) -> Reconstruction:
        screen, spectra, region = self._screen, self._spectra, self.instrument.grid.region
        temperature, fraction = (np.empty(region.shape, np.float32) for _ in range(2))
        supported = np.empty(region.shape, bool)
        at_limit, pure, finite = lay_out(
            fit.fields,
            self._output.planes.layout,
            region,
            self._covered,
            spectra.kelvins,
            spectra.nodes_per_x,
            temperature,
            fraction,
            supported,
        )
        if not finite:
            return self._describe(self._empty("the solver's arithmetic failed"))
        left_out = screen.unread if fit.wrong is None else screen.unread | fit.wrong
        by_beam = np.zeros((2, len(left_out)))
        residual = compare(
            screen.values, screen.usable, fit.predicted, spectra.unit, left_out, by_beam
        )
        doubts = quality.doubts_of_readings(screen)
        if failure := fit.failure or quality.why_failed(fit, residual):
            doubts.insert(0, failure)
        else:
            doubts += quality.doubts_of_fit(
                fit, residual, at_limit, pure, self.instrument.lines.features
            )
        return Reconstruction(
            temperature=temperature,
            mole_fraction=fraction,
            quality="bad" if failure else "degraded" if doubts else "good",
            reasons=tuple(doubts),
            residual=residual,
            warm=fit.warm,
            iterations=fit.iterations,
            beam_misfit=by_beam[0],
            dead_beams=tuple(np.flatnonzero(left_out).tolist()) if doubts else (),
            supported=supported,
        )
