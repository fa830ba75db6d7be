"""Opening whatever file a command is given."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from tasstream.errors import UserError
from tasstream.formats.text import printable, require_file
from tasstream.model.instrument import Instrument
from tasstream.storage.hdf5 import Columns
from tasstream.storage.imports import ImportedFrames, ImportOptions, open_frames
from tasstream.storage.series import BLOCK_BYTES, Series, frame_columns
from tasstream.storage.stored import Stored
from tasstream.wire.messages import Frame

log = logging.getLogger(__name__)

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"  # MATLAB's HDF5 files start with text instead


class _Imported(Series):
    def __init__(self, path: Path, imported: ImportedFrames) -> None:
        self.path, self.files, self.kind, self.shape = path, [path], "import", imported.shape
        self.attributes = {}
        self._imported = imported
        untimed = "it holds no times, so they are made up; give --frame-rate"
        self.notes = [] if imported.has_times else [untimed]

    def __len__(self) -> int:
        return len(self._imported)

    def frames(self, rows: range) -> Iterator[Frame]:
        return islice(self._imported.frames(rows.start, rows.stop), 0, None, rows.step)

    def blocks(self, names: Sequence[str], rows: range) -> Iterator[Columns]:
        frames = self.frames(rows)
        size = max(1, BLOCK_BYTES // (8 * self.shape[0] * self.shape[1] + 1024))
        while block := list(islice(frames, size)):
            yield {name: values for name, values in frame_columns(block).items() if name in names}


@contextlib.contextmanager
def open_series(
    path: Path, instrument: Instrument | None = None, options: ImportOptions | None = None
) -> Iterator[Series]:
    """Frames or fields. With `instrument`, frames must have its features and beams."""
    options = options or ImportOptions()
    require_file(path)
    with path.open("rb") as file:
        is_hdf5 = file.read(8) == _HDF5_SIGNATURE or path.suffix.lower() in (".h5", ".hdf5")
    if not is_hdf5:
        shape = instrument.frame_shape if instrument else None
        features = instrument.lines.features if instrument else None
        with open_frames(path, shape, options, features) as imported:
            yield _Imported(path, imported)
        return
    if options != ImportOptions():
        raise UserError(
            f"{path} is HDF5, which has its own axes and times; "
            "leave out --axes, --variable and --frame-rate"
        )
    stored = Stored(path)
    if instrument and stored.kind == "recording" and len(stored):
        _check_fit(stored, instrument)
    yield stored


def require_frames(series: Series) -> None:
    if series.kind == "result":
        raise UserError(f"{series.path} is a result, which holds fields; give the recording")
    warn_of_notes(series)


def warn_of_notes(series: Series) -> None:
    for note in series.notes:
        log.warning("%s", printable(f"{series.path}: {note}"))


def _check_fit(stored: Stored, instrument: Instrument) -> None:
    features, beams = instrument.frame_shape
    if stored.shape != (features, beams):
        mend = "give the instrument that measured them"
        if stored.shape == (beams, features):
            mend = "they look transposed: store them as [frames, features, beams]"
        raise UserError(
            f"{stored.path} has frames of shape {list(stored.shape)}, but the instrument has "
            f"{features} features and {beams} beams; {mend}"
        )
