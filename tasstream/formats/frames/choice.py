"""Which of a file's arrays hold the readings."""

import re
from fnmatch import fnmatchcase

import numpy as np

from tasstream.errors import UserError, suggest
from tasstream.formats import labels
from tasstream.formats.columns import spelling
from tasstream.formats.frames import cubes, long, roles, wide
from tasstream.formats.frames.layout import Layout, own_names
from tasstream.formats.frames.request import Request, listed
from tasstream.formats.named import NamedArray, NamedArrays
from tasstream.formats.readings import BEAM, FEATURE, FIT_THE_SCANS

_ABSORBANCE = ("absorbance", "absorbances", "integratedabsorbance")
_NUMBERED_FEATURE = re.compile(r"(?:a|abs|absorbance|area)?(?:line|feature|f|laser|lambda)?")
_NUMBERED_BEAM = re.compile(r"(?:a|abs|absorbance)?(?:beam|b|path|los|ray|channel|ch|pd)")


def find_layout(arrays: NamedArrays, request: Request) -> Layout:
    """The readings are those chosen, those called `absorbance`, or the only ones that fit."""
    pool, picked = _pool(arrays, request)
    matrices = [array for array in pool if not array.is_vector]
    columns = [
        a for a in pool if a.is_vector and (a.rows is not None or (a.is_numeric and a.size > 1))
    ]
    named = [array for array in pool if spelling(array.label) in _ABSORBANCE]
    if len(pool) == 1 and pool[0].rows is None and not _is_channel(arrays, pool[0], request):
        return cubes.cube_layout(arrays, pool[0], request)
    if len(named) == 1 and not picked and (named[0] in matrices or named[0].problem):
        return cubes.cube_layout(arrays, named[0], request)
    unchosen = [a for a in matrices if picked or not (roles.is_background(a) or roles.is_scans(a))]
    cubical = [array for array in unchosen if len(array.shape) == 3]
    fitting = [array for array in unchosen if cubes.fits(array, request.shape)]
    best = [array for array in fitting if array in cubical]
    if not best and (layout := _matrix_each(arrays, unchosen, picked, request)):
        return layout
    if not best and columns and (not matrices or _is_table(arrays, columns, request)):
        layout = _columns_layout(arrays, columns, request)
        return cubes.with_stated_features(arrays, layout, request)
    best = best or cubical or fitting or unchosen
    if len(best) == 1:
        return cubes.cube_layout(arrays, best[0], request)
    if not best and (scans := list(filter(roles.is_scans, pool))):
        raise UserError(f"{scans[0].name!r:.60} holds no absorbances; {FIT_THE_SCANS}")
    if not pool and any(array.rows is not None for array in arrays.values()):
        raise UserError("there is no column of readings; is it the right file?")
    shown = [array for array in best or arrays.values() if not array.is_attribute][:12]
    sizes = ", ".join(
        array.problem[:150] or f"{array.name!r:.40} {list(array.shape)}" for array in shown[:8]
    )
    raise UserError(
        f"cannot tell which array holds the readings ({sizes or 'there are none'}); name it "
        "with --variable"
    )


def _pool(arrays: NamedArrays, request: Request) -> tuple[list[NamedArray], bool]:
    """The arrays that may hold readings, and whether the user named them one by one."""
    real = [array for array in arrays.values() if not array.is_attribute]
    pool = list(filter(roles.may_be_readings, real))
    if len(real) == 1 and real[0].rows is None and not real[0].group:
        return real, False
    if (wanted := request.options.variable) is None:
        return pool, False
    if found := _called(wanted, real):
        return found, True
    groups = {"/".join(a.group[: n + 1]): None for a in real for n in range(len(a.group))}
    for group in (wanted.strip("/"), wanted.replace(".", "/").strip("/")):
        if group in groups:
            return [array for array in pool if array.name.startswith(f"{group}/")], False
    chosen: list[NamedArray] = []
    for word in map(str.strip, wanted.split(",")):
        found = _called(word, real) or [
            a for a in pool if fnmatchcase(a.name, word) or fnmatchcase(a.label, word)
        ]
        if not found:
            known = [*groups, *(array.name for array in pool)][:40]
            raise UserError(f"there is no array or group {word!r:.60}; {suggest(word, known):.600}")
        chosen += found
    return list(dict.fromkeys(chosen)), True


def _called(word: str, arrays: list[NamedArray]) -> list[NamedArray]:
    names = (word.strip("/"), word.replace(".", "/").strip("/"))
    return [array for array in arrays if array.name in names]


def _is_channel(arrays: NamedArrays, array: NamedArray, request: Request) -> bool:
    """Whether a lone vector holds frames laid end to end, or is a column of a tidy table."""
    if not (array.is_vector and array.is_numeric and request.shape):
        return False
    return (
        _has_keys(arrays, array)
        or (bool(array.group) and len(array.shape) == 1)
        or 1 in request.shape
    )


def _has_keys(arrays: NamedArrays, column: NamedArray) -> bool:
    return any(long.key_column(arrays, column, key) for key in (BEAM, FEATURE))


def _is_table(arrays: NamedArrays, columns: list[NamedArray], request: Request) -> bool:
    """Whether there is more to the vectors than a few that stand beside a matrix of readings."""
    named = labels.match_features(own_names(columns), request.features, request.wavenumbers)
    enough = request.shape is not None and len(columns) >= request.shape[0] * request.shape[1] > 2
    return enough or bool(named) or (_has_keys(arrays, columns[0]) and bool(columns[0].group))


def _matrix_each(
    arrays: NamedArrays, matrices: list[NamedArray], picked: bool, request: Request
) -> Layout | None:
    """A matrix for each feature, as `A7185` and `A7444` are, or one for each beam."""
    if request.shape is None or len(matrices) < 2:
        return None
    features, beams = request.shape
    wide_enough = [matrix for matrix in matrices if beams in matrix.shape]
    placed = None
    for some in filter(None, (wide_enough, matrices)):
        placed = placed or (wide.feature_columns(some, request) if features > 1 else None)
    numbered = [m for m in wide_enough if _NUMBERED_FEATURE.fullmatch(_stem(m, wide_enough))]
    if not placed and picked and len(matrices) == features:
        placed = {matrix: index for index, matrix in enumerate(matrices)}
    if not placed and len(numbered) == features > 1 and not cubes.fits(numbered[0], request.shape):
        placed = wide.numbered_feature_columns(numbered, request)
        own = np.array([*placed.values()])
        layout = cubes.matrices_layout(arrays, list(placed), "features", own, request)
        layout = cubes.with_stated_features(arrays, layout, request)
        if not layout.lists_features:
            names = listed(matrix.name for matrix in sorted(placed, key=placed.__getitem__))
            request.warn(f"{names} are read as the features, in that order")
        return layout
    along = "features"
    numbered = [m for m in matrices if picked or _NUMBERED_BEAM.fullmatch(_stem(m, matrices))]
    if not placed and len(numbered) == beams:
        placed, along = wide.beam_columns(numbered, request), "beams"
    if not placed:
        return None
    return cubes.matrices_layout(arrays, list(placed), along, np.array([*placed.values()]), request)


def _stem(array: NamedArray, among: list[NamedArray]) -> str:
    same_label = among[0].label == among[-1].label and bool(array.group)
    name = array.group[-1] if same_label else array.label
    return labels.stem(name) if any(map(str.isdigit, name)) else "unnumbered"


def _columns_layout(arrays: NamedArrays, columns: list[NamedArray], request: Request) -> Layout:
    """Those of the one group that holds whole frames, or else those of all groups together."""
    groups: dict[tuple[str, ...], list[NamedArray]] = {}
    for column in columns:
        groups.setdefault(column.group, []).append(column)
    whole = {}
    for group, members in groups.items() if len(groups) > 1 else ():
        own = labels.match_features(group[-1:], request.features, request.wavenumbers)
        if not own and _holds_frames(arrays, members, request):
            whole[group] = members
    if len(whole) > 1:
        names = listed("/".join(group) for group in whole)
        raise UserError(f"the groups {names} all hold frames; choose one with --variable")
    columns = next(iter(whole.values()), columns)
    longest = max(columns, key=lambda column: column.size)
    if (whole or len(groups) == 1) and _has_keys(arrays, longest):
        return long.long_layout(arrays, [c for c in columns if c.size == longest.size], request)
    try:
        return wide.wide_layout(arrays, columns, request)
    except UserError:
        lone = [m for m in groups.values() if len(m) == 1 and spelling(m[0].label) in _ABSORBANCE]
        if whole or len(groups) == 1 or len(lone) != 1:
            raise
        return wide.wide_layout(arrays, lone[0], request)


def _holds_frames(arrays: NamedArrays, columns: list[NamedArray], request: Request) -> bool:
    if _has_keys(arrays, columns[0]):
        return True
    if request.shape is None:
        return False
    if len(columns) >= 0.75 * request.shape[0] * request.shape[1]:
        return True
    frames, rest = divmod(columns[0].size, request.shape[1])
    named = wide.feature_columns(columns, request)
    a_beam = _NUMBERED_BEAM.fullmatch(labels.stem("".join(columns[0].group[-1:])))
    return bool(named and frames and not rest and not a_beam)
