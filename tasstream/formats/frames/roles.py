"""What an array is, judged by its name and unit."""

import re

from tasstream.formats import titles
from tasstream.formats.columns import PRESSURE_UNITS, TIME_UNITS, spelling
from tasstream.formats.labels import stem
from tasstream.formats.named import NamedArray
from tasstream.formats.readings import BEAM, DATE, FEATURE, PRESSURE, RUN, SEQ, TIME, UNIT, VIEW

_TIME_UNITS = set(map(spelling, TIME_UNITS))
_TEMPERATURE_UNITS = {"k", "c", "f", "kelvin", "degc", "degf", "degk", "celsius"}
_TEMPERATURE = re.compile(r"T[\W_]*(?:in[\W_]*)?(?:s|min|h|d|hr)?")  # T, Ts, T_min and the like
_COUNTERS = {"index", "unnamed0", "sample", "samples", "sampleno", "samplenumber", "row", "no"}
_SD = re.compile(
    r"(?<![a-z])(?:sd|std|stdev|stddev|sigma|err|error|unc|uncertainty)(?![a-z])", re.IGNORECASE
)
_NO_READINGS = re.compile(r"background|baseline|^bg|bg$|bkg|dark|^ref|ref$|reference|noise|mask")
_UNIT_WORD = re.compile(r"^units?(?:of)?|units?$|^einheit(?:en)?$|(?<=time)scale$")
_ANY_QUANTITY = {"", "data", "x", "y", "eng", "engineering", "label", "string", "name", "signal"}
_SPAN = re.compile(r"range|span|lim|min$|max$|start|stop|end$|bounds|window|title|comment|note")
_SCANS = {"intensity", "intensities", "scan", "scans", "counts", "volts", "voltage", "rawscans"}


def is_time(array: NamedArray) -> bool:
    """`T` is a temperature, unless its unit or its values can only be a time's."""
    unit = spelling(array.unit)
    if array.label.lower() in ("x", "source", "") or _TEMPERATURE.fullmatch(array.label):
        dated = array.dtype.kind in "Mm" or (array.rows is not None and not array.is_numeric)
        return unit in _TIME_UNITS or (dated and array.label == "T")
    if array.column == 1 and re.fullmatch(r"in \w+", array.label):  # Rohde & Schwarz's heading
        return spelling(array.label[3:]) in _TIME_UNITS
    return TIME.matches(array.label) and unit not in _TEMPERATURE_UNITS


def is_pressure(array: NamedArray) -> bool:
    """A bare `P` may be a power: in another unit, or in a title with none, it is no pressure."""
    if spelling(array.label) == "p" and (array.unit or array.is_attribute):
        return spelling(array.unit) in map(spelling, PRESSURE_UNITS)
    return PRESSURE.matches(array.label) and (array.is_numeric or not array.is_attribute)


def subject_of_unit(array: NamedArray) -> str | None:
    """`time` for `time_unit` or `units/time`; empty for `unit`; None if it states no unit."""
    if array.is_numeric or array.problem or not array.size:
        return None
    name = spelling(array.label)
    if _UNIT_WORD.search(name):
        name = _UNIT_WORD.sub("", name, 1)
    elif not (array.group and UNIT.matches(array.group[-1])):
        return None
    return "" if name in _ANY_QUANTITY else name


def is_companion(array: NamedArray) -> bool:
    """Whether it says when and how readings were taken, or which they are."""
    columns = (RUN, SEQ, DATE, PRESSURE, BEAM, VIEW, FEATURE, UNIT)
    return array.is_vector and (is_time(array) or any(c.matches(array.label) for c in columns))


def may_be_spectral(array: NamedArray) -> bool:
    """Whether its name allows it to list features. The ends of a scan are no such list."""
    return not array.problem and array.size <= 256 and not _SPAN.search(spelling(array.label))


def is_note(array: NamedArray) -> bool:
    """Comments and row numbers, which are left out without a word."""
    return titles.is_note(array.label) or spelling(array.label) in _COUNTERS


def deviation_of(array: NamedArray) -> str | None:
    """For `7185.60_b0_sd`, the letters and digits of `7185.60_b0`; None if it is no deviation."""
    group = [name for name in array.group if not _SD.fullmatch(name)]
    label, count = _SD.subn("", array.label)
    marked = count or len(group) < len(array.group)
    return spelling("".join([*group, label])) if marked and array.is_numeric else None


def may_be_readings(array: NamedArray) -> bool:
    numbers = array.is_numeric or array.dtype.kind == "c" or bool(array.problem)
    described = array.is_attribute or is_companion(array) or is_note(array)
    return numbers and not described and array.label != "T" and deviation_of(array) is None


def is_background(array: NamedArray) -> bool:
    """Such an array has the readings' shape, but is never taken for want of another."""
    return _NO_READINGS.search(stem(array.label)) is not None


def is_scans(array: NamedArray) -> bool:
    return spelling(array.label) in _SCANS or sum(size > 1 for size in array.shape) > 3
