"""Finding raw scans, and the traces that go with them, among a file's named arrays."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats.named import NamedArray, NamedArrays
from tasstream.formats.readings import PRESSURE, RUN, SEQ, TIME
from tasstream.model import limits
from tasstream.model.arrays import Floats

AXES = ("frames", "features", "beams", "samples")
Shape = tuple[int, int, int]  # sweeps, beams and samples

_ROLES = {  # by an array's name
    "axis": re.compile(r"axis|wave ?(number|length)|^nu|frequenc|lambda", re.IGNORECASE),
    "etalon": re.compile(r"[eé]talon|fabry|fringe", re.IGNORECASE),
    "reference": re.compile(r"^ref|ref$|reference|background|baseline|^i_?0$", re.IGNORECASE),
    "other": re.compile(r"trig|sync|^(x|index|samples?|source|unnamed.*|in m?s)$", re.IGNORECASE),
}
_SCANS = re.compile(r"intensit|scan|counts|volt|signal|raw", re.IGNORECASE)
_NUMBER = re.compile(r"\d+")


@dataclass(frozen=True)
class ScanArrays:
    """Frames of scans that lie in one array, or in one for each sweep, beam, or both."""

    shape: Shape
    count: int
    arrays: list[NamedArray]  # by sweep, then by beam
    axes: tuple[str, ...]  # of each array; () for a channel, whose scans follow each other
    left_over: int = 0  # samples of each channel after the last whole frame

    @property
    def samples_per_frame(self) -> int:
        """In each channel."""
        return int(np.prod(self.shape)) // len(self.arrays)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """[frames, sweeps, beams, samples], in the file's own type of number."""
        sweeps, beams, samples = self.shape
        if not self.axes:
            size = self.samples_per_frame
            channels = np.array([array.values(start * size, stop * size) for array in self.arrays])
            if size == samples:
                return channels.reshape(sweeps, beams, -1, samples).transpose(2, 0, 1, 3)
            return channels.reshape(beams, -1, sweeps, samples).transpose(1, 2, 0, 3)
        key = tuple(slice(start, stop) if axis == "frames" else slice(None) for axis in self.axes)
        order = (*AXES, "")
        turn = sorted(range(len(self.axes)), key=lambda i: order.index(self.axes[i]))
        parts = [array[key].transpose(turn) for array in self.arrays]
        by_beam = "beams" not in self.axes and "features" in self.axes
        rows = (stop - start, sweeps if by_beam else 1, -1, samples)
        joined = np.concatenate([part.reshape(rows) for part in parts], axis=2)
        return joined.reshape(stop - start, sweeps, beams, samples)


def parse_scan_axes(text: str) -> tuple[str, ...]:
    axes = tuple(word.removesuffix("s") + "s" for word in re.findall(r"\w+", text.lower()))
    if len(set(axes)) < len(axes) or not {"samples"} <= set(axes) <= set(AXES):
        raise UserError(
            f"--axes is {text!r:.60}; name the scans' axes in the file's order, as in "
            "samples,beams,features,frames"
        )
    return axes


def find_scans(
    arrays: NamedArrays,
    shape: Shape,
    features: Sequence[str],
    variable: str | None = None,
    axes: str | None = None,
    role: str | None = None,
) -> ScanArrays:
    """The scans of an instrument whose frames have `shape`; with `role`, its "reference"."""
    given = None if axes is None else parse_scan_axes(axes)
    pool = _chosen(arrays, variable) if variable else _candidates(arrays, role)
    alike: dict[tuple[int, ...], list[NamedArray]] = {}
    for array in pool:
        alike.setdefault((array.size,) if array.is_vector else array.shape, []).append(array)
    found = [
        scans
        for members in alike.values()
        for scans in _layouts(members, shape, features if len(features) == shape[0] else (), given)
    ]
    named = [scans for scans in found if _SCANS.search(scans.arrays[0].label)]
    if len(found := named or found) > 1:
        names = " and ".join(repr(scans.arrays[0].name) for scans in found[:2])
        mend = "keep one of them" if role else "choose one with --variable"
        raise UserError(f"both {names:.150} could be the scans; {mend}")
    if not found:
        if broken := [array for array in arrays.values() if array.problem]:
            raise UserError(broken[0].problem)
        raise UserError(_why_none(alike, shape))
    return found[0]


def find_traces(arrays: NamedArrays, role: str, features: Sequence[str]) -> Floats:
    """[sweeps, samples] of an "axis" or an "etalon": a matrix, or a vector for each sweep."""
    pool = _candidates(arrays, role)
    if broken := [array for array in arrays.values() if array.problem and not pool]:
        raise UserError(broken[0].problem)
    if sum(array.size for array in pool) > limits.MAX_SCAN_VALUES:
        raise UserError(f"holds over {limits.MAX_SCAN_VALUES} values; keep only the {role}")
    if len(pool) == 1:
        traces = np.atleast_2d(pool[0][...].squeeze())
    elif pool and all(array.is_vector and array.size == pool[0].size for array in pool):
        traces = np.array([array.values() for array in _in_order(pool, features, len(pool), 1)])
    else:
        traces = np.empty((0, 0, 0))
    if traces.ndim == 2 and traces.shape[0] > traces.shape[1]:
        traces = traces.T
    if traces.ndim != 2 or len(traces) > len(features):
        held = ", ".join(f"{array.name!r:.40} {list(array.shape)}" for array in pool[:4])
        raise UserError(
            f"holds {held or 'no numbers'}{' and more' * (len(pool) > 4)}; the {role} must be "
            f"[features, samples], with {len(features)} rows, or one that all features share"
        )
    heads = [f"{value:.10g}" for value in traces[:, 0].tolist()]
    names = [name.rstrip("0").rstrip(".") if "." in name else name for name in features]
    if pool[0].rows is not None and sorted(heads) == sorted(names):  # a header that is all numbers
        traces = traces[[heads.index(name) for name in names], 1:]
    if not limits.MIN_SCAN_SAMPLES <= traces.shape[1] <= limits.MAX_SCAN_SAMPLES:
        raise UserError(
            f"the {role} has {traces.shape[1]} samples; a scan may have {limits.MIN_SCAN_SAMPLES} "
            f"to {limits.MAX_SCAN_SAMPLES}"
        )
    with np.errstate(invalid="ignore"):
        return traces.astype(np.float64)


def _role(array: NamedArray) -> str | None:
    if array.is_vector and any(c.matches(array.label) for c in (RUN, SEQ, TIME, PRESSURE)):
        return "other"
    return next((role for role, pattern in _ROLES.items() if pattern.search(array.label)), None)


def _candidates(arrays: NamedArrays, role: str | None) -> list[NamedArray]:
    """The arrays of numbers whose names give them the role; failing that, those without one."""
    pool = [
        array
        for array in arrays.values()
        if array.is_numeric and array.size > 1 and not (array.is_attribute or array.problem)
    ]
    for wanted in (role, None):
        if fitting := [array for array in pool if _role(array) == wanted]:
            return fitting
    return pool if len(pool) == 1 else []


def _chosen(arrays: NamedArrays, variable: str) -> list[NamedArray]:
    """`variable` names arrays or groups, with commas between."""
    pool = []
    for name in map(str.strip, variable.split(",")):
        prefix = name.replace(".", "/").strip("/") + "/"
        within = [a for a in _candidates(arrays, None) if a.name.startswith((prefix, f"{name}/"))]
        pool += within or [arrays.find(name)]
    return [array for array in pool if array.is_numeric]


def _layouts(
    members: list[NamedArray], shape: Shape, features: Sequence[str], given: tuple[str, ...] | None
) -> list[ScanArrays]:
    """The ways in which arrays of one shape can hold the scans: together, or else each alone."""
    sweeps, beams, samples = shape
    first = members[0]
    if first.is_vector:
        rows = {beams: 1, sweeps * beams: sweeps}.get(len(members))
        count, over = divmod(first.size, sweeps * samples // (rows or 1))
        if rows is None or not count or (over and first.waveform is None):
            return []
        return [ScanArrays(shape, count, _in_order(members, features, rows, beams), (), over)]
    for rows, columns in (sweeps, beams), (sweeps, 1), (1, beams):
        inner = sweeps // rows, beams // columns, samples
        if len(members) == rows * columns > 1 and (axes := _axes(first, inner, given)):
            ordered = _in_order(members, features, rows, columns)
            return [ScanArrays(shape, _count(first, axes), ordered, axes)]
    axes = _axes(first, shape, given)
    return [ScanArrays(shape, _count(first, axes), [array], axes) for array in members if axes]


def _count(array: NamedArray, axes: tuple[str, ...]) -> int:
    return array.shape[axes.index("frames")] if "frames" in axes else 1


def _axes(array: NamedArray, shape: Shape, given: tuple[str, ...] | None) -> tuple[str, ...]:
    """Each axis's name, with "" for one of size 1; () if the array does not fit.

    Where several orders fit, ours is taken, or MATLAB's reverse of it.
    """
    sizes = dict(zip(AXES[1:], shape, strict=True))
    real = [size for size in array.shape if size != 1]
    if given is not None and len(given) != len(array.shape):
        return ()
    needed = [name for name in AXES[1:] if sizes[name] != 1]
    names = ["frames"] * (len(real) > len(needed)) + needed
    orders: list[tuple[str, ...]] = list(permutations(names)) if len(names) == len(real) else []
    if given is not None:
        stated = tuple(name for name, size in zip(given, array.shape, strict=True) if size != 1)
        orders = [order for order in orders if order == stated]
    fitting = [
        order
        for order in orders
        if all(sizes.get(name, size) == size for name, size in zip(order, real, strict=True))
    ]
    usual = [order for order in (tuple(names), tuple(names[::-1])) if order in fitting]
    if len(fitting := usual[:1] or fitting) > 1:
        choices = " or ".join(f"--axes {','.join(order)}" for order in fitting[:3])
        raise UserError(f"the order of axes in {list(array.shape)} is ambiguous; give {choices}")
    if not fitting or 0 in real:
        return ()
    order = iter(fitting[0])
    return tuple("" if size == 1 else next(order) for size in array.shape)


def _in_order(
    members: list[NamedArray], features: Sequence[str], rows: int, columns: int
) -> list[NamedArray]:
    """By sweep, then by beam: as names and their numbers tell, and otherwise as in the file."""
    names, sweeps = [array.name for array in members], [0] * len(members)
    held = [max((f for f in features if f in name), key=len, default=None) for name in names]
    by_name = rows > 1 and all(held.count(feature) == columns for feature in features or [""])
    if by_name:
        sweeps = [features.index(feature or "") for feature in held]
        names = [name.replace(feature or "", "") for name, feature in zip(names, held, strict=True)]
    numbers = [tuple(map(int, _NUMBER.findall(name))) for name in names]
    varying = []
    if len(set(map(len, numbers))) == 1:
        varying = [place for place in zip(*numbers, strict=True) if len(set(place)) > 1]
    stems = [_NUMBER.sub("", name) for name in names]
    if not by_name and len(distinct := list(dict.fromkeys(stems))) == rows > 1:
        sweeps = [distinct.index(stem) for stem in stems]
    elif len(set(stems)) > 1:
        varying = []
    varying.sort(key=lambda place: len(set(place)) != rows)  # the sweep's number goes first
    keys = list(zip(sweeps, *varying, range(len(members)), strict=True))
    return [members[key[-1]] for key in sorted(keys)]


def _why_none(alike: dict[tuple[int, ...], list[NamedArray]], shape: Shape) -> str:
    sweeps, beams, samples = shape
    held = [
        f"{len(members)} arrays of {list(sizes)}"
        if len(members) > 1
        else f"{members[0].name!r:.40} {list(sizes)}"
        for sizes, members in sorted(alike.items(), key=lambda item: -int(np.prod(item[0])))
    ]
    return (
        f"holds {', '.join(held[:3]) or 'no arrays of numbers'}, but no scans of this instrument: "
        f"[frames, {sweeps}, {beams}, {samples}] for features, beams and samples in any order, or "
        f"{sweeps * beams} channels with {samples} samples to a frame. The axis of [scans] must "
        "have as many samples as a scan"
    )
