"""Fitting a file of scans into a recording of absorbances."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from tasstream.scans.fitter import ScanFit
from tasstream.storage.notes import read_notes
from tasstream.storage.outputs import check_hdf5_name, check_output, drafting
from tasstream.storage.recording import RecordingWriter
from tasstream.storage.scan_inputs import Fitted
from tasstream.wire.messages import Frame

_BATCH_FRAMES = 2000
_KEPT_REASONS, _SHOWN_REASONS = 1000, 6


@dataclass
class Tally:
    frames: int = 0
    fitted: int = 0  # readings
    missing: int = 0
    reasons: Counter[str] = field(default_factory=Counter)  # in how many frames each was given

    def add(self, frame: Frame | ScanFit) -> None:
        fitted = int(np.isfinite(frame.absorbance).sum())
        self.frames, self.fitted = self.frames + 1, self.fitted + fitted
        self.missing += frame.absorbance.size - fitted
        room = len(self.reasons) < _KEPT_REASONS
        self.reasons.update(reason for reason in frame.reasons if room or reason in self.reasons)

    def why(self) -> str:
        """The commonest reasons, a line each."""
        lines = [
            f"  in {count} of {self.frames} frames, {reason}"
            for reason, count in self.reasons.most_common(_SHOWN_REASONS)
        ]
        return "\n".join(lines + ["  and for other reasons"] * (len(self.reasons) > len(lines)))

    def __str__(self) -> str:
        counts = f"{self.frames} frames, {self.fitted} readings fitted, {self.missing} missing"
        return f"{counts}\n{self.why()}".rstrip()


class _NothingFitted(Exception):
    """Leaves the draft unpublished."""


def fit_file(
    series: Fitted,
    rows: range,
    output: Path,
    overwrite: bool = False,
    progress: Callable[[int], object] = lambda frames: None,
) -> Tally:
    """The output appears whole, and only if some scan gives a reading."""
    check_hdf5_name(output)
    check_output(output, overwrite=overwrite, inputs=series.files)
    tally, frames = Tally(), series.frames(rows)
    try:
        with threadpool_limits(1), drafting(output, overwrite=overwrite) as draft:
            writer = RecordingWriter(draft, series.instrument, overwrite=True)
            try:
                while batch := list(islice(frames, _BATCH_FRAMES)):
                    writer.write(batch)
                    for frame in batch:
                        tally.add(frame)
                    progress(len(batch))
                if series.kind == "recording" and (notes := read_notes(series.files)):
                    writer.write_notes(notes)
            finally:
                writer.close()
            if not tally.fitted:
                raise _NothingFitted
    except _NothingFitted:
        pass
    return tally
