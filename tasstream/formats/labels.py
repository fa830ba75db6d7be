"""Which feature and beam a column or channel holds, judged by its name."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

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
_MICROMETRES = re.compile(r"(?<![\d.])(\d)[.,p](\d{2,})(?![\deE])")
_SPECTRAL = [  # within a longer name, where _ may be a decimal mark or may part two numbers
    re.compile(rf"(?<![\d.])(?:\d{{3,6}}(?:[{marks}]\d+)?(?!\d)|\d[{marks}]\d{{2,}}(?= ?[uµ]m))")
    for marks in ("._,p", ".,p")
]
_NEAR_CM = 0.051  # two spellings of one wavenumber, one of them rounded to a decimal
_NEAR_NM = 0.012
_AIR_INDEX = 1.000273  # in the near infrared; wavelengths are given in vacuum or in air

T = TypeVar("T")


class Places(NamedTuple):
    """For each label, its feature (-1 if it is no reading of the instrument's) and its beam."""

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


def are_counters(labels: Iterable[str]) -> bool:
    """Whether all are small numbers or single letters, which any array may hold by chance."""
    return all(len(label) < 2 or (label.isdecimal() and len(label) < 3) for label in labels)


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


def match_features(
    labels: Sequence[str], features: Sequence[str] | None, wavenumbers: Sequence[float] = ()
) -> dict[str, int]:
    """The labels that name a feature, or its wavenumber or wavelength, and that feature's place."""
    labels = list(dict.fromkeys(labels))
    named = [
        _named(feature, wavenumbers[i] if wavenumbers else None, labels)
        for i, feature in enumerate(features or ())
    ]
    return {label: i for i, label in enumerate(named) if label is not None}


def place_features(
    labels: Sequence[str],
    count: int | None,
    features: Sequence[str] | None,
    wavenumbers: Sequence[float] = (),
) -> dict[str, int]:
    """Each distinct label's place in the stream: by name, else by number, else as they come."""
    labels = list(dict.fromkeys(labels))
    found = match_features(labels, features, wavenumbers)
    if features and len(found) == len(features):
        return dict.fromkeys(labels, -1) | found
    numbers = [beam_number(label.strip(" _-/:()[],")) for label in labels]
    counted = sorted(-1 if number is None else number for number in numbers) in (
        list(range(len(labels))),
        list(range(1, len(labels) + 1)),
    )
    spectral = all(map(_wavenumber, [*labels, *(features or [""])]))
    if features and len(found) == len(labels):
        absent = ", ".join(repr(name) for i, name in enumerate(features) if i not in found.values())
        raise UserError(
            f"holds {len(found)} of the instrument's {len(features)} features, and not {absent}; "
            "if each has a file of its own, give the folder that holds them"
        )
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


def _written(label: str) -> tuple[float, float] | None:
    """The wavenumber or wavelength in a label, and the size of its last digit; µm become nm."""
    if re.fullmatch(r"\d[.,]\d+[eE]\+?0{0,2}[2-5]", label):
        return float(label.replace(",", ".")), 0.0
    if re.fullmatch(r"\d\.\d+[eE]-0?[67]", label):  # in metres
        return float(label) * 1e9, 0.0
    for pattern, scale in (_WAVENUMBER, 1), (_MICROMETRES, 1000):
        if found := pattern.search(label):
            decimals = (found[2] or "")[:12]
            return scale * float(f"{found[1]}.{decimals}"), scale * 0.1 ** len(decimals)
    return None


def _wavenumber(label: str) -> float | None:
    return written[0] if (written := _written(label)) else None


def _named(feature: str, wavenumber: float | None, labels: Sequence[str]) -> str | None:
    """The one label that is this feature's, by the strictest test that any label passes."""
    own = [value for value in (_wavenumber(feature), wavenumber) if value]
    in_nm = [1e7 / value / index for value in own for index in (1, _AIR_INDEX)]
    word = re.compile(rf"(?<![^\W_]){re.escape(feature)}(?![^\W_])", re.IGNORECASE)

    def near(label: str, values: list[float], gap: float, digits: float = 0) -> bool:
        number, digit = _written(label) or (-1e9, 0)
        return any(abs(number - value) <= max(gap, digits * digit) for value in values)

    tests: list[Callable[[str], object]] = [
        lambda label: label == feature,
        lambda label: spelling(label) == spelling(feature) != "",
        word.search,
        lambda label: near(label, own, 0),
        lambda label: near(label, own, _NEAR_CM),
        lambda label: near(label, own, 0, 0.999),  # rounded or cut off, as 7185 is
        lambda label: near(label, in_nm, _NEAR_NM, 0.999),
    ]
    for test in tests:
        if matching := list(filter(test, labels)):
            return matching[0] if len(matching) == 1 else None
    return None


def place_beams(labels: Sequence[str], count: int | None) -> Ints:
    """Each label's beam: by its number, or as they come where they have no numbers.

    Where they have numbers, some of the `count` beams may be absent.
    """
    digits = [re.findall(r"\d{1,9}", label) for label in labels]
    varying = [part for part in zip(*digits, strict=False) if len(set(part)) > 1]
    numbers: list[int] = []
    if len(set(map(len, digits))) == len(varying) == 1:
        numbers = list(map(int, varying[0]))
    elif not digits[0] and all(len(found) == 1 for found in digits[1:]):  # Untitled, Untitled 1
        numbers = [0, *(int(found[0]) for found in digits[1:])]
    if len(set(numbers)) == len(labels):
        span = max(numbers) + 1 - min(numbers)
        if span == (count or len(labels)):
            return np.asarray(np.array(numbers) - min(numbers))
        if count and count / 2 < len(labels) < count:
            return np.asarray(np.array(numbers) - first_beam(min(numbers), max(numbers), count))
    if count not in (None, len(labels)):
        raise UserError(f"there are {len(labels)} columns of readings, but {count} beams")
    return np.arange(len(labels))


def stem(label: str) -> str:
    """What is left of a name without its numbers, which a numbered series shares."""
    return re.sub(r"\d", "", spelling(label))


def try_series(labels: Sequence[str], attempt: Callable[[list[int]], T]) -> T:
    """What `attempt` makes of the most labels that it accepts, given their indices.

    Beside a numbered series, such as `ch1` to `ch32`, lone names are always left out. Then the
    shortest series go, one after the other.
    """
    series: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        series.setdefault(stem(label), []).append(index)
    ranked = sorted(series, key=lambda name: (-len(series[name]), len(name)))
    if len(series[ranked[0]]) < 3:
        return attempt(list(range(len(labels))))
    ranked = [name for name in ranked if len(series[name]) > 1]
    errors = []
    for keep in range(len(ranked), 0, -1)[:8]:
        last, following = ranked[keep - 1], ranked[keep : keep + 1]
        if any(len(series[name]) == len(series[last]) and last not in name for name in following):
            continue  # nothing says which of the two is meant
        try:
            return attempt(sorted(index for name in ranked[:keep] for index in series[name]))
        except UserError as error:
            errors.append(error)
    raise errors[0]


def place_readings(
    labels: Sequence[str],
    shape: tuple[int, int] | None,
    features: Sequence[str] | None,
    axes: Axes | None,
    wavenumbers: Sequence[float] = (),
) -> Places:
    """Where each reading of a flattened frame belongs.

    Labels such as `7185.60_b3`, `PD4_1392nm` or `f0 beam 3` say so themselves. Others follow
    `axes`, or else run through all beams of one feature before the next.
    """

    def spread(kept: Sequence[int], places: Places) -> Places:
        feature, beam = np.full(len(labels), -1), np.zeros(len(labels), int)
        feature[kept], beam[kept] = places.features, places.beams
        return Places(feature, beam, places.shape)

    if shape and features:
        for named in _split_at_features(labels, features, wavenumbers):
            places = place_features(
                [name for name, _ in named.values()], shape[0], features, wavenumbers
            )
            rests = {
                i: (places[name], rest) for i, (name, rest) in named.items() if places[name] >= 0
            }
            return spread(list(rests), _place_rests(list(rests.values()), shape))

    def attempt(kept: list[int]) -> Places:
        some = [labels[index] for index in kept]
        return spread(kept, _place_numbered(some, shape, features, axes, wavenumbers))

    return try_series(labels, attempt)


def _split_at_features(
    labels: Sequence[str], features: Sequence[str], wavenumbers: Sequence[float]
) -> Iterator[dict[int, tuple[str, str]]]:
    """Ways to cut labels into a feature's name and the rest, where the instrument's are named."""
    patterns = list(_SPECTRAL)
    if not any(name.isdigit() and len(name) < 3 for name in features):
        choices = "|".join(map(re.escape, sorted(features, key=len, reverse=True)))
        patterns.insert(0, re.compile(rf"(?<![^\W_])(?:{choices})(?![^\W_])", re.IGNORECASE))
    partial = []
    for pattern in patterns:
        found = [list(pattern.finditer(label)) for label in labels]
        words = {match[0] for matches in found for match in matches}
        own = match_features(sorted(words), features, wavenumbers)
        named = {}
        for index, matches in enumerate(found):
            if match := next((m for m in matches if m[0] in own), matches[0] if matches else None):
                rest = f"{match.string[: match.start()]} {match.string[match.end() :]}"
                named[index] = match[0], rest.strip(_JOINTS)
        rests = {rest for name, rest in named.values() if name in own}
        if len(rests) > 1 and sum(name in own for name, _ in named.values()) > len(own):
            if len(own) == len(features):
                yield named
            partial.append(named)
    yield from reversed(partial)


def _place_rests(pairs: list[tuple[int, str]], shape: tuple[int, int]) -> Places:
    """From each label's feature, and the rest of it, which names the beam."""

    def place(rests: list[str]) -> dict[str, int]:
        def attempt(kept: list[int]) -> dict[str, int]:
            some = [rests[index] for index in kept]
            return dict(zip(some, place_beams(some, shape[1]).tolist(), strict=True))

        return try_series(rests, attempt)

    if len(set(pairs)) < len(pairs):
        raise UserError("two columns name the same feature and beam; remove one")
    rests = list(dict.fromkeys(rest for _, rest in pairs))
    if 4 * len(rests) < 3 * len(pairs):
        beams = [place(rests)] * shape[0]
    else:  # each feature has channels of its own
        beams = [place([rest for own, rest in pairs if own == i]) for i in range(shape[0])]
    return Places(
        np.array([feature if rest in beams[feature] else -1 for feature, rest in pairs]),
        np.array([beams[feature].get(rest, 0) for feature, rest in pairs]),
        shape,
    )


def _place_numbered(
    labels: Sequence[str],
    shape: tuple[int, int] | None,
    features: Sequence[str] | None,
    axes: Axes | None,
    wavenumbers: Sequence[float],
) -> Places:
    """Labels that do not name the instrument's features."""
    if parts := _split_repeats(labels, shape) or _split_labels(labels, shape, axes):
        names, numbers = parts
        places = place_features(names, shape and shape[0], features, wavenumbers)
        base = first_beam(min(numbers), max(numbers), shape and shape[1])
        size = max(places.values()) + 1, shape[1] if shape else max(numbers) + 1 - base
        return Places(np.array([places[name] for name in names]), np.array(numbers) - base, size)
    if shape is None:
        raise UserError("the names do not tell features from beams; give --instrument")
    count = shape[0] * shape[1]
    try:
        order = place_beams(labels, count)
    except UserError:
        order = np.arange(0)
    if not len(order) or (shape[0] > 1 and np.ptp(order) + 1 < count):  # then all might be shifted
        raise UserError(
            f"a frame has {len(labels)} readings, but the instrument has {shape[0]} features × "
            f"{shape[1]} beams = {count}; is it the right one? Name columns of readings as in "
            "7185.60_b0, or choose them with --variable"
        )
    feature, beam = np.unravel_index(order, shape, "F" if beams_first(axes) else "C")
    return Places(feature, beam, shape)


def _split_repeats(
    labels: Sequence[str], shape: tuple[int, int] | None
) -> tuple[list[str], list[int]] | None:
    """Where each beam's name comes once for each feature, or each feature's for each beam."""
    seen: Counter[str] = Counter()
    turns = []
    for label in labels:
        turns.append(seen[label])
        seen[label] += 1
    if shape is None or len(labels) != shape[0] * shape[1] or not 1 < len(seen) < len(labels):
        return None
    if set(seen.values()) == {shape[0]} and not all(map(_wavenumber, seen)):
        return list(map(str, turns)), _count_beams(list(labels))
    return (list(labels), turns) if set(seen.values()) == {shape[1]} else None


def warn_of_unused(path: Path, labels: Sequence[str]) -> None:
    if labels:
        some = ", ".join(f"{label!r:.30}" for label in labels[:6]) + " …" * (len(labels) > 6)
        log.warning("%s: left out, as no feature of the instrument: %s", path, some)


def warn_of_gaps(path: Path, labels: Sequence[str], places: Places) -> None:
    """For programs that call `place_readings`: of unused columns, and of readings with none."""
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


def _count_beams(labels: list[str]) -> list[int]:
    order = list(dict.fromkeys(labels))
    beams = dict(zip(order, place_beams(order, None).tolist(), strict=True))
    return [beams[label] for label in labels]
