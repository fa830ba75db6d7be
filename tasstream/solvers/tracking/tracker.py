"""The default method: follow the flame from frame to frame, by stage 1 and SUP-DPA in turn."""

from collections.abc import Iterator, Sequence

import numpy as np

from tasstream.jit.compiling import bind
from tasstream.jit.padded_grid import Float32Array
from tasstream.jit.records import Record
from tasstream.jit.references import by_reference
from tasstream.jit.stacking import stacked
from tasstream.model.arrays import Flags, Floats
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.solvers.maps import MapMaker
from tasstream.solvers.method import Fit, Readings
from tasstream.solvers.noise.learning import Flaws
from tasstream.solvers.operators.line_strengths import LineStrengthTable
from tasstream.solvers.operators.working_grid import WorkingGrid
from tasstream.solvers.residual import NO_FIT, POOR_FIT, Misfit
from tasstream.solvers.tracking.assembly import assemble, state_of
from tasstream.solvers.tracking.batches import REPORT, Report, track_many
from tasstream.solvers.tracking.frames import CREDIT_A_FRAME
from tasstream.solvers.tracking.tuning import Tuning
from tasstream.solvers.uncertainty.error_bars import ErrorBars

# Frames between renewals. Each is a multiple of the error bars' own period.
_CALIBRATION_FRAMES = 128  # of the calibration that is shown
_MODE_FRAMES = 512  # of the errors' modes, which take longest
_EARLY_FRAMES = 16  # both are also renewed at a run's first frame, and at this times 1, 2, 4, ...
_SETTLING = "the field is settling after a fresh start"


class Tracker:
    """A `Method`. It judges for itself whether the last fields are fit to start from."""

    def __init__(
        self, instrument: Instrument, known: Calibration, tuning: Tuning | None = None
    ) -> None:
        """`known` is the calibration that `Readings` have had undone already."""
        self._instrument, self._known, tuning = instrument, known, tuning or Tuning()
        table = LineStrengthTable(instrument.lines, instrument.settings.solver.temperature_K)
        working = WorkingGrid(instrument, tuning.grid.finest_pixel)
        self.parts = parts = by_reference(assemble(instrument, table, working, tuning))
        self.error_bars = ErrorBars(instrument, table, working)
        self._maps = MapMaker(instrument, table)
        self._map_arrays, self._known_gain = by_reference(self._maps.arrays), known.gain
        self._shapes = instrument.grid.shape, len(instrument.beams)
        readings = np.zeros((3, 1, 1, 1))
        self._track = bind(track_many, parts, self._map_arrays, *readings, 0, *self._outputs(1))
        self._progress = parts.progress[0]
        self._has_air = instrument.settings.ambient is not None
        self._learns = instrument.settings.calibration.learn

        # Error bars and the calibration are renewed only now and then, so they belong to the state.
        self._sd = np.zeros((2, *instrument.grid.shape), np.float32)
        self._common_shares = np.zeros((2, *working.shape), np.float32)
        self._flaws = Flaws(*map(np.zeros_like, parts.learner.flaws))
        self._flaws_frames = np.zeros((), np.int64)
        self.state = state_of(parts) | {f"shown_{k}": a for k, a in self._flaws._asdict().items()}
        self.state |= {
            "sd": self._sd,
            "common_shares": self._common_shares,
            "shown_frames": self._flaws_frames,
        }
        self._calibration: Calibration | None = None
        self._implausible: list[str] = []
        self.reread_state()
        self._unlearnt = self._modes, self._calibration, self._implausible

    def reread_state(self) -> None:
        """Call this after `state` has been filled from a snapshot."""
        self._hand_out_error_bars()
        self._maps.lose_beams(self.parts.noted.lost)
        self._modes = self.error_bars.modes(self._common_shares)
        self._hand_out_calibration()

    def hurry(self) -> None:
        """Give the next frame one pass, even a run's first, and the frames after it few."""
        self._progress["credit"] = -CREDIT_A_FRAME

    def fit(self, readings: Readings, warm: bool) -> Fit:
        return next(self.fit_many([readings]))

    def fit_many(self, readings: Sequence[Readings]) -> Iterator[Fit]:
        """What `fit` would give for each in turn. The work is done as the fits are asked for."""
        values, sd, background, _ = zip(*readings, strict=True)
        return self._fit_rows(_rows(values, False), _rows(sd, True), _rows(background, True))

    def _fit_rows(self, values: Floats, sd: Floats, background: Floats) -> Iterator[Fit]:
        outputs, first = self._outputs(len(values)), 0
        maps, supported, beam_misfit, wrong, reports = outputs
        while first < len(values):
            end = self._track(self.parts, self._map_arrays, values, sd, background, first, *outputs)
            for k, row in enumerate(reports[first:end].tolist(), first):
                report, covered = Report(*row), supported[k]
                if report.renew:
                    self._renew(report)
                failure = (_SETTLING if report.settling else NO_FIT) if report.unfit else None
                yield Fit(
                    maps[k, 0],
                    maps[k, 1],
                    self._temperature_sd,
                    self._fraction_sd,
                    covered,
                    Misfit(report.residual, beam_misfit[k, 0]),
                    report.warm,
                    report.iterations,
                    wrong[k] if report.any_wrong else None,
                    () if failure else self._doubts(report, covered),
                    failure,
                    {"error_modes": self._modes, "calibration": self._calibration},
                )
            first = end

    def _outputs(self, count: int) -> tuple[Float32Array, Flags, Floats, Flags, Record]:
        """New arrays for `track_many` to fill."""
        (rows, columns), beams = self._shapes
        return (
            np.empty((count, 2, rows, columns), np.float32),
            np.empty((count, rows, columns), bool),
            np.empty((count, 2, beams)),
            np.empty((count, beams), bool),
            np.empty(count, REPORT),
        )

    def _renew(self, report: Report) -> None:
        """The error bars, and what else is due."""
        self.estimate_errors(self._sd)
        self._hand_out_error_bars()
        first = report.frames == 1
        if first or report.coverage_changed:
            self._maps.lose_beams(self.parts.noted.lost)
        if first and report.settling:  # it was hurried, and its state holds zeros for these
            self._modes, self._calibration, self._implausible = self._unlearnt
            return
        early = first or (report.frames.bit_count() == 1 and report.frames >= _EARLY_FRAMES)
        if early or report.frames % _MODE_FRAMES == 0:
            self._common_shares[:] = self.error_bars.common_shares
            self._modes = self.error_bars.modes(self._common_shares)
        if early or report.frames % _CALIBRATION_FRAMES == 0:
            self._renew_calibration()

    def _hand_out_error_bars(self) -> None:
        """Many fields share them, so none may change them."""
        shared = np.ndarray(self._sd.shape, np.float32, self._sd.tobytes())
        self._temperature_sd, self._fraction_sd = shared[0], shared[1]

    def _doubts(self, report: Report, supported: Flags) -> tuple[str, ...]:
        doubts = self._maps.judge(supported, report.at_limit, report.pure)
        if report.settling:
            doubts.append(_SETTLING)
        elif report.worst_feature >= 0:
            doubts.append(
                "the field misses the readings by more than their noise, most at feature "
                + self._instrument.lines.features[report.worst_feature]
            )
        elif report.poor:
            doubts.append(POOR_FIT)
        if report.noisy:
            doubts.append("the readings are very noisy")
        return (*doubts, *self._implausible)

    def estimate_errors(self, out: Float32Array) -> None:
        """Of the present fields; see `ErrorBars`."""
        parts, noise, air_ratio = self.parts, self.parts.noise, 0.0
        by_feature = noise.noise, noise.stated, noise.misfit, parts.coverage.features_read
        rows = zip(*(values.tolist() for values in by_feature), strict=True)
        variances = sorted(max(row) for *row, read in rows if read) or [0.0]
        if self._has_air:  # two features are enough for a field, so the second cleanest counts
            ratios = parts.frame.air.sum(axis=1) / (parts.predicted.sum(axis=1) + 1e-30)
            air_ratio = max(sorted(ratios[parts.coverage.features_read].tolist())[:2], default=0.0)
        self.error_bars(
            parts.fields,
            variances[len(variances) // 2],
            sum(noise.misfit.tolist()) / len(variances),
            air_ratio,
            *parts.noted,
            out,
        )

    def _renew_calibration(self) -> None:
        learner = self.parts.learner
        for shown, learnt in zip(self._flaws, learner.flaws, strict=True):
            shown[:] = learnt
        self._flaws_frames[...] = learner.progress["frames"][0]
        self._hand_out_calibration()

    def _hand_out_calibration(self) -> None:
        """What is learnt, on top of what was known."""
        if not self._learns:
            return
        known, flaws = self._known, self._flaws
        feature_gain, beam_gain = 1 + flaws.feature_gain, 1 + flaws.beam_gain
        gain = feature_gain[:, None] + flaws.beam_gain + flaws.reading_gain
        to_absorbance = self.parts.unit[:, None] * self._instrument.pressure_atm
        self._calibration = Calibration(
            feature_gain=known.feature_gain * feature_gain,
            beam_gain=known.beam_gain * beam_gain,
            reading_gain=known.reading_gain * gain / (feature_gain[:, None] * beam_gain),
            offset=known.offset + flaws.offset * to_absorbance * self._known_gain,
            beam_shift_cm=known.beam_shift_cm + flaws.shift,
            air_factor=known.air_factor * (1 + float(flaws.air[0])),
            frames=int(self._flaws_frames),
        )
        self._implausible = self._calibration.doubts(self._instrument, known)


def _rows(arrays: Sequence[Floats], may_share: bool) -> Floats:
    """One array of them all; if they may share a row, and are one and the same, of one row."""
    first = arrays[0]
    if len(arrays) == 1 or (may_share and all(array is first for array in arrays)):
        return first[None]
    return stacked(arrays)
