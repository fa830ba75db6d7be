"""Which readings of one frame are usable, and whether the frame is worthless as a whole."""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.padded_grid import aligned_zeros
from tasstream.model.arrays import Floats
from tasstream.model.beams import moved_left
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument

_GARBLED_SHARE = 0.25  # of a frame's readings; with more absurd ones, the rest are worthless too


class Screen(NamedTuple):
    inverse_gain: Floats  # [features, beams], of the known calibration
    offset: Floats
    # [features], cm⁻¹ at 1 atm: twice what the pure species could absorb, at any temperature
    ceiling: Floats
    crossing: Floats  # [beams]: 1 for a beam that crosses the region; others say nothing of it


class Screened(NamedTuple):
    """Counts of readings, of the beams that cross the region."""

    missing: int
    absurd: int  # more than any gas could absorb
    usable: int
    garbled: bool
    all_zero: bool  # the usable ones, as they came


def as_calibrated(instrument: Instrument) -> tuple[Instrument, Calibration]:
    """The instrument with its beams where they are known to run, and its known calibration."""
    known = Calibration.of(instrument.settings.calibration.known, instrument.frame_shape)
    if known.beam_shift_cm.any():
        segments = moved_left(instrument.beams, np.column_stack([known.beam_shift_cm] * 2))
        traversed = instrument.settings.beams.traversed
        instrument = instrument.replace(
            beams={"segments": segments.tolist(), "traversed": traversed}
        )
    return instrument, known


def make_screen(instrument: Instrument, known: Calibration) -> Screen:
    inverse_gain, offset = aligned_zeros(2, *instrument.frame_shape, dtype=float)
    inverse_gain[:], offset[:] = 1 / known.gain, known.offset
    kelvins = np.geomspace(*instrument.settings.solver.temperature_K)
    most = instrument.lines.strengths(kelvins).max(axis=1) * instrument.inside_cm.max()
    return Screen(inverse_gain, offset, 2 * most, (instrument.inside_cm > 0).astype(float))


def background_of(instrument: Instrument, known: Calibration, pressure_atm: float) -> Floats:
    """What the room air adds to each reading, in cm⁻¹ and divided by the pressure."""
    background = instrument.background(pressure_atm) * known.air_factor
    return np.ascontiguousarray(background / pressure_atm)


@inner_kernel
def screen_readings(
    screen: Screen,
    raw: Floats,
    raw_sd: Floats,
    background: Floats,
    pressure_atm: float,
    values: Floats,
    sd: Floats,
) -> Screened:
    """Set `values` and `sd` as in `method.Readings`. Arrays are [features, beams].

    Both are NaN for a reading that is missing or absurd, or whose beam misses the region. Where no
    sd is stated, `raw_sd` has no rows, and `sd` is left as it is.
    """
    inverse_gain, offset, ceiling, crossing = screen
    features, beams = raw.shape
    per_atm, is_stated = 1 / pressure_atm, len(raw_sd) > 0
    missing = usable = size = 0.0  # sums of floats, which the compiler can vectorise
    for q in range(features):
        most, row = ceiling[q], values[q]
        for i in range(beams):
            row[i] = (raw[q, i] - offset[q, i]) * inverse_gain[q, i] * per_atm
        if is_stated:
            for i in range(beams):
                spread = raw_sd[q, i] * inverse_gain[q, i] * per_atm
                row[i] += np.nan if marks_missing(screen, raw_sd, q, i, pressure_atm) else 0.0
                sd[q, i] = spread if spread >= 0 else np.nan
        for i in range(beams):
            value, counts, read = row[i] - background[q, i], crossing[i], abs(raw[q, i])
            is_usable = (abs(value) < most) & (counts > 0)
            missing += 0.0 if value == value else counts
            usable += 1.0 if is_usable else 0.0
            size += read if is_usable else 0.0
            row[i] = value if is_usable else np.nan
        if is_stated:
            for i in range(beams):
                sd[q, i] = sd[q, i] if row[i] == row[i] else np.nan
    readings = features * crossing.sum()
    absurd = readings - usable - missing
    garbled, all_zero = absurd > _GARBLED_SHARE * readings, usable > 0 and size == 0
    return Screened(int(missing), int(absurd), int(usable), garbled, all_zero)


@inner_kernel
def marks_missing(screen: Screen, raw_sd: Floats, q: int, i: int, pressure_atm: float) -> bool:
    """Whether the sd of feature `q` on beam `i` is so large that the reading says nothing."""
    return bool(raw_sd[q, i] * screen.inverse_gain[q, i] > screen.ceiling[q] * pressure_atm)
