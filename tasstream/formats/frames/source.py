"""A file's frames, from its named arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tasstream.errors import UserError
from tasstream.formats.columns import spelling
from tasstream.formats.frames import clock, conditions, cubes, order, remarks, roles, units
from tasstream.formats.frames.choice import find_layout
from tasstream.formats.frames.companions import Companions
from tasstream.formats.frames.layout import Layout, as_floats
from tasstream.formats.frames.markers import unmarked
from tasstream.formats.frames.order import Vector
from tasstream.formats.frames.regroup import regrouped
from tasstream.formats.frames.request import Request, listed
from tasstream.formats.named import NamedArray, NamedArrays
from tasstream.formats.readings import FIT_THE_SCANS, VALUE, Readings
from tasstream.model import limits
from tasstream.model.arrays import Floats, Ints

MAX_FRAMES = 10**8
BLOCK_VALUES = 2**19  # read at a time
_LARGEST_WHOLE_READING = 100  # cm⁻¹; whole numbers beyond it are a digitiser's counts

Blocks = Callable[[int, int], Floats]  # frames `first` to `last`, as [frames, features, beams]


@dataclass
class FileFrames:
    """Frames whose readings are read as they are asked for. The rest is in memory.

    Every array is in the file's order. `order` lists the frames that are handed out.
    """

    shape: tuple[int, int]
    order: Ints
    absorbance: Blocks
    absorbance_sd: Blocks | None = None
    run: Vector = None
    seq: Vector = None
    t: Vector = None
    pressure_atm: Vector = None
    rows: Ints | None = None  # where each frame starts in a table
    files: list[Path] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.order)

    @property
    def has_times(self) -> bool:
        return self.t is not None

    def blocks(self, start: int, stop: int) -> Iterator[tuple[Ints, Floats, Floats | None]]:
        """The frames' places in the file, their readings and their standard deviations."""
        for first, last in blocks(start, min(stop, self.count), self.shape[0] * self.shape[1]):
            places = self.order[first:last]
            sd = self.absorbance_sd and _take(self.absorbance_sd, places)
            yield places, _take(self.absorbance, places), sd

    def read(self, start: int, stop: int) -> Iterator[Readings]:
        for places, absorbance, sd in self.blocks(start, stop):
            absent = [None] * len(places)
            vectors = (self.run, self.seq, self.t, self.pressure_atm, self.rows)
            values = [absent if vector is None else vector[places].tolist() for vector in vectors]
            frames = map(Readings, absorbance, *values)
            yield from frames if sd is None else map(Readings.with_sd, frames, sd)

    def place(self, index: int) -> str:
        return f"frame {index} (from 0)" if self.rows is None else f"row {self.rows[index]}"

    def put_in_order(self, request: Request) -> None:
        def readings(index: int) -> Floats:
            return self.absorbance(index, index + 1)

        keys = self.run, self.seq, self.t
        self.order = order.frame_order(self.count, *keys, readings, self.place, request)
        turned = self.order[0] > self.order[-1]
        if turned and self.seq is not None and self.seq[0] < self.seq[-1]:
            self.seq = None  # it numbers the rows
        t = None if request.options.rate_hz else self.t
        order.warn_of_clock(self.order, self.run, self.seq, t, self.place, request)


def blocks(start: int, stop: int, frame_size: int) -> Iterator[tuple[int, int]]:
    step = max(1, min(BLOCK_VALUES // max(frame_size, 1), 4096))
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def _take(read: Blocks, places: Ints) -> Floats:
    first, last = int(places.min()), int(places.max()) + 1
    block = read(first, last)
    in_order = last - first == len(places) and places[0] == first
    return as_floats(block if in_order else block[places - first])


def interpret(arrays: NamedArrays, request: Request) -> FileFrames:
    """The frames that the arrays hold. What a user should know is added to `request.warnings`."""
    for text in arrays.warnings:
        request.warn(text)
    with np.errstate(all="ignore"):
        arrays = regrouped(arrays, request)
        layout = find_layout(arrays, request)
        _require_frames(layout)
        beside = Companions(arrays, layout.arrays, layout.count, layout.first_rows, layout.lengths)
        beside.used.update(layout.keys)
        frames = _readings(layout, beside, request)
        frames.run, frames.seq = beside.run(), beside.seq()
        if layout.seq_counts_rows:
            request.warn("its seq does not number whole frames, so frames are numbered from 0")
            frames.seq = None
        frames.t = _times(beside, frames.seq, request)
        frames.pressure_atm = conditions.frame_pressures(beside, frames.t, request)
        conditions.require_species(beside, request)
        frames.put_in_order(request)
        named = cubes.names_features(layout, request)
        remarks.warn_of_remarks(beside, frames.pressure_atm is not None, named, request)
    _warn_of_unused(beside, request)
    return frames


def _require_frames(layout: Layout) -> None:
    features, beams = layout.shape
    if not (1 <= features <= limits.MAX_FEATURES and 1 <= beams <= limits.MAX_BEAMS):
        raise UserError(
            f"frames of {features} features and {beams} beams are outside the limits of "
            f"{limits.MAX_FEATURES} and {limits.MAX_BEAMS}; if the axes are in another "
            "order, give --axes or --instrument"
        )
    if not layout.count:
        raise UserError("holds no frames; is it the right file?")
    if layout.count > MAX_FRAMES:
        raise UserError(f"{layout.count} frames is over the limit of {MAX_FRAMES}; split the file")


def _readings(layout: Layout, beside: Companions, request: Request) -> FileFrames:
    factors = units.reading_factors(beside, request)
    sources = [
        units.scaled(unmarked(a, request), f) for a, f in zip(layout.arrays, factors, strict=True)
    ]
    frames = FileFrames(
        layout.shape,
        np.arange(layout.count),
        lambda first, last: layout.read(sources, first, last),
        files=[beside.arrays.path],
    )
    first = frames.absorbance(0, 1)  # a column with a bad cell is refused here
    in_wavenumbers = request.instrument and not units.is_column_unit(request.instrument.lines.unit)
    whole = np.isfinite(first).any() and np.array_equal(first, np.round(first), equal_nan=True)
    if in_wavenumbers and whole and np.nanmedian(np.abs(first)) > _LARGEST_WHOLE_READING:
        raise UserError(
            f"{layout.arrays[0].name!r:.60} holds whole numbers up to {np.nanmax(first):.0f}, as a "
            f"digitiser gives, and no absorbances; {FIT_THE_SCANS}"
        )
    if deviations := _deviations(layout, beside, factors, request):
        frames.absorbance_sd = lambda first, last: layout.read(deviations, first, last)
    if layout.first_rows is not None and (rows := layout.arrays[0].rows) is not None:
        frames.rows = rows[layout.first_rows]
    return frames


def _deviations(
    layout: Layout, beside: Companions, factors: list[Any], request: Request
) -> list[NamedArray]:
    """For each array of readings, that of its standard deviations; none unless one has them."""
    named = {key: a for a in beside.arrays.values() if (key := roles.deviation_of(a)) is not None}
    found = []
    for array, factor in zip(layout.arrays, factors, strict=True):
        group = spelling("".join(array.group))
        bare = [group, group + VALUE.name] if len(layout.arrays) == 1 else []
        sd = next((named[key] for key in (spelling(array.name), *bare) if key in named), None)
        spread = sd and _like(sd, array, layout.frames_axis)
        if sd and spread:
            beside.used.add(sd)
            own = sd.unit and not request.options.unit
            factor = units.factor_of(sd.unit, f"{sd.name!r:.60}", request) if own else factor
        found.append(spread and units.scaled(unmarked(spread, request), factor))
    if not any(found):
        return []
    unknown = [NamedArray("", np.broadcast_to(np.nan, array.shape)) for array in layout.arrays]
    return [sd or nothing for sd, nothing in zip(found, unknown, strict=True)]


def _like(sd: NamedArray, array: NamedArray, frames_axis: int | None) -> NamedArray | None:
    """With the readings' shape, where it has that, or that of one frame, or is one value."""
    if sd.shape == array.shape:
        return sd
    one_frame = [1 if axis == frames_axis else size for axis, size in enumerate(array.shape)]
    if sd.size == 1:
        return replace(sd, data=np.broadcast_to(sd.values()[0], array.shape))
    if [size for size in sd.shape if size > 1] == [size for size in one_frame if size > 1]:
        return replace(sd, data=np.broadcast_to(sd[...].reshape(one_frame), array.shape))
    return None


def _times(beside: Companions, seq: Vector, request: Request) -> Floats | None:
    if request.options.rate_hz is None:
        if (t := clock.frame_times(beside, request)) is not None:
            return t
        rate_hz = clock.stated_rate_hz(beside, request)
        return (np.arange(beside.count) if seq is None else seq) / rate_hz if rate_hz else None
    beside.used.update(beside.matching(roles.is_time))
    try:  # the file's own times still tell the order of its frames
        return clock.frame_times(beside, replace(request, warnings=[]))
    except clock.MisalignedError as error:
        request.warn(str(error).partition(";")[0])
    except UserError:
        pass
    return None


def _warn_of_unused(beside: Companions, request: Request) -> None:
    """Other shots are not named where the user chose one; nor are remarks."""
    unused = [
        array
        for array in (beside.near if request.options.variable else beside.arrays.values())
        if not (array in beside.used or array.is_attribute or roles.is_note(array))
        if array.problem or array.is_numeric or array.size > 1
    ]
    if unused:
        hot = "; T is taken for a temperature, and a time must be named t"
        hint = hot * any(array.label == "T" and array.is_vector for array in unused)
        names = listed(array.name for array in unused)
        request.warn(f"left out, as no reading, time or pressure of these frames: {names}{hint}")
