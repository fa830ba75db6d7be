"""The default method: follow the flame from frame to frame, by stage 1 and SUP-DPA in turn."""

import numpy as np

from tasstream.jit.compiling import bind
from tasstream.jit.padded_grid import Float32Array
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.solvers.maps import MapMaker
from tasstream.solvers.method import Fit, Readings
from tasstream.solvers.noise.learning import Flaws
from tasstream.solvers.operators.line_strengths import LineStrengthTable
from tasstream.solvers.operators.working_grid import WorkingGrid
from tasstream.solvers.residual import NO_FIT, POOR_FIT, Misfit
from tasstream.solvers.tracking.assembly import assemble, state_of
from tasstream.solvers.tracking.frames import CREDIT_A_FRAME, Report, track
from tasstream.solvers.tracking.tuning import Tuning
from tasstream.solvers.uncertainty.error_bars import ErrorBars

_ERROR_BAR_FRAMES = 16  # between two renewals of them, unless much changes
_CALIBRATION_FRAMES = 128  # likewise, of the calibration that is shown,
_MODE_FRAMES = 512  # and of the errors' modes, which take longest; each a multiple of the last


class Tracker:
    """A `Method`. It judges for itself whether the last fields are fit to start from."""

    def __init__(
        self, instrument: Instrument, known: Calibration, tuning: Tuning | None = None
    ) -> None:
        """`known` is the calibration that `Readings` have had undone already."""
        self._instrument, self._known, tuning = instrument, known, tuning or Tuning()
        table = LineStrengthTable(instrument.lines, instrument.settings.solver.temperature_K)
        working = WorkingGrid(instrument, tuning.grid.finest_pixel)
        self.parts = parts = assemble(instrument, table, working, tuning)
        self.error_bars = ErrorBars(instrument, table, working)
        self._make_maps = MapMaker(instrument, table)
        self._track, self._known_gain = bind(track, parts, *np.zeros((4, 1, 1))), known.gain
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
        self.reread_state()

    def reread_state(self) -> None:
        """Call this after `state` has been filled from a snapshot."""
        self._temperature_sd, self._fraction_sd = self._sd.copy()
        self._modes = self.error_bars.modes(self._common_shares)
        self._hand_out_calibration()

    def hurry(self) -> None:
        """Give the next frame one pass, and the frames after it few."""
        self._progress["credit"] = -CREDIT_A_FRAME

    def fit(self, readings: Readings, warm: bool) -> Fit:
        parts, beam_misfit = self.parts, np.empty((2, readings.values.shape[1]))
        report = Report(*self._track(parts, *readings[:3], beam_misfit))
        maps = self._make_maps(parts.published)
        early = report.frames.bit_count() == 1  # all are renewed often at first
        if early or report.unsteady or report.frames % _ERROR_BAR_FRAMES == 0:
            self.estimate_errors(self._sd)
            self._temperature_sd, self._fraction_sd = self._sd.copy()
        if early or report.frames % _MODE_FRAMES == 0:
            self._common_shares[:] = self.error_bars.common_shares
            self._modes = self.error_bars.modes(self._common_shares)
        if early or report.frames % _CALIBRATION_FRAMES == 0:
            self._renew_calibration()
        doubts = maps.doubts
        if report.settling:
            doubts.append("the field is settling after a fresh start")
        elif report.worst_feature >= 0:
            doubts.append(
                "the field misses the readings by more than their noise, most at feature "
                + self._instrument.lines.features[report.worst_feature]
            )
        elif report.poor:
            doubts.append(POOR_FIT)
        if report.noisy:
            doubts.append("the readings are very noisy")
        return Fit(
            maps.temperature,
            maps.mole_fraction,
            self._temperature_sd,
            self._fraction_sd,
            maps.supported,
            Misfit(report.residual, beam_misfit[0]),
            report.warm,
            report.iterations,
            parts.outliers.wrong.copy() if report.any_wrong else None,
            () if report.unfit else (*doubts, *self._implausible),
            NO_FIT if report.unfit else None,
            {"error_modes": self._modes, "calibration": self._calibration},
        )

    def estimate_errors(self, out: Float32Array) -> None:
        """Of the present fields; see `ErrorBars`."""
        parts, noise, air_ratio = self.parts, self.parts.noise, 0.0
        variances = sorted(np.maximum(np.maximum(noise.noise, noise.stated), noise.misfit).tolist())
        if self._has_air:  # two features are enough for a field, so the second cleanest counts
            air_ratio = sorted(
                (parts.frame.air.sum(axis=1) / (parts.predicted.sum(axis=1) + 1e-30)).tolist()
            )[1]
        self.error_bars(
            parts.fields,
            variances[len(variances) // 2],
            sum(noise.misfit.tolist()) / len(variances),
            air_ratio,
            parts.lost,
            parts.features_read,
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
        self._calibration: Calibration | None = None
        self._implausible: list[str] = []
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
