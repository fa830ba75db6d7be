"""MATLAB files, version 5, which Octave and SciPy read too."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from tasstream.errors import UserError
from tasstream.storage.result import ALARM_COLUMNS, FIELD_COLUMNS, read_alarms, read_axis
from tasstream.storage.series import FRAME_COLUMNS, Series

MAX_BYTES = 2**30  # the file is built in memory; the format itself ends at 2 GiB a variable


def write_mat(series: Series, rows: range, path: Path) -> None:
    is_result = series.kind == "result"
    most = MAX_BYTES // ((9 if is_result else 8) * math.prod(series.shape) + 1024)
    if len(rows) > most:
        raise UserError(
            f"{len(rows)} frames are too many for one .mat file, which takes {most} of these; "
            "give --start-s, --stop-s or --every, or read the HDF5 file with MATLAB's h5read"
        )
    names = ("t", "seq", "run", *FIELD_COLUMNS) if is_result else FRAME_COLUMNS
    blocks = list(series.blocks(names, rows))
    variables: dict[str, Any] = {
        name: np.concatenate([block.pop(name) for block in blocks]) for name in list(blocks[0])
    }
    if is_result:
        events = [event for row, event in read_alarms(series.path) if rows.start <= row < rows.stop]
        variables |= {
            "x_cm": read_axis(series.path, "x"),
            "y_cm": read_axis(series.path, "y"),
            "quantity": np.array(read_axis(series.path, "quantity"), object),
            "alarms": {
                name: np.array([getattr(event, name) for event in events], dtype)
                for name, dtype in ALARM_COLUMNS.items()
            },
        }
    variables |= {
        name: series.attributes[name]
        for name in ("instrument", "settings")
        if name in series.attributes
    }
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")
