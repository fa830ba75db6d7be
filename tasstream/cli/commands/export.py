from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import analysis_options, file_options, import_options, options
from tasstream.errors import UserError


@import_options.with_import_options
def export(
    file: file_options.FileArgument,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="A .png, .gif, .mp4, .csv or .mat file; for ParaView, .pvd or .vti.",
        ),
    ],
    frame: Annotated[
        int | None,
        typer.Option(help="Only this frame, counted from 0; -1 is the last, which a PNG shows."),
    ] = None,
    start_s: file_options.StartOption = None,
    stop_s: file_options.StopOption = None,
    every: Annotated[int, typer.Option(min=1, help="Take one frame in this many.")] = 1,
    table: Annotated[
        str | None,
        typer.Option(
            help="The rows of a result's CSV: frames, pixels, beams, radii, alarms or notes."
        ),
    ] = None,
    fps: Annotated[float, typer.Option(help="Pictures a second in a film.")] = 20.0,
    overwrite: options.OverwriteOption = False,
    instrument: file_options.InstrumentOption = None,
    mean: Annotated[
        bool, typer.Option("--mean", help="The frames' mean and rms, as a .png, .csv or .vti file.")
    ] = False,
    temperature_range: analysis_options.TemperatureRangeOption = None,
    mole_fraction_range: analysis_options.FractionRangeOption = None,
    *,
    importing: import_options.Importing,
) -> None:
    """Write a file's fields or frames as a picture, a film, a table, or for MATLAB or ParaView."""
    from tasstream.storage.exports import choice
    from tasstream.storage.inputs import warn_of_notes

    ranges = analysis_options.colour_ranges(temperature_range, mole_fraction_range)
    known = file_options.load_optional_instrument(instrument)
    with importing.open(file, known) as series:
        warn_of_notes(series)
        rows = series.rows(start_s, stop_s)
        if frame is not None:
            if not -len(rows) <= frame < len(rows):
                raise UserError(f"there is no frame {frame}; give --frame 0 to {len(rows) - 1}")
            rows = rows[frame:][:1]
        rows = range(rows.start, rows.stop, min(every, len(rows)))
        choice.export(
            series,
            rows,
            output,
            table=table,
            fps=fps,
            mean=mean,
            ranges=ranges,
            overwrite=overwrite,
        )
    print(f"wrote {output}")
