"""Reference temperatures: where each thermocouple stands, and what it read.

The table has a row a thermocouple or, with a column of times, a row a reading. Series may also
come in a logger's own file, with a time and a column for each thermocouple.
"""

import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tasstream.errors import UserError
from tasstream.formats.cells import is_missing
from tasstream.formats.columns import LENGTH_UNITS, TIME_UNITS, Column, spelling
from tasstream.formats.sheet import Row, Sheet
from tasstream.formats.tables import read_table
from tasstream.formats.text import printable, require_file
from tasstream.formats.times import is_time, unix_time
from tasstream.model.arrays import Floats

log = logging.getLogger(__name__)

MAX_THERMOCOUPLES = 256
MAX_ROWS = 200_000
_MAX_BYTES = 32 * 2**20
_PLAUSIBLE_K = (20.0, 5000.0)  # loggers mark an open circuit by numbers such as 9.9e37 or -9999

_SCALES = {"k": (1.0, 0.0), "c": (1.0, 273.15), "f": (5 / 9, 459.67)}  # K = a × (value + b)
_UNIT = r"(?:â?[°o˚]|deg(?:rees?)?\.?|grad)?[ _]*(k|c|f|kelvin|celsius|centigrade|fahrenheit)"
_WITH_UNIT = re.compile(rf"(.*?)(?:[ _](?:in[ _])|[ _/,(\[]+|(?=°|deg)){_UNIT}[)\]]?", re.I)

_X, _Y = (Column(a, (f"{a} position", f"{a} pos", f"position {a}"), LENGTH_UNITS) for a in "xy")
_BEAM = Column("beam")
_NAME = Column("name", ("id", "label", "tag", "TC", "thermocouple", "sensor", "probe", "channel"))
_TIME = Column(
    "time",
    ("t", "elapsed", "elapsed time", "timestamp", "date time", "time iso", "seconds", "X_Value"),
    TIME_UNITS,
)
_DATE = Column("date")
_TEMPERATURE = Column("temperature", ("T", "temp", "value", "reading", "measured", "T measured"))
_SD = Column("sd", ("std", "sigma", "u", "uncertainty", "error", "T sd", "temperature sd"))
_UNIT_COLUMN = Column("unit", ("units",))


@dataclass(frozen=True, eq=False)
class Thermocouple:
    name: str
    place: tuple[float, float] | int  # x and y in cm, or the number of a beam that it lies on
    kelvin: Floats  # one value, a series, or none
    sd_K: float = 0.0  # its own uncertainty
    t: Floats | None = None  # of a series, in rising order: seconds, or Unix time
    time_of_day: bool = False  # `t` counts from midnight


def read_thermocouples(
    path: Path, series: Path | None = None, unit: str | None = None
) -> list[Thermocouple]:
    """`unit` is K, C or F, for temperatures whose headings name none."""
    if unit is not None and not _scale(unit):
        raise UserError(f"--unit is {unit!r:.20}; give K, C or F")
    table = _Table(path, unit)
    found = _in_table(table, values_needed=series is None)
    return found if series is None else list(_with_series(found, _Table(series, unit)))


def _scale(unit: str) -> tuple[float, float] | None:
    found = re.fullmatch(_UNIT, unicodedata.normalize("NFKC", unit).strip(), re.I)
    return _SCALES[found[1][0].lower()] if found else None


def _split(heading: str) -> tuple[str, str | None]:
    """`TC 1 (°C)` gives `TC 1` and `C`."""
    found = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", heading[:200]).strip())
    return (found[1], found[2]) if found else (heading, None)


def _is_known(heading: str) -> bool:
    columns = (_X, _Y, _BEAM, _NAME, _TIME, _TEMPERATURE, _SD)
    return bool(_split(heading)[1]) or any(column.matches(heading) for column in columns)


class _Table:
    def __init__(self, path: Path, unit: str | None) -> None:
        require_file(path, _MAX_BYTES)
        self.path, self._unit = path, unit
        self.sheet = sheet = Sheet(path, _is_known)
        if not sheet.header:
            raise sheet.error(None, "has no header; add one such as: name, x (cm), y (cm), T (K)")
        self.rows: list[Row] = []
        for row in sheet.rows(1, named_first=_NAME.matches(sheet.header[0])):
            if len(self.rows) == MAX_ROWS:
                raise sheet.error(row, f"over the limit of {MAX_ROWS} rows; thin or cut the table")
            self.rows.append(row)
        self._numbers = sheet.numbers(range(sheet.width))
        self.plain_names: set[int] = set()  # columns such as "TC F", whose F is no unit

    def find(self, column: Column) -> int | None:
        """`t` is a time and `T` a temperature, unless a unit says otherwise."""
        found = []
        for index, heading in enumerate(self.sheet.header):
            label, unit = _split(heading)
            if column in (_TEMPERATURE, _SD):
                fits = column.matches(label) and (unit or spelling(label) != "t" or label == "T")
                fits = fits and not (_TIME.matches(heading) and not unit and heading != "T")
            else:
                fits = column.matches(heading) and not unit and heading != "T"
            found += [index] * bool(fits)
        if len(found) > 1:
            first, second = (self.sheet.header[index] for index in found[:2])
            cause = f"{first!r:.40} and {second!r:.40} both name the {column.name}; remove one"
            raise self.sheet.error(None, cause)
        return found[0] if found else None

    def numbers(self, index: int) -> Floats:
        """NaN for an empty cell."""
        if (values := self._numbers.quickly([row.cells[index] for row in self.rows])) is not None:
            return values
        return np.array([self._number(row, index) for row in self.rows])

    def names(self, index: int) -> list[str]:
        return [self._numbers.name(row.cells[index][:100]) for row in self.rows]

    def scales(self, index: int, like: int | None = None) -> Floats:
        """[2, rows]: a and b of a column's unit, which is by default that of the column `like`."""
        stated = "" if index in self.plain_names else _split(self.sheet.header[index])[1]
        units = [stated] * len(self.rows)
        if not units[0] and re.search(r"[(\[%]", self.sheet.header[index]):
            raise self.sheet.error(None, "has a unit that is not K, °C or °F; use one", index)
        if not units[0] and like is not None:
            return self.scales(like)
        if not units[0] and (column := self.find(_UNIT_COLUMN)) is not None:
            units = [row.cells[column] for row in self.rows]
        scales = {unit: _scale(unit or self._unit or "") for unit in set(units)}
        if None in scales.values():
            mend = "write its unit in the heading, as in 'T (°C)' or 'T (K)', or give --unit"
            raise self.sheet.error(None, f"may be in K or in °C; {mend}", index)
        return np.array([scales[unit] for unit in units]).T

    def kelvin(self, index: int, *, is_series: bool) -> Floats:
        """An impossible value is refused, or in a series left out."""
        factor, shift = self.scales(index)
        kelvin: Floats = np.round(factor * (self.numbers(index).clip(-1e99, 1e99) + shift), 9)
        wrong = np.flatnonzero((kelvin < _PLAUSIBLE_K[0]) | (kelvin > _PLAUSIBLE_K[1]))
        if wrong.size:
            row = self.rows[wrong[0]]
            cause = "{!r:.40} is not within {:g} to {:g} K".format(row.cells[index], *_PLAUSIBLE_K)
            if not is_series:
                raise self.sheet.error(row, f"{cause}; mend it, or leave the cell empty", index)
            words = f"{cause}, so it is left out ({wrong.size} such in all)"
            log.warning("%s", printable(str(self.sheet.error(row, words, index))))
            kelvin[wrong] = np.nan
        return kelvin

    def times(self, index: int) -> tuple[Floats, bool]:
        """Seconds, and whether they are times of day. NaN for an empty cell."""
        if not any(is_time(row.cells[index]) for row in self.rows[:20]):
            return self.numbers(index) * (self.sheet.factor(_TIME, index) or 1.0), False
        date = self.find(_DATE)
        seconds = np.array([self._time(row, index, date) for row in self.rows])
        if time_of_day := bool(np.nanmax(seconds) < 2 * 86400):
            known = ~np.isnan(seconds)
            seconds[known] = np.unwrap(seconds[known], period=86400)  # across midnight
        return seconds, time_of_day

    def _number(self, row: Row, index: int) -> float:
        try:
            return self._numbers.number(row.cells[index])
        except UserError as error:
            raise self.sheet.error(row, str(error), index) from None

    def _time(self, row: Row, index: int, date: int | None) -> float:
        if is_missing(cell := row.cells[index]):
            return math.nan
        cell = cell if date is None else f"{row.cells[date]} {cell}"
        try:
            if (seconds := unix_time(cell)) is not None:
                return seconds
        except UserError:
            pass
        mend = "write it as 2025-03-01T12:00:00.5Z, or in seconds"
        cause = f"{cell!r:.40} is not a time that can be read in only one way; {mend}"
        raise self.sheet.error(row, cause, index)


def _in_table(table: _Table, *, values_needed: bool) -> list[Thermocouple]:
    sheet = table.sheet
    name, time, value, sd = map(table.find, (_NAME, _TIME, _TEMPERATURE, _SD))
    places = _places(table)
    if value is None and values_needed:
        raise sheet.error(
            None,
            "has no column of temperatures; name one 'T (K)' or 'T (°C)', or give the series in a "
            "file of their own with --log",
        )
    if name is None and not values_needed:
        raise sheet.error(None, "has no column 'name'; add one that holds the log's headings")
    kelvin = np.full(len(places), np.nan)
    if value is not None:
        kelvin = table.kelvin(value, is_series=time is not None)
    sds = np.zeros(len(places))
    if sd is not None:
        sds = np.nan_to_num(abs(table.numbers(sd)) * table.scales(sd, like=value)[0])
    names = [""] * len(places) if name is None else table.names(name)
    seconds, time_of_day = (None, False) if time is None else table.times(time)
    groups: dict[object, list[int]] = {}  # a traversed probe keeps its name from place to place
    for index, key in enumerate(zip(names, places, strict=True)):
        groups.setdefault(index if seconds is None else key, []).append(index)
    if len(groups) > MAX_THERMOCOUPLES:
        raise UserError(
            f"{table.path}: {len(groups)} thermocouples are over the limit of {MAX_THERMOCOUPLES}; "
            "if the rows are series, add a column 'time (s)'"
        )
    found = []
    for number, rows in enumerate(groups.values(), 1):
        first = rows[0]
        each = Thermocouple(
            names[first] or f"TC{number}", places[first], kelvin[rows], sds[rows].mean()
        )
        if seconds is None or np.isnan(seconds[rows]).all():
            found.append(replace(each, kelvin=each.kelvin[~np.isnan(each.kelvin)]))
        else:
            found.append(_timed(each, seconds[rows], kelvin[rows], time_of_day))
    return found


def _places(table: _Table) -> list[tuple[float, float] | int]:
    columns = read_table(table.path, [_X, _Y], [_BEAM], max_rows=MAX_ROWS)
    if columns.rows != [row.number for row in table.rows]:
        raise table.sheet.error(None, "cannot be told from other rows; leave one header at the top")
    if "x" in columns:
        return list(zip(columns["x"], columns["y"], strict=True))
    for entry, beam in enumerate(columns["beam"]):
        if beam != int(beam):
            raise columns.error(entry, f"there is no beam {beam:g}; beams are counted from 0")
    return [int(beam) for beam in columns["beam"]]


def _with_series(thermocouples: list[Thermocouple], table: _Table) -> Iterator[Thermocouple]:
    if (time := table.find(_TIME)) is None:
        raise table.sheet.error(None, "has no column of times; name it 'time (s)'")
    seconds, time_of_day = table.times(time)
    header = table.sheet.header
    for each in thermocouples:
        columns = [
            index
            for index, heading in enumerate(header)
            if spelling(each.name) in (spelling(heading), spelling(_split(heading)[0]))
        ]
        if len(columns) == 1:
            if header[columns[0]].strip() == each.name and not re.search(r"[(\[°]", each.name):
                table.plain_names.add(columns[0])
            yield _timed(each, seconds, table.kelvin(columns[0], is_series=True), time_of_day)
        elif each.kelvin.size and not columns:
            yield each
        else:
            present = ", ".join(f"{heading!r:.30}" for heading in header[:12])
            cause = f"has {len(columns)} columns for {each.name!r:.40} among {present}"
            raise table.sheet.error(None, f"{cause}; head just one with that name")


def _timed(each: Thermocouple, seconds: Floats, kelvin: Floats, time_of_day: bool) -> Thermocouple:
    order = np.argsort(seconds, kind="stable")
    order = order[np.isfinite(seconds[order]) & ~np.isnan(kelvin[order])]
    stamps, of_stamp = np.unique(seconds[order], return_inverse=True)  # a coarse clock repeats
    means = np.bincount(of_stamp, kelvin[order]) / np.bincount(of_stamp)
    return replace(each, kelvin=means, t=stamps, time_of_day=time_of_day)
