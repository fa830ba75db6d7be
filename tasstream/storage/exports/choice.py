"""Choosing what to write from the output's name."""

from collections.abc import Callable
from pathlib import Path

from tasstream.errors import UserError, suggest
from tasstream.storage.exports import matlab, overviews, paraview, pictures, tables, video
from tasstream.storage.exports.pictures import FREE_RANGES, ColourRanges
from tasstream.storage.outputs import check_output, drafting
from tasstream.storage.result_reader import Result, as_result
from tasstream.storage.series import Series

Writers = dict[str, Callable[[Path], None]]  # by suffix

_TABLES = {
    "frames": tables.frames_table,
    "pixels": tables.pixels_table,
    "beams": tables.beams_table,
    "radii": tables.radii_table,
    "alarms": tables.alarms_table,
    "notes": tables.notes_table,
}
_PICTURES = (".png", ".gif", ".mp4")


def export(
    series: Series,
    rows: range,
    output: Path,
    *,
    table: str | None = None,
    fps: float = 20.0,
    mean: bool = False,
    ranges: ColourRanges = FREE_RANGES,
    overwrite: bool = False,
) -> None:
    folder = output.with_name(f"{output.stem}_vtk")
    writers: Writers = {
        ".png": lambda path: pictures.write_png(series, rows, path, ranges),
        ".gif": lambda path: pictures.write_gif(series, rows, path, fps, ranges),
        ".mp4": lambda path: video.write_mp4(series, rows, path, fps, ranges),
        ".csv": lambda path: _write_table(table, series, rows, path),
        ".mat": lambda path: matlab.write_mat(series, rows, path),
        ".pvd": lambda path: paraview.write_series(
            as_result(series, rows), path, folder, overwrite=overwrite
        ),
        ".vti": lambda path: paraview.write_field(as_result(series, rows), path),
    }
    suffix = output.suffix.lower()
    if suffix not in writers:
        paraview_hint = " (.pvd is a VTK series)" if suffix.startswith(".vt") else ""
        raise UserError(
            f"cannot export to {output}; end its name with {', '.join(writers)}{paraview_hint}"
        )
    _check_options(series, suffix, table, fps, ranges)
    if series.kind == "result" and not (result := as_result(series, rows)).has_maps:
        if mean or table == "pixels" or suffix not in (".png", ".csv", ".mat"):
            raise UserError(
                "this rig has too few beams for a map; export its path averages as a .png, a .csv "
                "or a .mat file, or average them with `tasstream stats`"
            )
        writers[".png"] = lambda path: overviews.write_beams_png(result, path, ranges)
    elif mean:
        writers = _mean_writers(as_result(series, rows), ranges)
        if table or suffix not in writers:
            raise UserError(
                f"--mean writes {', '.join(writers)} files, and takes no --table; "
                "`tasstream stats` writes .h5 and .mat"
            )
    check_output(output, overwrite=overwrite, inputs=series.files)
    with drafting(output, overwrite=overwrite) as draft:
        writers[suffix](draft)


def _check_options(
    series: Series, suffix: str, table: str | None, fps: float, ranges: ColourRanges
) -> None:
    if table and (suffix != ".csv" or series.kind != "result"):
        raise UserError("--table is for exporting a result to a .csv file; leave it out")
    if table and table not in _TABLES:
        raise UserError(f"there is no table '{table}'; {suggest(table, _TABLES)}")
    most = 120 if suffix == ".mp4" else 50
    if not 0.1 <= fps <= most:
        raise UserError(f"--fps is {fps:g}; give 0.1 to {most}, which is what players can show")
    if ranges != FREE_RANGES and (suffix not in _PICTURES or series.kind != "result"):
        raise UserError("a colour range is for pictures and films of a result; leave it out")


def _mean_writers(result: Result, ranges: ColourRanges) -> Writers:
    return {
        ".png": lambda path: overviews.write_mean_png(result, path, ranges),
        ".csv": lambda path: tables.write_csv(tables.mean_table(result), path),
        ".vti": lambda path: paraview.write_image(result.grid, result.statistics().maps(), path),
    }


def _write_table(table: str | None, series: Series, rows: range, path: Path) -> None:
    lay_out = _TABLES[table or "frames"] if series.kind == "result" else tables.readings_table
    tables.write_csv(lay_out(series, rows), path)
