"""From radial profiles to the usual maps."""

from typing import NamedTuple

import numpy as np

from tasstream.model.arrays import Flags, Floats
from tasstream.model.instrument import Instrument

_SAMPLES = 6  # along each side of a pixel
_FAINT = 0.05  # of the peak mole fraction: too little gas to have a temperature
_PER_ASYMMETRY = 5.0  # a beam averages a lopsided flame's bulges, so they are larger than it shows
# Shares of T that the posterior leaves out: what the radii do not resolve, and gas that is too dry
# to be seen, at `_DRY` of the peak mole fraction and below.
_UNRESOLVED_SD, _DRY_SD, _DRY = 0.01, 0.15, 0.03
_WIDEST_SD = 0.25  # of a supported temperature


class Drawn(NamedTuple):
    temperature: Floats
    mole_fraction: Floats
    temperature_sd: Floats
    mole_fraction_sd: Floats
    supported: Flags
    radial: dict[str, Floats]  # as `Reconstruction` names them


class AxialMaps:
    def __init__(self, instrument: Instrument) -> None:
        grid, radii = instrument.grid, instrument.radii_cm
        self._instrument, self._radii = instrument, radii
        self._step_cm = float(radii[1] - radii[0])
        self._pixels = np.flatnonzero(grid.region)
        self._places = np.array(grid.centres_cm())[:, grid.region] - np.c_[list(grid.middle_cm)]
        # A pixel's value is its mean: this blurs a profile as a pixel at each radius would.
        within = ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5) * np.sqrt(np.prod(grid.pixel_cm))
        samples = np.hypot(radii[:, None, None] + within, within[:, None])
        self._blur = np.array(
            [np.interp(samples, radii, hat).mean(axis=(1, 2)) for hat in np.eye(len(radii))]
        )
        self._modes: tuple[Floats, Floats] | None = None
        # No beam comes nearer to the middle than this, so what lies within is a guess.
        self._unseen_cm = grid.radii_cm[instrument.crossings > 0].min() - instrument.reach_cm

    def error_modes(self, draws: Floats) -> Floats:
        """[2, modes, ny, nx], from `draws` [2, modes, radii] of the profiles' errors.

        The same object is returned while the draws stay the same.
        """
        if self._modes is None or not np.array_equal(self._modes[0], draws):
            nearest = np.rint((self._instrument.grid.radii_cm - self._radii[0]) / self._step_cm)
            rings = nearest.clip(0, len(self._radii) - 1).astype(np.intp)
            modes = (draws / np.sqrt(draws.shape[1])).astype(np.float32).take(rings, axis=2)
            self._modes = draws.copy(), modes
        return self._modes[1]

    def draw(
        self,
        profiles: Floats,
        strength_slopes: Floats,
        shift_cm: Floats,
        shift_covariance: Floats,
        asymmetry: float,
    ) -> Drawn:
        """`profiles` are T, X and the standard deviations of both, [4, radii].

        `strength_slopes` are d log S / d log T there. The maps' error bars grow by what the doubt
        about the axis does to a slope, and by `asymmetry`, a share of the signal.
        """
        instrument = self._instrument
        dryness = 1 / (1 + (profiles[1] / max(_DRY * profiles[1].max(), 1e-30)) ** 2)
        profiles[2] = np.hypot(profiles[2], (_UNRESOLVED_SD + _DRY_SD * dryness) * profiles[0])
        offsets = self._places - shift_cm[:, None]
        radius = np.hypot(*offsets) + 1e-12
        place = ((radius - self._radii[0]) / self._step_cm).clip(0, len(self._radii) - 1.000001)
        inner = place.astype(np.intp)
        blurred = profiles @ self._blur
        rises = np.diff(blurred).take(inner, axis=1)
        values = blurred.take(inner, axis=1) + (place - inner) * rises

        radial_variance = ((shift_covariance @ offsets) * offsets).sum(axis=0) / radius**2
        variance = values[2:] ** 2 + (rises[:2] / self._step_cm) ** 2 * radial_variance
        variance += (_PER_ASYMMETRY * asymmetry * np.ptp(profiles[:2], axis=1)[:, None]) ** 2
        known, known_sd = instrument.known_temperature_K, instrument.known_temperature_sd_K
        if known is not None and known_sd is not None:
            values[0], variance[0] = known.flat[self._pixels], known_sd.flat[self._pixels] ** 2
            relative = np.sqrt(variance[0]) / values[0]
            variance[1] += (values[1] * strength_slopes[inner] * relative) ** 2
            profiles[2] = profiles[0] * relative.mean()
            profiles[3] = np.hypot(profiles[3], profiles[1] * strength_slopes * relative.mean())
        supported = np.zeros(instrument.grid.shape, bool)
        sure = radius >= self._unseen_cm
        if known is None:
            sure &= (values[1] > _FAINT * profiles[1].max()) & (values[2] < _WIDEST_SD * values[0])
        supported.flat[self._pixels] = sure
        values[2:] = np.sqrt(variance)
        maps = np.full((4, instrument.grid.size), np.nan, np.float32)
        maps[:, self._pixels] = values
        names = ("temperature", "mole_fraction", "temperature_sd", "mole_fraction_sd")
        radial = {f"radial_{n}": p for n, p in zip(names, profiles.astype(np.float32), strict=True)}
        radial["radius_cm"] = self._radii.astype(np.float32)
        radial["axis_cm"] = (shift_cm + instrument.grid.middle_cm).astype(np.float32)
        temperature, fraction, temperature_sd, fraction_sd = maps.reshape(4, *supported.shape)
        return Drawn(temperature, fraction, temperature_sd, fraction_sd, supported, radial)
