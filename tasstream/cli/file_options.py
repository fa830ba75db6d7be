"""Arguments and options of the commands that read a recording, a result or an imported file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from tasstream.model.instrument import Instrument

_IMPORTED = "a NumPy, MATLAB, HDF5, TDMS, .lvm, .xlsx or CSV file, or a folder of them"

FramesArgument = Annotated[
    Path,
    typer.Argument(metavar="INPUT", help=f"A recording, or {_IMPORTED}."),
]
FileArgument = Annotated[Path, typer.Argument(help=f"A result, a recording, or {_IMPORTED}.")]
InstrumentOption = Annotated[
    str | None,
    typer.Option("--instrument", help="The instrument file or preset that the frames belong to."),
]
StartOption = Annotated[
    float | None,
    typer.Option("--start-s", help="Begin this many seconds after the file's first frame."),
]
StopOption = Annotated[
    float | None,
    typer.Option("--stop-s", help="End this many seconds after the file's first frame."),
]


def load_optional_instrument(name: str | None) -> "Instrument | None":
    if name is None:
        return None
    from tasstream.config.instrument_file import load_instrument

    return load_instrument(name)
