"""Which feature and beam a column or channel holds, judged by its name."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tasstream.errors import UserError
from tasstream.formats.columns import spelling
from tasstream.formats.readings import Axes, log
from tasstream.model.arrays import Ints

_BEAM = re.compile(
    r"(?<![a-z])(?:beam|b|path|los|ray|channel|ch)[ _#:=-]*(\d{1,9})(?!\d)", re.IGNORECASE
)
_FEATURE = re.compile(r"(\d{3,6}\.\d+|(?<![a-z])(?:feature|line|f)[ _#:=-]*\d{1,2}(?!\d))", re.I)
_JOINTS = " _-/:"
_LAST_NUMBER = re.compile(r"(?<![\d.])(\d{1,9})\W*$")
_WAVENUMBER = re.compile(r"(?<![\d.])(\d{3,6})(?:[._,p](\d+))?(?!\d)")
_NEAR_CM = 0.051  # two spellings of one wavenumber, one of them rounded to a decimal


class Places(NamedTuple):
    """For each label, its feature (-1 for one that the instrument does not use) and its beam."""

    features: Ints
    beams: Ints
    shape: tuple[int, int]


def beam_number(label: str) -> int | None:
    """The number in `7`, `7.0` or `Beam 7`."""
    if re.fullmatch(r"\d{1,9}(?:[.,]\d*)?(?:[eE]\+?\d{1,2})?", label):
        number = float(label.replace(",", "."))
        return int(number) if number.is_integer() and number < 1e9 else None
    found = re.fullmatch(r"[^\d-]*(?:(?<=\w)-)?(\d{1,9})", label)
    return int(found[1]) if found else None


def first_beam(lowest: int, highest: int, count: int | None) -> int:
    """Whether beams are counted from 0 or from 1."""
    fitting = [base for base in (0, 1) if base <= lowest and highest < base + (count or 2**31)]
    if len(fitting) == 1 or (count is None and lowest == 1):
        return fitting[-1]
    raise UserError(
        f"beams are numbered {lowest} to {highest}"
        + (f", and the instrument has {count}" if count else "")
        + "; number all of them from 0 or from 1, with NaN for those that have no reading"
    )


def place_features(
    labels: Sequence[str], count: int | None, features: Sequence[str] | None
) -> dict[str, int]:
    """Each distinct label's place in the stream: by name, else by number, else as they come."""
    labels = list(dict.fromkeys(labels))
    named = {feature: _named(feature, labels) for feature in features or ()}
    found = {label: i for i, label in enumerate(named.values()) if label is not None}
    if features and len(found) == len(features):
        return dict.fromkeys(labels, -1) | found
    numbers = [beam_number(label.strip(" _-/:()[],")) for label in labels]
    counted = sorted(-1 if number is None else number for number in numbers) in (
        list(range(len(labels))),
        list(range(1, len(labels) + 1)),
    )
    spectral = all(map(_wavenumber, [*labels, *(features or [""])]))
    if ((found or spectral) and not counted) or count not in (None, len(labels)):
        wanted = ", ".join(map(repr, features)) if features else count
        present = ", ".join(f"{label!r:.30}" for label in labels[:12])
        raise UserError(
            f"the features {present} are not the instrument's ({wanted}); give them its names"
        )
    if counted:
        if found:  # as with 0, 1, 2 in the file and 1, 2, 3 in the instrument
            raise UserError("the features are numbered otherwise than the instrument names them")
        labels.sort(key=dict(zip(labels, (n or 0 for n in numbers), strict=True)).__getitem__)
    return {label: i for i, label in enumerate(labels)}


def _wavenumber(label: str) -> float | None:
    if re.fullmatch(r"\d[.,]\d+[eE]\+?0{0,2}[2-5]", label):
        return float(label.replace(",", "."))
    found = _WAVENUMBER.search(label)
    return float(f"{found[1]}.{found[2] or 0}") if found else None


def _named(feature: str, labels: Sequence[str]) -> str | None:
    """The one label that is this feature's, by the strictest test that any label passes."""
    own = _wavenumber(feature)
    word = re.compile(rf"(?<![^\W_]){re.escape(feature)}(?![^\W_])", re.IGNORECASE)
    gaps = {label: abs((_wavenumber(label) or -1e9) - (own or 1e9)) for label in labels}
    for matching in (
        [label for label in labels if label == feature],
        [label for label in labels if spelling(label) == spelling(feature) != ""],
        [label for label in labels if word.search(label)],
        [label for label in labels if gaps[label] == 0],
        [label for label in labels if gaps[label] < _NEAR_CM],
    ):
        if matching:
            return matching[0] if len(matching) == 1 else None
    return None


def place_beams(labels: Sequence[str], count: int | None) -> Ints:
    """Each label's beam: by its number, or as they come where they have no numbers."""
    if count not in (None, len(labels)):
        raise UserError(f"there are {len(labels)} columns of readings, but {count} beams")
    numbers = [-1 if (n := beam_number(label)) is None else n for label in labels]
    if sorted(numbers) == list(range(min(numbers), min(numbers) + len(labels))):
        return np.array(numbers) - min(numbers)
    return np.arange(len(labels))


def place_readings(
    labels: Sequence[str],
    shape: tuple[int, int] | None,
    features: Sequence[str] | None,
    axes: Axes | None,
) -> Places:
    """Where each reading of a flattened frame belongs.

    Labels such as `7185.60_b3` or `f0 beam 3` say so themselves. Others follow `axes`, or else
    run through all beams of one feature before the next.
    """
    parts = _split_at_names(labels, features) or _split_labels(labels, shape, axes)
    if parts is not None:
        names, numbers = parts
        places = place_features(names, shape and shape[0], features)
        base = first_beam(min(numbers), max(numbers), shape and shape[1])
        size = max(places.values()) + 1, shape[1] if shape else max(numbers) + 1 - base
        return Places(np.array([places[name] for name in names]), np.array(numbers) - base, size)
    if shape is None:
        raise UserError("the names do not tell features from beams; give --instrument")
    if len(labels) != shape[0] * shape[1]:
        raise UserError(
            f"a frame has {len(labels)} readings, but the instrument has {shape[0]} features × "
            f"{shape[1]} beams = {shape[0] * shape[1]}; any other column must be named run, seq, "
            "t, pressure_atm, beam or feature"
        )
    order = place_beams(labels, None)
    feature, beam = np.unravel_index(order, shape, "F" if beams_first(axes) else "C")
    return Places(feature, beam, shape)


def warn_of_unused(path: Path, labels: Sequence[str]) -> None:
    if labels:
        some = ", ".join(f"{label!r:.30}" for label in labels[:6]) + " …" * (len(labels) > 6)
        log.warning("%s: left out, as no feature of the instrument: %s", path, some)


def warn_of_gaps(path: Path, labels: Sequence[str], places: Places) -> None:
    """Of columns that are not used, and of readings that have no column."""
    used = places.features >= 0
    warn_of_unused(path, [labels[i] for i in np.flatnonzero(~used).tolist()])
    if missing := places.shape[0] * places.shape[1] - used.sum():
        log.warning("%s: has no column for %d of a frame's readings; they are NaN", path, missing)


def beams_first(axes: Axes | None) -> bool:
    return axes is not None and axes.index("beams") < axes.index("features")


def _split_labels(
    labels: Sequence[str], shape: tuple[int, int] | None, axes: Axes | None
) -> tuple[list[str], list[int]] | None:
    """Each label as a feature's label and a beam's number, if they are such pairs."""
    for pattern in (_BEAM, _FEATURE, _LAST_NUMBER):
        found = [match for label in labels if (match := pattern.search(label))]
        rests = [(m.string[: m.start()] + m.string[m.end() :]).strip(_JOINTS) for m in found]
        parts = [match[1] for match in found]
        if len(found) < len(labels) or not 1 < len(set(parts)) < len(labels) > len(set(rests)) > 1:
            continue
        if len(set(zip(rests, parts, strict=True))) < len(labels):
            raise UserError("two columns name the same feature and beam; remove one")
        turned = (len(set(parts)), len(set(rests))) == shape and shape[0] != shape[1]
        if pattern is _FEATURE or (pattern is _LAST_NUMBER and (turned or beams_first(axes))):
            return parts, _count_beams(rests)
        return rests, list(map(int, parts))
    return None


def _split_at_names(
    labels: Sequence[str], features: Sequence[str] | None
) -> tuple[list[str], list[int]] | None:
    """The same for labels that hold the features' own names, such as `north 7185.60`."""
    if not features or any(name.isdigit() and len(name) < 3 for name in features):
        return None
    choices = "|".join(map(re.escape, sorted(features, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![^\W_])(?:{choices})(?![^\W_])")
    found = [match for label in labels if (match := pattern.search(label))]
    names = [match[0] for match in found]
    rests = [pattern.sub("", label, 1).strip(_JOINTS) for label in labels]
    if len(found) < len(labels) or len(set(zip(names, rests, strict=True))) < len(labels):
        return None
    return (names, _count_beams(rests)) if len(set(rests)) < len(rests) else None


def _count_beams(labels: list[str]) -> list[int]:
    order = list(dict.fromkeys(labels))
    beams = dict(zip(order, place_beams(order, None).tolist(), strict=True))
    return [beams[label] for label in labels]
