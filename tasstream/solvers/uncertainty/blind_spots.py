"""What a layout of beams cannot see, whatever the flame.

Take a random field with structure at all scales, read it along the beams, and estimate it from
those readings by Gaussian-process regression. The variance left in each pixel, over the mean square
slope of the estimate, says how much is missing for each unit of structure that is seen.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.operators.working_grid import WorkingGrid

_MOST_SIDE = 32  # pixels, of the grid on which this is worked out
_SCALES = (0.03, 0.07, 0.16, 0.36)  # the correlation lengths, as shares of the grid's width
_NOISE = 0.02  # of a reading, over the spread of a typical one
_SAMPLES = 31


class BlindSpots:
    def __init__(self, instrument: Instrument, working: WorkingGrid) -> None:
        grid, width_cm = instrument.grid, max(instrument.grid.extent_cm)
        shape = self._shape = tuple(min(side, _MOST_SIDE) for side in working.shape)
        self._to_working = nearest_pixels(working.shape, shape)
        to_survey = nearest_pixels(grid.shape, shape).ravel()
        gathering = sparse.eye_array(shape[0] * shape[1], format="csr")[to_survey]
        paths = (instrument.paths @ gathering).toarray()
        extents_cm = grid.extent_cm[::-1]

        def blur(maps: Floats, scale: float, power: int) -> Floats:
            """With `power` 2, times one scale's covariance; with 1, times its square root."""
            rows, columns = (
                np.linalg.matrix_power(_root(side, scale * width_cm * side / extent_cm), power)
                for side, extent_cm in zip(shape, extents_cm, strict=True)
            )
            blurred: Floats = (rows @ maps.reshape(-1, *shape) @ columns).reshape(len(maps), -1)
            return blurred

        shares = np.array(_SCALES) / sum(_SCALES)
        covariance = np.zeros_like(paths)
        for share, scale in zip(shares, _SCALES, strict=True):
            covariance += share * blur(paths, scale, 2)
        gram = paths @ covariance.T
        noise = _NOISE**2 * np.diag(gram).mean()
        self._precision = np.linalg.inv(gram + noise * np.eye(len(gram)))
        self._gains = self._precision @ covariance  # [beams, pixels], from readings to the estimate
        self._variance = (1 - (self._gains * covariance).sum(axis=0)).clip(1e-4)

        self.seen_slope = 1e-12  # its mean square, by working pixel
        for axis, (side, fine) in enumerate(zip(shape, working.shape, strict=True), 1):
            a, b = (np.diff(m.reshape(-1, *shape), axis=axis) for m in (self._gains, covariance))
            self.seen_slope += (a * b).sum(axis=0).mean() * (side / fine) ** 2

        rng = np.random.default_rng(0)
        white = rng.normal(size=(len(_SCALES), _SAMPLES, paths.shape[1]))
        draws = sum(w**0.5 * blur(z, s, 1) for w, z, s in zip(shares, white, _SCALES, strict=True))
        readings = draws @ paths.T + rng.normal(0, noise**0.5, (_SAMPLES, len(paths)))
        errors = draws - readings @ self._gains
        errors /= np.linalg.norm(errors, axis=0)
        # How unseen errors go together: [samples, ny, nx], of norm 1 in each pixel.
        self.patterns = errors.astype(np.float32)[:, to_survey].reshape(-1, *grid.shape)
        self.unseen = lru_cache(maxsize=8)(self._unseen)

    def _unseen(self, lost: bytes) -> Floats:
        """The share of the variance that is left, on the working grid.

        `lost` is the bytes of a flag for each beam.
        """
        variance, beams = self._variance, np.flatnonzero(np.frombuffer(lost, bool))
        if beams.size:
            root = np.linalg.cholesky(self._precision[np.ix_(beams, beams)])
            whitened = np.linalg.inv(root) @ self._gains[beams]  # far quicker than a solve
            variance = variance + np.einsum("ij,ij->j", whitened, whitened)
        unseen: Floats = variance[self._to_working]
        return unseen


def nearest_pixels(shape: tuple[int, ...], source: tuple[int, ...]) -> np.ndarray:
    """For each pixel of a grid of `shape`, the flat index of the `source` pixel that holds it."""
    rows, columns = (
        ((np.arange(n) + 0.5) * m / n).astype(int) for n, m in zip(shape, source, strict=True)
    )
    index: np.ndarray = rows[:, None] * source[1] + columns
    return index


@lru_cache(maxsize=32)
def _root(side: int, length: float) -> Floats:
    """The square root of a Gaussian correlation of that `length`, in pixels, along one axis."""
    steps = np.arange(side)
    values, vectors = np.linalg.eigh(np.exp(-0.5 * ((steps[:, None] - steps) / length) ** 2))
    root: Floats = vectors * values.clip(0) ** 0.5 @ vectors.T
    return root
