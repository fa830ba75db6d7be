"""A file's frames in memory, for notebooks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import overload

import numpy as np

from tasstream.config.instrument_file import load_instrument
from tasstream.errors import UserError
from tasstream.formats.named import MAX_LOADED_BYTES
from tasstream.model.arrays import Floats, Ints
from tasstream.model.instrument import Instrument
from tasstream.storage.imports import ImportOptions
from tasstream.storage.inputs import open_series, require_frames
from tasstream.wire.messages import Frame


class Frames(Sequence[Frame]):
    """A list of frames, which also gives each of their parts as one array."""

    def __init__(self, frames: Sequence[Frame], instrument: Instrument | None) -> None:
        self._frames = frames
        self.instrument = instrument

    def __len__(self) -> int:
        return len(self._frames)

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> Frames: ...
    def __getitem__(self, index: int | slice) -> Frame | Frames:
        if isinstance(index, slice):
            return Frames(self._frames[index], self.instrument)
        return self._frames[index]

    def __repr__(self) -> str:
        if not self:
            return "<no frames>"
        features, beams = self[0].absorbance.shape
        span_s = self[-1].t - self[0].t
        return f"<{len(self)} frames of {features} features × {beams} beams, over {span_s:g} s>"

    @cached_property
    def absorbance(self) -> Floats:
        """[frames, features, beams] in cm⁻¹, in the instrument's order."""
        return np.array([frame.absorbance for frame in self])

    @cached_property
    def absorbance_sd(self) -> Floats | None:
        """Likewise, and NaN where it is not known; None if the file gives none."""
        sds = [frame.absorbance_sd for frame in self]
        if all(sd is None for sd in sds):
            return None
        unknown = np.full(self[0].absorbance.shape, np.nan)
        return np.array([unknown if sd is None else sd for sd in sds])

    @cached_property
    def t(self) -> Floats:
        """In seconds: Unix time where the file gives a date."""
        return np.array([frame.t for frame in self])

    @cached_property
    def seq(self) -> Ints:
        return np.array([frame.seq for frame in self], np.int64)

    @cached_property
    def run(self) -> list[str]:
        return [frame.run for frame in self]

    @cached_property
    def pressure_atm(self) -> Floats:
        """NaN where the file gives none."""
        return np.array([frame.pressure_atm or np.nan for frame in self])


def read_frames(
    path: str | Path,
    instrument: Instrument | str | Path | None = None,
    *,
    axes: str | None = None,
    variable: str | None = None,
    frame_rate: float | None = None,
    unit: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Frames:
    """The frames of a recording, of another program's file, or of a folder of such files.

    `instrument` is an `Instrument`, its file or a preset. A recording needs none, nor does a file
    that names its features and beams. The other arguments are the options of `tasstream
    reconstruct`. What is left out or doubtful is logged as a warning; bad input raises `UserError`.
    """
    if isinstance(instrument, str | Path):
        instrument = load_instrument(instrument)
    options = ImportOptions(axes, variable, frame_rate, unit)
    with open_series(Path(path), instrument, options) as series:
        require_frames(series)
        rows = series.rows(start_s, stop_s)
        if len(rows) * (8 * series.shape[0] * series.shape[1] + 500) > MAX_LOADED_BYTES:
            raise UserError(
                f"{path}: {len(rows)} frames would take over {MAX_LOADED_BYTES >> 30} GiB of "
                "memory; read a part of them, with start_s and stop_s"
            )
        return Frames(list(series.frames(rows)), instrument or series.instrument)
