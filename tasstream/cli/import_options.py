"""Options of the commands that read frames from other programs' files."""

import functools
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

if TYPE_CHECKING:
    from tasstream.model.instrument import Instrument
    from tasstream.storage.series import Series

AxesOption = Annotated[
    str | None,
    typer.Option("--axes", help="The order of axes in the file, as in frames,beams,features."),
]
VariableOption = Annotated[
    str | None,
    typer.Option("--variable", help="The arrays, columns, group or sheet that hold the readings."),
]
FrameRateOption = Annotated[
    float | None,
    typer.Option("--frame-rate", help="Frames a second at which an imported file was taken."),
]
UnitOption = Annotated[
    str | None,
    typer.Option("--unit", help="The unit of an imported file's readings, such as 1/m."),
]


class Importing(NamedTuple):
    """The options, in the order of `tasstream.storage.imports.ImportOptions`."""

    axes: AxesOption = None
    variable: VariableOption = None
    frame_rate: FrameRateOption = None
    unit: UnitOption = None

    def open(self, path: Path, instrument: "Instrument | None") -> AbstractContextManager["Series"]:
        from tasstream.storage.imports import ImportOptions
        from tasstream.storage.inputs import open_series

        return open_series(path, instrument, ImportOptions(*self))


def with_import_options(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the command's keyword argument `importing` as one option for each of its fields."""

    @functools.wraps(command)
    def with_options(*arguments: Any, **options: Any) -> None:
        importing = Importing(*(options.pop(name, None) for name in Importing._fields))
        command(*arguments, importing=importing, **options)

    signature = inspect.signature(command)
    parameters = [p for p in signature.parameters.values() if p.name != "importing"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in Importing.__annotations__.items()
    ]
    with_options.__annotations__ = {p.name: p.annotation for p in parameters}
    vars(with_options)["__signature__"] = signature.replace(parameters=parameters)
    return with_options
