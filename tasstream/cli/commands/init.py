from pathlib import Path
from typing import Annotated

import typer

from tasstream.cli import options
from tasstream.errors import UserError, suggest


def init(
    folder: Annotated[Path, typer.Argument(help="Where the files go; it is made if need be.")],
    preset: Annotated[
        str,
        typer.Option(
            help="The rig to start from: paper, two-line, fan, axial, traverse, one-line, leak, "
            "annular or one-beam."
        ),
    ] = "paper",
    overwrite: options.OverwriteOption = False,
) -> None:
    """Write a commented instrument file, with its beams and lines, to edit."""
    from tasstream.config.instrument_file import FILE_NAME
    from tasstream.config.presets import PRESETS
    from tasstream.config.starter import starter_files
    from tasstream.model.instrument import Instrument
    from tasstream.storage.outputs import check_output, drafting

    if preset not in PRESETS:
        raise UserError(f"there is no preset {preset!r}; {suggest(preset, PRESETS)}")
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file; name a folder")
    files = starter_files(Instrument.from_dict(PRESETS[preset]), folder.resolve().name)
    folder.mkdir(parents=True, exist_ok=True)
    for name in files:
        check_output(folder / name, overwrite=overwrite)
    for name, text in files.items():
        with drafting(folder / name, overwrite=overwrite) as draft:
            draft.write_text(text, encoding="utf-8")
        print(f"wrote {folder / name}")
    print(f"Edit them, then run: tasstream check {folder / FILE_NAME}")
