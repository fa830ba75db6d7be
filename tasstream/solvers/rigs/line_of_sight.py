"""One to three beams, which make no picture."""

import numpy as np

from tasstream.model.arrays import Flags
from tasstream.model.beams import say_of_beams
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import Fit, Readings, State
from tasstream.solvers.rigs.doubts import doubts_of_gas, failed
from tasstream.solvers.rigs.path_averages import PathAverager

_UNSEEN_SPREAD = np.array([0.35, 0.7])  # how T and X vary across a flame, as shares of their means
_DARK_FRAMES = 12  # after one with no absorption,
_LIT = 10.0  # unless the readings grow by this much
_UNEVEN = 0.15  # the misfit of uniform gas, as a share of the readings


class LineOfSight:
    """The result is the path averages. The maps only hold their mean, for programs that need maps.

    No pixel is supported, and the maps' error bars are as wide as a flame is uneven.
    """

    def __init__(self, instrument: Instrument) -> None:
        self._instrument, self._average = instrument, PathAverager(instrument)
        self.state: State = {f"own_{name}": a for name, a in self._average.state.items()}
        # For each beam: the frames for which it still counts as dark, how large its noise was,
        # and how large its readings were when it last saw gas.
        self._dark_frames, self._dark_size, self._lit_size = np.zeros((3, len(instrument.beams)))
        self.state |= {"dark_frames": self._dark_frames, "dark_size": self._dark_size}
        self.state["lit_size"] = self._lit_size
        self._region = np.where(instrument.grid.region, 1, np.nan).astype(np.float32)
        self._supported = np.zeros(instrument.grid.shape, bool)

    def fit(self, readings: Readings, warm: bool) -> Fit:
        instrument, found = self._instrument, np.array([*self._average(readings).values()], float)
        dark = self._find_dark(readings, np.isfinite(found[1]))
        seen = np.isfinite(found[1]) & ~dark
        if not seen.any():
            return failed(instrument, "the beams see too little absorption; is the flame out?")
        temperature, fraction = averages = found[:2, seen]
        predicted = np.zeros(instrument.frame_shape)
        columns = fraction * instrument.inside_cm[seen]
        predicted[:, seen] = instrument.lines.strengths(temperature) * columns
        doubts = doubts_of_gas(instrument, temperature, fraction, seen[seen], "a path average")
        if dark.any():
            doubts.append(say_of_beams(dark, "sees no absorption", "see no absorption"))

        values = readings.values[:, seen]
        misfit = np.sqrt(np.nansum((values - predicted[:, seen]) ** 2))
        misfit /= max(np.sqrt(np.nansum(values**2)), 1e-300)
        if misfit > _UNEVEN:
            doubts.append(
                f"no uniform gas fits the features within {misfit:.0%}: the gas is far from "
                "uniform along the beams, or the features are out of order"
            )
        means = averages.mean(axis=1).clip(0, [np.inf, 1])
        variances = (found[2:, seen] ** 2).mean(axis=1) + averages.var(axis=1)
        sds = np.sqrt(variances + (_UNSEEN_SPREAD * means) ** 2)
        maps = [np.float32(value) * self._region for value in (*means, *sds)]
        known, known_sd = instrument.known_temperature_K, instrument.known_temperature_sd_K
        if known is not None and known_sd is not None:
            maps[0], maps[2] = (self._region * a.astype(np.float32) for a in (known, known_sd))
        return Fit(
            maps[0],
            maps[1],
            maps[2],
            maps[3],
            self._supported,
            predicted,
            warm=False,
            doubts=tuple(doubts),
        )

    def _find_dark(self, readings: Readings, has_average: Flags) -> Flags:
        """Beams that read noise alone, which now and then gives a ratio by chance."""
        size = np.abs(readings.values).sum(axis=0)
        empty = np.isfinite(size) & ~has_average
        self._dark_size[empty] = np.maximum(size, 0.9 * self._dark_size)[empty]
        lit = size > _LIT * self._dark_size
        lit |= (size > self._lit_size / 3) & (self._lit_size > 0)
        self._dark_frames[:] = np.where(empty, _DARK_FRAMES, (self._dark_frames - 1).clip(0) * ~lit)
        sees = has_average & (self._dark_frames == 0) & np.isfinite(size)
        self._lit_size[sees] += 0.1 * (np.minimum(size, 2 * self._lit_size) - self._lit_size)[sees]
        self._lit_size[sees & (self._lit_size == 0)] = size[sees & (self._lit_size == 0)]
        return self._dark_frames > 0
