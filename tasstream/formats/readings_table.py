"""Tables of readings: a row a frame, a row a frame and beam (or feature), or a row a reading."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from tasstream.errors import UserError
from tasstream.formats import labels
from tasstream.formats.cells import is_value
from tasstream.formats.columns import WAVENUMBER_UNITS, Column, spelling, unit_factor
from tasstream.formats.readings import PRESSURE, RUN, SEQ, TIME, Axes, Readings, note_bare_pressure
from tasstream.formats.sheet import Row, Sheet
from tasstream.formats.times import unix_time
from tasstream.model import limits
from tasstream.model.arrays import Floats

_BEAM = Column("beam", ("beams", "beam number", "beam no", "beam index", "beam id", "channel"))
_FEATURE = Column("feature", ("features", "feature name", "feature index", "line"))
_VALUE = Column("absorbance", ("value", "reading", "a", "background"), WAVENUMBER_UNITS)
_KEYS = (RUN, SEQ, TIME, PRESSURE, _BEAM, _FEATURE)
_NOTES = {"comment", "comments", "note", "notes", "remark", "remarks", "index", "unnamed0"}
_UNIT = re.compile(r"(.*?)\s*[(\[](?!b|f|ch|line)([^\d()\[\]][^()\[\]]*|1/c?m)[)\]]", re.I)


class ReadingsTable:
    """Opening passes over the file once to count its frames; `read` holds one frame at a time."""

    def __init__(
        self,
        path: Path,
        shape: tuple[int, int] | None,
        features: Sequence[str] | None,
        axes: Axes | None = None,
        *,
        read_times: bool = True,
    ) -> None:
        self._read_times = read_times
        sheet = self._sheet = Sheet(
            path, lambda cell: any(c.matches(cell) for c in (*_KEYS, _VALUE))
        )
        self._keys = {c.name: index for c in _KEYS if (index := sheet.find(c)) is not None}
        self._columns = self._reading_columns()
        numeric = [self._keys[c.name] for c in (SEQ, TIME, PRESSURE) if c.name in self._keys]
        self._numbers = sheet.numbers(numeric + self._columns)
        self._factors = {c.name: self._key_factor(c) for c in (SEQ, TIME, PRESSURE)}
        self._labels, self._scale = self._headings()
        self._rows_a_frame = self._stacked_rows(shape, axes)
        self.has_times = TIME.name in self._keys
        self.count = 0
        self._places: dict[str, int] = {}
        beams, names = self._survey()
        try:
            self._lay_out(shape, features, axes, beams, names)
        except UserError as error:
            raise sheet.error(None, str(error)) from None
        labels.warn_of_unused(path, [name for name, i in self._places.items() if i < 0])

    def _reading_columns(self) -> list[int]:
        sheet = self._sheet
        if {"beam", "feature"} <= self._keys.keys() and (index := sheet.find(_VALUE)) is not None:
            return [index]
        columns = [i for i in range(sheet.indexed, sheet.width) if i not in self._keys.values()]
        if sheet.header:
            columns = [i for i in columns if not self._is_note(i)]
        if not columns:
            raise sheet.error(None, "there is no column of readings; is it the right file?")
        return columns

    def _is_note(self, index: int) -> bool:
        heading = self._sheet.header[index]
        if spelling(heading) in _NOTES:
            return True
        if any(map(str.isdigit, heading)):
            return False
        cells = [row.cells[index] for row in self._sheet.sample if index < len(row.cells)]
        return not any(map(is_value, cells)) and (any(cells) or not heading)

    def _key_factor(self, column: Column) -> float:
        if (index := self._keys.get(column.name)) is None:
            return 1.0
        factor = self._sheet.factor(column, index)
        if factor is None and column is PRESSURE:
            note_bare_pressure(self._sheet.path, self._sheet.header[index])
        return factor or 1.0

    def _headings(self) -> tuple[list[str], Floats]:
        """The readings' headings without their units, and the factors to cm⁻¹."""
        names, factors = [], []
        for index in self._columns:
            heading = self._sheet.header[index] if self._sheet.header else ""
            parts = _UNIT.fullmatch(heading[:200])
            try:
                factor = unit_factor(parts[2], WAVENUMBER_UNITS) if parts else None
            except UserError as error:
                raise self._sheet.error(None, str(error), index) from None
            names.append(parts[1] if parts else heading[:200])
            factors.append(
                factor or (_VALUE.factor(heading) if _VALUE.matches(heading) else 1) or 1
            )
        return names, np.array(factors, dtype=np.float64)

    def _stacked_rows(self, shape: tuple[int, int] | None, axes: Axes | None) -> int | None:
        """How many rows make a frame, where no column numbers them."""
        if axes and axes[0] != "frames" and len(axes) == 3:
            raise self._sheet.error(None, "a table's frames must run down its rows; transpose it")
        if "beam" in self._keys or "feature" in self._keys:
            return None
        width = len(self._columns)
        if shape is None or width not in shape:
            return 1
        self._by_beam = labels.beams_first(axes) if shape[0] == shape[1] else width == shape[0]
        return shape[self._by_beam]

    def _survey(self) -> tuple[set[int], dict[str, None]]:
        """Count the frames, and gather the beams and features that the rows name."""
        beams: set[int] = set()
        names: dict[str, None] = {}
        for rows in self._frames():
            self.count += 1
            for row in rows if self._rows_a_frame is None else ():
                beam, name = self._position(row)
                beams.add(beam)
                names[name] = None
            if len(beams) > limits.MAX_BEAMS or len(names) > 4 * limits.MAX_FEATURES:
                raise self._sheet.error(rows[0], "names more beams or features than the limits")
        return beams, names

    def _lay_out(
        self,
        shape: tuple[int, int] | None,
        features: Sequence[str] | None,
        axes: Axes | None,
        beams: set[int],
        names: dict[str, None],
    ) -> None:
        """Settle the feature and the beam of each column, where the row does not give them."""
        if self._rows_a_frame == 1:
            places = labels.place_readings(self._labels, shape, features, axes)
            labels.warn_of_gaps(self._sheet.path, self._labels, places)
            self._features, self._beams, self.shape = places
            return
        wanted_features, wanted_beams = shape or (None, None)
        if self._rows_a_frame is None:
            self._by_beam = "beam" in self._keys
        if "feature" in self._keys:
            self._places = labels.place_features(list(names), wanted_features, features)
            if self._by_beam and len(self._columns) > 1:
                raise UserError("name the column that holds the readings 'absorbance'")
        elif self._by_beam:
            unique = self._labels if self._sheet.header else list(map(str, self._columns))
            if len(set(unique)) < len(unique):
                raise UserError("two columns of readings have the same name; rename or remove one")
            known = features if self._sheet.header else None
            self._places = labels.place_features(unique, wanted_features, known)
            self._features = np.array([self._places[label] for label in unique])
        if "beam" in self._keys:
            self._base = labels.first_beam(min(beams), max(beams), wanted_beams)
            wanted_beams = wanted_beams or max(beams) + 1 - self._base
        elif not self._by_beam:
            self._beams = labels.place_beams(self._labels, wanted_beams)
        self.shape = (
            wanted_features or max(self._places.values()) + 1,
            wanted_beams or len(self._columns),
        )

    def _position(self, row: Row) -> tuple[int, str]:
        """The beam's number and the feature's label that a row gives; 0 and "" for none."""
        beam: int | None = 0
        if "beam" in self._keys:
            beam = labels.beam_number(cell := row.cells[self._keys["beam"]])
        if beam is None:
            cause = f"{cell!r:.40} is not a beam's number; count beams from 0 or from 1"
            raise self._sheet.error(row, cause, self._keys["beam"])
        if "feature" not in self._keys:
            return beam, ""
        return beam, self._numbers.name(row.cells[self._keys["feature"]][:200])

    def _frames(self) -> Iterator[list[Row]]:
        """The rows of each frame."""
        needed = max([*self._columns, *self._keys.values()]) + 1
        rows = self._sheet.rows(needed, named_first=0 in map(self._keys.get, ("run", "feature")))
        if self._rows_a_frame is None:
            yield from self._keyed_frames(rows)
            return
        while frame := list(islice(rows, self._rows_a_frame)):
            seqs = {row.cells[self._keys["seq"]] for row in frame} if "seq" in self._keys else {""}
            if len(frame) < self._rows_a_frame or len(seqs) > 1:
                raise self._sheet.error(
                    frame[0],
                    f"the frame that starts here does not have {self._rows_a_frame} rows; add a "
                    f"column '{'beam' if self._by_beam else 'feature'}', or the missing rows",
                )
            yield frame

    def _keyed_frames(self, rows: Iterator[Row]) -> Iterator[list[Row]]:
        """A frame ends where its seq or time does, or else where a beam comes again."""
        first = list(islice(rows, 2))
        clock = SEQ if "seq" in self._keys else TIME
        marks = [self._keys[c.name] for c in (RUN, clock) if c.name in self._keys]
        if clock is TIME and self.has_times and len(first) == 2:
            times = {row.cells[self._keys["t"]] for row in first}
            if len(times) == 2 and self._position(first[0]) != self._position(first[1]):
                marks.pop()  # beams read one after the other, each at its own time
        timed = self._keys.get(clock.name) in marks
        frame: dict[tuple[int, str], Row] = {}
        seen: set[tuple[int, str]] = set()
        for row in chain(first, rows):
            position = self._position(row)
            start = next(iter(frame.values()), row)
            moved = any(row.cells[i] != start.cells[i] for i in marks)
            if position in frame and timed and not moved:
                raise self._sheet.error(row, f"repeats row {frame[position].number}; remove one")
            if moved or position in frame:
                seen.update(frame)
                self._require_sorted(start, row, clock, partial=len(frame) < len(seen | {position}))
                yield list(frame.values())
                frame = {}
            frame[position] = row
            if len(frame) > 4 * limits.MAX_FEATURES * limits.MAX_BEAMS or len(seen) > 2**18:
                raise self._sheet.error(row, "names more beams or features than the limits")
        if frame:
            yield list(frame.values())

    def _require_sorted(self, start: Row, row: Row, clock: Column, partial: bool) -> None:
        """After a frame with readings missing, time may not run backwards within a run."""
        if not partial:
            return
        before, after = self._key(start, clock), self._key(row, clock)
        if before is None or after is None:
            raise self._sheet.error(
                row, "cannot tell where frames end, as readings are missing; add a column 'seq'"
            )
        if after < before and self._run(start) == self._run(row):
            raise self._sheet.error(
                row, f"{clock.name} goes back, so a frame's rows lie apart; sort the rows by it"
            )

    def read(self, start: int, stop: int) -> Iterator[Readings]:
        for rows in islice(self._frames(), start, stop):
            features, beams = self.shape
            absorbance = np.full((features + 1, beams), np.nan)  # the last row takes the unused
            for place, row in enumerate(rows):
                absorbance[self._target(place, row)] = self._values(row)
            keys = (self._key(rows[0], column) for column in (SEQ, TIME, PRESSURE))
            seq, t, pressure = keys
            yield Readings(absorbance[:-1], self._run(rows[0]), seq, t, pressure, rows[0].number)

    def _target(self, place: int, row: Row) -> tuple[Any, Any]:
        if self._rows_a_frame == 1:
            return self._features, self._beams
        if self._rows_a_frame:
            return (self._features, place) if self._by_beam else (place, self._beams)
        beam, name = self._position(row)
        return (
            [self._places[name]] if "feature" in self._keys else self._features,
            beam - self._base if self._by_beam else self._beams,
        )

    def _values(self, row: Row) -> Floats:
        values = self._numbers.quickly([row.cells[i] for i in self._columns])
        if values is None:
            values = np.array([self._number(row, i) for i in self._columns])
        return values * self._scale

    def _number(self, row: Row, index: int) -> float:
        try:
            cell = row.cells[index]
            if index == self._keys.get("t") and (t := unix_time(cell)) is not None:
                return t / self._factors["t"]  # a date has no unit
            return self._numbers.number(cell)
        except UserError as error:
            raise self._sheet.error(row, str(error), index) from None

    def _key(self, row: Row, column: Column) -> float | None:
        if (index := self._keys.get(column.name)) is None:
            return None
        if column is TIME and not self._read_times and ":" in row.cells[index]:
            return row.number  # such times serve only to tell frames apart
        if column is SEQ and (cell := row.cells[index]).isdecimal() and len(cell) < 20:
            return int(cell)  # past 2^53, a float would round it
        return self._number(row, index) * self._factors[column.name]

    def _run(self, row: Row) -> str | None:
        return row.cells[self._keys["run"]] if "run" in self._keys else None
