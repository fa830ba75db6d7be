from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import analysis_options as analysis
from tasstream.cli import file_options, options
from tasstream.errors import UserError


def report(
    result: analysis.ResultArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The .html file to write.")],
    title: Annotated[str | None, typer.Option(help="The report's heading.")] = None,
    start_s: file_options.StartOption = None,
    stop_s: file_options.StopOption = None,
    compare: Annotated[
        Path | None, typer.Option(help="A table of thermocouples, as `compare` takes it.")
    ] = None,
    log: analysis.LogOption = None,
    unit: analysis.UnitOption = None,
    offset_s: analysis.OffsetOption = 0.0,
    line: analysis.LineOption = None,
    centre: analysis.CentreOption = None,
    probe: analysis.ProbeOption = None,
    segment_s: analysis.SegmentOption = None,
    frequency_hz: analysis.FrequencyOption = None,
    phase_bins: analysis.BinsOption = 8,
    reference: analysis.ReferenceOption = None,
    temperature_range: analysis.TemperatureRangeOption = None,
    mole_fraction_range: analysis.FractionRangeOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Write a report of a firing: one HTML file, to read or to print."""
    from tasstream.formats.thermocouples import read_thermocouples
    from tasstream.report.firing import report_html
    from tasstream.storage.outputs import check_output, drafting

    if output.suffix.lower() not in (".html", ".htm"):
        raise UserError(
            f"{output} would hold HTML; call it {output.stem}.html, and print that for a PDF"
        )
    if compare is None and (log or unit or offset_s):
        raise UserError("--log, --unit and --offset-s are for thermocouples; add --compare TABLE")
    request = analysis.request(line, centre, probe, segment_s, frequency_hz, phase_bins, reference)
    ranges = analysis.colour_ranges(temperature_range, mole_fraction_range)
    fields = analysis.open_range(result, start_s, stop_s)
    comparison = None
    if compare:
        comparison = fields.comparison_gatherer(read_thermocouples(compare, log, unit), offset_s)
    check_output(output, overwrite=overwrite, inputs=filter(None, [result, compare, log]))
    html = report_html(fields, request, title=title, comparison=comparison, ranges=ranges)
    with drafting(output, overwrite=overwrite) as draft:
        draft.write_text(html, "utf-8")
    print(f"wrote {output}")
