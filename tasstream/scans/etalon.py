"""A wavenumber axis from the fringes of an etalon."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import legvander
from scipy.ndimage import gaussian_filter1d

from tasstream.errors import UserError
from tasstream.model.arrays import Floats

FEWEST_FRINGES = 4
_FEWEST_SAMPLES = 3.5  # to a fringe
_WORST_STRAY = 0.12  # of a fringe, from a smooth tuning curve
_HARMONICS = 3


def count_fringes(trace: Floats) -> Floats:
    """How many fringes have passed at each sample, from 0, for a laser that tunes one way.

    The peaks give a first tuning curve. A least-squares fit of the whole trace refines it, which
    matters most before the first peak and after the last.
    """
    if not np.isfinite(trace).all():
        raise UserError("it has missing samples where the laser is on")
    time = np.linspace(-1, 1, len(trace))
    peaks = _peaks(trace)
    if len(peaks) < FEWEST_FRINGES:
        raise UserError(
            f"it shows {len(peaks)} fringes, and {FEWEST_FRINGES} are the fewest that give an "
            "axis; is it the etalon's trace, and is its free spectral range small enough?"
        )
    if np.diff(peaks).min() < _FEWEST_SAMPLES:
        raise UserError(
            f"it has fringes of under {_FEWEST_SAMPLES} samples, or only noise; sample faster, or "
            "use an etalon with a larger free spectral range"
        )
    at, numbers = np.interp(peaks, np.arange(len(time)), time), np.arange(len(peaks))
    curve = Legendre.fit(at, numbers, min(6, len(peaks) // 2), domain=(-1, 1))
    if np.abs(curve(at) - numbers).max() > _WORST_STRAY:
        raise UserError(
            "its fringes are unevenly spaced, as with a mode hop, a ramp that turns round, or too "
            "few dark_samples; keep one ramp of a laser that tunes smoothly"
        )
    fringes = _refine(trace, time, curve(time), min(9, len(peaks) // 2 + 1))
    if not (np.diff(fringes) > 0).all():
        raise UserError("the laser does not tune one way throughout it; raise dark_samples")
    counted: Floats = fringes - fringes[0]
    return counted


def _peaks(trace: Floats) -> Floats:
    """The middle of each whole bright fringe, in samples."""
    time = np.linspace(-1, 1, len(trace))
    ripple = trace - Legendre.fit(time, trace, 2)(time)
    power = np.abs(np.fft.rfft(ripple * np.hanning(len(trace))))[2:] ** 4
    period = len(trace) / np.average(2 + np.arange(len(power)), weights=power + 1e-300)
    ripple = gaussian_filter1d(ripple - gaussian_filter1d(ripple, 1.5 * period), period / 16)
    ripple /= np.sqrt(gaussian_filter1d(ripple**2, 1.5 * period)) + 1e-300
    # A fringe begins above one threshold and ends below another, so noise cannot split it.
    decided = np.flatnonzero(np.abs(ripple) > 0.25)
    bright = ripple[decided] > 0
    turns = np.flatnonzero(np.diff(bright))
    turns = turns[1:] if len(turns) and bright[0] else turns
    peaks = []
    for rise, fall in zip(decided[turns[::2]], decided[turns[1::2] + 1], strict=False):
        weights = ripple[rise : fall + 1].clip(0) ** 2
        peaks.append(np.average(np.arange(rise, fall + 1), weights=weights))
    return np.array(peaks)


def _refine(trace: Floats, time: Floats, fringes: Floats, degree: int) -> Floats:
    """Gauss-Newton on the tuning curve, under a periodic shape with a smooth envelope."""
    envelope, tuning = legvander(time, 3), legvander(time, degree)
    orders = 2 * np.pi * np.arange(1, _HARMONICS + 1)
    for _ in range(8):
        waves = np.exp(1j * np.outer(fringes, orders))
        terms = (waves[:, :, None] * envelope[:, None, :3]).reshape(len(time), -1)
        design = np.hstack([envelope, terms.real, terms.imag])
        amounts = np.linalg.lstsq(design, trace, rcond=1e-3)[0]
        turning = 1j * terms * np.repeat(orders, 3)
        slope = np.hstack([turning.real, turning.imag]) @ amounts[envelope.shape[1] :]
        step = np.linalg.lstsq(slope[:, None] * tuning, trace - design @ amounts)[0]
        fringes = fringes + np.clip(tuning @ step, -0.15, 0.15)
    smooth: Floats = tuning @ np.linalg.lstsq(tuning, fringes)[0]
    return smooth
