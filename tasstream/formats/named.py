"""What every kind of file is read into: arrays with names, and what the file says of each."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError, suggest
from tasstream.formats.columns import split_unit
from tasstream.formats.text import printable
from tasstream.model.arrays import Floats, Ints

MAX_LOADED_BYTES = 2**31  # of an array whose format allows no reading in pieces


class Array(Protocol):
    """What NumPy's arrays and those on disk share. The key is `...` or a slice for each axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, key: Any, /) -> Any: ...


class Waveform(NamedTuple):
    """The times of evenly spaced samples, which may have been taken in several bursts."""

    step_s: float
    first_samples: tuple[int, ...]  # of each burst
    starts_s: tuple[float, ...]  # of each burst: Unix time where the file gives a date

    def times(self, samples: Ints) -> Floats:
        burst = np.searchsorted(self.first_samples, samples, "right") - 1
        within = samples - np.take(self.first_samples, burst)
        return np.asarray(np.take(self.starts_s, burst) + within * self.step_s)


@dataclass(frozen=True, eq=False)
class NamedArray:
    """A variable, dataset, channel, column or attribute. Indexing it reads from the file."""

    label: str  # its own name, less any unit in brackets
    data: Array
    group: tuple[str, ...] = ()  # the structs, groups or worksheet that it stands in
    unit: str = ""  # as the file spells it
    axes: tuple[str, ...] = ()  # the names of its axes, where the file gives them
    waveform: Waveform | None = None
    is_attribute: bool = False  # an attribute, a property, or a statement in a table's title
    problem: str = ""  # why it cannot be read, which is an error only once it is needed
    rows: Ints | None = None  # of a table's column: each value's row in the file, from 1
    column: int | None = None  # likewise its column, from 1
    alias: str = ""  # a name with the feature and beam that its attributes give it

    @property
    def name(self) -> str:
        return "/".join((*self.group, self.label))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.data.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iuf"

    @property
    def is_vector(self) -> bool:
        """Also true of one value, and of a matrix of one row or column, as MATLAB stores them."""
        return sum(size > 1 for size in self.shape) <= 1

    def __getitem__(self, key: Any) -> NDArray[Any]:
        if self.problem:
            raise UserError(self.problem)
        if key is not ...:
            key = key if isinstance(key, tuple) else (key,)
            key += (slice(None),) * (len(self.shape) - len(key))
        return np.asarray(self.data[key])

    def values(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """A vector's values from `start` to `stop`, with one axis."""
        if self.size <= 1:
            return np.ravel(self[...])[start:stop]
        key = tuple(slice(start, stop) if size > 1 else slice(None) for size in self.shape)
        return np.ravel(self[key])

    def texts(self) -> list[str]:
        return [as_text(value) for value in np.ravel(self[...]).tolist()]

    def place(self, index: int) -> str:
        """Where a value stands, for a message."""
        if self.rows is None:
            return f"{self.name!r:.60}, value {index} (from 0)"
        return f"row {self.rows[index]}, column {self.column} ({self.label!r:.40})"


class NamedArrays(Mapping[str, NamedArray]):
    """A file's arrays, in its own order, by names such as `shot/absorbance`.

    A name that comes again gets ` #2`, ` #3` and so on.
    """

    def __init__(self, path: Path, arrays: Iterable[NamedArray] = ()) -> None:
        self.path = path
        self.titles: list[str] = []  # the text above a table, and descriptions
        self.warnings: list[str] = []  # of what was passed over in reading
        self._arrays: dict[str, NamedArray] = {}
        self._repeats: dict[str, int] = {}
        for array in arrays:
            self.add(array)

    def add(self, array: NamedArray) -> None:
        label, unit = split_unit(array.label)
        if unit:
            array = replace(array, label=label, unit=unit)
        count = self._repeats[array.name] = self._repeats.get(array.name, 0) + 1
        self._arrays[array.name if count == 1 else f"{array.name} #{count}"] = array

    def add_attributes(self, group: tuple[str, ...], attributes: Mapping[str, Any]) -> None:
        """One that holds a JSON object counts as that object's members."""
        for label, value in _unpacked(attributes):
            if re.fullmatch(r"description|title|comments?|notes?|long_name", label, re.IGNORECASE):
                self.titles += as_text(value)[:2000].splitlines()
            elif (data := np.asarray(value)).dtype.kind != "V" and data.size:
                self.add(NamedArray(label, data, group, is_attribute=True))

    def find(self, name: str) -> NamedArray:
        """The array that a user names, as `shot/A`, `/shot/A` or `shot.A`."""
        for key in (name, name.strip("/"), name.replace(".", "/").strip("/")):
            if key in self._arrays:
                return self._arrays[key]
        names = [key for key, array in self.items() if not array.is_attribute][:40]
        raise UserError(f"there is no array {name!r:.60}; {suggest(name, names):.600}")

    def __getitem__(self, name: str) -> NamedArray:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


def _unpacked(attributes: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for label, value in attributes.items():
        members = {label: value}
        if isinstance(value, str | bytes) and as_text(value).startswith("{"):
            with suppress(ValueError, RecursionError):
                members = {
                    key: member if isinstance(member, str | int | float) else json.dumps(member)
                    for key, member in json.loads(value).items()
                }
        yield from members.items()


def unreadable(label: str, group: tuple[str, ...], why: str) -> NamedArray:
    name = "/".join((*group, label))
    return NamedArray(label, np.empty((), object), group, problem=f"{name!r:.60} {why}")


def as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


@contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Name the file in every error. Each format's library fails in ways of its own."""
    try:
        yield
    except UserError as error:
        named = str(error).startswith((str(path), printable(str(path))))
        joint = ", " if re.match(r"(?:row|column) \d", str(error)) else ": "
        message = printable(str(error) if named else f"{path}{joint}{error}")
        raise UserError(message) from error.__cause__
    except Exception as error:
        cause = f"{type(error).__name__}: {error!s:.120}"
        raise UserError(
            printable(f"{path}: cannot be read ({cause}); if it is damaged, copy or save it again")
        ) from error
