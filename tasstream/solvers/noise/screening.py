"""What can be said of a frame's readings before any field is fitted."""

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Flags, Floats, Ints
from tasstream.model.instrument import Instrument
from tasstream.solvers.operators.spectra import Spectra

_STUCK_FRAMES = 2  # repeats of the very same readings
_JITTER = 1e-4  # a noisy beam changes by more than this between frames


class Screen:
    """After `take`, `values` are at 1 atm, less the background, in `Spectra`'s units."""

    def __init__(self, instrument: Instrument, spectra: Spectra) -> None:
        self._instrument, self._unit = instrument, spectra.unit
        self.crossing: Flags = instrument.inside_cm > 0  # other beams say nothing of the region
        self.beam_count = int(self.crossing.sum())
        # Twice what the pure species could absorb on the longest beam, at any temperature.
        self._ceiling = 2 * spectra.strengths.max(axis=1) * instrument.inside_cm.max()
        self._raw = np.zeros(instrument.frame_shape)
        self.values, self.usable = np.zeros((2, *instrument.frame_shape))  # 0 where not usable
        self.last = np.zeros(instrument.frame_shape)
        self.repeats = np.zeros(len(self.crossing), np.int64)
        self.stuck = np.zeros(len(self.crossing), bool)
        self.silent = np.zeros(len(self.crossing), bool)  # crossing, with no usable reading
        self.unread = np.zeros(len(self.crossing), bool)  # silent or stuck; all, if garbled
        self.state = {"last": self.last, "repeats": self.repeats, "stuck": self.stuck}
        self._sums = np.zeros((3, len(self.crossing)))
        self.missing = self.absurd = self.features_read = self.silent_count = self.stuck_count = 0
        self.has_signal = self.garbled = False

    def take(self, absorbance: Floats, pressure_atm: float) -> None:
        with np.errstate(invalid="ignore"):  # any bits may arrive, signalling NaNs too
            self._raw[:] = absorbance
        background = self._instrument.background(pressure_atm)
        self.missing, self.absurd, self.features_read, self.has_signal = _scale(
            self._raw,
            background,
            self._unit,
            pressure_atm,
            self._ceiling,
            self.crossing,
            self.values,
            self.usable,
        )
        self.silent_count, self.stuck_count = _compare(
            self._raw,
            self.usable,
            self.crossing,
            self.last,
            self._sums,
            self.repeats,
            self.silent,
            self.stuck,
        )
        self.garbled = 4 * self.absurd > self.beam_count * len(self.values)
        np.logical_or(self.crossing if self.garbled else self.silent, self.stuck, out=self.unread)


@kernel
def _scale(
    raw: Floats,
    background: Floats,
    unit: Floats,
    pressure_atm: float,
    ceiling: Floats,
    crossing: Flags,
    values: Floats,
    usable: Floats,
) -> tuple[int, int, int, bool]:
    """Counts missing and absurd readings. Noise alone has a mean near zero in every feature."""
    missing, refused, features_read, has_signal = 0, 0, 0, False
    for q in range(len(raw)):
        scale, most, signed, size = 1 / (unit[q] * pressure_atm), ceiling[q], 0.0, 0.0
        used = 0
        for i in range(raw.shape[1]):
            value = (raw[q, i] - background[q, i]) * scale
            plausible = abs(value) < most
            missing += crossing[i] & (value != value)
            refused += crossing[i] & (not plausible)
            value = value if plausible & crossing[i] else 0.0
            values[q, i], usable[q, i] = value, plausible & crossing[i]
            used += plausible & crossing[i]
            signed, size = signed + value, size + abs(value)
        features_read += used > 0
        has_signal |= (signed > 0.6 * size) & (size > 1e-12 * most)
    return missing, refused - missing, features_read, has_signal


@kernel
def _compare(
    raw: Floats,
    usable: Floats,
    crossing: Flags,
    last: Floats,
    sums: Floats,
    repeats: Ints,
    silent: Flags,
    stuck: Flags,
) -> tuple[int, int]:
    """A beam is stuck if it repeats itself exactly while noise stirs nearly all the others."""
    change, size, count = sums[0], sums[1], sums[2]
    for i in range(len(crossing)):
        change[i] = size[i] = count[i] = 0
    for q in range(len(raw)):
        for i in range(len(crossing)):
            value = raw[q, i] if usable[q, i] else last[q, i]
            change[i] += abs(value - last[q, i])
            size[i] += abs(value)
            count[i] += usable[q, i]
            last[q, i] = value
    stirred = faint = still = silent_count = stuck_count = 0
    for i in range(len(crossing)):
        silent[i] = crossing[i] and count[i] == 0
        silent_count += silent[i]
        same = count[i] > 0 and change[i] == 0 and size[i] > 0
        repeats[i] = repeats[i] + 1 if same else 0
        still += same
        stirred += change[i] > _JITTER * size[i]
        faint += 0 < change[i] <= _JITTER * size[i]
    noisy = 3 * still <= stirred and 50 * faint <= stirred
    for i in range(len(crossing)):
        stuck[i] = repeats[i] >= _STUCK_FRAMES and (stuck[i] or noisy) and still <= stirred
        stuck_count += stuck[i]
    return silent_count, stuck_count
