"""Finding how far the laser has drifted from its axis, by matched filters."""

from __future__ import annotations

import math

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Floats
from tasstream.scans.baseline import Baseline

_NEAR = 4  # steps searched on either side of the last position, before the whole range is
_NEARLY_ALL = 0.7  # a match that explains this share of the spectrum cannot be much bettered
_ENOUGH = 0.35  # below this share, there is no line to follow
_FAR_PENALTY = 0.1  # taken off a match at the end of the range, so that look-alikes lose


def shift_steps(step: float, reach: float) -> Floats:
    """Shifts of up to `reach` either way, in cm⁻¹, with zero in the middle."""
    count = math.floor(reach / step)
    return step * np.arange(-count, count + 1.0)


class DriftSearch:
    """Compares a spectrum with the expected ones at each of a row of shifts."""

    def __init__(self, expected: Floats, baseline: Baseline, air: Floats | None = None) -> None:
        """`expected` is [kinds, shifts, samples]; any amount of `air` [shifts, samples] may add."""
        self._smooth = np.ascontiguousarray(baseline.smooth, np.float32)
        air = np.zeros(expected.shape[1:]) if air is None else air
        filters = np.concatenate([air[None], expected]).swapaxes(0, 1) * baseline.power
        filters -= filters @ baseline.smooth.T @ baseline.smooth
        filters[:, 0] = _unit(filters[:, 0])
        air = filters[:, :1]
        filters[:, 1:] = _unit(filters[:, 1:] - filters[:, 1:] @ air.swapaxes(1, 2) * air)
        self._filters = np.ascontiguousarray(filters, np.float32)
        self.middle = len(filters) // 2

    def __call__(self, spectrum: Floats, last: int | None = None) -> int | None:
        """The index of the best shift, or None if the float32 spectrum shows no line.

        With the `last` index, the search looks near it first.
        """
        if last is not None:
            low, high = max(0, last - _NEAR), min(len(self._filters), last + _NEAR + 1)
            best, share = _match(self._filters, self._smooth, spectrum, low, high)
            if share > _NEARLY_ALL and low < best < high - 1:
                return best
        best, share = _match(self._filters, self._smooth, spectrum, 0, len(self._filters))
        return best if share > _ENOUGH else None


def _unit(rows: Floats) -> Floats:
    unit: Floats = rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-300)
    return unit


@kernel
def _match(
    filters: Floats, smooth: Floats, spectrum: Floats, low: int, high: int
) -> tuple[int, float]:
    """The best shift from `low` up to `high`, and the share of the spectrum that it explains.

    That share leaves out the baseline and the noise, which second differences show.
    """
    samples, rest = len(spectrum), spectrum.copy()
    for term in range(len(smooth)):
        amount = np.float32(0)
        for i in range(samples):
            amount += smooth[term, i] * spectrum[i]
        for i in range(samples):
            rest[i] -= amount * smooth[term, i]
    energy, noise = np.float32(1e-30), np.float32(0)
    for i in range(samples):
        energy += rest[i] ** 2
    for i in range(samples - 2):
        noise += (rest[i] - 2 * rest[i + 1] + rest[i + 2]) ** 2
    best, most, middle = low, 0.0, len(filters) // 2
    for shift in range(low, high):
        air, gas = 0.0, 0.0
        for kind in range(filters.shape[1]):
            amount = np.float32(0)
            for i in range(samples):
                amount += filters[shift, kind, i] * rest[i]
            if kind:
                gas = max(gas, float(amount))
            else:
                air = max(air, float(amount))
        score = (air**2 + gas**2) * (1 - _FAR_PENALTY * (abs(shift - middle) / (middle + 1)) ** 2)
        if score > most:
            best, most = shift, score
    white = float(noise) / 6
    # Noise alone would match with about 10 times the variance of a sample.
    return best, most / (max(0.0, float(energy) - white) + 100 * white / samples + 1e-30)
