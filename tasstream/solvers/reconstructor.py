"""Frame in, field out."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter

from tasstream.model.instrument import Instrument
from tasstream.model.reconstruction import Reconstruction


class Reconstructor:
    """A linear stage 1 and a tabulated fit."""

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        grid = instrument.grid
        dense = instrument.paths.toarray()
        maps = dense.reshape(-1, *grid.shape)
        s = grid.shape[0] / 16
        spread = gaussian_filter(maps, (0, s, s)) + 4 * gaussian_filter(maps, (0, 4 * s, 4 * s))
        spread = spread.reshape(dense.shape)
        gram = dense @ spread.T
        self._inverse = np.linalg.solve(
            gram + 0.02 * gram.diagonal().mean() * np.eye(len(gram)), spread
        ).astype("f4")
        self._t = np.linspace(300, 3000, 200)
        self._s = instrument.lines.strengths(self._t)
        self._energy = instrument.lines.energies
        self._high = self._energy > np.median(self._energy)
        self._run: str | None = None
        self.reset()

    def reset(self) -> None:
        """Start cold at the next frame."""
        self._state = np.zeros((1, self.instrument.grid.size), "f4")

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        """A copy of the warm state, as numeric arrays."""
        return {"state": self._state.copy()}

    def restore(self, snapshot: dict[str, NDArray[np.generic]], run: str | None = None) -> None:
        """Go on exactly as the reconstructor of `snapshot` would, within `run`."""
        self._state, self._run = snapshot["state"].astype("f4"), run

    def solve(
        self, absorbance: ArrayLike, pressure_atm: float | None = None, run: str | None = None
    ) -> Reconstruction:
        """Fields for one frame of [features, beams]; a new `run` starts cold."""
        if run != self._run:
            self._run = run
            self.reset()
        instrument, grid = self.instrument, self.instrument.grid
        pressure = pressure_atm or instrument.pressure_atm
        raw = (np.asarray(absorbance) - instrument.background(pressure)) / pressure
        ok = np.abs(raw) < 1e3
        b = np.where(ok, raw, 0)
        warm = bool(self._state.any())
        a = b.astype("f4") @ self._inverse
        a = self._state = (0.7 * a + 0.3 * self._state if warm else a).astype("f4")
        high, low = a[self._high].sum(0).clip(1e-9), a[~self._high].sum(0).clip(1e-9)
        t = np.interp(high / low, self._s[self._high].sum(0) / self._s[~self._high].sum(0), self._t)
        x = ((high + low) / np.interp(t, self._t, self._s.sum(0))).clip(0, 1)
        fit = (instrument.paths @ a.T).T
        residual = float(np.linalg.norm(fit - b) / (np.linalg.norm(b) + 1e-30))
        bad = residual > 0.3 or not b.any()
        return Reconstruction(
            temperature=np.where(grid.region, t.reshape(grid.shape), np.nan).astype("f4"),
            mole_fraction=np.where(grid.region, x.reshape(grid.shape), np.nan).astype("f4"),
            quality="bad" if bad else "good" if ok.all() else "degraded",
            reasons=("no fit",) if bad else () if ok.all() else ("readings are missing",),
            residual=residual,
            warm=warm,
            iterations=1,
            beam_misfit=np.where(
                ok.any(0), (b - fit).sum(0) / (np.abs(fit).sum(0) + 1e-30), np.nan
            ),
            dead_beams=tuple(np.flatnonzero(~ok.any(0)).tolist()),
            supported=grid.region & (x.reshape(grid.shape) > 0.02 * x.max()),
        )
