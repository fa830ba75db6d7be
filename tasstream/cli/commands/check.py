from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import file_options, import_options, options
from tasstream.errors import UserError

_PICTURES = (".png", ".svg", ".pdf")


@import_options.with_import_options
def check(
    instrument: options.InstrumentArgument,
    frames: Annotated[
        Path | None,
        typer.Option(help="Also test frames of a lit flame for wrong units and mixed-up order."),
    ] = None,
    scans: Annotated[
        Path | None,
        typer.Option(help="Also fit the first raw scans of this file; --picture then shows them."),
    ] = None,
    beam: Annotated[
        int | None,
        typer.Option(min=0, help="With --scans: the beam in the picture.  [default: a strong one]"),
    ] = None,
    start_s: file_options.StartOption = None,
    picture: Annotated[
        Path | None,
        typer.Option(help="Draw the layout and the predictions in this .png, .svg or .pdf file."),
    ] = None,
    overwrite: options.OverwriteOption = False,
    predict: Annotated[
        bool, typer.Option(help="Predict the error bars and the resolution; it loads the solver.")
    ] = True,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 on a warning.")] = False,
    *,
    importing: import_options.Importing,
) -> None:
    """Validate an instrument, and report its coverage, sensitivity, errors and resolution."""
    from tasstream.config.instrument_file import load_instrument
    from tasstream.inspection.report import Section, format_report
    from tasstream.inspection.summary import inspect_instrument

    if not (frames or scans) and (start_s is not None or importing != import_options.Importing()):
        raise UserError(
            "--start-s, --axes, --variable, --frame-rate and --unit need --frames FILE or --scans"
        )
    if beam is not None and not (scans and picture):
        raise UserError(
            "--beam chooses the beam that is drawn; give --scans FILE and --picture FILE"
        )
    if picture and picture.suffix.lower() not in _PICTURES:
        raise UserError(f"--picture is {picture}; end its name with {', '.join(_PICTURES)}")
    model = load_instrument(instrument)
    sections = inspect_instrument(model)
    if beam is not None and beam >= len(model.beams):
        raise UserError(f"--beam is {beam}, but the beams are 0 to {len(model.beams) - 1}")
    if picture:
        from tasstream.inspection.picture import draw_layout
        from tasstream.storage.outputs import check_output, drafting

        check_output(picture, overwrite=overwrite)
    prediction = None
    if predict and scans:  # a rig is aligned by its scans, and that should be quick
        sections.append(Section("Predicted", ["left out with --scans; run check without it"]))
    elif predict:
        from tasstream.inspection import prediction as predicting

        prediction = predicting.predict(model)
        sections.append(predicting.report_prediction(model, prediction))
    if frames:
        from tasstream.inspection.sample import diagnose, take_sample

        with importing.open(frames, model) as series:
            sections.append(diagnose(model, take_sample(series, start_s)))
    if scans:
        from tasstream.inspection.scans import report_scans, take_scans
        from tasstream.storage.imports import ImportOptions
        from tasstream.storage.inputs import open_scans

        with open_scans(scans, model, ImportOptions(*importing)) as series:
            sample = take_scans(series, model, start_s)
        sections.append(report_scans(model, sample))
    if picture:
        kind = picture.suffix[1:].lower()
        with drafting(picture, overwrite=overwrite) as draft:
            if scans:
                from tasstream.inspection.scan_picture import draw_scans

                shown = sample.typical_beam() if beam is None else beam
                draw_scans(sample.last, shown, scans.name, draft, kind)
            else:
                draw_layout(model, draft, kind, prediction)
    print(format_report(sections))
    if strict and any(section.warnings for section in sections):
        raise typer.Exit(1)
