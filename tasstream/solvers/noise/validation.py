"""What can be said of a frame's readings before any field is fitted."""

from typing import Any, NamedTuple

import numpy as np

from tasstream.jit.compiling import bind, inner_kernel, short_kernel
from tasstream.jit.padded_grid import Float32Array, aligned_zeros
from tasstream.jit.records import Record, make_record
from tasstream.jit.references import by_reference
from tasstream.model.arrays import Flags, Floats, Ints
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import Readings, State
from tasstream.solvers.noise.screening import Screen, background_of, make_screen, screen_readings

_FLOAT32 = np.dtype(np.float32)
_STUCK_FRAMES = 2  # repeats of the very same readings
_STUCK_FEATURE_FRAMES = 10  # more, since lasers that take turns hold their readings meanwhile
_FEWEST_TO_REPEAT = 8  # readings of a feature, for their repeats to be no chance
_JITTER = 1e-4  # a noisy beam changes by more than this between frames
_NOISY_FRAMES = 4  # in a row, that show an instrument to have noise
_LONGEST_CYCLE = 8  # frames, of a buffer that is seen to be sent again and again


class Findings(NamedTuple):
    """Counts of readings, unless the name says otherwise. Only beams in the region count."""

    missing: int
    absurd: int  # more than any gas could absorb
    garbled: bool
    features_read: int
    has_signal: bool  # noise alone has a mean near zero in every feature
    all_zero: bool
    silent_beams: int
    stuck_beams: int
    stuck_feature: int  # one that repeats itself while the others change, or -1
    frozen: bool  # the whole frame repeats exactly, though it had noise before
    repeats: int  # frames in a row that equal one of the last few


class Validated(NamedTuple):
    readings: Readings
    findings: Findings
    silent: Flags  # [beams]: with no usable reading
    stuck: Flags  # [beams]: repeating themselves while the others change


class _Arrays(NamedTuple):
    """What the kernels know of the instrument, and keep from frame to frame."""

    screen: Screen
    raw: Floats  # this frame, as it came
    raw_sd: Floats
    last: Floats  # each reading's last usable value,
    last_change: Floats  # and its step before that
    beam_repeats: Ints
    feature_repeats: Ints
    feature_limits: Ints  # the repeats that a feature has shown to be its habit, twice over
    watches_features: bool  # not where the readings are the means that a traverse holds
    was_stuck: Flags  # [beams]
    checksums: Floats  # of the last frames
    streaks: Record  # frames in a row that were: noisy, the same as the last, and seen before
    change: Floats  # scratch, [beams]: summed over the features,
    size: Floats
    readings: Floats  # that are usable
    feature_change: Floats  # and [features], summed over the beams


class ReadingValidator:
    def __init__(self, instrument: Instrument, known: Calibration) -> None:
        self._instrument, self._known = instrument, known
        features, beams = self._shape = instrument.frame_shape
        self.crossing: Flags = instrument.inside_cm > 0
        self.beam_count = int(self.crossing.sum())
        raw, raw_sd, last, last_change = aligned_zeros(4, *self._shape, dtype=float)
        arrays = _Arrays(
            screen=make_screen(instrument, known),
            raw=raw,
            raw_sd=raw_sd,
            last=last,
            last_change=last_change,
            beam_repeats=np.zeros(beams, np.int64),
            feature_repeats=np.zeros(features, np.int64),
            feature_limits=np.zeros(features, np.int64),
            watches_features=not instrument.settings.beams.traversed,
            was_stuck=np.zeros(beams, bool),
            checksums=np.zeros(_LONGEST_CYCLE),
            streaks=make_record("noisy", "same", "seen_before"),
            change=np.zeros(beams),
            size=np.zeros(beams),
            readings=np.zeros(beams),
            feature_change=np.zeros(features),
        )
        self._arrays = by_reference(arrays)
        self._unstated = np.full(self._shape, np.nan)
        self._pressure_atm, self._background = np.nan, self._unstated
        grid, flags = self._unstated, self.crossing
        self._validate = bind(_validate, self._arrays, grid, 1.0, True, grid, grid, flags, flags)
        self._widen = bind(_widen, grid.astype(np.float32), grid)
        kept = (
            "last",
            "last_change",
            "beam_repeats",
            "feature_repeats",
            "feature_limits",
            "was_stuck",
            "checksums",
        )
        self.state: State = {name: getattr(arrays, name) for name in kept}
        self.state["streaks"] = arrays.streaks.view(np.float64)

    def __call__(self, absorbance: Floats, sd: Floats | None, pressure_atm: float) -> Validated:
        if pressure_atm != self._pressure_atm:
            self._background = background_of(self._instrument, self._known, pressure_atm)
            self._pressure_atm = pressure_atm
        arrays, shape, background = self._arrays, self._shape, self._background
        values, stated = np.empty(shape), self._unstated if sd is None else np.empty(shape)
        self._copy(absorbance, arrays.raw)
        if is_stated := sd is not None:
            self._copy(sd, arrays.raw_sd)
        silent, stuck = np.empty(shape[1], bool), np.empty(shape[1], bool)
        found = self._validate(
            arrays, background, float(pressure_atm), is_stated, values, stated, silent, stuck
        )
        readings = Readings(values, stated, background, pressure_atm)
        return Validated(readings, Findings(*found), silent, stuck)

    def _copy(self, source: Floats, target: Floats) -> None:
        if source.dtype == _FLOAT32 and (flags := source.flags).c_contiguous and flags.aligned:
            self._widen(source, target)  # NumPy would hand the interpreter lock over
        else:
            with np.errstate(invalid="ignore"):  # any bits may arrive, signalling NaNs too
                target[:] = source


@short_kernel
def _widen(source: Float32Array, target: Floats) -> None:
    for q in range(len(source)):
        for i in range(source.shape[1]):
            target[q, i] = source[q, i]


@short_kernel
def _validate(
    arrays: _Arrays,
    background: Floats,
    pressure_atm: float,
    is_stated: bool,
    values: Floats,
    sd: Floats,
    silent: Flags,
    stuck: Flags,
) -> tuple[Any, ...]:
    """Set `values`, `silent` and `stuck`, and `sd` if it is stated. Returns the `Findings`."""
    raw_sd = arrays.raw_sd[: len(sd) * is_stated]
    missing, absurd, used, garbled, all_zero = screen_readings(
        arrays.screen, arrays.raw, raw_sd, background, pressure_atm, values, sd
    )
    has_signal = _has_signal(values, arrays.screen.ceiling)
    reversals = _compare_with_last(arrays, values)
    same, silent_beams, stuck_beams = _find_stuck_beams(arrays, silent, stuck)
    frozen, repeats = _follow_streaks(arrays, same, reversals > 0.3 * used, used)
    stuck_feature = _find_stuck_feature(arrays, values, reversals > 0.15 * used)
    features_read = 0
    for q in range(len(values)):
        if stuck_beams or _is_stuck(arrays, q):
            for i in range(len(stuck)):
                if stuck[i] or _is_stuck(arrays, q):
                    values[q, i] = np.nan
        for value in values[q]:
            if value == value:
                features_read += 1
                break
    return (
        missing, absurd, garbled, features_read, has_signal, all_zero, silent_beams, stuck_beams,
        stuck_feature, frozen, repeats,
    )  # fmt: skip


@inner_kernel
def _has_signal(values: Floats, ceiling: Floats) -> bool:
    found = False
    for q in range(len(values)):
        signed = size = 0.0
        for i in range(values.shape[1]):
            value = values[q, i]
            signed += value if value == value else 0.0
            size += abs(value) if value == value else 0.0
        found |= (signed > 0.6 * size) & (size > 1e-12 * ceiling[q])
    return found


@inner_kernel
def _compare_with_last(arrays: _Arrays, values: Floats) -> float:
    """Fill the scratch sums. Returns how many readings reversed their direction."""
    raw, last, last_change = arrays.raw, arrays.last, arrays.last_change
    change, size, count = arrays.change, arrays.size, arrays.readings
    features, beams = raw.shape
    reversals = 0.0
    for i in range(beams):
        change[i] = size[i] = count[i] = 0
    for q in range(features):
        moved = 0.0
        for i in range(beams):
            read, before = raw[q, i], last[q, i]
            value = read if values[q, i] == values[q, i] else before
            reversals += 1.0 if (value - before) * last_change[q, i] < 0 else 0.0
            moved += abs(value - before)
            last[q, i], last_change[q, i] = value, value - before
        for i in range(beams):
            change[i] += abs(last_change[q, i])
            size[i] += abs(last[q, i])
            count[i] += 1.0 if values[q, i] == values[q, i] else 0.0
        arrays.feature_change[q] = moved
    return reversals


@inner_kernel
def _find_stuck_beams(arrays: _Arrays, silent: Flags, stuck: Flags) -> tuple[bool, int, int]:
    """A beam is stuck if it repeats itself exactly while noise stirs nearly all the others.

    Returns whether no reading has changed, and the two counts of beams.
    """
    change, size, count, repeats = arrays.change, arrays.size, arrays.readings, arrays.beam_repeats
    stirred = faint = still = silent_count = stuck_count = 0
    for i in range(len(stuck)):
        silent[i] = (arrays.screen.crossing[i] > 0) & (count[i] == 0)
        silent_count += silent[i]
        same = (count[i] > 0) & (change[i] == 0) & (size[i] > 0)
        repeats[i] = repeats[i] + 1 if same else 0
        still += same
        stirred += change[i] > _JITTER * size[i]
        faint += (change[i] > 0) & (change[i] <= _JITTER * size[i])
    noisy = stirred > 0 and 3 * still <= stirred and 50 * faint <= stirred
    for i in range(len(stuck)):
        repeating = (repeats[i] >= _STUCK_FRAMES) & (still <= stirred)
        stuck[i] = arrays.was_stuck[i] = repeating & (arrays.was_stuck[i] | noisy)
        stuck_count += stuck[i]
    return still > 0 and not (stirred or faint), silent_count, stuck_count


@inner_kernel
def _find_stuck_feature(arrays: _Arrays, values: Floats, others_are_noisy: bool) -> int:
    """One whose readings all repeat exactly while noise stirs the others, or -1.

    Among a few readings, a coarse converter may well give the same counts for a while.
    """
    repeats, found = arrays.feature_repeats, -1
    for q in range(len(repeats) * arrays.watches_features):
        if arrays.feature_change[q]:
            arrays.feature_limits[q], repeats[q] = 2 * repeats[q], 0
        elif others_are_noisy:
            read = 0
            for i in range(values.shape[1]):
                read += values[q, i] == values[q, i] and arrays.raw[q, i] != 0
            repeats[q] = repeats[q] + 1 if read >= _FEWEST_TO_REPEAT else 0
        found = q if _is_stuck(arrays, q) else found
    return found


@inner_kernel
def _is_stuck(arrays: _Arrays, feature: int) -> bool:
    limit = max(arrays.feature_limits[feature], _STUCK_FEATURE_FRAMES)
    return bool(arrays.feature_repeats[feature] >= limit)


@inner_kernel
def _follow_streaks(arrays: _Arrays, same: bool, reversing: bool, used: int) -> tuple[bool, int]:
    """`frozen` and `repeats` of `Findings`.

    Noise is told from a moving flame by readings that keep reversing their direction.
    """
    now, checksums, size = arrays.streaks[0], arrays.checksums, arrays.size
    now.same = now.same + 1 if same else 0
    if not same:
        now.noisy = now.noisy + 1 if reversing else 0
    checksum, seen = 0.0, False
    for i in range(len(size)):
        checksum += size[i] * (len(size) + i)
    for k in range(len(checksums) - 1, -1, -1):
        seen |= checksums[k] == checksum
        checksums[k] = checksums[k - 1] if k else checksum
    now.seen_before = now.seen_before + 1 if seen and checksum else 0
    enough = max(_STUCK_FRAMES, 60 / max(used, 1))
    return now.noisy >= _NOISY_FRAMES and now.same >= enough, int(now.seen_before)
