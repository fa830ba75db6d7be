"""A folder of files as one series: a file a feature, a beam, a frame or a stretch of time."""

import re
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from tasstream.errors import UserError
from tasstream.formats import labels
from tasstream.formats.containers import open_arrays
from tasstream.formats.containers.matlab import one_converter
from tasstream.formats.containers.table import Spool
from tasstream.formats.frames import roles, units
from tasstream.formats.frames.regroup import natural_order
from tasstream.formats.frames.request import Request, listed
from tasstream.formats.frames.source import FileFrames, interpret
from tasstream.formats.named import NamedArrays, explaining

MAX_FILES = 100_000
_NO_DATA = re.compile(
    r"[.~].*|thumbs\.db|desktop\.ini|.*\.(?:tdms_index|toml|md|png|jpg|pdf)", re.I
)
_INSTRUMENT_TABLES = ("beams", "lines")
_NO_FRAMES = re.compile(r"(?<![a-z])(?:background|baseline|bg|bkg|dark|reference)(?![a-z])", re.I)
_ONE_FEATURE = re.compile(r"(?:line|feature|laser)[\W_]*\d\d?$", re.IGNORECASE)
_ONE_BEAM = re.compile(r"(?<![a-z])(?:beam|b|path|los|ray|channel|ch|pd)[\W_]*\d+$", re.IGNORECASE)


def open_folder(request: Request, resources: ExitStack) -> FileFrames:
    everything = sorted(
        (p for p in request.path.iterdir() if not _NO_DATA.fullmatch(p.name)),
        key=lambda path: natural_order(path.stem),
    )
    files = [p for p in everything if p.is_file() and p.stem.lower() not in _INSTRUMENT_TABLES]
    files = [path for path in files if not _NO_FRAMES.search(path.stem)] or files
    if not files:
        raise UserError("is a folder with no files of frames in it; give the one that holds them")
    if len(files) > MAX_FILES:
        raise UserError(f"holds over {MAX_FILES} files; split it, or join them")
    suffix = Counter(path.suffix.lower() for path in files).most_common(1)[0][0]
    files = [path for path in files if path.suffix.lower() == suffix]
    with one_converter():
        if parts := _side_by_side(files, request):
            frames = interpret(_merged(parts, request, resources), request)
        else:
            frames = _one_after_another(parts := _longest_series(files), request, resources)
    if unused := sorted({path.name for path in everything} - {path.name for path in parts}):
        request.warn(f"left out, as not named like the other files: {listed(unused)}")
    frames.files = parts
    return frames


def _side_by_side(files: list[Path], request: Request) -> list[Path]:
    """The files, if each is named for one of the features or one of the beams."""
    if request.shape is None or len(files) > 2 * max(request.shape) + 8:
        return []
    stems = [path.stem for path in files]
    named = labels.match_features(stems, request.features, request.wavenumbers)
    if len(named) == request.shape[0] > 1 and not _counts_frames(stems):
        return [path for path in files if path.stem in named]
    for pattern, count in zip((_ONE_FEATURE, _ONE_BEAM), request.shape, strict=True):
        if len(found := [path for path in files if pattern.search(path.stem)]) == count > 1:
            return found
    return []


def _merged(files: list[Path], request: Request, resources: ExitStack) -> NamedArrays:
    """Each file's arrays in a group of its name."""
    merged = NamedArrays(request.path)
    for path in files:
        arrays = resources.enter_context(open_arrays(path))
        merged.titles += arrays.titles
        unit = units.unit_in_title(arrays.titles, request) or ""  # holds for this file alone
        merged.warnings += [f"{path.name}: {text}" for text in arrays.warnings]
        for array in arrays.values():
            own = array.unit or (unit if roles.may_be_readings(array) else "")
            merged.add(replace(array, group=(path.stem, *array.group), unit=own))
    return merged


def _longest_series(files: list[Path]) -> list[Path]:
    name, count = Counter(labels.stem(path.stem) for path in files).most_common(1)[0]
    return [path for path in files if count == 1 or labels.stem(path.stem) == name]


def _numbers(stems: list[str]) -> list[int]:
    found = [re.search(r"(\d{1,15})\D*$", stem) for stem in stems]
    return [int(match[1]) for match in found if match]


def _counts_frames(stems: list[str]) -> bool:
    """Whether the names end in rising numbers, with few gaps."""
    steps = np.diff(_numbers(stems))
    return len(steps) == len(stems) - 1 > 1 and bool(steps.min() > 0 and np.median(steps) == 1)


def _one_after_another(files: list[Path], request: Request, resources: ExitStack) -> FileFrames:
    """The readings are copied to a temporary file, so that only one file is open at a time."""
    readings, deviations = Spool(resources), Spool(resources)
    parts: list[dict[str, Any]] = []
    shape, has_sd = request.shape, False
    for path in files:
        own = replace(request, path=path, shape=shape, warnings=[])
        with open_arrays(path) as arrays, explaining(path):
            part = interpret(arrays, own)
            if not parts:
                shape, has_sd = part.shape, part.absorbance_sd is not None
            if part.absorbance_sd and not has_sd:
                own.warn("its standard deviations are left out, as the first file has none")
            for _, absorbance, sd in part.blocks(0, part.count):
                readings.append(absorbance.astype(np.float64))
                if has_sd:
                    deviations.append(
                        np.broadcast_to(np.nan if sd is None else sd, absorbance.shape).astype(
                            np.float64
                        )
                    )
        for text in own.warnings:
            if not any(known.endswith(text) for known in request.warnings):
                request.warn(f"{path.name}: {text}")
        vectors = {name: getattr(part, name) for name in ("run", "seq", "t", "pressure_atm")}
        parts.append(
            {name: vector[part.order] for name, vector in vectors.items() if vector is not None}
            | {"file": np.full(part.count, path.stem, object)}
        )
    assert shape is not None
    frames = _joined(parts, shape, readings, deviations if has_sd else None, request)
    with np.errstate(all="ignore"):
        frames.put_in_order(request)
    return frames


def _joined(
    parts: list[dict[str, Any]],
    shape: tuple[int, int],
    readings: Spool,
    deviations: Spool | None,
    request: Request,
) -> FileFrames:
    def vector(name: str, blank: Any = None) -> Any:
        lacking = [part["file"][0] for part in parts if name not in part]
        if len(lacking) == len(parts):
            return None
        if lacking and blank is None:
            request.warn(f"{name} is left out, as some files have none: {listed(lacking)}")
            return None
        return np.concatenate([part.get(name, np.full(len(part["file"]), blank)) for part in parts])

    names = vector("file")
    values = readings.array((len(names), *shape))
    frames = FileFrames(shape, np.arange(len(names)), lambda first, last: values[first:last])
    if deviations:
        sd = deviations.array(values.shape)
        frames.absorbance_sd = lambda first, last: sd[first:last]
    frames.run, frames.seq, frames.t = vector("run", ""), vector("seq"), vector("t")
    frames.pressure_atm = vector("pressure_atm", np.nan)
    if len(names) == len(parts):
        if frames.seq is None or len(set(frames.seq.tolist())) == 1:
            frames.seq = np.array(_numbers(list(names))) if _counts_frames(list(names)) else None
    elif frames.run is None:  # files that each start their count or their clock anew are runs
        keys = [key for key in ("seq", "t") if getattr(frames, key) is not None]
        if any(b[key][0] <= a[key][0] for a, b in pairwise(parts) for key in keys):
            frames.run = names
    return frames
