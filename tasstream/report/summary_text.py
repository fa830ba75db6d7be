"""A file's summary in words."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from tasstream.analysis.calibration import in_words
from tasstream.formats.dates import time_in_words
from tasstream.formats.text import printable

_SHOWN = 12  # lines of a list; --json has more

Summary = dict[str, Any]
Entry = tuple[str, list[str]]


def describe(summary: Summary) -> str:
    content = _fields if summary["kind"] == "result" else _readings
    notes = ("note", summary["notes"])
    return lay_out([*_file(summary), *_timeline(summary), *content(summary), notes])


def lay_out(entries: list[Entry]) -> str:
    """Each label beside its lines."""
    return "\n".join(
        f"{'' if index else label:<15}{printable(line)}"
        for label, lines in entries
        for index, line in enumerate(lines)
    )


def _file(summary: Summary) -> Iterator[Entry]:
    files, (rows, columns) = summary["files"], summary["shape"]
    more = f" and {len(files) - 1} more" if len(files) > 1 else ""
    if more and summary["kind"] != "import":
        more += " of a rotated set"
    yield "file", [f"{files[0]}{more}, {summary['bytes'] / 1e6:.1f} MB"]
    kind = "frames from another program"
    if summary["software"]:
        kind = f"{summary['kind']}, format {summary['format_version']}, by {summary['software']}"
    yield "kind", [kind]
    yield "instrument", [summary["instrument"] or "not in the file"]
    each = f"{rows} features and {columns} beams"
    if summary["kind"] == "result":
        each = f"{rows} by {columns} pixels"
    yield "frames", [f"{summary['frames']}, of {each}" if rows else "0"]


def _timeline(summary: Summary) -> Iterator[Entry]:
    yield (
        "runs",
        [str(summary["run_count"]), *_some(map(_run, summary["runs"]), summary["run_count"])],
    )
    gaps = (
        f"'{gap['run']}': {gap['lost']} lost from seq {gap['first_seq']}" for gap in summary["gaps"]
    )
    count = summary["gap_count"]
    head = f"{count}, with {summary['lost']} frames lost" if count else "none"
    yield "gaps", [head, *_some(gaps, count)]
    if summary["restarts"]:
        yield "restarts", [f"{summary['restarts']}: seq repeats or falls back within a run"]


def _run(run: Summary) -> str:
    rate = f" at {run['rate_hz']:.5g} frames/s" if run["rate_hz"] else ""
    return (
        f"'{run['run']}': {run['frames']} frames, seq {run['first_seq']} to {run['last_seq']}, "
        f"{run['duration_s'] or 0:.3f} s{rate}, from {time_in_words(run['first_t'])}"
    )


def _readings(summary: Summary) -> Iterator[Entry]:
    yield _dead_beams(summary)
    if summary["frozen_beams"]:
        yield "frozen beams", [f"{_numbers(summary['frozen_beams'])}: the same in every frame"]
    if summary["frames"]:
        missing = f"{summary['missing_readings']} readings missing"
        yield "absorbance", [f"{_span(summary['absorbance'], ' /cm')}; {missing}"]
    if summary["pressure_atm"]:
        yield "pressure", [_span(summary["pressure_atm"], " atm")]


def _fields(summary: Summary) -> Iterator[Entry]:
    yield _dead_beams(summary)
    quality = ", ".join(f"{count} {name}" for name, count in summary["quality"].items())
    reasons = (
        f"{reason}: in {count} of {summary['frames']} frames"
        for reason, count in summary["reasons"].items()
    )
    yield "quality", [quality, *_some(reasons, len(summary["reasons"]))]
    yield "temperature", [_span(summary["temperature"], " K")]
    yield "mole fraction", [_span(summary["mole_fraction"])]
    yield "residual", [_span(summary["residual"])]
    yield "monitor", [f"{name}: {_span(span)}" for name, span in summary["monitor"].items()]
    alarms = (
        f"{time_in_words(event['t'])}, seq {event['seq']}: {event['name']} "
        f"{'raised' if event['active'] else 'cleared'}: {event['text']}"
        for event in summary["alarms"]
    )
    yield "alarms", _some(alarms, len(summary["alarms"]))
    if learnt := summary["calibration"]:
        doubts = [f"implausible: {doubt}" for doubt in learnt["doubts"]]
        yield "learnt", [f"from {learnt['frames']} frames", *in_words(learnt), *doubts]
    for label in "solver", "settings":
        yield label, [", ".join(f"{key} = {value}" for key, value in summary[label].items())]
    if seam := summary["seam_difference"]:
        yield "seams", [f"differ by up to {seam[0]:.3%} in T and {seam[1]:.3%} in mole fraction"]


def _dead_beams(summary: Summary) -> Entry:
    dead = {beam["beam"]: beam["frames"] for beam in summary["dead_beams"]}
    return "dead beams", dead_beam_lines(dead, summary["frames"])


def dead_beam_lines(dead: dict[int, int], frames: int) -> list[str]:
    """`dead` gives, for each beam, the number of frames in which it was dead."""
    worst_first = sorted(filter(dead.get, dead), key=lambda beam: -dead[beam])
    lines = [
        f"{_numbers(list(beams))}: in {count} of {frames} frames"
        for count, beams in groupby(worst_first, dead.get)
    ]
    return _some(iter(lines), len(lines)) or ["none"]


def _numbers(numbers: list[int]) -> str:
    """As in "3, 7-12"."""
    spans = ([n for _, n in span] for _, span in groupby(enumerate(numbers), lambda x: x[1] - x[0]))
    return ", ".join(f"{s[0]}-{s[-1]}" if len(s) > 2 else ", ".join(map(str, s)) for s in spans)


def _some(lines: Iterator[str], count: int) -> list[str]:
    shown = [line for line, _ in zip(lines, range(_SHOWN), strict=False)]
    return shown + [f"and {count - _SHOWN} more"] * (count > _SHOWN)


def _span(span: Summary | None, unit: str = "") -> str:
    if span is None or None in span.values():
        return "no usable values"
    return f"{span['min']:.4g} to {span['max']:.4g}{unit}, mean {span['mean']:.4g}"
