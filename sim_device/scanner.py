"""Raw scans: swept lasers, the optics in their way, and detectors."""

import math
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from sim_device.detectors import Detectors
from sim_device.faults.base import Tick
from sim_device.flames import ROOM_K
from sim_device.footage import Footage
from sim_device.spectra import FRACTIONS, KELVINS, Absorber, ColumnCamera, SpectrumTable
from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.model.settings.scans import SpectralLine
from tasstream.scans.matching import feature_centre, typical_lines
from tasstream.scans.shape import scan_shape
from tasstream.scans.windows import Layout
from tasstream.wire.codec import MAX_MESSAGE_BYTES

_FULL_SCALE = 2**16 - 1
_BRIGHTEST = 40_000  # counts, on the mean of the brightest beam
_DRIFT_PERIOD_S = 7.0
_FRINGE_PERIOD_S = 3.0
_AIR_FRACTION = 0.01


class Scanner:
    """Turns a tick's gas into the scans that the instrument's `[scans]` table describes."""

    def __init__(self, instrument: Instrument, detectors: Detectors, seed: int) -> None:
        if (settings := instrument.settings.scans) is None:
            raise UserError(
                f"instrument {instrument.name!r} has no [scans] table, so there is no axis to scan "
                "along; add one, or use the preset 'scans'"
            )
        self.shape = sweeps, beams, _ = scan_shape(instrument)
        if (
            math.prod(self.shape) * (2 if settings.quantity == "intensity" else 4)
            > MAX_MESSAGE_BYTES
        ):
            raise UserError(
                f"scans of {list(self.shape)} are over the {MAX_MESSAGE_BYTES} bytes of a message; "
                "shorten the axis"
            )
        self._instrument, self._settings, self._detectors = instrument, settings, detectors
        self._rng = rng = np.random.default_rng([seed, 2])
        centres = {name: feature_centre(instrument, name) for name in instrument.lines.features}
        self._axis = Layout(instrument, centres).axis
        listed = settings.lines or typical_lines(instrument)
        lines = [
            _astray(line, instrument, detectors.line_error, rng)
            for line in listed
            if _is(line, instrument)
        ]
        self._tables = [self._table(axis, lines) for axis in self._axis]
        self._absorbers = [Absorber(_near(lines, table.grid)) for table in self._tables]
        self._air: dict[tuple[int, float], Floats] = {}
        # [sweeps, features]: whose readings set the size of each sweep's spectrum
        inside = [[np.nanmin(a) < c < np.nanmax(a) for c in centres.values()] for a in self._axis]
        self._holds = np.eye(sweeps) if sweeps == len(centres) else np.array(inside, float)
        self._by_node = instrument.lines.strengths(KELVINS).repeat(len(FRACTIONS), axis=1)
        ambient = instrument.settings.ambient
        self._air_K = ambient.temperature_K if ambient else ROOM_K
        self._air_strengths = instrument.lines.strengths(self._air_K)
        self._periods, self._phases = (
            10 ** rng.uniform(-1, 0, (sweeps, beams, 1)),
            rng.random(sweeps),
        )
        self._fringe_phases = rng.random((sweeps, beams, 1))
        self._undeclared_air = np.zeros((sweeps, beams))
        self._light, self._dark, self._noise = self._lamp()
        self._camera = ColumnCamera(instrument, instrument.beams)
        self._footage: Footage | None = None

    def scan(
        self, tick: Tick, footage: Footage, beams: Floats, outside: Floats, rate: float
    ) -> NDArray[Any]:
        """Scans whose areas are the tick's readings; a missing reading gives a dark scan.

        `outside` is the part of the true readings that is room air, and `beams` where they run.
        """
        time_s, pressure_atm = tick.index / rate, tick.pressure_atm
        columns = pressure_atm * self._follow(footage, beams).at(time_s, rate).absorbance()
        air = self._holds @ outside / (self._holds @ self._air_strengths).clip(1e-30)[:, None]
        true = self._holds @ (self._by_node @ columns.T + outside)
        with np.errstate(all="ignore"):
            read = self._holds @ np.nan_to_num(tick.absorbance.astype(float), nan=0, posinf=1e30)
            gain = np.where(true > 0, read / true, 1).clip(0, 1e3)
        lit = self._holds @ np.isnan(tick.absorbance) == 0
        drift = self._detectors.drift * np.sin(
            2 * np.pi * (time_s / _DRIFT_PERIOD_S + self._phases)
        )
        wavenumber = self._axis + drift[:, None]
        absorbance = np.zeros(self.shape, np.float32)
        for sweep, table in enumerate(self._tables):
            room = self._air_spectrum(sweep, pressure_atm)
            spectra = (table(columns, pressure_atm) + air[sweep, :, None] * room) * gain[
                sweep, :, None
            ]
            spectra += self._undeclared_air[sweep, :, None] * room
            absorbance[sweep] = _sample(spectra, table.grid, wavenumber[sweep])
        turns = np.nan_to_num(wavenumber - np.nanmean(self._axis, axis=1, keepdims=True))
        turns = turns[:, None] / self._periods + self._fringe_phases + time_s / _FRINGE_PERIOD_S
        absorbance += self._detectors.fringe * np.sin(2 * np.pi * turns, dtype=np.float32)
        return self._detect(absorbance, lit)

    def _detect(self, absorbance: Floats, lit: NDArray[np.bool_]) -> NDArray[Any]:
        rng, settings, each = self._rng, self._settings, (*self.shape[:2], 1)
        noise = rng.standard_normal(self.shape, np.float32) * self._noise
        if settings.is_absorbance:
            absorbance += noise
            absorbance /= np.log(10) if settings.quantity == "decadic absorbance" else 1
            return np.where(lit[..., None], absorbance + self._light, np.nan).astype(np.float32)
        tilt = rng.normal(0, 0.002, each).astype(np.float32)  # the flame steers the beams
        steering = 1 + tilt * np.linspace(-1, 1, self.shape[2], dtype=np.float32)
        steering *= rng.uniform(0.85, 1, each) * lit[..., None]
        signal: Floats = self._light * steering * np.exp(-absorbance) + self._dark + noise
        if settings.quantity == "intensity" and settings.reference is None:
            return signal.round().clip(0, _FULL_SCALE).astype(np.uint16)
        return signal.astype(np.float32)

    def _lamp(self) -> tuple[Floats, Floats, np.float32]:
        """The light without any absorber, the dark level, and the noise.

        With a reference they are the reference's, so that the instrument file fits the scans.
        """
        settings, rng, each = self._settings, self._rng, (*self.shape[:2], 1)
        on = np.isfinite(self._axis)[:, None]
        dark = np.zeros(each)
        if settings.reference is not None:
            light = np.nan_to_num(settings.reference.by_beam.values)
            if settings.quantity == "intensity" and (first := int(on[0, 0].argmax())):
                dark = light[..., :first].mean(axis=2, keepdims=True)
            light = self._without_air((light - dark) * on)
        elif settings.quantity != "intensity":
            light = np.full(self.shape, float(not settings.is_absorbance))
        else:
            ramp = on.cumsum(axis=2) / on.sum(axis=2, keepdims=True)
            power = (
                0.6 + 0.9 * ramp - 0.15 * ramp**2 + 0.02 * np.sin(3 * ramp + 6 * rng.random(each))
            )
            light = on * power * _BRIGHTEST * rng.uniform(0.5, 1, each)
            dark += rng.uniform(500, 2000, each) * (not on[:, :, 0].any())
        scale = 1.0 if settings.is_absorbance else np.abs(light).mean(axis=2).max()
        noise = np.float32(self._detectors.noise * scale)
        return light.astype(np.float32), dark.astype(np.float32), noise

    def _without_air(self, light: Floats) -> Floats:
        """Take the room air's lines out of a reference, since they must drift with the others."""
        instrument, absorbance = self._instrument, self._settings.is_absorbance
        for sweep, table in enumerate(self._tables):
            on = np.isfinite(self._axis[sweep])
            room = self._air_spectrum(sweep, instrument.pressure_atm)[None]
            air = _sample(room, table.grid, self._axis[sweep, on])[0]
            design = np.column_stack([air, legvander(np.linspace(-1, 1, on.sum()), 7)])
            given = light[sweep][:, on]
            spectra = given if absorbance else -np.log(np.abs(given).clip(1e-9))
            columns = np.linalg.lstsq(design, spectra.T)[0][0]
            if np.median(columns) * np.ptp(air) > 1e-3:
                lines = np.outer(columns, air)
                light[sweep][:, on] = given - lines if absorbance else given * np.exp(lines)
                self._undeclared_air[sweep] = columns * (instrument.settings.ambient is None)
        return light

    def _table(self, axis: Floats, lines: list[SpectralLine]) -> SpectrumTable:
        low, high = np.nanmin(axis), np.nanmax(axis)
        margin, pressure_atm = 1.01 * self._detectors.drift + 1e-3, self._instrument.pressure_atm
        step = (3e-7 * low + 0.004 * pressure_atm) / 2  # a tenth of a cold line's half width, or so
        grid = np.linspace(low - margin, high + margin, min(20_000, int((high - low) / step) + 64))
        absorber = Absorber(_near(lines, grid), self._settings.resolution)
        return SpectrumTable(absorber, grid, pressure_atm)

    def _air_spectrum(self, sweep: int, pressure_atm: float) -> Floats:
        air_atm = self._instrument.air_pressure_atm(pressure_atm)
        if (key := (sweep, float(f"{air_atm:.3g}"))) not in self._air:
            grid = self._tables[sweep].grid
            self._air[key] = self._absorbers[sweep].coefficient(
                grid, self._air_K, key[1], _AIR_FRACTION
            )
        return self._air[key]

    def _follow(self, footage: Footage, beams: Floats) -> Footage:
        """The same flame as the simulator's footage, seen along the same beams."""
        if beams is not self._camera.beams:
            self._camera, self._footage = ColumnCamera(self._instrument, beams), None
        own = self._footage
        if own is None or own.flame is not footage.flame or own.burner != footage.burner:
            own = self._footage = Footage(self._camera, footage.flame, footage.burner)
        return own


def _is(line: SpectralLine, instrument: Instrument) -> bool:
    return line.species.upper() == instrument.lines.species.upper()


def _near(lines: list[SpectralLine], grid: Floats) -> list[SpectralLine]:
    return [line for line in lines if grid[0] - 25 < line.wavenumber < grid[-1] + 25]


def _astray(
    line: SpectralLine, instrument: Instrument, error: float, rng: np.random.Generator
) -> SpectralLine:
    """The features' own strengths are the instrument's flaws' to change."""
    air, own, shift, strength = np.exp(rng.normal(0, error, 4))
    if any(abs(t.wavenumber - line.wavenumber) < 0.02 for t in instrument.lines.transitions):
        strength = 1.0
    return line._replace(
        strength=line.strength * strength,
        air_width=line.air_width * air,
        self_width=line.self_width * own,
        air_shift=line.air_shift * shift,
    )


def _sample(spectra: Floats, grid: Floats, wavenumber: Floats) -> Floats:
    """[beams, samples], by linear interpolation on an even grid."""
    place = np.nan_to_num((wavenumber - grid[0]) / (grid[1] - grid[0])).clip(0, len(grid) - 1.001)
    below = place.astype(np.intp)
    low = spectra[:, below]
    sampled: Floats = low + (place - below) * (spectra[:, below + 1] - low)
    return sampled
