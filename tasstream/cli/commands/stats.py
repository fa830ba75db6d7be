from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import analysis_options as analysis
from tasstream.cli import file_options, options


def stats(
    result: analysis.ResultArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="An .h5 or a .mat file to write.")
    ] = None,
    start_s: file_options.StartOption = None,
    stop_s: file_options.StopOption = None,
    line: analysis.LineOption = None,
    centre: analysis.CentreOption = None,
    probe: analysis.ProbeOption = None,
    segment_s: analysis.SegmentOption = None,
    frequency_hz: analysis.FrequencyOption = None,
    phase_bins: analysis.BinsOption = 8,
    reference: analysis.ReferenceOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Mean and rms fields, profiles, spectra and phase averages of a result."""
    from tasstream.report import statistics_file
    from tasstream.report.findings import findings
    from tasstream.report.summary_text import lay_out
    from tasstream.report.survey import survey
    from tasstream.storage.outputs import check_hdf5_name, check_output, drafting

    request = analysis.request(line, centre, probe, segment_s, frequency_hz, phase_bins, reference)
    fields = analysis.open_range(result, start_s, stop_s)
    for_matlab = output is not None and output.suffix.lower() == ".mat"
    if output:
        if not for_matlab:
            check_hdf5_name(output)
        check_output(output, overwrite=overwrite, inputs=[result])
    found = survey(fields, request)
    if output:
        with drafting(output, overwrite=overwrite) as draft:
            (statistics_file.write_mat if for_matlab else statistics_file.write_hdf5)(found, draft)
    print(lay_out([*findings(found), ("caution", list(found.cautions()))]))
    if output:
        print(f"wrote {output}")
