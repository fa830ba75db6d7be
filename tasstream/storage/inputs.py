"""Opening whatever file a command is given."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from tasstream.errors import UserError
from tasstream.formats.readings import FIT_THE_SCANS
from tasstream.formats.text import printable, require_file
from tasstream.model.instrument import Instrument
from tasstream.storage import hdf5
from tasstream.storage.hdf5 import Columns
from tasstream.storage.imports import ImportedFrames, ImportOptions, open_frames
from tasstream.storage.series import Series, in_blocks
from tasstream.storage.stored import Stored
from tasstream.wire.messages import Frame

if TYPE_CHECKING:
    from tasstream.storage.scan_inputs import Fitted

log = logging.getLogger(__name__)

_FIELDS = ("temperature", "mole_fraction")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"  # MATLAB's HDF5 files start with text instead


class _Imported(Series):
    def __init__(self, path: Path, imported: ImportedFrames, kind: str) -> None:
        self.path, self.files, self.kind, self.shape = path, imported.files, kind, imported.shape
        self.attributes = {}
        self._imported = imported
        untimed = "it holds no times, so they are made up; give --frame-rate"
        self.notes = [] if imported.has_times else [untimed]

    def __len__(self) -> int:
        return len(self._imported)

    def frames(self, rows: range) -> Iterator[Frame]:
        return islice(self._imported.frames(rows.start, rows.stop), 0, None, rows.step)

    def blocks(self, names: Sequence[str], rows: range) -> Iterator[Columns]:
        return in_blocks(self.frames(rows), names, self.shape)


@contextlib.contextmanager
def open_series(
    path: Path, instrument: Instrument | None = None, options: ImportOptions | None = None
) -> Iterator[Series]:
    """Frames or fields. With `instrument`, frames must have its features and beams.

    Where it has a `[scans]` table, a file of raw scans gives the frames that are fitted to them.
    """
    options = options or ImportOptions()
    is_hdf5 = not path.is_dir() and _is_hdf5(path)
    if not (is_hdf5 and hdf5.read(path, _is_stored)):
        shape = instrument.frame_shape if instrument else None
        features = instrument.lines.features if instrument else None
        with contextlib.ExitStack() as opened:
            scans = _scans_in(path, instrument, options, opened)
            if isinstance(scans, Series):
                yield scans
                return
            try:
                imported = opened.enter_context(
                    open_frames(path, shape, options, features, instrument)
                )
            except UserError as error:
                raise (scans if scans and FIT_THE_SCANS in str(error) else error) from None
            yield _Imported(path, imported, "recording" if is_hdf5 else "import")
        return
    if options != ImportOptions():
        raise UserError(
            f"{path} is a recording or a result, which has its own axes, units and times; "
            "leave out --axes, --variable, --frame-rate and --unit"
        )
    stored = Stored(path)
    if instrument and instrument.settings.scans and stored.holds_scans:
        from tasstream.storage.scan_inputs import Fitted

        same = stored.attributes.get("instrument") == instrument.to_json()
        yield stored if same else Fitted(stored, instrument)
        return
    if instrument and stored.kind == "recording" and len(stored):
        _check_fit(stored, instrument)
    yield stored


@contextlib.contextmanager
def open_scans(
    path: Path, instrument: Instrument | None, options: ImportOptions | None = None
) -> Iterator["Fitted"]:
    """Raw scans, to be fitted anew. A recording may bring its own instrument."""
    from tasstream.storage.scan_inputs import Fitted, open_scan_files

    options = options or ImportOptions()
    if not path.is_dir() and _is_hdf5(path) and hdf5.read(path, _is_stored):
        with open_series(path, None, options) as stored:
            if not stored.holds_scans:
                held = "fields" if stored.kind == "result" else "absorbances"
                raise UserError(f"{path} holds {held} and no raw scans, so there is nothing to fit")
            if not (instrument := instrument or stored.instrument):
                raise UserError(f"{path} does not hold its instrument; give --instrument")
            yield Fitted(stored, instrument)
    elif instrument is None:
        raise UserError("give --instrument, with a [scans] table that describes the scans")
    else:
        with open_scan_files(path, instrument, options) as series:
            yield series


def _scans_in(
    path: Path, instrument: Instrument | None, options: ImportOptions, opened: contextlib.ExitStack
) -> Series | UserError | None:
    """The file's scans if it clearly holds some; otherwise why not, if they were looked for."""
    if instrument is None or instrument.settings.scans is None:
        return None
    from tasstream.storage.scan_inputs import could_be_absorbances, open_scan_files

    try:
        series = opened.enter_context(open_scan_files(path, instrument, options))
    except UserError as error:
        return error
    return None if could_be_absorbances(series) else series


def _is_hdf5(path: Path) -> bool:
    require_file(path)
    with path.open("rb") as file:
        start = file.read(8)
    named = path.suffix.lower() in (".h5", ".hdf5") and not start.startswith(b"MATLAB")
    return named or start == _HDF5_SIGNATURE


def _is_stored(file: h5py.File) -> bool:
    """Whether it is ours, or of a later release, or another program's fields."""
    version = file.attrs.get("format_version")
    later = str(version).isdecimal() and int(version) > hdf5.FORMAT_VERSION
    fields = all(len(getattr(file.get(n), "shape", ()) or ()) == 3 for n in _FIELDS)
    ours = str(file.attrs.get("kind")) in ("recording", "result")
    return ours or later or (fields and "absorbance" not in file)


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
        raise UserError(
            f"{stored.path} has frames of shape {list(stored.shape)}, but the instrument has "
            f"{features} features and {beams} beams; give the instrument that measured them"
        )
    with contextlib.suppress(UserError):  # its own may be damaged, and is not needed
        own = stored.instrument.lines.features if stored.instrument else ()
        if own != instrument.lines.features and set(own) == set(instrument.lines.features):
            stored.notes.append(
                f"it was recorded with the features in the order {', '.join(own)}, and is read in "
                "the instrument's; if the recorded order is right, put the lines in that order"
            )
