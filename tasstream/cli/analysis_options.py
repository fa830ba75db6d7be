"""Arguments and options of the commands that analyse a result."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tasstream.errors import UserError

if TYPE_CHECKING:
    from tasstream.report.survey import Request
    from tasstream.storage.exports.pictures import ColourRanges
    from tasstream.storage.result_reader import Place, Result

ResultArgument = Annotated[Path, typer.Argument(help="A file of `tasstream reconstruct`.")]
LineOption = Annotated[
    list[str] | None,
    typer.Option(
        "--line", metavar="X0,Y0,X1,Y1", help="A profile along this line, in cm; may be repeated."
    ),
]
CentreOption = Annotated[
    str | None,
    typer.Option("--centre", metavar="X,Y", help="The centre of the radial profile, in cm."),
]
ProbeOption = Annotated[
    list[str] | None,
    typer.Option(
        "--probe", metavar="X,Y", help="A spectrum here, or of this beam; may be repeated."
    ),
]
SegmentOption = Annotated[
    float | None,
    typer.Option("--segment-s", help="The spectra's segments; they resolve 1 / this, in Hz."),
]
FrequencyOption = Annotated[
    float | None,
    typer.Option("--frequency-hz", help="Amplitude, phase and phase averages at this frequency."),
]
BinsOption = Annotated[
    int, typer.Option("--phase-bins", help="Parts of the cycle to average; 0 for none.")
]
ReferenceOption = Annotated[
    str | None,
    typer.Option(
        "--reference",
        metavar="X,Y",
        help="Take the phase from the swing here, or on this beam, and not from the clock.",
    ),
]
TemperatureRangeOption = Annotated[
    str | None,
    typer.Option("--temperature-range", metavar="LOW,HIGH", help="Fix the colour scale, in K."),
]
FractionRangeOption = Annotated[
    str | None,
    typer.Option(
        "--mole-fraction-range", metavar="LOW,HIGH", help="Fix the colour scale, in mol/mol."
    ),
]
LogOption = Annotated[
    Path | None,
    typer.Option("--log", help="The thermocouples' series: a time, and a column for each."),
]
UnitOption = Annotated[
    str | None,
    typer.Option("--unit", help="K, C or F, for temperatures whose heading names no unit."),
]
OffsetOption = Annotated[
    float, typer.Option("--offset-s", help="Add this to the thermocouples' times.")
]


def open_range(path: Path, start_s: float | None, stop_s: float | None) -> "Result":
    from tasstream.storage.inputs import warn_of_notes
    from tasstream.storage.result_reader import open_result

    result = open_result(path)
    warn_of_notes(result.series)
    return result.between(start_s, stop_s)


def request(
    lines: list[str] | None,
    centre: str | None,
    probes: list[str] | None,
    segment_s: float | None,
    frequency_hz: float | None,
    bins: int,
    reference: str | None,
) -> "Request":
    from tasstream.report.survey import Request

    if reference is not None and frequency_hz is None:
        raise UserError("--reference gives the phase at one frequency; add --frequency-hz")
    ends = [_numbers("--line", line, "-3,0,3,0") for line in lines or ()]
    return Request(
        lines=[((x0, y0), (x1, y1)) for x0, y0, x1, y1 in ends],
        centre=None if centre is None else _pair("--centre", centre, "1.5,0"),
        probes=[_place("--probe", probe) for probe in probes or ()],
        segment_s=segment_s,
        frequency_hz=frequency_hz,
        bins=bins,
        reference=None if reference is None else _place("--reference", reference),
    )


def colour_ranges(temperature: str | None, mole_fraction: str | None) -> "ColourRanges":
    from tasstream.storage.exports.pictures import ColourRanges

    def span(
        option: str, text: str | None, example: str, most: float
    ) -> tuple[float, float] | None:
        if text is None:
            return None
        low, high = _pair(option, text, example)
        if not 0 <= low < high <= most:
            raise UserError(
                f"{option} is {text}; give the lower end first, both from 0 to {most:g}, as in "
                f"{example}"
            )
        return low, high

    return ColourRanges(
        span("--temperature-range", temperature, "300,2200", 10_000),
        span("--mole-fraction-range", mole_fraction, "0,0.2", 1),
    )


def _place(option: str, text: str) -> "Place":
    return int(text) if text.isdecimal() and len(text) < 9 else _pair(option, text, "1.5,0")


def _pair(option: str, text: str, example: str) -> tuple[float, float]:
    first, second = _numbers(option, text, example)
    return first, second


def _numbers(option: str, text: str, example: str) -> list[float]:
    """As many as `example` has."""
    count = example.count(",") + 1
    try:
        numbers = [float(part) for part in text.strip("()[] ").replace("−", "-").split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise UserError(
            f"{option} is {text!r:.60}; give {count} numbers with commas between them and points "
            f"for decimals, as in {option} {example}"
        )
    return numbers
