"""What is known of one feature's scans beforehand, and the estimators that follow from it.

Models of the spectra are built when a pressure or a position of the laser is first met, and kept.
They depend on nothing but their keys, so what was met before never changes a result.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tasstream.errors import UserError
from tasstream.model.arrays import Flags, Floats
from tasstream.model.instrument import Instrument
from tasstream.scans import air as room
from tasstream.scans.baseline import Baseline, Levels, laser_power
from tasstream.scans.conditioning import Fault, condition
from tasstream.scans.drift import DriftSearch, shift_steps
from tasstream.scans.estimator import Estimator
from tasstream.scans.family import Family, Gas, leading
from tasstream.scans.lineshapes import Spectra
from tasstream.scans.matching import feature_centre, lines_around
from tasstream.scans.shape import scan_settings
from tasstream.scans.windows import FEWEST_HALF_WIDTHS, Layout, Window

_PRESSURE_STEP = 0.05  # pressures within this ratio share a model; the list's widths err by more
_KEPT_PRESSURES, _KEPT_ESTIMATORS = 96, 192
_OTHER_GAS_K = np.array([296.0, 600.0, 1100.0, 1900.0])
_OTHER_GAS_MODES = 10


class ReferenceScans(NamedTuple):
    """A reference within one feature's window."""

    by_beam: Floats  # [beams, samples] of absorbance
    by_frame: Floats
    usable: Flags  # [beams]
    light: Floats  # [beams]


class Feature:
    """One feature's window, lines and reference."""

    def __init__(self, instrument: Instrument, layout: Layout, index: int) -> None:
        self.instrument, self.index = instrument, index
        self.name, self.settings = instrument.lines.features[index], scan_settings(instrument)
        self.gas = Gas(_temperatures(instrument), self.settings.max_mole_fraction)
        alone, _ = lines_around(instrument, self.settings, self.name, (0.0, 0.0))
        self.window = window = layout.window(
            self.name, self.gas.half_width(alone, instrument.pressure_atm)
        )
        seen = (window.span[0] - window.reach, window.span[1] + window.reach)
        self.lines, self.other_gases = lines_around(instrument, self.settings, self.name, seen)
        per_atm = self.gas.half_width(alone, 100.0) / 100
        self.highest_pressure_atm = np.ptp(window.detuning) / FEWEST_HALF_WIDTHS / per_atm
        self.reference = self._read_reference()
        self.family = lru_cache(_KEPT_PRESSURES)(self._family)

    def pressure_key(self, pressure_atm: float) -> int:
        return round(math.log(pressure_atm / self.instrument.pressure_atm) / _PRESSURE_STEP)

    def pressure_atm(self, key: int) -> float:
        return self.instrument.pressure_atm * math.exp(_PRESSURE_STEP * key)

    def _family(self, pressure_key: int, reach: float) -> Family:
        pressure_atm = self.pressure_atm(pressure_key)
        return Family(self.lines, self.gas, pressure_atm, self.window.span, reach)

    def _read_reference(self) -> ReferenceScans | None:
        if (stored := self.settings.reference) is None:
            return None
        sweep, window = self.window.sweep, self.window
        beams = condition(stored.by_beam.values[sweep], window, self.settings)
        frames = condition(stored.by_frame.values[:, sweep], window, self.settings)
        if beams.faults.all():
            raise UserError(
                f"[scans]: the reference is of no use for feature {self.name} on any beam: "
                f"{Fault(beams.faults[0]).text}; check reference_file and dark_samples"
            )
        by_frame = frames.absorbance[frames.faults == 0]
        return ReferenceScans(beams.absorbance, by_frame, beams.faults == 0, beams.light)


class FeatureModel:
    """A feature along one axis, under one shape of the laser's power."""

    def __init__(self, feature: Feature, window: Window, power: Floats, cover: float = 0.0) -> None:
        """The spectra are modelled for `cover` cm⁻¹ beyond the feature's own window and reach."""
        self.feature, self.window = feature, window
        instrument, reference = feature.instrument, feature.reference
        self._modelled = feature.window.reach + cover
        flat = reference is not None or feature.settings.quantity != "intensity"
        dark_samples = (window.dark.stop - window.dark.start) / window.binning
        self.baseline = baseline = Baseline(window.detuning, power, flat, dark_samples)
        other = [0.01] * bool(feature.other_gases)
        self.first_levels = np.append(baseline.first_levels, other)
        self.least_levels = np.append(baseline.least_levels, np.multiply(other, 0.01))
        self.search = lru_cache(_KEPT_PRESSURES)(self._search)
        self.estimator = lru_cache(_KEPT_ESTIMATORS)(self._estimator)
        self._air_at = lru_cache(_KEPT_PRESSURES)(self._air_spectrum)

        self._first_air: room.AirSpectrum | None = None
        self._reference_air = None
        blank = np.tile(-np.log(power), (len(instrument.beams), 1))
        if reference is not None or instrument.settings.ambient is not None:
            self._first_air = self.air(0)
        if reference is not None:
            self._reference_air = self._find_air(reference, blank[0])
            blank = reference.by_beam.astype(np.float64)
            if self._reference_air is not None:
                blank -= np.outer(self._reference_air.columns, self._reference_air.spectrum)
        self.blank = blank.astype(np.float32)  # [beams, samples]: a scan without any absorber
        self.power = power.astype(np.float32)

    def family(self, pressure_key: int) -> Family:
        return self.feature.family(pressure_key, self._modelled)

    def shifts(self, pressure_key: int) -> Floats:
        """The drifts, in cm⁻¹, that `search` tells apart."""
        return shift_steps(self.family(pressure_key).shift_step, self.window.reach)

    def air(self, pressure_key: int) -> room.AirSpectrum:
        pressure_atm = self.feature.pressure_atm(pressure_key)
        return self._air_at(self.feature.instrument.air_pressure_atm(pressure_atm))

    def air_columns(self, pressure_atm: float) -> Floats | None:
        """Each beam's column of absorber outside the region, atm·cm; None without room air."""
        instrument, found = self.feature.instrument, self._reference_air
        if found is None:
            declared = None if instrument.settings.ambient is None else self._declared(pressure_atm)
            return declared if declared is not None and declared.any() else None
        change = instrument.air_pressure_atm(pressure_atm) / found.pressure_atm
        return found.columns * (change * self._outside_share())

    def _outside_share(self) -> Floats | float:
        """Of the air in the reference, what lies outside the region."""
        if not self.feature.settings.reference_air_inside:
            return 1.0
        outside, inside = self.feature.instrument.outside_cm, self.feature.instrument.inside_cm
        share: Floats = (outside / (outside + inside).clip(1e-9)).clip(1e-6)
        return share

    def _declared(self, pressure_atm: float) -> Floats:
        assert self._first_air is not None
        areas: Floats = self.feature.instrument.background(pressure_atm)[self.feature.index]
        return areas / self._first_air.strength

    def _find_air(self, reference: ReferenceScans, ramp: Floats) -> room.ReferenceAir | None:
        power = self.baseline.power
        return room.find_air(
            self.air(0),
            self.window,
            self.baseline,
            ((reference.by_frame - ramp) * power).astype(np.float32),
            (reference.by_beam - ramp) * power,
            reference.usable,
            self._declared(self.feature.instrument.pressure_atm) / self._outside_share(),
        )

    def _air_spectrum(self, pressure_atm: float) -> room.AirSpectrum:
        feature = self.feature
        seen = (feature.window.span[0] - self._modelled, feature.window.span[1] + self._modelled)
        return room.AirSpectrum(
            feature.instrument, feature.lines, seen, pressure_atm, self._first_air
        )

    def _search(self, pressure_key: int) -> DriftSearch:
        detunings = self.window.detuning + self.shifts(pressure_key)[:, None]
        with_air = self.air_columns(self.feature.pressure_atm(pressure_key)) is not None
        air = self.air(pressure_key).spectrum(detunings) if with_air else None
        return DriftSearch(self.family(pressure_key).means(detunings), self.baseline, air)

    def _estimator(self, pressure_key: int, steps: int, levels: Levels) -> Estimator:
        """For a drift of so many of the family's `shift_step`."""
        feature, family = self.feature, self.family(pressure_key)
        pressure_atm = feature.pressure_atm(pressure_key)
        detuning = self.window.detuning + steps * family.shift_step
        air = None
        if (columns := self.air_columns(pressure_atm)) is not None:
            amount_sd = max(0.05, feature.instrument.settings.calibration.air_sd)
            spectrum, found = self.air(pressure_key), self._reference_air
            air = room.model_air(spectrum, detuning, family.shift_step, columns, found, amount_sd)
        others = self._other_gases(detuning, pressure_atm) if feature.other_gases else None
        return Estimator(family, self.baseline, levels, detuning, air, others)

    def _other_gases(self, detuning: Floats, pressure_atm: float) -> Floats:
        """Curves that span the spectra of the list's other species, at an rms of about 1."""
        rows = []
        for lines in self.feature.other_gases:
            spectra = lines.spectra(detuning, _OTHER_GAS_K, pressure_atm, 0.1).values
            errors = lines.deviations(detuning, _OTHER_GAS_K, pressure_atm, 0.1).values
            sizes = np.sqrt((spectra**2).mean(axis=1, keepdims=True)) + 1e-300
            rows += [spectra / sizes, 2 * (errors / sizes[:, None]).mean(axis=0)]
        values = np.vstack(rows)
        count = _OTHER_GAS_MODES * min(2, len(self.feature.other_gases))
        return leading(Spectra(values, np.zeros(len(values))), count).values / 2


def make_features(instrument: Instrument) -> list[Feature]:
    """All of an instrument's features. A `UserError` tells what does not fit together."""
    names = instrument.lines.features
    layout = Layout(instrument, {name: feature_centre(instrument, name) for name in names})
    return [Feature(instrument, layout, index) for index in range(len(names))]


def power_of(feature: Feature, absorbance: Floats) -> Floats:
    """The laser's power over the window, from conditioned scans [beams, samples]."""
    if feature.settings.is_absorbance:
        return np.ones(absorbance.shape[1])
    return laser_power(np.exp(-np.median(absorbance, axis=0).astype(np.float64)))


def _temperatures(instrument: Instrument) -> tuple[float, float]:
    if (known := instrument.known_temperature_K) is not None:
        return 0.9 * float(np.nanmin(known)), 1.1 * float(np.nanmax(known))
    return instrument.settings.solver.temperature_K
