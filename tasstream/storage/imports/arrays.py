"""Frames in a file of named arrays, whatever its format."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError, suggest
from tasstream.formats import labels
from tasstream.formats.columns import Column, spelling
from tasstream.formats.readings import (
    AXES,
    PRESSURE,
    RUN,
    SEQ,
    TIME,
    Readings,
    choose_axes,
    note_bare_pressure,
    parse_axes,
)
from tasstream.model.arrays import Floats
from tasstream.storage.imports.frames import Request

MAX_LOADED_BYTES = 2**31  # of an array whose format allows no reading in pieces
BLOCK_VALUES = 2**19  # read at a time
_FEATURES = Column("features", ("feature", "feature names"))


class Array(Protocol):
    """What NumPy's arrays and those on disk share."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, key: Any, /) -> Any: ...


def blocks(start: int, stop: int, frame_size: int) -> Iterator[tuple[int, int]]:
    step = max(1, min(BLOCK_VALUES // max(frame_size, 1), 4096))
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def as_floats(values: NDArray[Any]) -> Floats:
    """In this machine's byte order; single precision stays single."""
    single = values.dtype.kind == "f" and values.itemsize <= 4
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(values, np.float32 if single else np.float64)


class Companions:
    """The run, seq, time and pressure that lie beside the readings, one value a frame."""

    def __init__(self, request: Request, arrays: Mapping[str, Array], count: int) -> None:
        self._arrays: dict[str, tuple[Array, float]] = {}
        for column in (RUN, SEQ, TIME, PRESSURE):
            names = [name for name in arrays if _is_companion(column, name, arrays[name])]
            if not names or (column is TIME and request.options.rate_hz):
                continue
            if len(names) > 1 and column.name not in names:
                raise UserError(f"{' and '.join(map(repr, names))} both name {column.name}")
            name = column.name if column.name in names else names[0]
            array, factor = arrays[name], column.factor(_leaf(name))
            kinds = "iufUS" if column is RUN else "iufM" if column is TIME else "iuf"
            if array.dtype.kind not in kinds or not _fits(array, count, column in (RUN, PRESSURE)):
                raise UserError(
                    f"{name!r} must hold a {column.name} for each of {count} frames, but is "
                    f"{array.dtype} of shape {list(array.shape)}; mend or rename it, or give --axes"
                )
            if column is PRESSURE and factor is None:
                note_bare_pressure(request.path, name)
            self._arrays[column.name] = array, factor or 1.0
        self.has_times = TIME.name in self._arrays

    def join(self, block: Floats, start: int) -> Iterator[Readings]:
        """The frames of a block that starts at frame `start`."""
        columns = [self._values(c, start, len(block)) for c in (RUN, SEQ, TIME, PRESSURE)]
        return map(Readings, block, *columns)

    def _values(self, column: Column, start: int, count: int) -> list[Any]:
        if column.name not in self._arrays:
            return [None] * count
        array, factor = self._arrays[column.name]
        key = tuple(slice(start, start + count) if n > 1 else slice(None) for n in array.shape)
        values = np.broadcast_to(np.ravel(array[key]), count)
        if column is RUN:
            return [_text(value) for value in values.tolist()]
        if values.dtype.kind == "M":
            values, factor = (values - np.datetime64(0, "s")) / np.timedelta64(1, "s"), 1
        return [value if factor == 1 else value * factor for value in values.tolist()]


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _is_companion(column: Column, name: str, array: Array) -> bool:
    """`T` is a temperature, and an array of several axes called `frame` holds readings."""
    vector = sum(n > 1 for n in array.shape) <= 1
    return vector and _leaf(name) != "T" and column.matches(_leaf(name))


def _fits(array: Array, count: int, or_one: bool) -> bool:
    size = int(np.prod(array.shape))
    return size == count or (or_one and size == 1)


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


class ArraySource:
    """The readings are the chosen array, the one called `absorbance`, or the only one that fits."""

    def __init__(self, request: Request, arrays: Mapping[str, Array]) -> None:
        name = _choose(request, arrays)
        self._array = array = arrays[name]
        if array.dtype.kind not in "iuf":
            raise UserError(f"{name!r} holds {array.dtype}; readings must be real numbers")
        given, shape = parse_axes(request.options.axes), request.shape
        self._flat = shape is not None and len(array.shape) == 2 and _is_flat(array.shape, shape)
        if self._flat:
            assert shape is not None
            self._axes, sizes = _flat_axes(array.shape, shape, given)
        else:
            self._axes, sizes = choose_axes(array.shape, shape, given), array.shape
        self._sizes = dict(zip(self._axes, sizes, strict=True))
        self.shape = self._sizes["features"], self._sizes["beams"]
        self.count = self._sizes.get("frames", 1)
        others = {other: value for other, value in arrays.items() if other != name}
        self._companions = Companions(request, others, self.count)
        self._order = _feature_order(request, others, self.shape[0])
        self.has_times = self._companions.has_times

    def read(self, start: int, stop: int) -> Iterator[Readings]:
        for first, last in blocks(start, stop, self.shape[0] * self.shape[1]):
            yield from self._companions.join(as_floats(self._block(first, last)), first)

    def _block(self, first: int, last: int) -> NDArray[Any]:
        axes, key = self._axes, [slice(None)] * len(self._array.shape)
        if "frames" in axes:
            key[min(axes.index("frames"), len(key) - 1)] = slice(first, last)
        else:
            axes = ("frames", *axes)
        sizes = self._sizes | {"frames": last - first}
        block = np.reshape(self._array[tuple(key)], [sizes[axis] for axis in axes])
        return block.transpose([axes.index(axis) for axis in AXES])[:, self._order]


def _choose(request: Request, arrays: Mapping[str, Array]) -> str:
    if (wanted := request.options.variable) is not None:
        matching = [name for name in arrays if wanted.replace(".", "/").strip("/") == name]
        if wanted not in arrays and not matching:
            raise UserError(f"there is no array {wanted!r}; {suggest(wanted, arrays)}")
        return wanted if wanted in arrays else matching[0]
    if len(arrays) == 1:
        return next(iter(arrays))
    numeric = [name for name, a in arrays.items() if a.dtype.kind in "iuf" and len(a.shape) > 1]
    fitting = [
        name
        for name in numeric
        if request.shape is None
        or set(request.shape) <= set(arrays[name].shape)
        or _is_flat(arrays[name].shape, request.shape)
    ]
    for names in (
        [name for name in numeric if spelling(_leaf(name)) in ("absorbance", "absorbances")],
        [name for name in fitting if len(arrays[name].shape) == 3],
        [name for name in numeric if len(arrays[name].shape) == 3],
        fitting,
    ):
        if len(names) == 1:
            return names[0]
        if names:
            break
    listed = ", ".join(f"{name!r:.40} {list(a.shape)}" for name, a in list(arrays.items())[:12])
    raise UserError(
        f"cannot tell which array holds the readings ({listed or 'there are none'}); name it "
        "with --variable"
    )


def _is_flat(sizes: tuple[int, ...], shape: tuple[int, int]) -> bool:
    return shape[0] * shape[1] in sizes and sorted(sizes) != sorted(shape)


def _flat_axes(
    sizes: tuple[int, ...], shape: tuple[int, int], given: tuple[str, ...] | None
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Axes and sizes for a matrix of flattened frames, whose order only the user knows."""
    flat = {"frames": 1}
    if given and "frames" in (given[0], given[-1]):
        flat = dict(
            zip(("frames", "flat")[:: 1 if given[0] == "frames" else -1], sizes, strict=True)
        )
    if not given or flat.get("flat") != shape[0] * shape[1]:
        pattern = "frames,{}" if sizes[1] == shape[0] * shape[1] else "{},frames"
        raise UserError(
            f"shape {list(sizes)} holds flattened frames; give --axes "
            f"{pattern.format('features,beams')} if all beams of a feature stand together, or "
            f"--axes {pattern.format('beams,features')} if all features of a beam do"
        )
    known = flat | {"features": shape[0], "beams": shape[1]}
    return given, tuple(known[axis] for axis in given)


def _feature_order(request: Request, arrays: Mapping[str, Array], count: int) -> slice | list[int]:
    """Where the file names its features, the place in it of each of the instrument's."""
    for name, array in arrays.items():
        if request.features and _FEATURES.matches(_leaf(name)) and _fits(array, count, False):
            names = [_text(value) for value in np.ravel(array[...]).tolist()]
            places = labels.place_features(names, count, request.features)
            return [names.index(label) for label in sorted(places, key=places.__getitem__)]
    return slice(None)
