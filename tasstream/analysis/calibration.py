"""What was learnt of an instrument, in brief: for the status, `info`, reports and `calibrate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument

_DIGITS = 5


def summarise(calibration: Calibration, instrument: Instrument) -> dict[str, Any]:
    """Plain values, fit for JSON and msgpack. `doubts` says what is implausible."""
    has_air = instrument.background(instrument.pressure_atm).any()
    return {
        "frames": int(calibration.frames),
        "features": list(instrument.lines.features),
        "feature_gain": _rounded(calibration.feature_gain),
        "beam_gain": _rounded(calibration.beam_gain),
        "beam_shift_cm": _rounded(calibration.beam_shift_cm),
        "reading_gain_rms": _rms(calibration.reading_gain - 1),
        "offset_rms": _rms(calibration.offset),
        "air_factor": round(float(calibration.air_factor), _DIGITS) if has_air else None,
        "doubts": list(calibration.doubts(instrument)),
    }


def describe(calibration: Calibration, instrument: Instrument) -> list[str]:
    """A few lines of text, without the doubts."""
    return in_words(summarise(calibration, instrument))


def in_words(summary: dict[str, Any]) -> list[str]:
    """The same, from what `summarise` gave."""
    gains = zip(summary["features"], summary["feature_gain"], strict=True)
    lines = [
        "feature gains: " + ", ".join(f"{name} {gain - 1:+.1%}" for name, gain in gains),
        "beam gains: " + _scatter([gain - 1 for gain in summary["beam_gain"]], ".1%"),
        f"single readings: gains {summary['reading_gain_rms']:.1%} rms, offsets "
        f"{summary['offset_rms']:.2g} /cm rms",
    ]
    if any(summary["beam_shift_cm"]):
        shifts_mm = [10 * shift for shift in summary["beam_shift_cm"]]
        lines.append("beam positions: " + _scatter(shifts_mm, ".2f", " mm"))
    if summary["air_factor"] is not None:
        lines.append(f"room air: {summary['air_factor']:.2f} times what [ambient] says")
    return lines


def _scatter(values: Sequence[float], form: str, unit: str = "") -> str:
    worst = int(np.argmax(np.abs(values)))
    rms = _rms(np.array(values))
    return f"{rms:{form}}{unit} rms, and at most {values[worst]:+{form}}{unit}, on beam {worst}"


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def _rounded(values: Floats) -> list[float]:
    return list(values.astype(float).round(_DIGITS).tolist())
