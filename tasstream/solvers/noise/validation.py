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
from tasstream.model.plausibility import absorption_ceiling
from tasstream.solvers.method import Readings, State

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

    inverse_gain: Floats  # [features, beams], of the known calibration
    offset: Floats
    ceiling: Floats  # [features], from `absorption_ceiling`
    crossing: Floats  # [beams]: 1 for a beam that crosses the region; others say nothing of it
    raw: Floats  # this frame, as it came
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
        inverse_gain, offset, raw, last, last_change = aligned_zeros(5, *self._shape, dtype=float)
        inverse_gain[:], offset[:] = 1 / known.gain, known.offset
        arrays = _Arrays(
            inverse_gain=inverse_gain,
            offset=offset,
            ceiling=absorption_ceiling(instrument),
            crossing=self.crossing.astype(float),
            raw=raw,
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
            background = self._instrument.background(pressure_atm) * self._known.air_factor
            self._background = np.ascontiguousarray(background / pressure_atm)
            self._pressure_atm = pressure_atm
        arrays, shape, background = self._arrays, self._shape, self._background
        values, stated = np.empty(shape), self._unstated if sd is None else np.empty(shape)
        self._copy(absorbance, arrays.raw)
        if is_stated := sd is not None:
            self._copy(sd, stated)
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
    """Set `values`, `silent` and `stuck`, and convert a stated `sd`. Returns the `Findings`."""
    missing = _convert(arrays, background, pressure_atm, is_stated, values, sd)
    used, has_signal, all_zero = _survey(arrays, values)
    absurd = int(len(values) * arrays.crossing.sum()) - used - missing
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
        missing, absurd, features_read, has_signal, all_zero, silent_beams, stuck_beams,
        stuck_feature, frozen, repeats,
    )  # fmt: skip


@inner_kernel
def _convert(
    arrays: _Arrays,
    background: Floats,
    pressure_atm: float,
    is_stated: bool,
    values: Floats,
    sd: Floats,
) -> int:
    """To the terms of `Readings`. Returns how many readings are missing."""
    raw, inverse_gain, crossing = arrays.raw, arrays.inverse_gain, arrays.crossing
    features, beams = raw.shape
    missing, per_atm = 0.0, 1 / pressure_atm  # sums of floats, which the compiler can vectorise
    for q in range(features):
        most, row = arrays.ceiling[q], values[q]
        for i in range(beams):
            row[i] = (raw[q, i] - arrays.offset[q, i]) * inverse_gain[q, i] * per_atm
        if is_stated:
            for i in range(beams):
                spread = sd[q, i] * inverse_gain[q, i] * per_atm
                row[i] += np.nan if spread > most else 0.0
                sd[q, i] = spread if spread >= 0 else np.nan
        for i in range(beams):
            value, counts = row[i] - background[q, i], crossing[i]
            missing += 0.0 if value == value else counts
            row[i] = value if (abs(value) < most) & (counts > 0) else np.nan
        if is_stated:
            for i in range(beams):
                sd[q, i] = sd[q, i] if row[i] == row[i] else np.nan
    return int(missing)


@inner_kernel
def _survey(arrays: _Arrays, values: Floats) -> tuple[int, bool, bool]:
    """The count of usable readings, and `has_signal` and `all_zero` of `Findings`."""
    raw, used, raw_size, has_signal = arrays.raw, 0.0, 0.0, False
    for q in range(len(values)):
        signed = size = 0.0
        for i in range(values.shape[1]):
            value, read = values[q, i], abs(raw[q, i])
            used += 1.0 if value == value else 0.0
            raw_size += read if value == value else 0.0
            signed += value if value == value else 0.0
            size += abs(value) if value == value else 0.0
        has_signal |= (signed > 0.6 * size) & (size > 1e-12 * arrays.ceiling[q])
    return int(used), has_signal, used > 0 and raw_size == 0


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
        silent[i] = (arrays.crossing[i] > 0) & (count[i] == 0)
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
