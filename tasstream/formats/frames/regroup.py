"""Rearranging a file's arrays into the forms that `choice` knows."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats import labels, titles
from tasstream.formats.columns import PRESSURE_UNITS, spelling
from tasstream.formats.frames import roles
from tasstream.formats.frames.request import Request
from tasstream.formats.frames.units import with_suffix_as_unit
from tasstream.formats.named import MAX_LOADED_BYTES, NamedArray, NamedArrays
from tasstream.formats.readings import BEAM, FEATURE, PRESSURE

_FRAME_STEMS = {
    "frame",
    "scan",
    "step",
    "t",
    "time",
    "shot",
    "record",
    "measurement",
    "acquisition",
}
_VAGUE_STEMS = {"sample", "data", "group", "untitled", "sheet", "absorbance", "a", ""}
_HEADINGS = {"columns", "colheaders", "columnnames", "header", "headers", "channelnames", "names"}

Path = tuple[str, ...]
Members = dict[Path, NamedArray]  # of a group, by their paths within it


def regrouped(arrays: NamedArrays, request: Request) -> NamedArrays:
    members = [with_suffix_as_unit(_with_text_as_number(array)) for array in arrays.values()]
    members = _with_frames_joined(_with_named_columns(members), request)
    members = _with_aliases(members, request)
    result = NamedArrays(arrays.path, members)
    result.titles = arrays.titles
    return result


def natural_order(name: str) -> list[Any]:
    """A key that sorts `frame 9` before `frame 10`."""
    parts = re.split(r"(\d+(?:\.\d+(?![.\d]))?)", name.casefold())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def _with_text_as_number(array: NamedArray) -> NamedArray:
    """A pressure that is saved as text, such as `2 atm`, becomes a number with a unit."""
    is_text = array.size == 1 and array.rows is None and not (array.is_numeric or array.problem)
    if is_text and (PRESSURE.matches(array.label) or array.is_attribute):
        value, unit = titles.quantity(array.texts()[0]) or (None, "")
        if value is not None and (PRESSURE.matches(array.label) or unit in PRESSURE_UNITS):
            return replace(array, data=np.array(value), unit=unit or array.unit)
    return array


def _with_aliases(arrays: list[NamedArray], request: Request) -> list[NamedArray]:
    """Where arrays or their groups each state a feature, as an attribute `wavenumber` does."""
    features: dict[Path, str] = {}
    beams: dict[Path, str] = {}
    for array in arrays:
        if array.group and array.size == 1 and not array.problem:
            if BEAM.matches(array.label) and array.label.lower().startswith("beam"):
                beams[array.group] = f"b{array.texts()[0]}"
            elif request.features and roles.may_be_spectral(array):
                found = labels.match_features(array.texts(), request.features, request.wavenumbers)
                if found and not labels.are_counters(found):
                    features[array.group] = request.features[found.popitem()[1]]
    if len(set(features.values())) < 2:
        return arrays

    def aliased(array: NamedArray) -> NamedArray:
        path = (*array.group, array.label)
        feature = features.get(path) or features.get(array.group)
        if not feature or array.size == 1 or not roles.may_be_readings(array):
            return array
        if path not in beams and labels.match_features([array.label], [feature]):
            return array
        return replace(array, alias=f"{feature} {beams.get(path, array.label)}")

    return list(map(aliased, arrays))


def _with_named_columns(arrays: list[NamedArray]) -> list[NamedArray]:
    """A matrix with its columns' names beside it, as MATLAB's importdata gives, becomes columns."""
    for names in arrays:
        if spelling(names.label) in _HEADINGS and not names.is_numeric and names.size > 2:
            fitting = [
                a
                for a in arrays
                if a.shape[1:] == (names.size,) and names.group in (a.group, (*a.group, a.label))
                if a.is_numeric and not a.is_vector
            ]
            if len(fitting) == 1 and fitting[0].size * 8 < MAX_LOADED_BYTES:
                matrix, values = fitting[0], fitting[0][...]
                group = (*matrix.group, matrix.label)
                columns = map(NamedArray, names.texts(), values.T)
                return [a for a in arrays if a not in (names, matrix)] + [
                    replace(c, group=group, unit="" if roles.is_companion(c) else matrix.unit)
                    for c in columns
                ]
    return arrays


def _with_frames_joined(arrays: list[NamedArray], request: Request) -> list[NamedArray]:
    """Numbered groups or arrays of one frame each, such as `frame 0`, become one of all frames."""
    series: dict[tuple[Path, str], dict[str, Members]] = {}
    for array in arrays:
        path = (*array.group, array.label)
        for depth, name in enumerate(path if array.rows is None else array.group):
            if (stem := labels.stem(name)) in _FRAME_STEMS or stem in _VAGUE_STEMS:
                frames = series.setdefault((path[:depth], stem), {})
                frames.setdefault(name, {})[path[depth + 1 :]] = array
    wanted = re.split(r"[./]", request.options.variable or "")
    for (parent, stem), frames in series.items():
        names = sorted(frames, key=natural_order)
        chosen = any(name in wanted or name == request.options.variable for name in names)
        if len(names) > 1 and not chosen and _are_frames(stem, names, frames[names[0]], request):
            taken = {array for members in frames.values() for array in members.values()}
            joined = _joined({name: frames[name] for name in names}, (*parent, "frames"), request)
            return [array for array in arrays if array not in taken] + list(joined)
    return arrays


def _are_frames(stem: str, names: list[str], first: Members, request: Request) -> bool:
    if request.shape is None:
        return stem == "frame"
    if len(names) < 99 and labels.match_features(names, request.features, request.wavenumbers):
        return False
    is_channel = () in first and first[()].is_vector
    if stem in _VAGUE_STEMS and (is_channel or len(names) in request.shape):
        return False  # they may as well be features or beams
    sizes = Counter(array.size for array in first.values() if roles.may_be_readings(array))
    totals = [size * count for size, count in sizes.items()]
    return max(totals, default=0) == request.shape[0] * request.shape[1]


def _joined(frames: dict[str, Members], group: Path, request: Request) -> Iterable[NamedArray]:
    def form(members: Members) -> dict[Path, tuple[int, ...]]:
        return {path: array.shape for path, array in members.items() if not array.is_attribute}

    (first_name, first), *_, (last_name, last) = frames.items()
    if form(last) != form(first) and len(frames) > 2:
        request.warn(f"{last_name!r:.60}, the last frame, is incomplete and is left out")
        del frames[last_name]
    for name, members in frames.items():
        if form(members) != form(first):
            raise UserError(f"{name!r:.60} holds other arrays or sizes than {first_name!r:.60}")
    has_matrix = not all(array.is_vector for array in first.values())
    for path, array in first.items():
        if array.problem or not all(path in members for members in frames.values()):
            continue
        parts = [members[path] for members in frames.values()]
        if len({part.unit for part in parts}) > 1:
            raise UserError(f"{array.name!r:.60} changes its unit from frame to frame; use one")
        *inner, label = (*group, *path)
        values = _joined_values(parts, has_matrix)
        axes = ("frames", *array.axes) if array.axes else ()
        yield NamedArray(label, values, tuple(inner), array.unit, axes, None, array.is_attribute)
    waves = [next((a.waveform for a in f.values() if a.waveform), None) for f in frames.values()]
    starts = [wave.starts_s[0] for wave in waves if wave]
    if len(set(starts)) == len(frames) and not any(map(roles.is_time, first.values())):
        yield NamedArray("t", np.array(starts), group, "s")


def _joined_values(parts: list[NamedArray], has_matrix: bool) -> NDArray[Any]:
    first = parts[0]
    if first.size * len(parts) * 8 > MAX_LOADED_BYTES:
        raise UserError(
            f"has a group for each frame, and such frames are limited to {MAX_LOADED_BYTES >> 30} "
            "GiB in all; save them as one array"
        )
    if not first.is_vector:
        return np.stack([part[...] for part in parts])
    if has_matrix and (FEATURE.matches(first.label) or BEAM.matches(first.label)):
        if any(part.texts() != first.texts() for part in parts):
            raise UserError(f"{first.label!r:.60} changes from frame to frame; keep to one order")
        return first.values()
    return np.concatenate([part.values() for part in parts])
