"""Each frame's time in Unix seconds, from whatever a file says of it."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats import times, titles
from tasstream.formats.columns import TIME_UNITS, Column, spelling, unit_factor
from tasstream.formats.frames import roles
from tasstream.formats.frames.companions import Companions
from tasstream.formats.frames.request import Request
from tasstream.formats.frames.units import unit_beside
from tasstream.formats.named import NamedArray, NamedArrays, as_text
from tasstream.formats.readings import DATE, TIME
from tasstream.formats.times import DAY_S
from tasstream.model.arrays import Floats

_LABVIEW_TO_UNIX_S = 2_082_844_800  # from 1904 to 1970
# For each program: its day numbers from 2000 to 2100, and that of the start of 1970.
_DAY_NUMBERS = {"Excel": (36_526, 73_051, 25_569), "MATLAB": (730_486, 767_011, 719_529)}
_UNIX_S = (9e8, 3e9)  # 1998 to 2065
_RATE_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "fps": 1.0, "1/s": 1.0, "Sa/s": 1.0, "S/s": 1.0}
_FRAME_RATE = Column("frame rate", ("fps",), _RATE_UNITS)
_SAMPLE_RATE = Column("sample rate", ("sampling rate", "sampling frequency", "rate"), _RATE_UNITS)
_STEP = Column("sample interval", ("time step", "dt", "frame interval"), TIME_UNITS)
_START = Column("start time", ("start date time", "start timestamp"))
_TIME_IN_TITLE = (  # but not `exposure time`
    r"(?:^\W*|: |\b(?:is|vs\.?|versus|against) )(?:all |elapsed |the )?"
    r"(?:time(?:s|stamps?)?|zeit|(?-i:t))\b|^\W*units?\b"
)
_LONGEST_LIKELY_STEP_S = 1000  # whole numbers with longer steps are more likely a clock's ticks


class MisalignedError(UserError):
    """The arrays that make up a frame were not read at one time."""


def file_times(arrays: NamedArrays, count: int) -> Floats | None:
    """The times of a file's `count` rows or samples, if it gives any. Warnings go to the log."""
    request = Request(arrays.path)
    alike = [a for a in arrays.values() if count in a.shape and roles.may_be_readings(a)]
    with request.explaining(), np.errstate(all="ignore"):
        found = frame_times(Companions(arrays, alike, count), request)
    request.log_warnings()
    return found


def frame_times(beside: Companions, request: Request) -> Floats | None:
    """From an array of times, else from the readings' waveform, else from a column of dates."""
    waveforms = [array for array in beside.readings if array.waveform]
    found = beside.nearest(lambda a: roles.is_time(a) and (beside.is_own(a) or not waveforms), "t")
    if not found and waveforms:
        distinct = {array.waveform: array for array in reversed(waveforms)}
        clocks = {a: wave.times(beside.places(a)) for wave, a in distinct.items() if wave}
        return _require_aligned(dict(reversed(clocks.items())))
    if not (found := found or _dates_alone(beside) or _capital_t(beside, request)):
        return None
    best = max(found, key=lambda a: (a.label == "t", len(set(beside.values(a).tolist()))))
    same = [array for array in found if array.label == best.label]
    beside.used.update(same)
    try:
        t = _require_aligned({array: _seconds(array, beside, request) for array in same})
    except UserError:
        if not best.is_attribute:
            raise
        return None  # such as a title's `Time: noon`
    start = next(
        (a for a in beside.matching(lambda a: _START.matches(a.label)) if a.size == 1), None
    )
    if start and not start.is_numeric and abs(t[0]) < 1e8 and best.dtype.kind in "iufm":
        t += _start_s(start, beside)
    return t


def stated_rate_hz(beside: Companions, request: Request) -> float | None:
    """The frame rate that a file without times states. A sample rate counts only in a title."""
    for column in _FRAME_RATE, _SAMPLE_RATE, _STEP:
        for array in beside.near:
            titled = array.is_attribute and beside.lengths.start == beside.count
            if array.size == 1 and array.is_numeric and column.matches(array.label):
                factor = column.factor(
                    f"{array.label} ({array.unit})" if array.unit else array.label
                )
                value = float(array.values()[0]) * (factor or 1)
                if (column is _FRAME_RATE or titled) and 1e-9 < value < 1e9:
                    rate_hz = 1 / value if column is _STEP else value
                    request.warn(f"its times come from {array.name!r:.60}: {rate_hz:g} frames/s")
                    beside.used.add(array)
                    return rate_hz
    return None


def _dates_alone(beside: Companions) -> list[NamedArray]:
    """A column called `Date` that holds the time too."""
    dates = beside.matching(lambda a: DATE.matches(a.label) and beside.fits(a) and not a.is_numeric)
    return [a for a in dates if a.dtype.kind == "M" or times.is_time(as_text(a.values(0, 1)[0]))]


def _capital_t(beside: Companions, request: Request) -> list[NamedArray]:
    """In a header of capitals, `T` is the time if it rises from a value that no gas has."""
    for array in beside.matching(lambda a: a.label == "T" and not a.unit and a.rows is not None):
        values = array.values()
        labels = [other.label for other in beside.arrays.values() if other.rows is not None]
        rising = array.is_numeric and beside.fits(array) and (np.diff(values) >= 0).all()
        if rising and not 10 < values[0] < 4000 and not any(s[:1].islower() for s in labels):
            request.warn("'T' is read as the time; name it t, since T is usually a temperature")
            return [array]
    return []


def _require_aligned(clocks: dict[NamedArray, Floats]) -> Floats:
    """The first of several arrays' times, if they all fall within the same frames."""
    (first, t), *others = clocks.items()
    steps = np.abs(np.diff(t))
    step_s = np.median(steps[steps > 0]) if (steps > 0).any() else math.inf
    for array, own in others:
        if (gap_s := np.nan_to_num(np.abs(own - t)).max()) >= 0.999 * step_s:
            raise MisalignedError(
                f"the times of {array.name!r:.60} are up to {gap_s:.6g} s from those of "
                f"{first.name!r:.60}, so their readings are not of the same frames; cut them to "
                "the span that they share, or give --frame-rate to join them as they stand"
            )
    return t


def _seconds(array: NamedArray, beside: Companions, request: Request) -> Floats:
    values = beside.values(array)
    if values.dtype.kind in "Mm":
        return _from_numpy(values)
    if values.dtype.kind in "iuf":
        return _from_numbers(array, values.astype(np.float64), beside, request)
    if values.dtype.kind not in "USO":
        raise beside.misfit(array, "t")
    cells = list(map(as_text, values.tolist()))
    t = _from_texts(array, cells, beside)
    if not times.is_time_of_day(cells[0]):
        return t
    date = beside.one(lambda a: DATE.matches(a.label) and not a.is_numeric, "date", or_one=True)
    days = _midnights(date, beside, request) if date else np.zeros(1)
    return t + days if np.ptp(days) else _across_midnight(t) + days[0]


def _from_numpy(values: NDArray[Any]) -> Floats:
    since = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
    return np.asarray(since.astype("timedelta64[ns]") / np.timedelta64(1, "s"))


def _from_texts(array: NamedArray, cells: Sequence[str], beside: Companions) -> Floats:
    day_first = times.day_comes_first(dict.fromkeys(cell[:10] for cell in cells))
    t = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        try:
            moment = times.unix_time(cell, day_first)
            if moment is None and cell and (moment := times.duration_s(cell)) is None:
                raise UserError(
                    f"{cell!r:.40} is not a time; write it as 2025-03-01T12:00:00.5Z or in "
                    "seconds, or give --frame-rate"
                )
        except UserError as error:
            raise UserError(f"{array.place(beside.places(array)[index])}: {error}") from None
        t[index] = np.nan if moment is None else moment
    return t


def _midnights(date: NamedArray, beside: Companions, request: Request) -> Floats:
    """The start of each frame's day; 0 where the dates cannot be read in only one way."""
    values = beside.values(date)
    if values.dtype.kind == "M":
        return _from_numpy(values.astype("datetime64[D]"))
    texts = list(map(as_text, values.tolist()))
    low, high, zero = _DAY_NUMBERS["Excel"]
    if all(re.fullmatch(r"\d{5}", text) and low < int(text) < high for text in texts):
        return np.array([(int(text) - zero) * DAY_S for text in texts], float)
    cells = [text and re.sub(r"[T ]\d\d?:.*", "", text) + " 00:00:00" for text in texts]
    try:
        return _from_texts(date, cells, beside)
    except UserError:
        request.warn(
            f"the date {as_text(values[0])!r:.40} cannot be read in only one way, so times count "
            "from midnight; write it as 2025-03-01"
        )
        return np.zeros(1)


def _start_s(start: NamedArray, beside: Companions) -> float:
    values = start.values()
    try:
        cell = as_text(values[0])
        moment = _from_numpy(values)[0] if values.dtype.kind == "M" else times.unix_time(cell)
    except UserError:
        return 0.0
    beside.used.add(start)
    return float(moment) if moment and moment > DAY_S else 0.0


def _across_midnight(t: Floats) -> Floats:
    """Times of day that run on past midnight, whether the oldest or the newest comes first."""
    steps = np.diff(t, prepend=t[:1])
    way = -1 if np.sign(steps[np.abs(steps) < DAY_S / 2]).sum() < 0 else 1
    days = way * np.cumsum(way * steps < -DAY_S / 2)
    return np.asarray(t + DAY_S * (days - days.min()))


def _from_numbers(array: NamedArray, t: Floats, beside: Companions, request: Request) -> Floats:
    unit, _, since = (array.unit or unit_beside(beside, TIME)).partition(" since ")
    try:
        factor = unit_factor(unit, TIME_UNITS) if spelling(unit) else _factor_in_name(array.label)
    except UserError as error:
        raise UserError(f"{array.name!r:.60}: {error}") from None
    if factor is None and (word := titles.stated_unit(beside.titles, _TIME_IN_TITLE, TIME_UNITS)):
        factor = unit_factor(word, TIME_UNITS)
        if factor != 1:
            request.warn(f"its times are read in {word}, as its title says")
    if since:
        origin = times.unix_time(since if ":" in since else f"{since} 00:00:00")
        if origin is None:
            raise UserError(f"{array.name!r:.60} counts from {since!r:.40}, which is no date")
        return t * (factor or 1) + origin
    if factor == DAY_S:
        zeros = [zero for low, high, zero in _DAY_NUMBERS.values() if low < t[0] < high]
        return (t - sum(zeros)) * DAY_S
    t = t * (factor or _guess_factor(t, request))
    if _UNIX_S[1] < t[0] < 5e9:  # 1999 to 2062 for LabVIEW, and after 2065 for Unix
        request.warn("its times are read as LabVIEW's, which count from 1904")
        return t - _LABVIEW_TO_UNIX_S
    if 1e11 < t[0] < math.inf:
        raise UserError(
            f"the first time is {t[0]:g}, which is not in seconds; put its unit in the name, "
            "as in t_ms, or give --frame-rate"
        )
    if t.min() >= 0 and DAY_S - 600 < t.max() < DAY_S and (np.abs(np.diff(t)) > DAY_S - 600).any():
        request.warn("its times are read as seconds of the day, which run on past midnight")
        return _across_midnight(t)
    return t


def _factor_in_name(label: str) -> float | None:
    if spelling(label) == "datenum":
        return DAY_S
    return TIME.factor(f"t {label}" if label.startswith("in ") else label)


def _guess_factor(t: Floats, request: Request) -> float:
    """To seconds, for times with no unit: only a date since 1970 shows its unit by its size."""
    for unit in "ms", "µs", "ns":
        if _UNIX_S[0] < t[0] * TIME_UNITS[unit] < _UNIX_S[1]:
            request.warn(f"its times have no unit, and are read as {unit} since 1970")
            return TIME_UNITS[unit]
    step = abs(t[-1] - t[0]) / max(1, len(t) - 1)
    slow = len(t) > 1 and np.median(np.abs(np.diff(t))) >= _LONGEST_LIKELY_STEP_S
    if slow and abs(t[0]) < 1e11 and (t == np.round(t)).all():
        request.warn(
            f"its times have no unit, and are read as seconds, {step:.6g} from frame to frame; if "
            "they are µs or ns, name them as in t_ns"
        )
    for program, (low, high, _) in _DAY_NUMBERS.items():
        if low < t[0] < high and 0 < step < 9e-4:
            doubt = f"times from {t[0]:.6f} may be {program}'s day numbers, not seconds"
            mend = "name them t_days or t_s, or give --frame-rate"
            if step < 2e-5:
                raise UserError(f"{doubt}; {mend}")
            request.warn(f"{doubt}, as which they are read; {mend}")
    return 1.0
