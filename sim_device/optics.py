"""What an instrument would read from known fields."""

import numpy as np

from sim_device.phantoms import Fields, Phantom
from sim_device.rigs import KnownTemperatures
from tasstream.model.arrays import Floats
from tasstream.model.grid import Grid
from tasstream.model.instrument import Instrument
from tasstream.model.paths import path_matrix


class Optics:
    """Traces the beams through a grid `refine` times finer than the solver's.

    `beams` are where they really run, if not where the instrument says.
    """

    def __init__(
        self, instrument: Instrument, refine: int = 3, beams: Floats | None = None
    ) -> None:
        self.instrument = instrument
        self._refine = refine
        grid = instrument.grid
        fine = Grid((grid.shape[0] * refine, grid.shape[1] * refine), grid.x_cm, grid.y_cm)
        region = grid.region.repeat(refine, 0).repeat(refine, 1)
        self.beams = instrument.beams if beams is None else beams
        self._paths = path_matrix(fine, self.beams).multiply(region.ravel()).tocsr()
        self._keep_known = KnownTemperatures(instrument, refine)
        x, y = fine.centres_cm()
        self.u = 2 * (x - grid.middle_cm[0]) / grid.extent_cm[0]
        self.v = 2 * (y - grid.middle_cm[1]) / grid.extent_cm[1]

    def sample(self, phantom: Phantom, time_s: float = 0.0) -> Fields:
        """A phantom's fields on the fine grid."""
        return self._keep_known(phantom(self.u, self.v, time_s))

    def absorbance(self, fields: Fields, pressure_atm: float | None = None) -> Floats:
        """Noise-free [features, beams] for fine fields, with what is absorbed outside."""
        temperature, fraction = fields
        pressure = pressure_atm or self.instrument.pressure_atm
        coefficients = self.instrument.lines.strengths(temperature.ravel()) * fraction.ravel()
        inside: Floats = pressure * (self._paths @ coefficients.T).T
        return inside + self.instrument.background(pressure)

    def truth(self, fields: Fields) -> Fields:
        """Fine fields as means over the solver's pixels, NaN outside the region."""
        grid, n = self.instrument.grid, self._refine
        means = np.reshape(fields, (2, grid.shape[0], n, grid.shape[1], n)).mean((2, 4))
        means[:, ~grid.region] = np.nan
        return means[0], means[1]


def add_noise(
    absorbance: Floats, rng: np.random.Generator, uniform: float, detector: float = 0.0
) -> Floats:
    """The paper's noise, b·(1 + uniform·U(-1, 1)), plus Gaussian noise of `detector` cm⁻¹."""
    noisy = absorbance * (1 + uniform * rng.uniform(-1, 1, absorbance.shape))
    return noisy + rng.normal(0, detector, absorbance.shape) if detector else noisy


def relative_error(found: Floats, truth: Floats) -> float:
    """The paper's error, ‖found − truth‖ / ‖truth‖, over the region."""
    inside = np.isfinite(truth)
    return float(np.linalg.norm((found - truth)[inside]) / np.linalg.norm(truth[inside]))
