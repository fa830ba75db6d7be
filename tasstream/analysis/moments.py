"""Mean, rms and extremes over time, gathered a block of frames at a time."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tasstream.model.arrays import Floats, Ints


@dataclass(frozen=True, slots=True, eq=False)
class Moments:
    """Each array has the shape of one frame's values, and is NaN where no frame counted.

    `mean_sd` is the mean's error bar, or None if the frames had no error bars. Most of a field's
    error lasts from frame to frame, so it is the mean of the frames' bars: it does not shrink
    as more frames are averaged.
    """

    mean: Floats
    rms: Floats  # about the mean
    min: Floats
    max: Floats
    count: Ints  # of the frames that counted
    mean_sd: Floats | None

    def arrays(self) -> dict[str, Floats | Ints]:
        found = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: values for name, values in found.items() if values is not None}

    def map(self, change: Callable[[Floats], Floats]) -> "Moments":
        """With `change` applied to every array."""
        changed = {name: change(values) for name, values in self.arrays().items()}  # type: ignore[arg-type]
        return dataclasses.replace(self, **changed)  # type: ignore[arg-type]


class RunningMoments:
    """Merges each block's own mean and squares (Chan, Golub and LeVeque's update), so that a
    fluctuation of millikelvins about 2000 K keeps its digits."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._count, self._sd_count = np.zeros((2, *shape), np.int64)
        self._mean, self._squares, self._sd_sum = np.zeros((3, *shape))
        self._min, self._max = np.full((2, *shape), np.nan)

    def add(self, values: Floats, sd: Floats | None = None) -> None:
        """`values` and `sd` are [frames, *shape], with NaN for what must not count."""
        if not len(values):
            return
        absent = np.isnan(values)
        count = len(values) - absent.sum(0)
        deviations = values.astype(np.float64)
        deviations[absent] = 0
        mean = deviations.sum(0) / np.maximum(count, 1)
        deviations -= mean
        deviations[absent] = 0
        share = count / np.maximum(self._count + count, 1)
        step = mean - self._mean
        self._squares += np.einsum("i...,i...->...", deviations, deviations)
        self._squares += step**2 * share * self._count
        self._mean += step * share
        self._count += count
        self._min = np.fmin(self._min, np.fmin.reduce(values))
        self._max = np.fmax(self._max, np.fmax.reduce(values))
        if sd is not None:
            known = ~(absent | np.isnan(sd))
            self._sd_sum += np.where(known, sd, 0).sum(0, np.float64)
            self._sd_count += known.sum(0)

    def result(self) -> Moments:
        return Moments(
            mean=np.where(self._count > 0, self._mean, np.nan),
            rms=np.sqrt(ratio(self._squares, self._count)),
            min=self._min,
            max=self._max,
            count=self._count.copy(),
            mean_sd=ratio(self._sd_sum, self._sd_count) if self._sd_count.any() else None,
        )


def ratio(total: Floats | Ints, weight: Floats | Ints) -> Floats:
    """NaN where there is no weight."""
    return total / np.where(weight > 0, weight, np.nan)
