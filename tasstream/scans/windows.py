"""Which samples of a scan belong to each feature, and their wavenumbers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tasstream.errors import UserError
from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.scans.etalon import count_fringes
from tasstream.scans.shape import scan_settings

_ENOUGH_SAMPLES = 400  # beyond this many, neighbouring samples are averaged if the line allows
_SAMPLES_PER_HALF_WIDTH = 4
FEWEST_HALF_WIDTHS = 4  # of the line, in its window
MAX_FITTED_SAMPLES = 4096
_REACH, _UNANCHORED_REACH = 0.3, 0.45  # of the window: how far the feature is sought


@dataclass(frozen=True, eq=False)
class Window:
    """The part of a sweep that is fitted for one feature."""

    sweep: int
    samples: slice
    dark: slice  # the samples that give the dark level
    binning: int  # neighbouring samples that are averaged into one
    centre: float  # the feature's wavenumber, cm⁻¹
    detuning: Floats  # each binned sample's wavenumber less `centre`, before any drift
    reach: float  # the largest drift that is followed, cm⁻¹

    @property
    def span(self) -> tuple[float, float]:
        return float(self.detuning.min()), float(self.detuning.max())

    def with_axis(self, detuning: Floats) -> Window:
        return replace(self, detuning=detuning)


class Layout:
    """The wavenumbers of an instrument's sweeps, from its axis or its etalon."""

    def __init__(self, instrument: Instrument, centres: dict[str, float]) -> None:
        """`centres` has each feature's wavenumber, in the stream's order."""
        self._settings = settings = scan_settings(instrument)
        self._centres, self._pressure_atm = centres, instrument.pressure_atm
        if settings.axis is not None:
            self.axis = settings.axis.values
            leading = int(np.isfinite(self.axis).argmax(axis=1).min())
            self._dark = leading if settings.dark_samples is None else settings.dark_samples
            self.axis[:, : self._dark] = np.nan
        else:
            self._dark = settings.dark_samples or 0
            self.axis = self._etalon_axis()
        if settings.quantity != "intensity" and settings.dark_samples is None:
            self._dark = 0

    def window(self, feature: str, half_width: float) -> Window:
        """`half_width` is the feature's, in cm⁻¹."""
        centre, settings = self._centres[feature], self._settings
        sweep, run = self._find(feature)
        detuning = self.axis[sweep, run] - centre
        if settings.etalon is None:
            near = np.flatnonzero(np.abs(detuning) <= settings.half_window(self._pressure_atm))
            first, last = (near[0], near[-1] + 1) if len(near) else (0, 0)
            run, detuning = slice(run.start + first, run.start + last), detuning[first:last]
        if len(detuning) < limits.MIN_SCAN_SAMPLES:
            raise UserError(
                f"[scans]: only {len(detuning)} samples lie near feature {feature}, and a fit "
                f"needs {limits.MIN_SCAN_SAMPLES}; check the axis and dark_samples, or widen window"
            )
        span = float(np.ptp(detuning))
        if span < FEWEST_HALF_WIDTHS * half_width:
            raise UserError(
                f"[scans]: the axis spans {span:.3g} cm⁻¹, too little for feature {feature}, which "
                f"is {2 * half_width:.3g} cm⁻¹ wide; check the axis's unit and the pressure"
            )
        allowed = int(half_width / _SAMPLES_PER_HALF_WIDTH / span * len(detuning))
        binning = max(1, min(len(detuning) // _ENOUGH_SAMPLES, allowed))
        if (count := len(detuning) // binning) > MAX_FITTED_SAMPLES:
            raise UserError(
                f"[scans]: feature {feature} would be fitted over {count} samples, past the limit "
                f"of {MAX_FITTED_SAMPLES}; give an axis_file, and a window under {span / 2:.2g}"
            )
        return Window(
            sweep=sweep,
            samples=slice(run.start, run.start + count * binning),
            # The detector takes a while to settle, and the laser may come on a sample early.
            dark=slice(self._dark // 4, self._dark - self._dark // 16),
            binning=binning,
            centre=centre,
            detuning=detuning[: count * binning].reshape(count, binning).mean(axis=1),
            reach=span * (_REACH if settings.etalon is None else _UNANCHORED_REACH),
        )

    def _etalon_axis(self) -> Floats:
        """Each sweep's axis, with its features taken to lie about its middle."""
        settings, centres = self._settings, np.array(list(self._centres.values()))
        assert settings.etalon is not None and settings.etalon_fsr is not None
        traces, ranges = settings.etalon.values, np.ravel(settings.etalon_fsr)
        if len(traces) not in (1, len(centres)) or len(ranges) not in (1, len(traces)):
            raise UserError(
                f"[scans]: there are {len(traces)} etalon traces and {len(ranges)} values of "
                f"etalon_fsr for {len(centres)} features; give one of each, or one for each feature"
            )
        middles = centres if len(traces) > 1 else [(centres.min() + centres.max()) / 2]
        axis = np.full(traces.shape, np.nan)
        for sweep, (middle, fsr) in enumerate(np.broadcast(middles, ranges)):
            try:
                swept = fsr * count_fringes(traces[sweep, self._dark :])
            except UserError as error:
                raise UserError(
                    f"[scans]: etalon trace {sweep} (counted from 0): {error}"
                ) from None
            sign = 1 if settings.direction == "rising" else -1
            axis[sweep, self._dark :] = middle + sign * (swept - swept[-1] / 2)
        return axis

    def _find(self, feature: str) -> tuple[int, slice]:
        """The sweep that holds a feature, and its longest stretch of one ramp that does."""
        centre, own = self._centres[feature], list(self._centres).index(feature)
        holding = [
            (run.stop - run.start, sweep, run)
            for sweep, axis in enumerate(self.axis)
            for run in _ramps(axis)
            if axis[run].min() < centre < axis[run].max()
        ]
        one_each = len(self.axis) == len(self._centres)
        if usable := [entry for entry in holding if not one_each or entry[1] == own]:
            return max(usable, key=lambda entry: entry[0])[1:]
        if holding:
            raise UserError(
                f"[scans]: feature {feature} is row {own} of a scan, but the axis covers it in row "
                f"{holding[0][1]} (counted from 0); put the axis's rows in the features' order"
            )
        values = self.axis[own] if one_each else self.axis
        raise UserError(f"[scans]: {self._why_not_covered(feature, values[np.isfinite(values)])}")

    def _why_not_covered(self, feature: str, values: Floats) -> str:
        if not values.size:
            return f"the axis has no wavenumbers for feature {feature}; check it and dark_samples"
        centre, low, high = self._centres[feature], values.min(), values.max()
        mend = "give each sample's wavenumber in cm⁻¹, and check the feature's"
        if self._settings.etalon is not None:
            mend = "give an etalon trace for each feature, and check etalon_fsr"
        elif low < centre < high:
            mend = "it must rise or fall steadily there, so smooth it, or save more digits"
        elif low < 1e7 / centre < high:
            mend = 'it looks like nanometres, so add axis_unit = "nm"'
        elif low < 1e4 / centre < high:
            mend = 'it looks like micrometres, so add axis_unit = "um"'
        elif low <= 0 <= high:
            mend = "it looks relative, so add the feature's wavenumber to it"
        return (
            f"the axis runs from {low:.7g} to {high:.7g}, and no ramp of it covers feature "
            f"{feature} at {centre:.3f} cm⁻¹; {mend}"
        )


def _ramps(axis: Floats) -> list[slice]:
    """The stretches, long enough to fit, in which the wavenumber only rises or only falls."""
    way = np.nan_to_num(np.sign(np.diff(axis)), nan=2)
    moving = np.maximum.accumulate(np.where(way != 0, np.arange(len(way)), 0))
    way = way[moving]  # rounding may hold an axis still for a sample
    edges = np.concatenate([[0], np.flatnonzero(np.diff(way)) + 1, [len(way)]])
    long = np.flatnonzero(np.diff(edges) >= limits.MIN_SCAN_SAMPLES // 4)
    return [slice(int(edges[i]), int(edges[i + 1]) + 1) for i in long if abs(way[edges[i]]) == 1]
