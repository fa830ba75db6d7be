"""Frame in, field out."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from tasstream.errors import UserError
from tasstream.model import limits
from tasstream.model.arrays import Flags, Floats
from tasstream.model.beams import say_of_beams
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.model.reconstruction import Reconstruction
from tasstream.solvers import quality, rigs
from tasstream.solvers.method import BatchMethod, Fit, Method, State
from tasstream.solvers.noise.screening import as_calibrated
from tasstream.solvers.noise.validation import ReadingValidator, Validated
from tasstream.solvers.residual import BAD_RESIDUAL, NO_FIT, Misfit, find_misfit
from tasstream.solvers.rigs.doubts import failed


class Reconstructor:
    """Solves one instrument's frames in order, each from the last one's fields.

    The same frames give the same fields. Building one compiles or loads every kernel, so the first
    frame does not wait for that. Use it from one thread at a time.
    """

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        instrument, known = as_calibrated(instrument)
        self._validate = ReadingValidator(instrument, known)
        self._traverse = rigs.Traverse(instrument) if instrument.settings.beams.traversed else None
        self._method = rigs.choose_method(instrument) or _choose_tomography(instrument, known)
        self._average_paths = rigs.PathAverager(instrument)
        self._may_be_empty = instrument.known_temperature_K is not None
        self._starts_warm = instrument.settings.solver.warm_start
        self._shape, self._features = instrument.frame_shape, instrument.lines.features
        self._pressure_atm = instrument.pressure_atm
        self._warm, self._hurried = np.zeros((), bool), np.zeros((), bool)
        self._first_residual = np.zeros(())  # of the last frame whose readings were new
        self._state: State = {
            "warm": self._warm,
            "hurried": self._hurried,
            "first_residual": self._first_residual,
        }
        for part in self._validate, self._traverse, self._method, self._average_paths:
            self._state |= part.state if part else {}
        self._run: str | None = None
        self._warm_up()

    def solve(
        self,
        absorbance: ArrayLike,
        pressure_atm: float | None = None,
        run: str | None = None,
        absorbance_sd: ArrayLike | None = None,
    ) -> Reconstruction:
        """Fields for one frame of [features, beams] in cm⁻¹; a new `run` starts cold.

        `absorbance_sd` is each reading's standard deviation, or NaN where that is not known.
        Whatever the readings' values, there is a result, and its `quality` says what it is worth.
        """
        checked = self._take_in(absorbance, pressure_atm, run, absorbance_sd)
        warm, self._warm[...] = bool(self._warm), False  # until this solve has proved good
        if refusal := self._refusal(checked):
            return refusal
        if not self._starts_warm:
            warm = False
            _clear(self._method.state)
        return self._describe(checked, self._method.fit(checked.readings, warm))

    @property
    def solves_many(self) -> bool:
        """Whether `solve_many` is at hand: with the default method, and `solve` as it is here."""
        unchanged = getattr(self.solve, "__func__", None) is _OWN_SOLVE
        return unchanged and self._starts_warm and hasattr(self._method, "fit_many")

    def solve_many(
        self, frames: Sequence[tuple[ArrayLike, float | None, ArrayLike | None]], run: str | None
    ) -> Iterator[Reconstruction]:
        """What `solve` would give for each `(absorbance, pressure_atm, absorbance_sd)` in turn.

        The frames are checked now, and solved as the results are asked for, in long calls that let
        other threads run. Take them all before any other use of the reconstructor.
        """
        method = cast(BatchMethod, self._method)
        taken = [self._take_in(values, pressure, run, sd) for values, pressure, sd in frames]
        pairs = [(checked, self._refusal(checked)) for checked in taken]
        solvable = [checked.readings for checked, refusal in pairs if not refusal]
        fits = method.fit_many(solvable) if solvable else iter(())
        return (refusal or self._describe(checked, next(fits)) for checked, refusal in pairs)

    def hurry(self) -> None:
        """Spend the least on the next frame, as when frames are being shed.

        Skipped frames make the flame seem fast, which would otherwise earn passes and shed more.
        The first frame of a run gets one pass of its cold start, and says that it is settling.
        """
        self._hurried[...] = True

    def reset(self) -> None:
        """Start cold at the next frame, and forget what was learnt of the instrument."""
        _clear(self._state)

    def snapshot(self) -> State:
        """A copy of the warm state, as numeric arrays."""
        return {name: array.copy() for name, array in self._state.items()}

    def restore(self, snapshot: State, run: str | None = None) -> None:
        """Go on exactly as the reconstructor of `snapshot` would, within `run`.

        A snapshot of another shape, as from another release, leads to a cold start.
        """
        self._run = run
        self.reset()
        if all(np.shape(snapshot.get(name, [[]])) == a.shape for name, a in self._state.items()):
            for name, array in self._state.items():
                array[...] = snapshot[name]
            if reread := getattr(self._method, "reread_state", None):
                reread()

    def _warm_up(self) -> None:
        """Take uniform gas through the kernels that no method has compiled as it was built."""
        instrument, settings = self.instrument, self.instrument.settings.solver
        strengths = instrument.lines.strengths(np.mean(settings.temperature_K))
        gas = np.outer(strengths, 0.1 * instrument.pressure_atm * instrument.inside_cm)
        checked = self._validate(
            gas + instrument.background(instrument.pressure_atm), None, instrument.pressure_atm
        )
        find_misfit(gas, gas, gas, checked.silent)
        self.reset()

    def _take_in(
        self, values: ArrayLike, pressure_atm: float | None, run: str | None, sd: ArrayLike | None
    ) -> Validated:
        values = self._checked(values, "the frame")
        sd = None if sd is None else self._checked(sd, "absorbance_sd")
        pressure = self._pressure_atm if pressure_atm is None else float(pressure_atm)
        if not limits.MIN_PRESSURE_ATM <= pressure <= limits.MAX_PRESSURE_ATM:
            raise UserError(
                f"the pressure is {pressure:g}; give {limits.MIN_PRESSURE_ATM:g} to "
                f"{limits.MAX_PRESSURE_ATM:g} atm"
            )
        hurried = bool(self._hurried)
        if run != self._run:
            self._run = run
            self.reset()
        if hurried:
            self._hurried[...] = False
            if self._starts_warm and (hurry := getattr(self._method, "hurry", None)):
                hurry()
        if self._traverse:
            values, sd = self._traverse(values, sd)
        return self._validate(values, sd, pressure)

    def _checked(self, given: ArrayLike, name: str) -> Floats:
        array = np.asarray(given)
        if array.shape != self._shape or array.dtype.kind not in "fiu":
            raise UserError(
                f"{name} holds {array.dtype} in shape {list(array.shape)}; give numbers "
                f"in shape {list(self._shape)}: [features, beams]"
            )
        return array

    def _refusal(self, checked: Validated) -> Reconstruction | None:
        """The answer to a frame that cannot be solved."""
        if failure := quality.why_the_instrument_failed(checked):
            return self._refuse(checked, failure, self._validate.crossing)
        beam_count = self._validate.beam_count
        if failure := quality.why_unsolvable(checked, beam_count, self._may_be_empty):
            return self._refuse(checked, failure, checked.silent | checked.stuck)
        return None

    def _refuse(self, checked: Validated, failure: str, dead: Flags) -> Reconstruction:
        fit = failed(self.instrument, failure)
        return Reconstruction(
            temperature=fit.temperature,
            mole_fraction=fit.mole_fraction,
            temperature_sd=fit.temperature_sd,
            mole_fraction_sd=fit.mole_fraction_sd,
            supported=fit.supported,
            quality="bad",
            reasons=(failure, *quality.doubts_of_readings(checked, 0.0, self._features)),
            residual=1.0,
            warm=False,
            beam_misfit=np.full(len(dead), np.nan),
            dead_beams=tuple(np.flatnonzero(dead).tolist()),
        )

    def _describe(self, checked: Validated, fit: Fit) -> Reconstruction:
        readings, found, misfit = checked.readings, checked.findings, fit.predicted
        extras: dict[str, Any] = {**fit.extras, **self._average_paths(readings)}
        dead: tuple[int, ...] = ()
        if found.silent_beams or found.stuck_beams or fit.wrong is not None:
            unread = checked.silent | checked.stuck
            dead = tuple(
                np.flatnonzero(unread if fit.wrong is None else unread | fit.wrong).tolist()
            )
        if not isinstance(misfit, Misfit):
            left_out = np.isin(np.arange(len(checked.silent)), dead)
            misfit = find_misfit(readings.values, readings.background, misfit, left_out)
        if not found.repeats:
            self._first_residual[...] = misfit.residual

        # The noise share is the residual that noise alone explains, as in a map of a faint leak.
        fits = misfit.residual < max(BAD_RESIDUAL, 2 * extras.pop("noise_share", 0))
        failure = fit.failure or (None if fits else NO_FIT)
        reasons = quality.doubts_of_readings(checked, float(self._first_residual), self._features)
        self._warm[...] = not failure
        if failure:
            reasons = list(dict.fromkeys([failure, *reasons, *fit.doubts]))
        else:
            if fit.wrong is not None:
                tail = "with the others and {} left out"
                one, many = "disagrees " + tail.format("is"), "disagree " + tail.format("are")
                reasons.append(say_of_beams(fit.wrong, one, many))
            reasons += fit.doubts
        return Reconstruction.unchecked(
            {
                "temperature": fit.temperature,
                "mole_fraction": fit.mole_fraction,
                "temperature_sd": fit.temperature_sd,
                "mole_fraction_sd": fit.mole_fraction_sd,
                "supported": fit.supported,
                "quality": "bad" if failure else "degraded" if reasons else "good",
                "reasons": tuple(reasons),
                "residual": misfit.residual,
                "warm": fit.warm,
                "iterations": fit.iterations,
                "beam_misfit": misfit.by_beam,
                "dead_beams": dead,
                **extras,
            }
        )


_OWN_SOLVE = Reconstructor.solve  # a program may put its own in its place


def _choose_tomography(instrument: Instrument, known: Calibration) -> Method:
    """Imported late: other rigs need neither, and SciPy's optimisers are slow to load."""
    if instrument.settings.solver.tracks:
        from tasstream.solvers.tracking.tracker import Tracker

        return Tracker(instrument, known)
    from tasstream.solvers.named import NamedMethod

    return NamedMethod(instrument, known)


def _clear(state: State) -> None:
    for array in state.values():
        array[...] = 0
