"""What a file holds, gathered in one pass."""

import json
import math
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from tasstream.analysis import calibration
from tasstream.analysis.timeline import MAX_LISTED as MAX_LISTED
from tasstream.analysis.timeline import Timeline
from tasstream.report.verdicts import count_reasons
from tasstream.storage.calibration import read_calibration
from tasstream.storage.hdf5 import Columns
from tasstream.storage.result import read_alarms, read_axis, trusted_pixels
from tasstream.storage.series import FRAME_COLUMNS, Series

_FROZEN_FRAMES = 10  # fewer equal frames than this prove nothing
_RESULT_COLUMNS = ("temperature", "mole_fraction", "quality", "reasons", "residual", "monitor")


class _Extremes:
    """Lowest, mean and highest of each of some quantities, over their finite values."""

    def __init__(self, count: int = 1) -> None:
        self._low, self._high = np.full((2, count), np.nan)
        self._sum, self._count = np.zeros((2, count))

    def add(self, values: Any) -> None:
        values = values.reshape(-1, len(self._sum))
        finite = np.isfinite(values)
        values = np.where(finite, values, np.nan)
        self._low = np.fmin(self._low, np.fmin.reduce(values, 0, initial=np.nan))
        self._high = np.fmax(self._high, np.fmax.reduce(values, 0, initial=np.nan))
        with np.errstate(over="ignore", invalid="ignore"):
            self._sum += np.nansum(values, 0, "f8")
        self._count += finite.sum(0)

    def summary(self, index: int = 0) -> dict[str, float] | None:
        if not self._count[index]:
            return None
        mean = self._sum[index] / self._count[index]
        return {
            "min": float(self._low[index]),
            "mean": float(mean),
            "max": float(self._high[index]),
        }


class _Readings:
    columns: tuple[str, ...] = FRAME_COLUMNS

    def __init__(self, series: Series) -> None:
        self._frames = len(series)
        self._dead = np.zeros(series.shape[1], int)
        self._moved = np.zeros(series.shape[1], bool)
        self._first: Any = None
        self._missing = 0
        self._absorbance, self._pressure = _Extremes(), _Extremes()

    def add(self, block: Columns) -> None:
        readings = block["absorbance"]
        finite = np.isfinite(readings)
        lit = (finite & (readings != 0)).any(1)
        dark_among_lit = ~lit & (lit.mean(1, keepdims=True) > 0.5)
        self._dead += (~finite.any(1) | dark_among_lit).sum(0)
        self._missing += int((~finite).sum())
        self._first = readings[0] if self._first is None else self._first
        self._moved |= (finite & (readings != self._first)).any((0, 1))
        self._absorbance.add(readings)
        self._pressure.add(block["pressure_atm"])

    def summary(self) -> dict[str, Any]:
        telling = self._frames >= _FROZEN_FRAMES and self._moved.mean() > 0.5
        frozen = ~self._moved & (self._dead < self._frames) & telling
        return {
            "absorbance": self._absorbance.summary(),
            "pressure_atm": self._pressure.summary(),
            "missing_readings": self._missing,
            "dead_beams": _dead_beams(self._dead),
            "frozen_beams": np.flatnonzero(frozen).tolist(),
        }


class _Fields:
    columns: tuple[str, ...] = (
        "t",
        "seq",
        "run",
        "averaged",
        "dead_beams",
        "supported",
        *_RESULT_COLUMNS,
    )

    def __init__(self, series: Series) -> None:
        self._series = series
        self._quantities = read_axis(series.path, "quantity")
        self._monitor = _Extremes(len(self._quantities))
        self._ranges = {name: _Extremes() for name in ("temperature", "mole_fraction", "residual")}
        self._quality = Counter(good=0, degraded=0, bad=0)
        self._reasons: Counter[str] = Counter()
        self._dead: Any = 0

    def add(self, block: Columns) -> None:
        trusted = trusted_pixels(block)
        for name, extremes in self._ranges.items():
            extremes.add(block[name][block["quality"] != "bad" if name == "residual" else trusted])
        self._quality.update(block["quality"])
        count_reasons(self._reasons, block["reasons"])
        self._dead += block["dead_beams"].sum(0, int)
        if self._quantities:
            self._monitor.add(block["monitor"])

    def summary(self) -> dict[str, Any]:
        attributes = self._series.attributes
        seam = attributes.get("seam_difference")
        return {
            **{name: extremes.summary() for name, extremes in self._ranges.items()},
            "quality": dict(self._quality),
            "reasons": dict(self._reasons.most_common()),
            "dead_beams": _dead_beams(np.atleast_1d(self._dead)),
            "monitor": {name: self._monitor.summary(i) for i, name in enumerate(self._quantities)},
            "alarms": [asdict(event) for _, event in read_alarms(self._series.path)],
            "settings": json.loads(attributes.get("settings", "{}")),
            "solver": json.loads(attributes.get("instrument", "{}")).get("solver", {}),
            "seam_difference": None if seam is None else seam.tolist(),
            "calibration": self._calibration() if attributes else None,
        }

    def _calibration(self) -> dict[str, Any] | None:
        learnt, instrument = read_calibration(self._series.path), self._series.instrument
        return calibration.summarise(learnt, instrument) if learnt and instrument else None


def summarise(series: Series) -> dict[str, Any]:
    """Plain values, fit for JSON."""
    timeline = Timeline()
    content = _Fields(series) if series.kind == "result" else _Readings(series)
    for block in series.blocks(content.columns, range(len(series))):
        timeline.add(block)
        content.add(block)
    summary = {
        "kind": series.kind,
        "files": [str(path) for path in series.files],
        "bytes": sum(path.stat().st_size for path in series.files),
        "format_version": series.attributes.get("format_version"),
        "software": series.attributes.get("software"),
        "instrument": series.instrument.name if series.instrument else None,
        "frames": len(series),
        "shape": list(series.shape),
        "notes": series.notes,
        **timeline.summary(),
        **content.summary(),
    }
    return {key: _finite(value) for key, value in summary.items()}


def _dead_beams(frames_dead: Any) -> list[dict[str, int]]:
    return [{"beam": int(i), "frames": int(frames_dead[i])} for i in np.flatnonzero(frames_dead)]


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
