"""A script that turns the variables of .mat files into plain arrays, with mat-io.

It is a process of its own because compiled readers crash on some damaged files. Each line of its
input is a JSON list: the file, the variables wanted (null for all), the .npz to write, and the
most bytes to load. It answers with a line of JSON: an error's text, or a list of entries. Entry N
gives the names, unit and any problem of `arr_N` in the .npz.
"""

import json
import math
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

with warnings.catch_warnings(action="ignore"):  # it sets an option that pandas deprecates
    import matio

Names = tuple[str, ...]


class Entry(NamedTuple):
    names: Names  # of the variable, and of the fields down to this array
    values: Any
    unit: str = ""
    problem: str = ""


def _flatten(names: Names, value: Any) -> Iterator[Entry]:
    if scipy.sparse.issparse(value) and math.prod(value.shape) < 2**24:
        value = value.toarray()
    if isinstance(value, pd.DataFrame):
        yield from _columns(names, value)
    elif isinstance(value, Mapping):
        for key, member in value.items():
            yield from _flatten((*names, str(key)), member)
    elif isinstance(value, str | float | int | np.generic | pd.Categorical):
        yield from _flatten(names, np.asarray(value))
    elif not isinstance(value, np.ndarray) or hasattr(value, "classname"):
        kind = getattr(value, "classname", None)
        if kind or isinstance(value, Exception):
            why = f"is a MATLAB {kind}" if kind else f"cannot be read ({value!s:.80})"
            yield Entry(names, 0, problem=f"{why}; save it again as a plain array")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten((*names, field), value[field].flat[0])
    elif value.dtype.names:
        fields = value.dtype.names
        yield from _elements(names, value, "()", [{f: e[f] for f in fields} for e in value.flat])
    elif value.dtype.kind == "O":
        yield from _elements(names, value, "{}", list(value.flat))
    elif value.size:
        yield Entry(names, np.array(value.tolist(), str) if value.dtype.kind == "T" else value)


def _elements(names: Names, array: Any, brackets: str, elements: Sequence[Any]) -> Iterator[Entry]:
    """Of a cell or struct array: stacked where they are alike, else each as `name(3)`."""
    members: dict[Names, dict[int, Entry]] = {}
    for index, element in enumerate(elements):
        for entry in _flatten((), element):
            members.setdefault(entry.names, {})[index] = entry
    outer = [size for size in array.shape if size != 1]
    stacks = {key: _stack(found, len(elements)) for key, found in members.items()}
    if all(stack is not None and stack.ndim + len(outer) <= 5 for stack in stacks.values()) and (
        brackets == "{}" or all(np.ndim(stack) <= 3 for stack in stacks.values())
    ):
        for key, stack in stacks.items():
            assert stack is not None
            unit = next(iter(members[key].values())).unit
            yield Entry((*names, *key), stack.reshape(*outer, *stack.shape[1:]), unit)
        return
    for key, found in members.items():
        for index, entry in found.items():
            own = f"{names[-1] if names else ''}{brackets[0]}{index + 1}{brackets[1]}"
            yield entry._replace(names=(*names[:-1], own, *key))


def _stack(found: dict[int, Entry], count: int) -> Any:
    """None unless they have one shape and kind. An element that is empty becomes NaN, or ''."""
    values = {index: np.squeeze(entry.values) for index, entry in found.items()}
    forms = {(v.shape, "f" if v.dtype.kind in "iuf" else v.dtype.kind) for v in values.values()}
    if len(forms) > 1 or any(entry.problem for entry in found.values()):
        return None
    shape, kind = forms.pop()
    blanks = {"U": "", "M": np.datetime64("NaT", "ns"), "m": np.timedelta64("NaT", "ns")}
    blank = np.full(shape, blanks.get(kind, np.nan))
    return np.stack([values.get(index, blank) for index in range(count)])


def _columns(names: Names, table: Any) -> Iterator[Entry]:
    """A table's variables, and a timetable's row times as `Time`."""
    if table.index.dtype.kind in "Mm":
        yield Entry((*names, "Time"), table.index.to_numpy())
    units = table.attrs.get("VariableUnits") or table.attrs.get("varUnits") or []
    if units and len(units) != table.shape[1]:  # a variable of several columns was split up
        stems = [str(name).rstrip("0123456789") for name in table.columns]
        stems = [s if s.endswith("_") else n for s, n in zip(stems, table.columns, strict=True)]
        by_stem = dict(zip(dict.fromkeys(stems), units, strict=False))
        units = [by_stem.get(stem, "") for stem in stems]
    for index, name in enumerate(table.columns):
        for entry in _flatten((*names, str(name)), table[name].to_numpy()):
            yield entry._replace(unit=units[index] if units else "")


def _load(path: str, wanted: list[str] | None) -> dict[str, Any]:
    """One variable that cannot be read does not spoil the others."""
    try:
        return dict(matio.load_from_mat(path, None, wanted and [*wanted], add_table_attrs=True))
    except Exception:
        variables: dict[str, Any] = {}
        for name in wanted or matio.whosmat(path):
            try:
                variables[name] = matio.load_from_mat(path, None, [name], add_table_attrs=True)[
                    name
                ]
            except Exception as error:
                variables[name] = _plain_variable(path, name, error)
        if not wanted and all(isinstance(value, Exception) for value in variables.values()):
            raise
        return variables


def _plain_variable(path: str, name: str, error: Exception) -> Any:
    """SciPy still reads plain arrays where the part that holds a file's objects is unreadable."""
    try:
        return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
    except Exception:
        return error


def _convert(path: str, wanted: list[str] | None, target: str, max_bytes: int) -> list[Any]:
    if wanted is None:
        size = sum(8 * math.prod(shape) for shape, _ in matio.whosmat(path).values())
        if max(size, Path(path).stat().st_size) > max_bytes:
            raise ValueError(f"over the limit of {max_bytes >> 30} GiB for this format")
    entries = [
        entry
        for name, value in _load(path, wanted).items()
        if not name.startswith("__")
        for entry in _flatten((name,), value)
    ]
    np.savez(target, *(np.asarray(entry.values, order="C") for entry in entries))
    return [(entry.names, entry.unit, entry.problem) for entry in entries]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        try:
            answer: object = _convert(*json.loads(line))
        except Exception as failure:
            answer = str(failure) or type(failure).__name__
        print(json.dumps(answer), flush=True)
