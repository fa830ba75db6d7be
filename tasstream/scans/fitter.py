"""Scans in, absorbances out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tasstream.errors import UserError
from tasstream.model import limits
from tasstream.model.arrays import Floats, Ints
from tasstream.model.instrument import Instrument
from tasstream.scans.conditioning import Fault
from tasstream.scans.feature import Feature, make_features
from tasstream.scans.shape import scan_shape, why_misshapen
from tasstream.scans.tracking import FeatureFit, FeatureTracker

_NAMED_BEAMS = 8


@dataclass(frozen=True, slots=True, eq=False)
class ScanView:
    """One beam's scan of one feature, for a person to look at."""

    feature: str
    beam: int
    raw: Floats  # the whole sweep, in the detector's units
    fitted_samples: tuple[int, int]  # the part of `raw` that is fitted, from and up to
    wavenumber: Floats  # cm⁻¹, drift included, for each of the next two
    measured: Floats  # absorbance above the fitted baseline; all NaN if the scan has a fault
    fitted: Floats
    area: float  # cm⁻¹; NaN if the reading is missing
    area_sd: float
    reason: str  # why the reading is missing or doubtful, or ""

    @property
    def residual(self) -> Floats:
        return self.measured - self.fitted


@dataclass(frozen=True, slots=True, eq=False)
class ScanFit:
    """What one frame of scans yields. It never changes, so any thread may look at it."""

    absorbance: Floats  # [features, beams], cm⁻¹; NaN marks a missing reading
    absorbance_sd: Floats
    reasons: tuple[str, ...]  # why readings are missing or doubtful
    intensity: NDArray[Any]
    _features: list[Feature]
    _fits: list[FeatureFit]

    @property
    def faults(self) -> Ints:
        """[features, beams] of `Fault`."""
        return np.array([fit.faults for fit in self._fits])

    @property
    def drift(self) -> tuple[float, ...]:
        """For each feature, the laser's wavenumber less the axis's, in cm⁻¹."""
        return tuple(fit.drift for fit in self._fits)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Those of the `reasons` that concern the axis or the line list."""
        pairs = zip(self._features, self._fits, strict=True)
        return tuple(f"feature {feature.name}: {fit.doubt}" for feature, fit in pairs if fit.doubt)

    def view(self, beam: int, feature: int) -> ScanView:
        """A beam's scan, fit and residual. Both are counted from 0."""
        known, fit = self._features[feature], self._fits[feature]
        window = fit.model.window if fit.model else known.window
        measured = fitted = np.full(len(window.detuning), np.nan)
        shown = fit.faults[beam] in (Fault.NONE, Fault.OFF_AXIS)
        if shown and fit.estimator and fit.estimates and fit.spectra is not None:
            air = 0.0 if fit.air_columns is None else float(fit.air_columns[beam])
            measured, fitted = fit.estimator.explain(fit.spectra[beam], fit.estimates, beam, air)
        return ScanView(
            feature=known.name,
            beam=beam,
            raw=self.intensity[window.sweep, beam].astype(np.float64),
            fitted_samples=(window.samples.start, window.samples.stop),
            wavenumber=window.centre + window.detuning + fit.drift,
            measured=measured,
            fitted=fitted,
            area=float(self.absorbance[feature, beam]),
            area_sd=float(self.absorbance_sd[feature, beam]),
            reason=fit.doubt if shown else Fault(fit.faults[beam]).text,
        )


class ScanFitter:
    """Fits one instrument's scans in order. Use it from one thread at a time.

    The same scans give the same absorbances. Room air is in them just as `Instrument.background`
    has it, with a reference or without, so they go to a `Reconstructor` as they are.
    """

    def __init__(self, instrument: Instrument) -> None:
        self.instrument, self.shape = instrument, scan_shape(instrument)
        self._features = make_features(instrument)
        self._trackers = [FeatureTracker(feature) for feature in self._features]

    def fit(self, intensity: ArrayLike, pressure_atm: float | None = None) -> ScanFit:
        """Fit one frame of [features, beams, samples], of any real type of number."""
        scans, instrument = np.asarray(intensity), self.instrument
        pressure = instrument.pressure_atm if pressure_atm is None else float(pressure_atm)
        if scans.shape != self.shape or scans.dtype.kind not in "fiu":
            raise UserError(f"the scan {why_misshapen(scans.shape, self.shape)}")
        if not limits.MIN_PRESSURE_ATM <= pressure <= limits.MAX_PRESSURE_ATM:
            raise UserError(
                f"the pressure is {pressure:g}; give {limits.MIN_PRESSURE_ATM:g} to "
                f"{limits.MAX_PRESSURE_ATM:g} atm"
            )
        fits = [
            tracker(scans[tracker.feature.window.sweep], pressure) for tracker in self._trackers
        ]
        absorbance = np.array([fit.area for fit in fits])
        if instrument.settings.ambient is not None:
            absorbance += instrument.background(pressure)
        sd = np.array([fit.area_sd for fit in fits], np.float32)
        reasons = self._reasons(fits)
        return ScanFit(absorbance.astype(np.float32), sd, reasons, scans, self._features, fits)

    def warm_up(self) -> None:
        """Compile every kernel and model the instrument's pressure, so no frame waits for that."""
        noise = np.random.default_rng(0).normal(0, 1e-3, self.shape[1:])
        for tracker in self._trackers:
            sweep = noise + (not tracker.feature.settings.is_absorbance)
            sweep[:, tracker.feature.window.dark] -= 1
            if full_scale := tracker.feature.settings.full_scale:  # stay clear of clipping
                sweep *= min(1.0, abs(full_scale) / 2)
            tracker(sweep, self.instrument.pressure_atm)
        self.reset()

    def reset(self) -> None:
        """Forget the laser's drift and the rig's noise, as for a new run."""
        for tracker in self._trackers:
            tracker.reset()

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """A copy of what has been learnt, as numeric arrays."""
        return {
            f"{index}.{name}": array
            for index, tracker in enumerate(self._trackers)
            for name, array in tracker.snapshot().items()
        }

    def restore(self, snapshot: dict[str, NDArray[Any]]) -> None:
        """Go on exactly as the fitter of `snapshot` would."""
        for index, tracker in enumerate(self._trackers):
            own = (name for name in snapshot if name.startswith(f"{index}."))
            tracker.restore({name.partition(".")[2]: snapshot[name] for name in own})

    def _reasons(self, fits: list[FeatureFit]) -> tuple[str, ...]:
        reasons = []
        places: dict[tuple[int, tuple[int, ...]], list[str]] = {}
        for feature, fit in zip(self._features, fits, strict=True):
            if fit.doubt:
                reasons.append(f"feature {feature.name}: {fit.doubt}")
            if np.count_nonzero(fit.faults):
                for fault in set(fit.faults.tolist()) - {Fault.NONE}:
                    beams = tuple(np.flatnonzero(fit.faults == fault).tolist())
                    places.setdefault((fault, beams), []).append(feature.name)
        for (fault, beams), names in sorted(places.items()):
            which = "" if len(names) == len(fits) else f" of feature {', '.join(names)}"
            reasons.append(f"no reading{which} on {self._name(beams)}: {Fault(fault).text}")
        return tuple(reasons)

    def _name(self, beams: tuple[int, ...]) -> str:
        if len(beams) == self.shape[1] > 1:
            return "any beam"
        more = f" and {len(beams) - _NAMED_BEAMS} more" * (len(beams) > _NAMED_BEAMS)
        return f"beam{'s' * (len(beams) > 1)} {', '.join(map(str, beams[:_NAMED_BEAMS]))}{more}"
