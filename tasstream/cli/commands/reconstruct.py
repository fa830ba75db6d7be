import sys
from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import file_options, import_options, options
from tasstream.errors import UserError


@import_options.with_import_options
def reconstruct(
    file: file_options.FramesArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The result to write.")],
    instrument: file_options.InstrumentOption = None,
    start_s: file_options.StartOption = None,
    stop_s: file_options.StopOption = None,
    overwrite: options.OverwriteOption = False,
    average: Annotated[
        int,
        typer.Option(min=1, max=options.MAX_AVERAGE, help="Solve the mean of this many frames."),
    ] = 1,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Use Dask, with this many processes here.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Use the Dask cluster at this address.")
    ] = None,
    chunk_frames: Annotated[
        int | None, typer.Option(min=1, help="With Dask: the frames that are solved in one go.")
    ] = None,
    overlap_frames: Annotated[
        int | None, typer.Option(min=0, help="With Dask: the frames that warm a chunk up.")
    ] = None,
    *,
    importing: import_options.Importing,
) -> None:
    """Reconstruct every frame of a file. The same command resumes a job that was stopped."""
    from rich import progress
    from rich.console import Console

    from tasstream.batch.cluster import InChunks
    from tasstream.batch.engines import Engine, InOrder
    from tasstream.batch.job import Job
    from tasstream.storage.inputs import require_frames

    known = file_options.load_optional_instrument(instrument)
    with importing.open(file, known) as series:
        require_frames(series)
        if not (known := known or series.instrument):
            raise UserError(f"{file} does not hold its instrument; give --instrument")
        rows = series.rows(start_s, stop_s)
        fields = -(-len(rows) // average)  # or a few more, where runs end and frames are missing
        engine: Engine = InOrder(known)
        if workers or scheduler is not None:
            engine = InChunks(
                known,
                workers,
                scheduler,
                chunk_frames,
                overlap_frames,
                frames=fields,
                folder=output.parent,
            )
        elif chunk_frames or overlap_frames is not None:
            raise UserError("--chunk-frames and --overlap-frames need --workers or --scheduler")
        job = Job(series, rows, known, engine, output, overwrite=overwrite, average=average)
        columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
        try:
            with progress.Progress(*columns, console=Console(stderr=True)) as bar:
                label = f"resuming after {job.done}" if job.done else "reconstructing"
                task = bar.add_task(label, total=fields, completed=job.done)
                job.run(lambda done: bar.update(task, completed=done, total=max(done, fields)))
        except KeyboardInterrupt:
            print("stopped; run the same command to resume", file=sys.stderr)
            raise
    counts = ", ".join(f"{count} {quality}" for quality, count in job.qualities().items())
    print(f"{output}: {job.done} fields, {counts}")
