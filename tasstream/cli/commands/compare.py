from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import analysis_options as analysis
from tasstream.cli import file_options, options
from tasstream.errors import UserError


def compare(
    result: analysis.ResultArgument,
    table: Annotated[Path, typer.Argument(help="Thermocouples: name, x (cm), y (cm), T (°C).")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also write this .csv file.")
    ] = None,
    log: analysis.LogOption = None,
    unit: analysis.UnitOption = None,
    offset_s: analysis.OffsetOption = 0.0,
    start_s: file_options.StartOption = None,
    stop_s: file_options.StopOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Set a result's temperatures beside thermocouples, with the error bars."""
    from tasstream.formats.thermocouples import read_thermocouples
    from tasstream.report import comparison_table
    from tasstream.storage.exports.tables import write_csv
    from tasstream.storage.outputs import check_output, drafting

    fields = analysis.open_range(result, start_s, stop_s)
    if output:
        if output.suffix.lower() != ".csv":
            raise UserError(f"{output} would hold CSV; call it {output.stem}.csv")
        check_output(output, overwrite=overwrite, inputs=filter(None, [result, table, log]))
    gatherer = fields.comparison_gatherer(read_thermocouples(table, log, unit), offset_s)
    fields.gather(gatherer)
    comparisons = gatherer.result()
    if all(each.obstacle for each in comparisons):
        raise UserError(
            f"{table} has no match in {result}:\n{comparison_table.as_text(comparisons)}"
        )
    if output:
        with drafting(output, overwrite=overwrite) as draft:
            write_csv(comparison_table.csv_rows(comparisons), draft)
    print(comparison_table.as_text(comparisons))
    if output:
        print(f"wrote {output}")
