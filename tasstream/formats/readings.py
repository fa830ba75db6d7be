"""Readings as files hold them: what comes with a frame, and the order of axes."""

import logging
import re
from collections.abc import Callable
from itertools import permutations
from typing import NamedTuple

from tasstream.errors import UserError
from tasstream.formats.columns import PRESSURE_UNITS, TIME_UNITS, WAVENUMBER_UNITS, Column
from tasstream.model.arrays import Floats

log = logging.getLogger(__name__)

AXES = ("frames", "features", "beams")
Axes = tuple[str, ...]
BARE_PRESSURE = "has no unit, so it is read as atm; name it pressure_atm"
FIT_THE_SCANS = (
    "raw scans must be fitted first: describe them in the instrument file's [scans] table, and "
    "run `tasstream fit`"
)

RUN = Column("run", ("run id", "run name"), text=True)
SEQ = Column("seq", ("sequence", "frame", "frame number", "frame no", "frame index", "frame id"))
_TIMES: tuple[str, ...] = (
    "time",
    "times",
    "timestamp",
    "timestamps",
    "datetime",
    "x value",
    "x axis",
    "datenum",
)
_TIMES += ("elapsed", "elapsed time", "time elapsed", "relative time", "unix time", "epoch")
_TIMES += ("time of day", "frame time", "frame times", "zeit", "uhrzeit")
_TIMES += ("time since start", "t rel", "rel time", "time rel", "tvec", "time vector")
TIME = Column("t", _TIMES, TIME_UNITS)
DATE = Column("date", ("dates", "datum"), text=True)
_PLACES: tuple[str, ...] = (
    "chamber",
    "cell",
    "combustor",
    "vessel",
    "static",
    "absolute",
    "abs",
    "test section",
)
_PLACES += ("operating",)
_PRESSURES = [(place, word) for place in _PLACES for word in ("pressure", "press", "p")]
PRESSURE = Column(
    "pressure",
    (
        "pressures",
        "p",
        "press",
        "pres",
        "druck",
        *(" ".join(p[::way]) for p in _PRESSURES for way in (1, -1)),
    ),
    PRESSURE_UNITS,
)
_BEAMS: tuple[str, ...] = (
    "beams",
    "beam number",
    "beam numbers",
    "beam no",
    "beam index",
    "beam id",
    "beam ids",
)
_BEAMS += ("beam idx", "beam indices", "beam num", "beam order", "beam name", "beam names")
BEAM = Column("beam", (*_BEAMS, "channel", "los", "ray"), text=True)
VIEW = Column("view", ("view number", "view index", "projection", "angle", "fan"), text=True)
_FEATURES: tuple[str, ...] = (
    "features",
    "feature name",
    "feature names",
    "feature index",
    "line",
    "lines",
)
_FEATURES += ("line names", "transition", "wavenumber", "wavenumbers", "wavelength", "wavelengths")
FEATURE = Column("feature", (*_FEATURES, "wavelength nm", "wavelengths nm", "nu"), text=True)
_VALUES = (
    "absorbances",
    "integrated absorbance",
    "value",
    "reading",
    "a",
    "area",
    "background",
    "column",
)
VALUE = Column("absorbance", _VALUES, WAVENUMBER_UNITS)
UNIT = Column("unit", ("units",), text=True)
TEXT_COLUMNS = (RUN, FEATURE, BEAM, VIEW, DATE, UNIT)


def is_known_heading(heading: str) -> bool:
    return any(c.matches(heading) for c in (RUN, SEQ, TIME, PRESSURE, BEAM, FEATURE, VALUE))


class Readings(NamedTuple):
    """One frame of a file. What the file does not give is None."""

    absorbance: Floats  # [features, beams]
    run: str | None = None
    seq: float | None = None
    t: float | None = None
    pressure_atm: float | None = None
    row: int | None = None  # where it starts in a table

    @property
    def absorbance_sd(self) -> Floats | None:
        """No field of the tuple, since programs unpack that into six."""
        sd: Floats | None = getattr(self, "sd", None)
        return sd

    def with_sd(self, sd: Floats) -> "Readings":
        readings = _ReadingsWithSd(*self)
        readings.sd = sd
        return readings


class _ReadingsWithSd(Readings):
    sd: Floats


def note_bare_pressure(source: object, name: str) -> None:
    log.warning("%s: %r %s", source, name, BARE_PRESSURE)


def parse_axes(text: str | None) -> Axes | None:
    """From `frames,beams,features`, in any case and singular or plural."""
    if text is None:
        return None
    axes = tuple(word.removesuffix("s") + "s" for word in re.findall(r"\w+", text.lower()))
    if sorted(axes) not in (sorted(AXES), sorted(AXES[1:])):
        raise UserError(
            f"--axes is {text!r:.60}; name frames, features and beams in the file's order, as in "
            "frames,beams,features"
        )
    return axes


def choose_axes(
    sizes: tuple[int, ...],
    shape: tuple[int, int] | None,
    given: Axes | None,
    warn: Callable[[str], object] = log.warning,
) -> Axes:
    """The axes of an array of one frame or many, for an instrument of `shape`.

    They are the given ones, else ours if they fit, else the only order that fits.
    """
    if len(sizes) not in (2, 3):
        raise UserError(f"an array of shape {list(sizes)} is not [frames, features, beams]")
    names = AXES[-len(sizes) :]
    if given and len(given) < len(sizes):
        raise UserError(f"the array has shape {list(sizes)}; give --axes all three names")
    orders = [tuple(name for name in given if name in names)] if given else permutations(names)
    fitting = [
        order
        for order in orders
        if shape in (None, (sizes[order.index("features")], sizes[order.index("beams")]))
    ]
    if names in fitting:
        if shape and len(fitting) > 1 and 1 not in sizes:
            warn(
                f"shape {list(sizes)} fits more than one order of axes, and is read as "
                f"{','.join(names)}; --axes settles it"
            )
        return names
    if (
        len({tuple(a for a, n in zip(order, sizes, strict=True) if n > 1) for order in fitting})
        == 1
    ):
        return fitting[0]
    if fitting:
        choices = " or ".join(f"--axes {','.join(order)}" for order in fitting)
        raise UserError(f"the order of axes in shape {list(sizes)} is ambiguous; give {choices}")
    assert shape is not None
    raise UserError(
        f"shape {list(sizes)}{f' as {list(given)}' if given else ''} does not fit the instrument's "
        f"{shape[0]} features and {shape[1]} beams; are the file and the instrument the right ones?"
    )
