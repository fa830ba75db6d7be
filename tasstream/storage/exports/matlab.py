"""MATLAB files, version 5, which Octave and SciPy read too."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from tasstream.errors import UserError
from tasstream.storage.result import ALARM_COLUMNS, FIELD_COLUMNS, read_axis, trusted_pixels
from tasstream.storage.result_reader import Result, as_result
from tasstream.storage.series import FRAME_COLUMNS, OPTIONAL_FRAME_COLUMNS, Series

MAX_BYTES = 2**30  # the file is built in memory; the format itself ends at 2 GiB a variable


def write_mat(series: Series, rows: range, path: Path) -> None:
    is_result = series.kind == "result"
    names = (
        ("t", "seq", "run", *FIELD_COLUMNS) if is_result else FRAME_COLUMNS + OPTIONAL_FRAME_COLUMNS
    )
    (sample,) = series.blocks(names, rows[:1])
    valid_bytes = math.prod(series.shape) * is_result
    most = MAX_BYTES // (sum(values.nbytes for values in sample.values()) + valid_bytes + 1024)
    if len(rows) > most:
        raise UserError(
            f"{len(rows)} frames are too many for one .mat file, which takes {most} of these; "
            "give --start-s, --stop-s or --every, or read the HDF5 file with MATLAB's h5read"
        )
    blocks = list(series.blocks(names, rows))
    variables: dict[str, Any] = {
        name: np.concatenate([block.pop(name) for block in blocks])
        for name in names
        if all(name in block for block in blocks)
    }
    if is_result:
        variables |= _beside_fields(as_result(series, rows)) | {"valid": trusted_pixels(variables)}
    variables |= {
        name: series.attributes[name]
        for name in ("instrument", "settings")
        if name in series.attributes
    }
    save_mat(variables, path)


def save_mat(variables: dict[str, Any], path: Path) -> None:
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column", long_field_names=True)


def _beside_fields(result: Result) -> dict[str, Any]:
    events, notes = result.alarms, result.notes
    return {
        "elapsed_s": result.elapsed_s,
        "x_cm": result.grid.x_centres_cm,
        "y_cm": result.grid.y_centres_cm,
        **({} if result.radius_cm is None else {"radius_cm": result.radius_cm}),
        "quantity": np.array(read_axis(result.path, "quantity"), object),
        "alarms": {
            name: np.array([getattr(event, name) for event in events], dtype)
            for name, dtype in ALARM_COLUMNS.items()
        },
        "notes": {
            name: np.array([getattr(note, name) for note in notes], dtype)
            for name, dtype in {"t": float, "text": object, "kind": object}.items()
        },
    }
