"""Readings in arrays of several axes: one that holds them all, or a matrix a feature or beam."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats import labels
from tasstream.formats.columns import spelling
from tasstream.formats.frames import roles
from tasstream.formats.frames.companions import Companions
from tasstream.formats.frames.layout import Layout, own_names, scatter
from tasstream.formats.frames.request import Request, listed
from tasstream.formats.labels import Places
from tasstream.formats.named import NamedArray, NamedArrays, as_text
from tasstream.formats.readings import (
    AXES,
    BEAM,
    FEATURE,
    FIT_THE_SCANS,
    SEQ,
    TIME,
    Axes,
    choose_axes,
)
from tasstream.model.arrays import Ints

_NAMES = {"name", "names", "label", "labels"}  # may be the features', or anything else's
_BEAM_LISTS = {"channels", "channelorder", "rays"}


def cube_layout(arrays: NamedArrays, array: NamedArray, request: Request) -> Layout:
    if array.problem:
        raise UserError(array.problem)
    if roles.is_scans(array):
        raise UserError(
            f"{array.name!r:.60} {list(array.shape)} holds no absorbances; {FIT_THE_SCANS}"
        )
    if not array.is_numeric:
        raise UserError(f"{array.name!r:.60} holds {array.dtype}; readings must be real numbers")
    names = _Names(arrays, [array], request)
    given = request.axes or _stated_axes(array)
    stored = tuple(size for size in array.shape if size > 1 or len(array.shape) <= 3)
    axes, sizes = _axes_and_sizes(stored, names.shape, given, request)
    size = dict(zip(axes, sizes, strict=True))
    shape = size["features"], size["beams"]
    features, beams = names.features(shape[0]), names.beams(shape[1])
    places = Places(features.repeat(shape[1]), np.tile(beams, shape[0]), request.shape or shape)
    frames_axis = None
    if "frames" in axes and size["frames"] != 1:
        long_axes = [i for i, n in enumerate(array.shape) if n > 1 or len(array.shape) <= 3]
        frames_axis = long_axes[min(axes.index("frames"), len(stored) - 1)]
    axes = axes if "frames" in axes else ("frames", *axes)

    def read(sources: Sequence[NamedArray], first: int, last: int) -> NDArray[Any]:
        part = _frames_of(sources[0], frames_axis, first, last)
        block = part.reshape([last - first if axis == "frames" else size[axis] for axis in axes])
        block = block.transpose([axes.index(axis) for axis in AXES])
        return scatter(block.reshape(last - first, -1), places) if names.keys else block

    layout = Layout([array], places.shape, size.get("frames", 1), read, names.keys, frames_axis)
    return replace(layout, lists_features=names.features_key is not None)


def matrices_layout(
    arrays: NamedArrays, matrices: list[NamedArray], along: str, own: Ints, request: Request
) -> Layout:
    """A matrix for each of the features or beams (`along`), whose places are `own`."""
    assert request.shape is not None
    names = _Names(arrays, matrices, request)
    across = "beams" if along == "features" else "features"
    width = (names.shape or request.shape)[across == "beams"]
    sizes = matrices[0].shape
    if odd := [matrix for matrix in matrices if matrix.shape != sizes]:
        raise UserError(
            f"{odd[0].name!r:.60} has shape {list(odd[0].shape)} and {matrices[0].name!r:.60} "
            f"{list(sizes)}; all need the same frames"
        )
    stated = [axis for axis in request.axes or _stated_axes(matrices[0]) or () if axis != along]
    fitting = [axis for axis in (0, 1) if len(sizes) == 2 and sizes[1 - axis] == width]
    if "frames" in stated:
        fitting = [axis for axis in fitting if axis == stated.index("frames")]
    if not fitting:
        raise UserError(
            f"{matrices[0].name!r:.60} has shape {list(sizes)}, which is not frames × the "
            f"instrument's {width} {across}; is the instrument the right one?"
        )
    if len(fitting) > 1:
        request.warn(f"shape {list(sizes)} is read as frames,{across}; --axes settles it")
    other = np.tile(names.beams(width) if across == "beams" else names.features(width), len(own))
    pair = (own.repeat(width), other) if along == "features" else (other, own.repeat(width))

    def read(sources: Sequence[NamedArray], first: int, last: int) -> NDArray[Any]:
        parts = [_frames_of(source, fitting[0], first, last) for source in sources]
        rows = np.hstack([part.T if fitting[0] else part for part in parts])
        return scatter(rows, Places(pair[0], pair[1], shape))

    shape = request.shape
    keys = [key for key in names.keys if across == "features" or key is not names.features_key]
    layout = Layout(matrices, shape, sizes[fitting[0]], read, keys, fitting[0])
    return replace(layout, lists_features=names.features_key in keys)


def with_stated_features(arrays: NamedArrays, layout: Layout, request: Request) -> Layout:
    """Arrays that only number their features, in the order that a title or attribute gives."""
    if names_features(layout, request):
        return layout
    stated = _Names(arrays, layout.arrays, request)
    key, order = stated.features_key, np.argsort(stated.features(0))
    if key is None or key in layout.keys or len(order) != layout.shape[0]:
        return layout
    return replace(
        layout,
        keys=[*layout.keys, key],
        read=lambda *block: layout.read(*block)[:, order],
        lists_features=True,
    )


def names_features(layout: Layout, request: Request) -> bool:
    """Whether the file says which feature is which, by its arrays' names or by a list."""
    names = own_names(layout.arrays[:1] + layout.arrays[-1:])[:1]
    names += [as_text(key.values(0, 1)[0]) for key in layout.keys if FEATURE.matches(key.label)]
    return layout.lists_features or any(
        labels.match_features([name], request.features, request.wavenumbers) for name in names
    )


def fits(array: NamedArray, shape: tuple[int, int] | None) -> bool:
    """Whether an array has the size of one frame or of several."""
    sizes = array.shape
    if shape is None or len(sizes) < 2:
        return not array.is_vector
    whole = all(n in sizes or n == 1 for n in shape) and array.size % math.prod(shape) == 0
    return whole or _is_flat(sizes, shape)


def _frames_of(array: NamedArray, axis: int | None, first: int, last: int) -> NDArray[Any]:
    return array[...] if axis is None else array[(slice(None),) * axis + (slice(first, last),)]


class _Names:
    """The arrays that name the features or number the beams along an axis of the readings."""

    def __init__(self, arrays: NamedArrays, readings: list[NamedArray], request: Request) -> None:
        self._request = request
        self.keys: list[NamedArray] = []
        self.features_key: NamedArray | None = None  # the one of them that names the features
        self._features: Ints | None = None
        self._beams: Ints | None = None
        self.shape = request.shape  # as the file has it, which may be with more features
        if request.shape is None:
            return
        beside, sizes = Companions(arrays, readings, 0), readings[0].shape
        features, beams = request.shape
        for array in sorted(beside.matching(roles.may_be_spectral), key=_is_oddly_named):
            if (places := self._place_features(array, sizes)) is not None:
                self._features, features = places, len(places)
                self.keys.append(array)
                self.features_key = array
                break
        for array in beside.matching(_may_number_beams):
            if readings[0].is_vector:
                break
            if array.size == beams or (beams not in sizes and 1 < array.size in sizes):
                self._beams, beams = labels.place_beams(array.texts(), beams), array.size
                self.keys.append(array)
                break
        self.shape = features, beams

    def _place_features(self, array: NamedArray, sizes: tuple[int, ...]) -> Ints | None:
        request, texts = self._request, array.texts()
        assert request.shape is not None
        count = request.shape[0]
        if len(texts) == 1 and count > 1:
            words = re.split(r"""[,;\s\[\]"']+""", texts[0])
            texts = [word for word in words if word not in ("", "and", "nm", "cm-1")]
        named = len(labels.match_features(texts, request.features, request.wavenumbers)) == count
        certain = len(texts) == count and FEATURE.matches(array.label)
        if not (certain or (named and len(texts) in (count, *sizes))):
            return None
        if _is_oddly_named(array):
            if count == 1 or labels.are_counters(texts) or len(set(texts)) < len(texts):
                return None
            if len(texts) > count and len(texts) not in sizes[1:2]:
                return None
        if len(set(texts)) < len(texts):
            raise UserError(f"{array.name!r:.60} names a feature twice: {listed(texts)}")
        places = labels.place_features(texts, count, request.features, request.wavenumbers)
        if unused := [text for text in texts if places[text] < 0]:
            request.warn(f"left out, as no feature of the instrument: {listed(unused)}")
        order = [places[text] for text in texts]
        if _is_oddly_named(array) and order != sorted(order):
            request.warn(f"its features are read in the order of {array.name!r:.60}")
        elif not named and request.features and None in map(labels.beam_number, texts):
            request.warn(
                f"its features {listed(texts)} are read as the instrument's, "
                f"{listed(request.features)}, in that order"
            )
        return np.array(order)

    def features(self, count: int) -> Ints:
        return np.arange(count) if self._features is None else self._features

    def beams(self, count: int) -> Ints:
        return np.arange(count) if self._beams is None else self._beams


def _is_oddly_named(array: NamedArray) -> bool:
    """Whether only its values can show that it lists the features."""
    return not (FEATURE.matches(array.label) or spelling(array.label) in _NAMES)


def _may_number_beams(array: NamedArray) -> bool:
    named = BEAM.matches(array.label) or spelling(array.label) in _BEAM_LISTS
    return named and not array.problem


def _stated_axes(array: NamedArray) -> Axes | None:
    """From the names that a file gives to the axes. One of three may be any."""
    kinds = {"frames": (TIME, SEQ), "features": (FEATURE,), "beams": (BEAM,)}
    found = [
        next((k for k, cs in kinds.items() if k == name or any(c.matches(name) for c in cs)), "")
        for name in array.axes
    ]
    if len(found) == 3 and found.count("") == 1:
        found[found.index("")] = min(set(AXES) - set(found))
    return tuple(found) if found and all(found) and len(set(found)) == len(found) else None


def _axes_and_sizes(
    sizes: tuple[int, ...], shape: tuple[int, int] | None, given: Axes | None, request: Request
) -> tuple[Axes, tuple[int, ...]]:
    if shape and len(sizes) == 2 and _is_flat(sizes, shape):
        return _flat_axes(sizes, shape, given)
    if shape and len(sizes) == 2 and shape[1] in sizes and shape[0] not in sizes:
        raise UserError(
            f"shape {list(sizes)} holds one feature of the instrument's {shape[0]}; give the "
            "matrices of all of them, as in --variable A1,A2, or a folder with a file for each"
        )
    return choose_axes(sizes, shape, given, request.warn), sizes


def _is_flat(sizes: tuple[int, ...], shape: tuple[int, int]) -> bool:
    return shape[0] * shape[1] in sizes and sorted(sizes) != sorted(shape)


def _flat_axes(
    sizes: tuple[int, ...], shape: tuple[int, int], given: Axes | None
) -> tuple[Axes, tuple[int, ...]]:
    """Axes and sizes for a matrix of flattened frames, whose order only the user knows."""
    if 1 in shape and (given is None or len(given) < 3):  # then there is only one order
        last = given[-1] == "frames" if given else sizes[1] != shape[0] * shape[1]
        given = (*AXES[1:], "frames") if last else AXES
    flat = {"frames": 1}
    if given and "frames" in (given[0], given[-1]):
        flat = dict(
            zip(("frames", "flat")[:: 1 if given[0] == "frames" else -1], sizes, strict=True)
        )
    if not given or len(given) < 3 or flat.get("flat") != shape[0] * shape[1]:
        pattern = "frames,{}" if sizes[1] == shape[0] * shape[1] else "{},frames"
        raise UserError(
            f"shape {list(sizes)} holds flattened frames; give --axes "
            f"{pattern.format('features,beams')} if all beams of a feature stand together, or "
            f"--axes {pattern.format('beams,features')} if all features of a beam do"
        )
    known = flat | {"features": shape[0], "beams": shape[1]}
    return given, tuple(known[axis] for axis in given)
