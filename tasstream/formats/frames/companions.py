"""Finding what stands beside the readings: their run, number, time, pressure, names and units."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats import titles
from tasstream.formats.frames import roles
from tasstream.formats.labels import stem
from tasstream.formats.named import NamedArray, NamedArrays, as_text
from tasstream.formats.readings import RUN, SEQ
from tasstream.model.arrays import Ints

Test = Callable[[NamedArray], object]


class Companions:
    """The arrays that may describe the `readings`, of which there are `count` frames.

    Nearest are their own attributes, then the arrays in their group, then those in the groups
    above, and last those in other groups. A group that holds readings of its own is another
    shot's, and is never looked into. Where the readings are columns, a column beside them has one
    of `lengths`, and gives each frame the value in its row of `first_rows`.
    """

    def __init__(
        self,
        arrays: NamedArrays,
        readings: Sequence[NamedArray],
        count: int,
        first_rows: Ints | None = None,
        lengths: range = range(0),
    ) -> None:
        self.arrays, self.readings, self.count = arrays, readings, count
        self.first_rows, self.lengths = first_rows, lengths
        self.used: set[NamedArray] = set(readings)
        paths = [(*array.group, array.label) for array in readings] or [("",)]
        self._own = {path[:depth] for path in paths for depth in range(len(path) + 1)}
        others = [array for array in arrays.values() if array not in self.used]
        barred = self._other_shots(others) | {(*array.group, array.label) for array in others}
        self.near = sorted(
            (a for a in others if self.is_own(a) or not barred.intersection(_prefixes(a.group))),
            key=self._distance,
        )

    @cached_property
    def titles(self) -> list[str]:
        """The file's titles, and remarks that are saved as a variable."""
        remarks = [
            a for a in self.near if a.size == 1 and titles.is_note(a.label) and not a.problem
        ]
        return self.arrays.titles + [array.texts()[0][:2000] for array in remarks]

    def is_own(self, array: NamedArray) -> bool:
        return array.group in self._own

    def _distance(self, array: NamedArray) -> tuple[int, bool]:
        return -len(array.group) if self.is_own(array) else 1, array.is_attribute

    def _other_shots(self, others: Iterable[NamedArray]) -> set[tuple[str, ...]]:
        labels = {array.label for array in self.readings}
        stems = {(group[:-1], stem(group[-1])) for group in self._own if group}
        shots = set()
        for array in others:
            if not (self.is_own(array) or array.is_attribute or roles.subject_of_unit(array)):
                branch = next(group for group in _prefixes(array.group) if group not in self._own)
                alike = array.label in labels or (branch[:-1], stem(branch[-1])) in stems
                like_ours = len(array.shape) > 2 and not array.is_vector
                if alike or (like_ours and roles.may_be_readings(array)):
                    shots.add(branch)
        return shots

    def matching(self, test: Test) -> list[NamedArray]:
        """All vectors and single values that pass, the nearest first."""
        return [array for array in self.near if array.is_vector and test(array)]

    def fits(self, array: NamedArray, or_one: bool = False) -> bool:
        return array.size in self.lengths or array.size in (self.count, 1 if or_one else -1)

    def nearest(self, test: Test, what: str, or_one: bool = False) -> list[NamedArray]:
        """The nearest arrays that pass and have a value for each frame, or with `or_one` for all.

        Times or pressures of another length are refused. What a saved workspace may hold by
        chance is passed over: one value, such as a loop's counter, or a vector `p` or `frame`.
        """
        for _, level in groupby(self.matching(test), self._distance):
            found = list(level)
            if fitting := [array for array in found if self.fits(array, or_one)]:
                return fitting
            for array in found if what in ("t", "pressure") else ():
                by_chance = array.is_attribute or array.size == 1 or array.label in ("p", "P")
                if self.is_own(array) and not (by_chance or array.waveform):
                    raise self.misfit(array, what)
        return []

    def one(self, test: Test, what: str, or_one: bool = False) -> NamedArray | None:
        found = self.nearest(test, what, or_one)
        exact = [array for array in found if array.label == what]
        exact = exact or [array for array in found if array.label.lower().startswith(what)] or found
        if len(names := list(dict.fromkeys(array.label for array in exact))) > 1:
            raise UserError(f"{names[0]!r:.40} and {names[1]!r:.40} both name {what}; remove one")
        self.used.update(exact)
        return exact[0] if exact else None

    def misfit(self, array: NamedArray, what: str) -> UserError:
        return UserError(
            f"{array.name!r:.60} must hold a {what} for each of {self.count} frames, but is "
            f"{array.dtype} of shape {list(array.shape)}; mend or rename it, or give --axes"
        )

    def places(self, array: NamedArray) -> Ints:
        """Where in the array each frame's value stands."""
        if self.first_rows is not None and array.size in self.lengths:
            return self.first_rows
        return np.arange(self.count) if array.size > 1 else np.zeros(self.count, int)

    def values(self, array: NamedArray) -> NDArray[Any]:
        return np.asarray(array.values()[self.places(array)])

    def numbers(self, array: NamedArray, what: str) -> NDArray[Any]:
        values = self.values(array)
        if array.is_numeric:
            return values
        if array.rows is not None:
            raise UserError(f"{array.place(0)}: {values[0]!r:.40} is not a number")
        raise self.misfit(array, what)

    def run(self) -> NDArray[Any] | None:
        if (array := self.one(is_run, "run", or_one=True)) is None:
            return None
        values = self.values(array).tolist()
        texts = {value: as_text(value) for value in set(values)}
        return np.array([texts.get(value, "") for value in values], object)

    def seq(self) -> NDArray[Any] | None:
        array = self.one(is_seq, "seq")
        return None if array is None else self.numbers(array, "seq")


def is_run(array: NamedArray) -> bool:
    return RUN.matches(array.label)


def is_seq(array: NamedArray) -> bool:
    return SEQ.matches(array.label) and (array.is_numeric or not array.is_attribute)


def _prefixes(group: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    return (group[:depth] for depth in range(1, len(group) + 1))
