"""Readings in columns or channels, where no column says which beam or feature a row holds.

A row is a frame, or each frame is a fixed number of rows: one a beam, a feature or a reading.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats import labels
from tasstream.formats.frames import roles
from tasstream.formats.frames.companions import Companions, is_seq
from tasstream.formats.frames.layout import Layout, own_names, scatter
from tasstream.formats.frames.request import Request
from tasstream.formats.frames.units import is_column_unit
from tasstream.formats.labels import Places
from tasstream.formats.named import NamedArray, NamedArrays
from tasstream.formats.readings import FIT_THE_SCANS, VALUE
from tasstream.model.arrays import Ints


class _Plan(NamedTuple):
    row: str  # what a row holds: "frame", "beam", "feature" or "reading"
    columns: list[NamedArray]
    places: Places  # of a frame's values, row after row


def wide_layout(arrays: NamedArrays, columns: list[NamedArray], request: Request) -> Layout:
    if request.axes and request.axes[0] != "frames" and len(request.axes) == 3:
        raise UserError("frames must run down the columns; start --axes with frames")
    row, columns, places = _plan(columns, request)
    rows_a_frame = len(places.beams) // len(columns)
    lengths = [column.size for column in columns]
    count = min(lengths) // rows_a_frame

    def read(sources: Sequence[NamedArray], first: int, last: int) -> NDArray[Any]:
        rows = np.stack([s.values(first * rows_a_frame, last * rows_a_frame) for s in sources], 1)
        return scatter(rows.reshape(last - first, -1), places)

    layout = Layout(
        columns,
        places.shape,
        count,
        read,
        first_rows=np.arange(count) * rows_a_frame,
        lengths=range(count * rows_a_frame, max(lengths) + 2),
    )
    if rows_a_frame > 1:
        _require_rows_of_one_frame(arrays, layout, row, rows_a_frame, request)
    _require_whole_frames(columns, row, rows_a_frame, request)
    if absent := places.shape[0] * places.shape[1] - len(places.beams):
        request.warn(f"has no column for {absent} of a frame's readings; they are NaN")
    return layout


def feature_columns(columns: list[NamedArray], request: Request) -> dict[NamedArray, int] | None:
    """The column of each feature, where their names tell; other columns are left out."""
    names = own_names(columns)
    found = labels.match_features(names, request.features, request.wavenumbers)
    if request.features and len(found) == len(request.features):
        unique = all(names.count(name) == 1 for name in found)
        return {columns[names.index(name)]: i for name, i in found.items()} if unique else None
    if request.shape and request.shape[0] == 1:
        values = [c for c in columns if VALUE.matches(c.label) or is_column_unit(c.unit)]
        return {values[0]: 0} if len(values) == 1 else None
    return None


def numbered_feature_columns(columns: list[NamedArray], request: Request) -> dict[NamedArray, int]:
    """The same for columns that are numbered, or that just come in the features' order."""
    names = own_names(columns)

    def attempt(kept: list[int]) -> dict[NamedArray, int]:
        some = [names[index] for index in kept]
        if len(set(some)) < len(some):
            raise UserError("two columns of readings have the same name; rename or remove one")
        bare = all(name.startswith("column ") for name in some)
        count, features = request.shape and request.shape[0], None if bare else request.features
        places = labels.place_features(some, count, features, request.wavenumbers)
        return {columns[i]: places[names[i]] for i in kept if places[names[i]] >= 0}

    return labels.try_series(names, attempt)


def beam_columns(columns: list[NamedArray], request: Request) -> dict[NamedArray, int]:
    names = own_names(columns)

    def attempt(kept: list[int]) -> dict[NamedArray, int]:
        beams = labels.place_beams([names[i] for i in kept], request.shape and request.shape[1])
        return dict(zip((columns[i] for i in kept), beams.tolist(), strict=True))

    return labels.try_series(names, attempt)


def _plan(columns: list[NamedArray], request: Request) -> _Plan:
    shape, names = request.shape, own_names(columns)
    if shape and (named := feature_columns(columns, request)):
        return _stacked("beam", named, shape)
    known = labels.match_features(names, request.features, request.wavenumbers)
    if shape and len(columns) == 1 and not known:
        flat = [""] * (shape[0] * shape[1])
        return _Plan("reading", columns, labels.place_readings(flat, shape, None, request.axes))
    try:
        places = labels.place_readings(
            names, shape, request.features, request.axes, request.wavenumbers
        )
    except UserError:
        if shape is None:
            raise
        if len(known) == len(columns):  # some features, but not all
            labels.place_features(names, shape[0], request.features, request.wavenumbers)
        if plan := _plan_of_several_rows(columns, shape, request):
            return plan
        raise
    used: Ints = np.flatnonzero(places.features >= 0)
    kept = Places(places.features[used], places.beams[used], places.shape)
    return _Plan("frame", [columns[index] for index in used], kept)


def _plan_of_several_rows(
    columns: list[NamedArray], shape: tuple[int, int], request: Request
) -> _Plan | None:
    ways = [("feature", beam_columns, shape[1]), ("beam", numbered_feature_columns, shape[0])]
    for row, place, width in ways[::-1] if labels.beams_first(request.axes) else ways:
        try:
            placed = place(columns, request)
        except UserError:
            continue
        names = [" ".join(name.split()[-2:]) for name in own_names(list(placed))[:1]]
        of_one_feature = labels.match_features(names, request.features, request.wavenumbers)
        if len(placed) == width and not (row == "feature" and of_one_feature):
            return _stacked(row, placed, shape)
    return None


def _stacked(row: str, placed: dict[NamedArray, int], shape: tuple[int, int]) -> _Plan:
    rows = np.arange(shape[row == "beam"])
    down, across = rows.repeat(len(placed)), np.tile(list(placed.values()), len(rows))
    places = Places(across, down, shape) if row == "beam" else Places(down, across, shape)
    return _Plan(row, list(placed), places)


def _require_rows_of_one_frame(
    arrays: NamedArrays, layout: Layout, row: str, rows_a_frame: int, request: Request
) -> None:
    """Rows that differ in their number, or features that differ in their time, are no frame."""
    length = layout.lengths.start
    beside = Companions(arrays, layout.arrays, length, np.arange(length), layout.lengths)

    def first_split(array: NamedArray) -> int | None:
        values = beside.values(array).reshape(-1, rows_a_frame)
        split = np.flatnonzero((values != values[:, :1]).any(axis=1))
        return int(split[0]) * rows_a_frame if split.size else None

    keys = beside.matching(lambda a: (is_seq(a) or roles.is_time(a)) and beside.fits(a))
    splits = {key: start for key in keys if (start := first_split(key)) is not None}
    file_name = labels.match_features([arrays.path.stem], request.features, request.wavenumbers)
    sampled = any(array.waveform for array in layout.arrays)
    if row == "feature" and (splits or file_name or sampled) and not request.axes:
        raise UserError(
            f"has a column for each beam and a row for each time, so it holds one feature of the "
            f"instrument's {layout.shape[0]}; give a folder with a file for each feature, or add a "
            f"column 'feature'. If the rows are a detector's samples, {FIT_THE_SCANS}"
        )
    for key, start in splits.items():
        if is_seq(key) and (np.diff(beside.numbers(key, "seq")) == 1).all():
            layout.seq_counts_rows = True
        elif is_seq(key):
            raise _short_frame(key, start, row, rows_a_frame)
    if row == "feature" and not keys and not request.axes and layout.count > 1:
        request.warn(
            f"each {rows_a_frame} rows are read as the features of one frame; a column 'feature', "
            "or --axes, settles it"
        )


def _require_whole_frames(
    columns: list[NamedArray], row: str, rows_a_frame: int, request: Request
) -> None:
    """A writer that was stopped leaves its last channels short; anything else is a wrong layout."""
    lengths = [column.size for column in columns]
    shortest, longest = min(lengths), max(lengths)
    stopped = lengths == sorted(lengths, reverse=True) and 4 * shortest >= 3 * longest
    if longest - shortest > rows_a_frame and not stopped:
        raise UserError(
            f"channel {columns[lengths.index(longest)].label!r:.60} has {longest} samples and "
            f"another {shortest}; all need the same frames, or choose a group with --variable"
        )
    if longest > shortest:
        request.warn(
            f"its last {longest - shortest} samples are not in all channels, and are left out"
        )
    elif longest % rows_a_frame:
        raise _short_frame(columns[0], longest - longest % rows_a_frame, row, rows_a_frame)


def _short_frame(column: NamedArray, start: int, row: str, rows_a_frame: int) -> UserError:
    if column.rows is None or row == "reading":
        return UserError(
            f"the {column.size} samples of {column.label!r:.60} are not a whole number of frames "
            f"of {rows_a_frame}; is the instrument the right one? If they are a detector's, "
            f"{FIT_THE_SCANS}"
        )
    return UserError(
        f"row {column.rows[start]}: the frame that starts here does not have {rows_a_frame} rows; "
        f"add a column '{row}', or the missing rows"
    )
