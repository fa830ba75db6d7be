"""The `layout` of a status: where a display is to draw the fields."""

import numpy as np

from tasstream.model.arrays import Flags
from tasstream.model.instrument import Instrument
from tasstream.wire.codec import Message


def describe_layout(instrument: Instrument) -> Message:
    """What a display needs in order to draw fields in their place."""
    monitor = instrument.settings.monitor
    return {
        "x_cm": list(instrument.grid.x_cm),
        "y_cm": list(instrument.grid.y_cm),
        "species": instrument.settings.lines.species,
        "beams": instrument.beams.round(4).tolist(),
        "kind": instrument.kind,
        "known_temperature": instrument.known_temperature_K is not None,
        "solid": _runs(instrument.grid.solid),
        **monitor.model_dump(mode="json", include={"probes", "zones"}, exclude_none=True),
    }


def _runs(marked: Flags) -> list[list[int]]:
    """Each stretch of marked pixels along a row: where it starts in the flat map, and how long."""
    edges = np.diff(marked.astype(int), axis=1, prepend=0, append=0)
    (rows, starts), (_, stops) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    return list(np.column_stack([rows * marked.shape[1] + starts, stops - starts]).tolist())
