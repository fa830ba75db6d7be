"""How the arrays that hold the readings make up frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.formats.labels import Places
from tasstream.formats.named import NamedArray
from tasstream.model.arrays import Floats, Ints

# Frames `first` to `last` as [frames, features, beams]. It is given the arrays, so that the same
# layout serves the readings, in any unit, and their standard deviations.
BlockReader = Callable[[Sequence[NamedArray], int, int], NDArray[Any]]


@dataclass
class Layout:
    arrays: list[NamedArray]
    shape: tuple[int, int]
    count: int
    read: BlockReader
    keys: list[NamedArray] = field(default_factory=list)  # that name its features and beams
    frames_axis: int | None = None  # of each array, where they are no columns
    first_rows: Ints | None = None  # of each frame, where they are columns
    lengths: range = range(0)  # that a column beside them may have
    seq_counts_rows: bool = False
    lists_features: bool = False  # one of the keys has put the features in order


def as_floats(values: NDArray[Any]) -> Floats:
    """In this machine's byte order; single precision stays single."""
    single = values.dtype.kind == "f" and values.itemsize <= 4
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(values, np.float32 if single else np.float64)


def scatter(values: NDArray[Any], places: Places, frames: Ints | None = None) -> Floats:
    """Frames from `values`, with NaN for a reading that none of them is.

    Each row of `values` is a frame, or else belongs to the one that `frames` gives.
    """
    values = as_floats(values)
    frames = np.arange(len(values)) if frames is None else frames
    features, beams = places.shape
    block = np.full((frames[-1] + 1, features + 1, beams), np.nan, values.dtype)
    block[frames[:, None], places.features, places.beams] = values
    return block[:, :-1]  # the last row took the features that the instrument does not use


def own_names(arrays: Sequence[NamedArray]) -> list[str]:
    """The arrays' names, less the groups or the label that all of them share; or their aliases."""
    names = zip(_distinct_parts(arrays), arrays, strict=True)
    return [array.alias or name for name, array in names]


def _distinct_parts(arrays: Sequence[NamedArray]) -> list[str]:
    paths = [(*array.group, array.label) for array in arrays]
    if len(set(paths)) == 1:
        return [array.label for array in arrays]
    while len({path[0] for path in paths}) == 1 and min(map(len, paths)) > 1:
        paths = [path[1:] for path in paths]
    if len({path[-1] for path in paths}) == 1 and min(map(len, paths)) > 1:
        paths = [path[:-1] for path in paths]
    return [" ".join(path) for path in paths]
