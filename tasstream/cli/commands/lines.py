from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import options
from tasstream.errors import UserError


def lines(
    line_list: Annotated[
        Path, typer.Argument(metavar="LIST", help="A HITRAN .par file, or a HAPI table.")
    ],
    wavenumbers: Annotated[
        list[str] | None,
        typer.Argument(help="The features, in cm-1. Without them, the strongest are listed."),
    ] = None,
    species: Annotated[str, typer.Option(help="The absorbing gas.")] = "H2O",
    blend_width: Annotated[
        float | None,
        typer.Option(help="Lines in a window this wide, in cm-1, are one feature. [default: 0.1]"),
    ] = None,
    between: Annotated[
        tuple[float, float] | None, typer.Option(help="List only between these wavenumbers.")
    ] = None,
    temperature: Annotated[float, typer.Option(help="Compare strengths here, in K.")] = 1500.0,
    top: Annotated[int, typer.Option(min=1, max=500, help="How many to list.")] = 20,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the features as a lines.csv.")
    ] = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """List the features in a HITRAN line list, or gather chosen ones into a lines.csv."""
    import numpy as np

    from tasstream.config import hitran
    from tasstream.config.instrument_tables import format_transitions
    from tasstream.inspection.line_survey import strongest_blends
    from tasstream.inspection.sensitivity import feature_table
    from tasstream.model.settings.instrument import MAX_BLEND_WIDTH
    from tasstream.model.spectroscopy import REFERENCE_K, LineSet
    from tasstream.storage.outputs import check_output, drafting

    width = hitran.DEFAULT_BLEND_WIDTH if blend_width is None else blend_width
    if not 0 < width <= MAX_BLEND_WIDTH:
        raise UserError(f"--blend-width must be above 0 and at most {MAX_BLEND_WIDTH:g} cm-1")
    if not 100 <= temperature <= 5000:
        raise UserError("--temperature must be from 100 to 5000 K")
    if output:
        check_output(output, overwrite=overwrite, inputs=filter(Path.exists, [line_list]))
    if wavenumbers:
        found = hitran.gather_blends(line_list, species, wavenumbers, width)
    else:
        span = (min(between), max(between)) if between else (0.0, np.inf)
        found = strongest_blends(line_list, species, span, temperature, width, top)
    table = feature_table(LineSet(species, tuple(found)), np.array([REFERENCE_K, temperature]))
    print(*table, f"{species}; S in cm⁻² atm⁻¹", sep="\n")
    if output:
        with drafting(output, overwrite=overwrite) as draft:
            draft.write_text(format_transitions(found), encoding="utf-8")
        print(f"wrote {output}")
