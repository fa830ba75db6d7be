"""Choosing what to write from the output's name."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from tasstream.errors import UserError, suggest
from tasstream.storage.exports import matlab, pictures, tables
from tasstream.storage.outputs import check_output, drafting
from tasstream.storage.series import Series

_TABLES = {
    "frames": tables.frames_table,
    "pixels": tables.pixels_table,
    "alarms": tables.alarms_table,
}


def export(
    series: Series,
    rows: range,
    output: Path,
    *,
    table: str | None = None,
    fps: float = 20.0,
    overwrite: bool = False,
) -> None:
    writers: dict[str, Callable[[Series, range, Path], None]] = {
        ".png": pictures.write_png,
        ".gif": partial(pictures.write_gif, fps=fps),
        ".csv": partial(_write_table, table),
        ".mat": matlab.write_mat,
    }
    suffix = output.suffix.lower()
    if suffix not in writers:
        raise UserError(f"cannot export to {output}; end its name with {', '.join(writers)}")
    if table and (suffix != ".csv" or series.kind != "result"):
        raise UserError("--table is for exporting a result to a .csv file; leave it out")
    if table and table not in _TABLES:
        raise UserError(f"there is no table '{table}'; {suggest(table, _TABLES)}")
    if not 0.1 <= fps <= 50:
        raise UserError(f"--fps is {fps:g}; give 0.1 to 50, which is what a GIF can show")
    check_output(output, overwrite=overwrite, inputs=series.files)
    with drafting(output, overwrite=overwrite) as draft:
        writers[suffix](series, rows, draft)


def _write_table(table: str | None, series: Series, rows: range, path: Path) -> None:
    lay_out = _TABLES[table or "frames"] if series.kind == "result" else tables.readings_table
    tables.write_csv(lay_out(series, rows), path)
