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
    from tasstream.inspection.report import format_report
    from tasstream.inspection.summary import inspect_instrument

    if frames is None and (start_s is not None or importing != import_options.Importing()):
        raise UserError("--start-s, --axes, --variable, --frame-rate and --unit need --frames FILE")
    if picture and picture.suffix.lower() not in _PICTURES:
        raise UserError(f"--picture is {picture}; end its name with {', '.join(_PICTURES)}")
    model = load_instrument(instrument)
    sections = inspect_instrument(model)
    if picture:
        from tasstream.inspection.picture import draw_layout
        from tasstream.storage.outputs import check_output, drafting

        check_output(picture, overwrite=overwrite)
    prediction = None
    if predict:
        from tasstream.inspection import prediction as predicting

        prediction = predicting.predict(model)
        sections.append(predicting.report_prediction(model, prediction))
    if frames:
        from tasstream.inspection.sample import diagnose, take_sample

        with importing.open(frames, model) as series:
            sections.append(diagnose(model, take_sample(series, start_s)))
    if picture:
        with drafting(picture, overwrite=overwrite) as draft:
            draw_layout(model, draft, picture.suffix[1:].lower(), prediction)
    print(format_report(sections))
    if strict and any(section.warnings for section in sections):
        raise typer.Exit(1)
