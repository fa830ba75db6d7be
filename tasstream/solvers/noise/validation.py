"""What can be said of a frame's readings before any field is fitted."""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Flags, Floats, Ints
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import Readings, State

_STUCK_FRAMES = 2  # repeats of the very same readings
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
    frozen: bool  # the whole frame repeats exactly, though it had noise before
    repeats: int  # frames in a row that equal one of the last few


class Validated(NamedTuple):
    readings: Readings
    findings: Findings
    silent: Flags  # [beams]: with no usable reading
    stuck: Flags  # [beams]: repeating themselves while the others change


class ReadingValidator:
    def __init__(self, instrument: Instrument, known: Calibration) -> None:
        self._instrument, self._known = instrument, known
        self._inverse_gain = 1 / known.gain
        self.crossing: Flags = instrument.inside_cm > 0  # other beams say nothing of the region
        self._crossing_weights = self.crossing.astype(float)
        self.beam_count = int(self.crossing.sum())
        # Twice what the pure species could absorb on the longest beam, at any temperature.
        strengths = instrument.lines.strengths(
            np.geomspace(*instrument.settings.solver.temperature_K)
        )
        self._ceiling = 2 * strengths.max(axis=1) * instrument.inside_cm.max()
        self._unstated = np.full(instrument.frame_shape, np.nan)
        self._pressure_atm, self._background = np.nan, self._unstated
        self._last, self._last_change = np.zeros((2, *instrument.frame_shape))
        self._beam_repeats = np.zeros(len(self.crossing), np.int64)
        self._stuck = np.zeros(len(self.crossing), bool)
        self._checksums = np.zeros(_LONGEST_CYCLE)
        self._counts = np.zeros(3)  # frames in a row: with noise, unchanged, and seen before
        self.state: State = {
            "last": self._last,
            "last_change": self._last_change,
            "beam_repeats": self._beam_repeats,
            "stuck": self._stuck,
            "checksums": self._checksums,
            "repeat_counts": self._counts,
        }

    def __call__(self, absorbance: Floats, sd: Floats | None, pressure_atm: float) -> Validated:
        if pressure_atm != self._pressure_atm:
            background = self._instrument.background(pressure_atm) * self._known.air_factor
            self._pressure_atm, self._background = (
                pressure_atm,
                np.ascontiguousarray(background / pressure_atm),
            )
        values, stated, raw = np.empty((3, *absorbance.shape))
        with np.errstate(invalid="ignore"):  # any bits may arrive, signalling NaNs too
            raw[:], stated[:] = absorbance, self._unstated if sd is None else sd
        silent, stuck = np.empty((2, len(self.crossing)), bool)
        usable = _convert(
            raw, self._inverse_gain, self._known.offset, self._background, pressure_atm,
            self._ceiling, self._crossing_weights, values, stated,
        )  # fmt: skip
        repeating = _compare_with_last(
            raw, self.crossing, self._last, self._last_change, self._beam_repeats, self._stuck,
            self._checksums, self._counts, values, silent, stuck,
        )  # fmt: skip
        readings = Readings(values, stated, self._background, pressure_atm)
        return Validated(readings, Findings(*usable, *repeating), silent, stuck)


@kernel
def _convert(
    raw: Floats,
    inverse_gain: Floats,
    offset: Floats,
    background: Floats,
    pressure_atm: float,
    ceiling: Floats,
    crossing: Floats,
    values: Floats,
    sd: Floats,
) -> tuple[int, int, int, bool, bool]:
    """Set `values`, and convert `sd` in place, as `Readings` has them. Returns five `Findings`."""
    features_read = 0
    missing = used = nonzero = 0.0  # sums of floats, which the compiler can vectorise
    has_signal, per_atm = False, 1 / pressure_atm
    for q in range(len(raw)):
        most, signed, size, count = ceiling[q], 0.0, 0.0, 0.0
        for i in range(raw.shape[1]):
            scale = inverse_gain[q, i] * per_atm
            value, spread = (raw[q, i] - offset[q, i]) * scale - background[q, i], sd[q, i] * scale
            present = crossing[i] if (value == value) & (not spread > most) else 0.0
            usable = present if abs(value) < most else 0.0
            missing += crossing[i] - present
            count += usable
            nonzero += usable if raw[q, i] != 0 else 0.0
            signed += value if usable > 0 else 0.0
            size += abs(value) if usable > 0 else 0.0
            values[q, i] = value if usable > 0 else np.nan
            sd[q, i] = spread if (usable > 0) & (spread >= 0) else np.nan
        used += count
        features_read += count > 0
        has_signal |= (signed > 0.6 * size) & (size > 1e-12 * most)
    absurd = len(raw) * crossing.sum() - used - missing
    return int(missing), int(absurd), features_read, has_signal, used > 0 and not nonzero


@kernel
def _compare_with_last(
    raw: Floats,
    crossing: Flags,
    last: Floats,
    last_change: Floats,
    beam_repeats: Ints,
    was_stuck: Flags,
    checksums: Floats,
    counts: Floats,
    values: Floats,
    silent: Flags,
    stuck: Flags,
) -> tuple[int, int, bool, int]:
    """Set `silent` and `stuck`, and take stuck beams out of `values`. Returns the other `Findings`.

    A beam is stuck if it repeats itself exactly while noise stirs nearly all the others. Noise is
    told from a moving flame by readings that keep reversing their direction.
    """
    features, beams = raw.shape
    change, size, count = np.zeros(beams), np.zeros(beams), np.zeros(beams)
    reversals = checksum = 0.0
    for q in range(features):
        for i in range(beams):
            read, before, usable = raw[q, i], last[q, i], values[q, i] == values[q, i]
            value = read if usable else before
            step = value - before
            reversals += 1.0 if step * last_change[q, i] < 0 else 0.0
            change[i] += abs(step)
            size[i] += abs(value)
            count[i] += 1.0 if usable else 0.0
            last[q, i], last_change[q, i] = value, step
    stirred = faint = still = silent_count = stuck_count = 0
    for i in range(beams):
        silent[i] = crossing[i] and count[i] == 0
        silent_count += silent[i]
        same = count[i] > 0 and change[i] == 0 and size[i] > 0
        beam_repeats[i] = beam_repeats[i] + 1 if same else 0
        still += same
        stirred += change[i] > _JITTER * size[i]
        faint += 0 < change[i] <= _JITTER * size[i]
        checksum += size[i] * (beams + i)
    noisy = 3 * still <= stirred and 50 * faint <= stirred
    for i in range(beams):
        repeating = beam_repeats[i] >= _STUCK_FRAMES and still <= stirred
        stuck[i] = was_stuck[i] = repeating and (was_stuck[i] or noisy)
        if stuck[i]:
            stuck_count += 1
            values[:, i] = np.nan

    noisy_frames, same_frames, cycled_frames, seen = counts[0], counts[1], counts[2], False
    same_frames = same_frames + 1 if still and not (stirred or faint) else 0
    if not same_frames:
        noisy_frames = noisy_frames + 1 if reversals > 0.3 * count.sum() else 0
    for k in range(len(checksums) - 1, -1, -1):
        seen |= checksums[k] == checksum
        checksums[k] = checksums[k - 1] if k else checksum
    cycled_frames = cycled_frames + 1 if seen and checksum else 0
    counts[0], counts[1], counts[2] = noisy_frames, same_frames, cycled_frames
    # Among a few readings, a coarse converter may well give the same counts for a while.
    frozen = noisy_frames >= _NOISY_FRAMES and same_frames >= max(
        _STUCK_FRAMES, 60 / max(count.sum(), 1)
    )
    return silent_count, stuck_count, frozen, int(cycled_frames)
