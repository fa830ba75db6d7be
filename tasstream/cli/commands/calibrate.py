import contextlib
import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tasstream.cli import file_options, import_options, options
from tasstream.errors import UserError

if TYPE_CHECKING:
    from tasstream.batch.references import Gas
    from tasstream.storage.series import Series
    from tasstream.wire.messages import Frame

Span = tuple[float, float] | None
_SPAN = "Take {} from this span of seconds, in its own file or else in RECORDING."
_SPAN_OPTIONS = {"flame off": "--flame-off-s", "uniform gas": "--uniform-s"}
_TEMPERATURE_SD, _FRACTION_SD = 0.005, 0.01  # as shares, unless they are given


@import_options.with_import_options
def calibrate(
    recording: Annotated[
        Path | None,
        typer.Argument(help="Frames of a lit flame, best one that moves: a recording or import."),
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path(
        "calibration.toml"
    ),
    instrument: file_options.InstrumentOption = None,
    start_s: file_options.StartOption = None,
    stop_s: file_options.StopOption = None,
    flame_off: Annotated[
        Path | None, typer.Option(help="Frames without a flame, for offsets and room air.")
    ] = None,
    flame_off_s: Annotated[
        Span, typer.Option(metavar="START STOP", help=_SPAN.format("flame-off frames"))
    ] = None,
    uniform: Annotated[
        Path | None, typer.Option(help="Frames of a known gas that fills the region, for gains.")
    ] = None,
    uniform_s: Annotated[
        Span, typer.Option(metavar="START STOP", help=_SPAN.format("the uniform gas"))
    ] = None,
    temperature_k: Annotated[float | None, typer.Option(help="Of the uniform gas.")] = None,
    mole_fraction: Annotated[float | None, typer.Option(help="Of the uniform gas.")] = None,
    temperature_sd_k: Annotated[
        float | None, typer.Option(help="How far off --temperature-k may be.  [default: 0.5%]")
    ] = None,
    mole_fraction_sd: Annotated[
        float | None, typer.Option(help="How far off --mole-fraction may be.  [default: 1% of it]")
    ] = None,
    overwrite: options.OverwriteOption = False,
    *,
    importing: import_options.Importing,
) -> None:
    """Learn how the instrument differs from its file, so that the first frame is already right."""
    from tasstream.analysis.calibration import describe
    from tasstream.batch import calibrating
    from tasstream.batch.references import Reference
    from tasstream.config.calibration_file import format_calibration
    from tasstream.formats.text import printable
    from tasstream.storage.inputs import require_frames
    from tasstream.storage.outputs import check_output, drafting

    gas = _gas(
        bool(uniform or uniform_s), temperature_k, mole_fraction, temperature_sd_k, mole_fraction_sd
    )
    parts = {
        "flame": (recording, (start_s, stop_s)),
        "flame off": (flame_off or (flame_off_s and recording), flame_off_s or (None, None)),
        "uniform gas": (uniform or (uniform_s and recording), uniform_s or (None, None)),
    }
    given = {name: (path, span) for name, (path, span) in parts.items() if path}
    if not given:
        raise UserError("give a RECORDING of a flame, --flame-off FILE or --uniform FILE")
    if (flame_off_s and "flame off" not in given) or (uniform_s and "uniform gas" not in given):
        raise UserError("--flame-off-s and --uniform-s need a file: their own, or RECORDING")
    if output.suffix.lower() != ".toml":
        raise UserError(f"{output} would hold TOML, whatever its name; end the name with .toml")
    model = file_options.load_optional_instrument(instrument)
    with contextlib.ExitStack() as stack:
        opened = {}
        for name, (path, span) in given.items():
            series = stack.enter_context(importing.open(path, model))
            require_frames(series)
            if not (model := model or series.instrument):
                raise UserError(f"{path} does not hold its instrument; give --instrument")
            opened[name] = series, _rows(series, span, _SPAN_OPTIONS.get(name))
        assert model is not None
        check_output(output, overwrite=overwrite, inputs=[path for path, _ in given.values()])
        _refuse_other_toml(output)
        used = _rows_used(opened)
        frames = {name: partial(_frames, opened[name][0], spans) for name, spans in used.items()}
        flame = frames.pop("flame", None)
        references = [
            Reference.of(read(), model, gas if name == "uniform gas" else None)
            for name, read in frames.items()
        ]
        calibration, spread, warnings = calibrating.calibrate(model, flame, references)
    notes = [f"A calibration of {model.name!r}, by `tasstream calibrate`."]
    for name, spans in used.items():
        if name != "flame" or calibrating.learns_from_a_flame(model):
            listed = " and ".join(f"{rows.start} to {rows.stop - 1}" for rows in spans)
            notes.append(f"{name}: frames {listed} of {opened[name][0].path.name}")
    notes += [*describe(calibration, model), *(f"warning: {warning}" for warning in warnings)]
    with drafting(output, overwrite=overwrite) as draft:
        draft.write_text(format_calibration(model, calibration, spread, notes), "utf-8")
    print(*map(printable, notes[1:]), sep="\n")
    print(f"Wrote {output}. Put it beside the instrument file, and add there:\n")
    print(f"[calibration]\nfile = {json.dumps(output.name, ensure_ascii=False)}")


def _rows(series: "Series", span: tuple[float | None, float | None], option: str | None) -> range:
    try:
        return series.rows(*span)
    except UserError:
        if option is None or not len(series):
            raise
        raise UserError(
            f"{series.path} has no frame in the span of {option}; give a start and a later stop in "
            f"seconds from its first frame. Its last is at {series.t(-1) - series.t(0):g} s"
        ) from None


def _rows_used(opened: dict[str, tuple["Series", range]]) -> dict[str, list[range]]:
    """The flame gets the rows that no reference takes, and is left out if there are none."""
    from tasstream.batch.calibrating import rows_between

    used = {}
    for name, (series, rows) in opened.items():
        taken = [
            span
            for part, (other, span) in opened.items()
            if part not in (name, "flame") and other.path.samefile(series.path)
        ]
        if name != "flame" and any(s.start < rows.stop and rows.start < s.stop for s in taken):
            raise UserError(
                f"the same frames of {series.path} are given as flame-off and as the uniform gas; "
                "give --flame-off-s and --uniform-s spans that do not overlap"
            )
        if spans := rows_between(rows, taken):
            used[name] = spans
    return used


def _frames(series: "Series", spans: list[range]) -> Iterator["Frame"]:
    for rows in spans:
        yield from series.frames(rows)


def _gas(
    wanted: bool,
    kelvin: float | None,
    fraction: float | None,
    kelvin_sd: float | None,
    fraction_sd: float | None,
) -> "Gas | None":
    from tasstream.batch.references import Gas

    if not wanted:
        if (kelvin, fraction, kelvin_sd, fraction_sd) != (None,) * 4:
            raise UserError("a temperature and a mole fraction describe --uniform FILE; add that")
        return None
    if kelvin is None or fraction is None:
        raise UserError("say what the uniform gas was, with --temperature-k and --mole-fraction")
    if not (100 <= kelvin <= 5000 and 0 < fraction <= 1):
        raise UserError("give --temperature-k from 100 to 5000, and --mole-fraction up to 1")
    kelvin_sd = _TEMPERATURE_SD * kelvin if kelvin_sd is None else kelvin_sd
    fraction_sd = _FRACTION_SD * fraction if fraction_sd is None else fraction_sd
    if not (0 <= kelvin_sd <= 0.1 * kelvin and 0 <= fraction_sd <= 0.5 * fraction):
        raise UserError(
            "give --temperature-sd-k in K, up to a tenth of the temperature, and "
            "--mole-fraction-sd as a mole fraction, up to half of that"
        )
    return Gas(kelvin, fraction, kelvin_sd, fraction_sd)


def _refuse_other_toml(path: Path) -> None:
    """Even --overwrite must not cost anyone an instrument file."""
    if path.is_file() and path.stat().st_size and b"[made_for]" not in path.read_bytes():
        raise UserError(f"{path} exists and is not a calibration; choose another name")
