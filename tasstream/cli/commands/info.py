import json
from typing import Annotated

import typer

from tasstream.cli import file_options, import_options


def info(
    file: file_options.FileArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    instrument: file_options.InstrumentOption = None,
    axes: import_options.AxesOption = None,
    variable: import_options.VariableOption = None,
    frame_rate: import_options.FrameRateOption = None,
) -> None:
    """Summarise a file: runs, rate, gaps, dead beams, quality and alarms."""
    from tasstream.report.summary import summarise
    from tasstream.report.summary_text import describe

    known = file_options.load_optional_instrument(instrument)
    with file_options.open_input(file, known, axes, variable, frame_rate) as series:
        summary = summarise(series)
    print(json.dumps(summary, indent=2) if as_json else describe(summary))
