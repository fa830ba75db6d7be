"""What one frame yields."""

from dataclasses import dataclass
from typing import Literal

from tasstream.model.arrays import Flags, Floats
from tasstream.model.calibration import Calibration

Quality = Literal["good", "degraded", "bad"]


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Reconstruction:
    """Fields are [ny, nx], finite inside the region and NaN outside it."""

    temperature: Floats  # K
    mole_fraction: Floats
    quality: Quality
    reasons: tuple[str, ...]
    residual: float  # ‖b − L α(T, X)‖ / ‖b‖ over the readings used
    warm: bool
    iterations: int = 0  # of stage 2, or of the one-step method
    beam_misfit: Floats | None = None  # [beams]: (read − fitted) / fitted; NaN without a reading
    dead_beams: tuple[int, ...] = ()  # counted from 0: no reading, or left out as wrong
    supported: Flags | None = None  # [ny, nx]: beams pass near, and the gas there absorbs enough
    # [ny, nx]: the standard deviation of each pixel's error, from all causes
    temperature_sd: Floats | None = None
    mole_fraction_sd: Floats | None = None
    # [beams]: the uniform gas that would give each beam's readings; NaN where they give none
    path_temperature: Floats | None = None
    path_mole_fraction: Floats | None = None
    path_temperature_sd: Floats | None = None
    path_mole_fraction_sd: Floats | None = None
    # Of an axial rig: profiles [radii] against `radius_cm`, about the axis at x, y = `axis_cm`
    radius_cm: Floats | None = None
    radial_temperature: Floats | None = None
    radial_mole_fraction: Floats | None = None
    radial_temperature_sd: Floats | None = None
    radial_mole_fraction_sd: Floats | None = None
    axis_cm: Floats | None = None
    # These two stay in the solver's process, and are the same objects until they are renewed.
    error_modes: Floats | None = None  # [2, modes, ny, nx]: see `tasstream.model.errors_of_means`
    calibration: Calibration | None = None  # what has been learnt of the instrument
