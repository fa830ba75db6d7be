from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import file_options, import_options, options
from tasstream.errors import UserError


def fit(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="SCANS",
            help="Raw scans: a recording, a NumPy, MATLAB, HDF5, TDMS or CSV file, or a folder.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The recording to write.")],
    instrument: file_options.InstrumentOption = None,
    start_s: file_options.StartOption = None,
    stop_s: file_options.StopOption = None,
    overwrite: options.OverwriteOption = False,
    axes: Annotated[
        str | None,
        typer.Option(help="The order of axes in the file, as in samples,beams,features,frames."),
    ] = None,
    variable: import_options.VariableOption = None,
    frame_rate: import_options.FrameRateOption = None,
) -> None:
    """Fit raw scans, and write their absorbances and standard deviations as a recording."""
    from rich import progress
    from rich.console import Console

    from tasstream.batch.fitting import fit_file
    from tasstream.storage.imports import ImportOptions
    from tasstream.storage.inputs import open_scans, warn_of_notes

    known = file_options.load_optional_instrument(instrument)
    with open_scans(file, known, ImportOptions(axes, variable, frame_rate)) as series:
        warn_of_notes(series)
        rows = series.rows(start_s, stop_s)
        columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
        console = Console(stderr=True)
        with progress.Progress(*columns, console=console, disable=not console.is_terminal) as bar:
            task = bar.add_task("fitting", total=len(rows))
            tally = fit_file(series, rows, output, overwrite, lambda n: bar.advance(task, n))
    if not tally.fitted:
        raise UserError(
            f"no scan in {file} gives a reading, so nothing was written:\n{tally.why()}\n"
            "If the beams were lit, check quantity and dark_samples in the instrument's scans table"
        )
    print(f"{output}: {tally}")
