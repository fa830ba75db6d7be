"""From detector readings to absorbance, and the faults that make a scan useless."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Floats, Ints
from tasstream.model.settings.scans import ScanSettings
from tasstream.scans.windows import Window

_FAINTEST = 10.0  # light, in standard deviations of one sample's noise
_UNEVEN_DARK = 0.02  # of the light: a larger change within the dark part is the laser's
_PLATEAU = 5  # samples at a scan's very top that suggest clipping
_BLOCKED_SHARE, _BLOCKED_NOISE = 0.05, 100.0  # of the usual light; and again in noise


class Fault(IntEnum):
    """Why a scan gives no reading."""

    NONE = 0
    NOT_FINITE = 1
    CLIPPED = 2
    DARK = 3
    BLOCKED = 4
    OPAQUE = 5
    DISTORTED = 6
    NO_REFERENCE = 7
    OFF_AXIS = 8
    NOT_DARK = 9

    @property
    def text(self) -> str:
        return _TEXTS[self]


_TEXTS = (
    "",
    "the scan has missing or infinite samples",
    "the scan is clipped at the end of the detector's range",
    "the scan is dark, as with a blocked beam or a laser that is off",
    "the beam is blocked, and hardly any light arrives",
    "the light is blocked or wholly absorbed in part of the scan",
    "the scan is distorted, as by a beam that was partly blocked during it",
    "the reference scan is dark or clipped",
    "the line is not where the wavenumber axis has it",
    "there is light in the scan's dark part; check dark_samples and the trigger",
)


class Conditioned(NamedTuple):
    """For each beam."""

    absorbance: Floats  # float32 [beams, samples], but for a baseline; 0 where there is a fault
    faults: Ints
    light: Floats  # the mean above the dark level, in the detector's units
    roughness: Floats  # the noise by second differences, in absorbance


def condition(
    sweep: NDArray[Any], window: Window, settings: ScanSettings, usual_light: Floats | None = None
) -> Conditioned:
    """The window's part of a sweep [beams, samples] of any real type, as −ln(I / mean I)."""
    with np.errstate(over="ignore", invalid="ignore"):
        lit = np.array(sweep[:, window.samples], np.float32, order="C")
        dark = np.array(sweep[:, window.dark], np.float32, order="C")
    if settings.is_absorbance:
        return _as_given(lit, window.binning, settings.quantity == "decadic absorbance")
    detector = settings.quantity == "intensity"
    limit = np.inf if settings.full_scale is None else abs(settings.full_scale)
    floor = {"u": 0.0, "i": -(2.0 ** (8 * sweep.itemsize - 1))}.get(sweep.dtype.kind, -np.inf)
    shares, faults, light, roughness = _normalise(lit, dark, window.binning, detector, limit, floor)
    _flag_blocked(light, roughness, light[:0] if usual_light is None else usual_light, faults)
    np.log(shares, out=shares)
    return Conditioned(np.negative(shares, out=shares), faults, light, roughness)


def _as_given(lit: Floats, binning: int, decadic: bool) -> Conditioned:
    wrong = ~(np.abs(lit) < 1e3).all(axis=1)
    lit[wrong] = 0
    absorbance = lit.reshape(len(lit), -1, binning).mean(axis=2)
    absorbance *= np.log(10) if decadic else 1
    roughness = np.abs(np.diff(absorbance, 2)).mean(axis=1, dtype=np.float64) * _PER_DIFFERENCE
    faults = np.where(wrong, Fault.NOT_FINITE, Fault.NONE).astype(np.uint8)
    faults[~wrong & (np.ptp(lit, axis=1) == 0)] = Fault.DARK  # a dead channel has no noise
    return Conditioned(absorbance, faults, np.ones(len(lit)), roughness)


_PER_DIFFERENCE = (np.pi / 12) ** 0.5  # white noise's rms over its mean absolute second difference


@kernel
def _normalise(
    lit: Floats, dark: Floats, binning: int, detector: bool, limit: float, floor: float
) -> tuple[Floats, Ints, Floats, Floats]:
    """Each beam's light above the dark level, as a share of its mean. It may go either way."""
    beams, samples = len(lit), lit.shape[1] // binning
    shares, faults = np.empty((beams, samples), np.float32), np.zeros(beams, np.uint8)
    light, roughness = np.zeros(beams), np.zeros(beams)
    for beam in range(beams):
        raw, row = lit[beam], shares[beam]
        offset = np.float32(dark[beam].mean() if dark.shape[1] else 0.0)
        if binning == 1:
            for i in range(samples):
                row[i] = raw[i] - offset
        else:
            for i in range(samples):
                row[i] = raw[i * binning : (i + 1) * binning].mean() - offset
        total, bends = np.float32(0), np.float32(0)
        for i in range(samples):
            total += row[i]
        for i in range(samples - 2):
            bends += abs(row[i] - np.float32(2) * row[i + 1] + row[i + 2])
        mean, noise = total / samples, bends / samples * _PER_DIFFERENCE
        if not (np.isfinite(mean) and np.isfinite(noise)):
            faults[beam] = Fault.NOT_FINITE
        elif detector and mean != 0 and _is_clipped(raw, dark[beam], mean, noise, limit, floor):
            faults[beam] = Fault.CLIPPED
        elif abs(mean) <= _FAINTEST * noise + 1e-30:
            faults[beam] = Fault.DARK
        elif abs(_rise(dark[beam])) > _UNEVEN_DARK * abs(mean) + 3 * noise * binning**0.5:
            faults[beam] = Fault.NOT_DARK
        else:
            light[beam], roughness[beam] = abs(mean), noise / abs(mean)
            scale, least, starved = np.float32(1 / mean), np.float32(3 * roughness[beam] + 1e-6), 0
            for i in range(samples):
                row[i] *= scale
                starved += row[i] < least
            if starved:
                faults[beam] = Fault.OPAQUE
        if faults[beam]:
            row[:] = 1
    return shares, faults, light, roughness


@kernel
def _rise(dark: Floats) -> float:
    """The mean of the second half, less that of the first."""
    half, rise = len(dark) // 2, 0.0
    for i in range(half):
        rise += dark[len(dark) - 1 - i] - dark[i]
    return rise / max(1, half)


@kernel
def _is_clipped(
    raw: Floats, dark: Floats, mean: float, noise: float, limit: float, floor: float
) -> bool:
    """Whether the top is flat, or at the stated limit, or the dark level is off the bottom."""
    sign, lit = 1.0 if mean > 0 else -1.0, abs(mean) > _FAINTEST * noise
    if lit and len(dark) and noise > 0.5 and dark[0] == floor and dark.max() == floor:
        return True
    level = np.int32(0)  # three equal samples in a row are rare, and quick to look for
    for i in range(len(raw) - 2):
        level += np.int32((raw[i] == raw[i + 1]) & (raw[i] == raw[i + 2]))
    if limit == np.inf and not (lit and level):
        return False
    top = _top(raw, sign, np.inf)
    if abs(top) >= limit:
        return True
    count = _count(raw, sign * top)
    # A coarse digitiser holds every level for long, so the level below tells what is usual.
    return lit and count >= _PLATEAU and count > 3 * _count(raw, sign * _top(raw, sign, top)) + 1


@kernel
def _top(raw: Floats, sign: float, ceiling: float) -> float:
    """The largest of sign × raw that is under the ceiling."""
    top = -np.inf
    for value in raw:
        if top < sign * value < ceiling:
            top = sign * value
    return top


@kernel
def _count(raw: Floats, level: float) -> int:
    count = np.int32(0)
    for i in range(len(raw)):
        count += np.int32(raw[i] == level)
    return int(count)


@kernel
def _flag_blocked(light: Floats, roughness: Floats, usual: Floats, faults: Ints) -> None:
    """Without each beam's `usual` light, the brightest beam's stands for it."""
    brightest = light.max()
    for beam in range(len(light)):
        faint = light[beam] < _BLOCKED_SHARE * (usual[beam] if len(usual) else brightest / 2)
        if not faults[beam] and faint and roughness[beam] * _BLOCKED_NOISE > 1:
            faults[beam] = Fault.BLOCKED
