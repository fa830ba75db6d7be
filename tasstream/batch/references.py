"""Calibrating an instrument from frames of gas that is known: none, or a uniform one.

The mean readings are fitted with the model of `Calibration`, each unknown under a Gaussian prior,
by Gauss-Newton steps. So whatever the frames cannot tell stays as it was: a hot line that a cold
cell does not absorb, for one.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, eye_array, hstack, vstack
from scipy.sparse.linalg import splu

from tasstream.batch.stray_air import room_strengths
from tasstream.model.arrays import Flags, Floats
from tasstream.model.beams import moved_left
from tasstream.model.calibration import Calibration, shift_sd_cm
from tasstream.model.instrument import Instrument
from tasstream.model.paths import path_matrix
from tasstream.model.settings.calibration import CalibrationSettings
from tasstream.model.spectroscopy import REFERENCE_K
from tasstream.wire.messages import Frame

ABSURD = 1e12  # cm⁻¹; a reading beyond it is garbled
_STEPS = 6
_ROOM_FRACTION_SD = 0.02  # of air that the instrument file does not describe
_FINEST = 1e-4  # no mean is trusted beyond this share of its feature's usual reading
_ONE_FRAME_NOISE = 0.02  # of a reading, where there are too few frames to measure it
_FEWEST_FOR_NOISE = 3
_GROSS = 3.0  # spreads; a larger offset is no less likely than that
_DRIFT = 0.002  # by which a gain, or an offset as a share, is taken to move after it is measured


class Gas(NamedTuple):
    """A uniform gas that fills the region, and how well it is known."""

    temperature_K: float
    mole_fraction: float
    temperature_sd_K: float
    mole_fraction_sd: float


@dataclass(frozen=True)
class Reference:
    """Mean readings [features, beams] and their standard errors; NaN where there were none."""

    mean: Floats
    error: Floats
    pressure_atm: float
    frames: int
    gas: Gas | None  # None with the flame off
    stuck: Flags  # [beams]: never changed while most did, and so are left out

    @classmethod
    def of(cls, frames: Iterable[Frame], instrument: Instrument, gas: Gas | None) -> "Reference":
        counts, sums, squares = np.zeros((3, *instrument.frame_shape))
        lowest, highest = np.full((2, *instrument.frame_shape), np.nan)
        pressures = []
        for frame in frames:
            with np.errstate(invalid="ignore"):
                readings = frame.absorbance.astype(float)
            usable = (np.abs(readings) < ABSURD) & readings.any(axis=0)  # zeros are a failed beam
            seen = np.where(usable, readings, np.nan)
            lowest, highest = np.fmin(lowest, seen), np.fmax(highest, seen)
            readings = np.where(usable, readings, 0)
            counts, sums, squares = counts + usable, sums + readings, squares + readings**2
            pressures.append(frame.pressure_atm or instrument.pressure_atm)
        changed, watched = (highest > lowest).any(axis=0), counts.max(axis=0) >= _FEWEST_FOR_NOISE
        stuck = watched & ~changed
        stuck &= stuck.sum() <= changed.sum()  # else the frames are simply free of noise
        count = np.where((counts > 0) & ~stuck, counts, np.nan)
        mean = sums / count
        noise = np.sqrt((squares / count - mean**2).clip(0) * count / np.fmax(count - 1, 1))
        noise = np.where(counts < _FEWEST_FOR_NOISE, _ONE_FRAME_NOISE * np.abs(mean), noise)
        error = noise / np.sqrt(count)
        return cls(mean, error, float(np.mean(pressures)), len(pressures), gas, stuck)


class ReferenceFit:
    """`usual` is each feature's usual reading, [features, 1], of which `offset_sd` is a share.

    `air_cm` is each beam's length of any air that the instrument file does not describe.
    """

    def __init__(
        self,
        instrument: Instrument,
        settings: CalibrationSettings,
        references: Sequence[Reference],
        usual: Floats,
        air_cm: Floats,
    ) -> None:
        self._instrument, self._settings = instrument, settings
        self._references, self._usual = references, usual
        self._start = Calibration.of(settings.known, instrument.frame_shape)
        features, beams = shape = instrument.frame_shape
        self._room, self._air_cm = room_strengths(instrument), air_cm
        self._length_slope = _length_slope(instrument, shift_sd_cm(settings))
        described = instrument.background(instrument.pressure_atm).any()
        has_dark = any(reference.gas is None for reference in references)
        gas = next((r.gas for r in references if r.gas), Gas(REFERENCE_K, 1, 0, 0))
        # Each unknown's shape and prior spread. Those of single readings come first, so that
        # eliminating them in this order keeps the equations sparse.
        self._priors: dict[str, Floats] = {
            "reading_gain": np.full(shape, settings.reading_gain_sd),
            "offset": np.full(shape, settings.offset_sd) * usual,
            "beam_gain": np.full((1, beams), settings.beam_gain_sd),
            "shift": np.full((1, beams), shift_sd_cm(settings)),
            "feature_gain": np.full((features, 1), settings.strength_sd),
            "air": np.full((1, 1), settings.air_sd),
            "other_air": np.full((1, 1), _ROOM_FRACTION_SD * (has_dark and not described)),
            "air_inside": np.full((1, 1), _ROOM_FRACTION_SD),  # while the flame is off
            "log_fraction": np.full((1, 1), gas.mole_fraction_sd / gas.mole_fraction),
            "temperature": np.full((1, 1), gas.temperature_sd_K),
        }
        self._change = {name: np.zeros(sd.shape) for name, sd in self._priors.items()}
        offset_sd = self._priors["offset"]
        for _ in range(_STEPS):
            self._step()
            if has_dark:  # else a gross offset would be cheaper as a wild gain on a little air
                self._priors["offset"] = np.fmax(offset_sd, np.abs(self._change["offset"]) / _GROSS)

    @property
    def calibration(self) -> Calibration:
        """Air outside the region that the file does not describe goes into the offsets."""
        found = self._found()
        air = self._change["other_air"] * np.outer(self._room, self._air_cm)
        return replace(found, offset=found.offset + found.gain * air)

    @property
    def fraction_inside(self) -> float:
        """The absorber's mole fraction in the region while the flame was off, at 1 atm."""
        return float(self._change["air_inside"].item())

    @property
    def spread(self) -> dict[str, float]:
        """The `_sd` settings that the references have narrowed, each by its worst feature."""
        narrowed: dict[str, float] = {}
        for reference in self._references:
            signal, gas = np.abs(reference.mean), reference.gas
            if gas is None:
                doubt = np.hypot(reference.error, self._settings.reading_gain_sd * signal)
                narrowed["offset_sd"] = _by_feature(doubt / self._usual).max()
                continue
            strengths, slope = self._strengths(gas)
            inside_cm = self._instrument.inside_cm.clip(1e-9)
            absorbed = strengths * gas.mole_fraction * reference.pressure_atm * inside_cm + 1e-300
            offset_sd = min(narrowed.get("offset_sd", 1), self._settings.offset_sd)
            noise = _by_feature(np.hypot(reference.error, offset_sd * self._usual) / absorbed)
            of_gas = np.hypot(
                gas.mole_fraction_sd / gas.mole_fraction, slope[:, 0] * gas.temperature_sd_K
            )
            of_shift = shift_sd_cm(self._settings) * np.abs(self._length_slope) / inside_cm
            narrowed |= {
                "strength_sd": np.hypot(of_gas, noise / np.sqrt(len(inside_cm))).max(),
                "beam_gain_sd": np.hypot(noise.min(), np.percentile(of_shift, 75)),
                "reading_gain_sd": noise.max(),
            }
        kept = {name: float(np.hypot(sd, _DRIFT)) for name, sd in narrowed.items()}
        return {name: sd for name, sd in kept.items() if sd < getattr(self._settings, name)}

    def _found(self) -> Calibration:
        start, change = self._start, self._change
        return Calibration(
            feature_gain=start.feature_gain * np.exp(change["feature_gain"][:, 0]),
            beam_gain=start.beam_gain * np.exp(change["beam_gain"][0]),
            reading_gain=start.reading_gain * np.exp(change["reading_gain"]),
            offset=start.offset + change["offset"],
            beam_shift_cm=start.beam_shift_cm + change["shift"][0],
            air_factor=start.air_factor + change["air"].item(),
            frames=sum(reference.frames for reference in self._references),
        )

    def _strengths(self, gas: Gas) -> tuple[Floats, Floats]:
        """S(T) at the gas's likeliest temperature, and d ln S / dT; each is [features, 1]."""
        kelvin = gas.temperature_K + self._change["temperature"].item()
        low, here, high = self._instrument.lines.strengths(kelvin + np.arange(-1, 2)).T + 1e-300
        return here[:, None], np.log(high / low)[:, None] / 2

    def _model(self, reference: Reference) -> tuple[Floats, dict[str, Floats]]:
        """The readings that the unknowns give, and their derivatives by each."""
        instrument, found, change = self._instrument, self._found(), self._change
        gain, room = found.gain, self._room[:, None]
        background = instrument.background(reference.pressure_atm)
        inside_cm = (instrument.inside_cm + self._length_slope * found.beam_shift_cm).clip(0)
        other_air = room * self._air_cm
        slopes = {"air": gain * background, "other_air": gain * other_air, "offset": gain**0}
        if (gas := reference.gas) is None:
            per_cm = room * change["air_inside"]
            slopes["air_inside"] = gain * room * inside_cm
        else:
            strengths, slope = self._strengths(gas)
            fraction = gas.mole_fraction * np.exp(change["log_fraction"])
            per_cm = strengths * fraction * reference.pressure_atm
            slopes["log_fraction"] = gain * per_cm * inside_cm
            slopes["temperature"] = slope * slopes["log_fraction"]
        air = found.air_factor * background + change["other_air"] * other_air
        absorbed = gain * (per_cm * inside_cm + air)
        slopes["shift"] = gain * per_cm * self._length_slope
        slopes |= dict.fromkeys(("feature_gain", "beam_gain", "reading_gain"), absorbed)
        return absorbed + found.offset, slopes

    def _step(self) -> None:
        """Unknowns are counted in their priors' spreads, so one with a spread of 0 stays put."""
        shape = self._instrument.frame_shape
        rows, blocks, misfits = np.arange(shape[0] * shape[1]), [], []
        for reference in self._references:
            predicted, slopes = self._model(reference)
            weights = np.nan_to_num(1 / np.hypot(reference.error, _FINEST * self._usual))
            misfits.append((weights * np.nan_to_num(reference.mean - predicted)).ravel())
            row_of_blocks = []
            for name, sd in self._priors.items():
                columns = np.broadcast_to(np.arange(sd.size).reshape(sd.shape), shape).ravel()
                values = (weights * sd * slopes.get(name, 0.0)).ravel()
                row_of_blocks.append(coo_array((values, (rows, columns)), (len(rows), sd.size)))
            blocks.append(hstack(row_of_blocks))
        jacobian = vstack(blocks).tocsc()
        now = np.concatenate(
            [(self._change[name] / sd.clip(1e-300)).ravel() for name, sd in self._priors.items()]
        )
        normal = (jacobian.T @ jacobian + eye_array(len(now))).tocsc()
        factors = splu(normal, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        now += factors.solve(jacobian.T @ np.concatenate(misfits) - now)
        ends = np.cumsum([sd.size for sd in self._priors.values()])
        for (name, sd), part in zip(self._priors.items(), np.split(now, ends[:-1]), strict=True):
            self._change[name] = sd * part.reshape(sd.shape)


def _length_slope(instrument: Instrument, step_cm: float) -> Floats:
    """How each beam's length in the region grows as it moves left."""
    step_cm = max(step_cm, min(instrument.grid.pixel_cm) / 4)
    left, right = (
        path_matrix(instrument.grid, moved_left(instrument.beams, np.full((1, 2), cm))).sum(axis=1)
        for cm in (step_cm, -step_cm)
    )
    return np.asarray((left - right) / (2 * step_cm))


def _by_feature(values: Floats) -> Floats:
    """The median over the beams, with a missing reading counted as unknown."""
    return np.asarray(np.median(np.nan_to_num(values, nan=np.inf, posinf=np.inf), axis=1))
