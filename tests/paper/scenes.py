"""A small instrument, and a flame for it."""

import numpy as np

from sim_device.optics import Optics, add_noise, relative_error
from tasstream.config.presets import water_lines
from tasstream.model.instrument import Instrument


def small(side, **tables):
    """A round region, so that some pixels lie outside it."""
    return Instrument.from_dict(
        {
            "grid": {"shape": [side, side], "x_cm": [-5, 5], "y_cm": [-5, 5], "radius_cm": 5},
            "beams": {"parallel": {"angles_deg": [0, 30, 60, 90, 120, 150], "per_view": side}},
            "lines": water_lines("7444.36", "7161.41", "7185.60", "6807.83"),
        }
        | tables
    )


def flame(u, v, time_s):
    bell = np.exp(-((u - 0.2) ** 2 + (v + 0.1) ** 2) / 0.5)
    return 800 + 1100 * bell, 0.04 + 0.1 * bell


def observe(instrument):
    """Noisy readings, and the truth."""
    optics = Optics(instrument)
    fields = optics.sample(flame)
    readings = add_noise(optics.absorbance(fields), np.random.default_rng(0), 0.01)
    return readings, optics.truth(fields)


def worst_error(fields, truth):
    return np.max([relative_error(*pair) for pair in zip(fields[:2], truth, strict=True)])
