"""Options of the commands that read frames from other programs' files.

They fill `tasstream.storage.imports.ImportOptions(axes, variable, rate_hz)`.
"""

from typing import Annotated

import typer

AxesOption = Annotated[
    str | None,
    typer.Option("--axes", help="The order of axes in the file, as in frames,beams,features."),
]
VariableOption = Annotated[
    str | None,
    typer.Option("--variable", help="The array, or TDMS group, that holds the readings."),
]
FrameRateOption = Annotated[
    float | None,
    typer.Option("--frame-rate", help="Frames a second at which an imported file was taken."),
]
