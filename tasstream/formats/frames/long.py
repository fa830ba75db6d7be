"""Readings in columns, beside which others say which beam or feature each row holds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats import labels
from tasstream.formats.columns import Column
from tasstream.formats.frames import roles, wide
from tasstream.formats.frames.companions import Companions, is_run, is_seq
from tasstream.formats.frames.layout import Layout, scatter
from tasstream.formats.frames.request import Request, listed
from tasstream.formats.labels import Places
from tasstream.formats.named import NamedArray, NamedArrays, as_text
from tasstream.formats.readings import BEAM, FEATURE, VALUE, VIEW
from tasstream.model import limits
from tasstream.model.arrays import Ints


def key_column(arrays: NamedArrays, beside: NamedArray, column: Column) -> NamedArray | None:
    """The column of beams, views or features in the same table as `beside`."""
    found = [
        array
        for array in arrays.values()
        if array.group == beside.group
        and array.size == beside.size > array.is_attribute
        and array.is_vector
        and column.matches(array.label)
    ]
    return min(
        found, key=lambda array: not array.label.lower().startswith(column.name), default=None
    )


def long_layout(arrays: NamedArrays, columns: list[NamedArray], request: Request) -> Layout:
    columns = [column for column in columns if column.size == columns[0].size]
    beam, view, feature = (key_column(arrays, columns[0], key) for key in (BEAM, VIEW, FEATURE))
    keys = [key for key in (beam, beam and view, feature) if key]
    position = np.zeros(columns[0].size, int)  # of each row among a frame's rows
    row_beams = row_features = None
    if beam:
        position = row_beams = _row_beams(beam, view, request)
    if feature:
        codes, row_features = _row_features(feature, request)
        position = position + codes * (position.max() + 1)
    if beam and feature:
        placed = {_value_column(columns): 0}
    elif beam:
        placed = wide.feature_columns(columns, request) or wide.numbered_feature_columns(
            columns, request
        )
    else:
        placed = wide.beam_columns(columns, request)
    across = np.array(list(placed.values()))
    shape = request.shape or (
        int((across if row_features is None else row_features).max()) + 1,
        int((across if row_beams is None else row_beams).max()) + 1,
    )
    rows = len(position)
    beside = Companions(arrays, list(placed), rows)
    frame, counts_rows = _frame_of_each_row(position, row_beams, beside, keys[0])
    order = np.argsort(frame, kind="stable")
    starts = np.searchsorted(frame[order], np.arange(frame.max() + 2))
    _warn_of_gaps(np.diff(starts), row_beams, len(placed), shape, request)

    def read(sources: Sequence[NamedArray], first: int, last: int) -> NDArray[Any]:
        mine = order[starts[first] : starts[last]]
        low, high = mine.min(), mine.max() + 1
        values = np.stack([source.values(low, high)[mine - low] for source in sources], axis=1)
        features, beams = (
            across if by is None else by[mine, None] for by in (row_features, row_beams)
        )
        return scatter(values, Places(features, beams, shape), frame[mine] - first)

    first_rows, lengths = order[starts[:-1]], range(rows, rows + 1)
    return Layout(
        list(placed), shape, len(first_rows), read, keys, None, first_rows, lengths, counts_rows
    )


def _codes(array: NamedArray) -> tuple[Ints, list[Any]]:
    """Each value's place among the distinct ones, and those, in the order that they first come."""
    values = array.values()
    if values.dtype.kind == "O":
        seen: dict[Any, int] = {}
        return np.array([seen.setdefault(value, len(seen)) for value in values]), list(seen)
    distinct, first, codes = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[codes], distinct[order].tolist()


def _labels(array: NamedArray, most: int) -> tuple[Ints, list[str]]:
    codes, distinct = _codes(array)
    if len(distinct) > most:
        raise UserError(
            f"{array.name!r:.60} names more beams or features than the limits allow; if the rows "
            "are the points of spectra, integrate each feature first"
        )
    return codes, list(map(as_text, distinct))


def _row_beams(beam: NamedArray, view: NamedArray | None, request: Request) -> Ints:
    codes, names = _labels(beam, limits.MAX_BEAMS)
    count = request.shape and request.shape[1]
    found = list(map(labels.beam_number, names))
    worded = all(name[:1].isalpha() for name in names) and (
        None in found or len(set(found)) < len(found)
    )
    if worded and len(names) == count:  # such as north, or A1 and B1
        return codes
    if None in found:
        index = found.index(None)
        raise UserError(
            f"{beam.place(int(np.argmax(codes == index)))}: {names[index]!r:.40} is not a beam's "
            "number; count beams from 0 or from 1"
        )
    numbers: Ints = np.array(found)[codes]
    if view:
        views, view_names = _labels(view, limits.MAX_BEAMS)
        counted = labels.place_beams(view_names, None)[views]
        pairs, within_views = np.unique(
            counted * (numbers.max() + 1) + numbers, return_inverse=True
        )
        if len(pairs) > len(set(found)):  # each view counts its own beams
            if count not in (None, len(pairs)):
                raise UserError(
                    f"its columns {view.label!r:.40} and {beam.label!r:.40} name {len(pairs)} "
                    f"beams, but the instrument has {count}; number the beams through all views"
                )
            return within_views
    return numbers - labels.first_beam(int(numbers.min()), int(numbers.max()), count)


def _row_features(feature: NamedArray, request: Request) -> tuple[Ints, Ints]:
    codes, names = _labels(feature, 4 * limits.MAX_FEATURES)
    count = request.shape and request.shape[0]
    places = labels.place_features(names, count, request.features, request.wavenumbers)
    if unused := [name for name in names if places[name] < 0]:
        request.warn(f"left out, as no feature of the instrument: {listed(unused)}")
    return codes, np.array([places[name] for name in names])[codes]


def _value_column(columns: list[NamedArray]) -> NamedArray:
    named = [column for column in columns if VALUE.matches(column.label)] or columns
    named = [column for column in named if "absorb" in column.label.lower()] or named
    if len(named) > 1:
        raise UserError(
            f"cannot tell which of {listed(c.label for c in named)} holds the readings; name that "
            "column 'absorbance', or give --variable"
        )
    return named[0]


def _frame_of_each_row(
    position: Ints, beams: Ints | None, beside: Companions, key: NamedArray
) -> tuple[Ints, bool]:
    """Also whether the column `seq` only counts rows.

    Rows of one seq, or else of one time, are a frame. Where these do not tell frames apart, as
    when each beam has its own time, a frame ends where the beams start over.
    """
    tests = (is_run, is_seq, roles.is_time)
    run, seq, time = (next(filter(beside.fits, beside.matching(test)), None) for test in tests)
    runs = _codes(run)[0] if run else np.zeros_like(position)
    size = len(np.unique(position))
    cycles = _cycles(position, beams, runs)
    fewest = min(cycles[-1] + 1, np.bincount(position).max())
    for column in filter(None, (seq, time)):
        for frame in _groupings(_codes(column)[0], runs):
            count = frame.max() + 1
            if count > 1.5 * (cycles[-1] + 1) or (count == len(frame) and size > 1):
                continue  # it changes within a frame
            if (repeat := _first_repeat(frame, position)) is None:
                return frame, column is not seq and seq is not None
            if count > 0.75 * fewest and _is_contiguous(frame) and column is seq:
                raise _repeated(key, *repeat)
    again = np.flatnonzero((np.diff(position) == 0) & (np.diff(runs) == 0))
    if size > 1 and 2 * len(position) <= size * (cycles[-1] + 1) > size:
        raise UserError(
            "cannot tell where frames end, as their rows lie apart or many are missing; add a "
            "column 'seq', or sort the rows by time"
        )
    if size > 1 and again.size:
        raise _repeated(key, again[0], again[0] + 1)
    return cycles, seq is not None


def _groupings(codes: Ints, runs: Ints) -> Iterator[Ints]:
    """Rows with one value in one run, wherever they stand; then only those that stand together."""
    joined = runs * (codes.max() + 1) + codes
    yield _codes(NamedArray("", joined))[0]
    yield np.cumsum(np.diff(joined, prepend=joined[0]) != 0)


def _is_contiguous(frame: Ints) -> bool:
    return bool((np.diff(frame) >= 0).all())


def _cycles(position: Ints, beams: Ints | None, runs: Ints) -> Ints:
    """Frames that each run through the beams once: in rising order, unless another is clear."""

    def ends(rank: Ints) -> NDArray[np.bool_]:
        return np.asarray((np.diff(rank) <= 0) | (np.diff(runs) != 0))

    as_they_come = _codes(NamedArray("", position))[0]
    size = as_they_come.max() + 1
    by_beam = position if beams is None else beams * (position.max() + 1) + position
    rising = min(ends(position), ends(by_beam), key=np.count_nonzero)
    other = ends(as_they_come)
    clear = other.sum() + (size > 2) < rising.sum()
    rows = np.arange(len(position))
    if len(rows) % size == 0 and _first_repeat(rows // size, position) is None:
        # Each frame is whole, in an order of its own, unless the table just starts within one.
        gaps = np.diff(np.flatnonzero(rising))
        other, clear = ends(rows % size), size == 2 or not gaps.size or (gaps != size).any()
    return np.concatenate([[0], np.cumsum(other if clear else rising)])


def _first_repeat(frame: Ints, position: Ints) -> tuple[int, int] | None:
    """Two rows of one frame that hold the same reading."""
    joined = frame * (position.max() + 1) + position
    order = np.argsort(joined, kind="stable")
    same = np.flatnonzero(np.diff(joined[order]) == 0)
    return (int(order[same[0]]), int(order[same[0] + 1])) if same.size else None


def _repeated(key: NamedArray, first: int, second: int) -> UserError:
    rows = np.arange(1, key.size + 1) if key.rows is None else key.rows
    return UserError(f"row {rows[second]}: repeats row {rows[first]}; remove one")


def _warn_of_gaps(
    sizes: Ints, beams: Ints | None, columns: int, shape: tuple[int, int], request: Request
) -> None:
    needed = -(-shape[0] * shape[1] // columns) if beams is not None else shape[0]
    if short := int((sizes < needed).sum()):
        request.warn(f"{short} of its {len(sizes)} frames lack rows; those readings are NaN")
    if beams is None and columns < shape[1]:
        request.warn(f"has no column for {shape[1] - columns} of the beams; they are NaN")
