import json
from typing import Annotated

import typer

from tasstream.cli import file_options, import_options


@import_options.with_import_options
def info(
    file: file_options.FileArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    instrument: file_options.InstrumentOption = None,
    *,
    importing: import_options.Importing,
) -> None:
    """Summarise a file: runs, rate, gaps, dead beams, quality and alarms."""
    from tasstream.report.summary import summarise
    from tasstream.report.summary_text import describe

    known = file_options.load_optional_instrument(instrument)
    with importing.open(file, known) as series:
        summary = summarise(series)
    print(json.dumps(summary, indent=2) if as_json else describe(summary))
