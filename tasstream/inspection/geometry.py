"""Whether the views saw one and the same field, and if not, which mix-up would explain it.

Readings are scored by how unlikely they are for a smooth field plus a little noise. A mix-up is
named where undoing it removes most of that score.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from tasstream.inspection.coverage import find_views
from tasstream.inspection.report import Section, name_beams
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.model.paths import path_matrix

_SIDE = 64  # pixels, at most
_SMOOTHNESS = {0.02: 0.02, 0.06: 0.1, 0.18: 0.3}  # a blur's share of the width: its variance
_NOISE = 0.015  # of the mean reading
# A mix-up is named if undoing it gains this much score and leaves no more than this share of it.
# Beams whose calibrations scatter by 2% meet neither pair.
_EVIDENCE = ((25.0, 0.6), (8.0, 0.35))
_MISFIT = 0.03
_MOST_VIEWS = 24
_MOST_FINDINGS = 3


class Agreement:
    def __init__(self, instrument: Instrument) -> None:
        self.views = find_views(instrument.beams)[:_MOST_VIEWS]
        fine = instrument.grid
        shape = min(fine.shape[0], _SIDE), min(fine.shape[1], _SIDE)
        self._grid = replace(fine, shape=shape)
        paths = path_matrix(self._grid, instrument.beams)
        lengths = np.asarray(paths.sum(axis=1))
        paths, lengths = paths / lengths.mean(), lengths / lengths.mean()
        self._maps = maps = paths.toarray().reshape(-1, *shape)
        # The field's covariance with each reading, [beams, ny, nx].
        self._with_field = np.ones(maps.shape) * lengths[:, None, None]
        for share, variance in _SMOOTHNESS.items():
            blur = share * np.array(shape)
            self._with_field += variance * self._read_of_spots(blur)
        prior = paths @ self._with_field.reshape(len(maps), -1).T
        self._inverse = np.linalg.inv(prior + _NOISE**2 * np.eye(len(lengths)))

    def _read_of_spots(self, sd_pixels: Floats) -> Floats:
        """[beams, ny, nx]: what each beam reads of a Gaussian spot of height 1 on each pixel."""
        down, across = (
            np.exp(-0.5 * (np.subtract.outer(np.arange(side), np.arange(side)) / sd) ** 2)
            for side, sd in zip(self._grid.shape, sd_pixels, strict=True)
        )
        read: Floats = down @ self._maps @ across
        return read

    def kept_of_spots(self, sd_cm: Floats) -> Floats:
        """[spots, ny, nx]: the likeliest field's height at the middle of each such spot."""
        estimator = np.tensordot(self._inverse, self._with_field, 1)
        pixel_cm = np.array(self._grid.pixel_cm[::-1])
        return np.array([(estimator * self._read_of_spots(sd / pixel_cm)).sum(0) for sd in sd_cm])

    def _weighted(self, readings: Floats) -> tuple[Floats, Floats]:
        """The readings with each NaN at its likeliest value, and the inverse applied to them."""
        gaps, filled = np.isnan(readings), np.nan_to_num(readings)
        if gaps.any():
            block = self._inverse[np.ix_(gaps, gaps)]
            filled[gaps] = -np.linalg.solve(block, self._inverse[gaps] @ filled)
        return filled, self._inverse @ filled

    def score(self, readings: Floats) -> float:
        return float(np.dot(*self._weighted(readings)))

    def overlap(self, first: Floats, second: Floats) -> float:
        """The inner product of which `score` is the square; both must lack the same readings."""
        return float(np.nan_to_num(first) @ self._weighted(second)[1])

    def misfit(self, readings: Floats) -> float:
        filled, weighted = self._weighted(readings)
        return float(_NOISE**2 * np.linalg.norm(weighted) / (np.linalg.norm(filled) or 1))

    def oddest(self, readings: Floats) -> int:
        """The beam that the others predict worst."""
        return int(np.argmax(self._weighted(readings)[1] ** 2 / self._inverse.diagonal()))

    def best_swap(self, readings: Floats) -> tuple[int, int]:
        """The two beams whose exchange lowers the score most."""
        filled, weighted = self._weighted(readings)
        step, own = filled - filled[:, None], self._inverse.diagonal()
        curvature = own + own[:, None] - 2 * self._inverse
        change = step * (2 * (weighted[:, None] - weighted) + step * curvature)
        gaps = np.isnan(readings)
        change[gaps], change[:, gaps] = 0, 0
        first, second = sorted(divmod(int(change.argmin()), len(change)))
        return first, second

    def gain(self, readings: Floats, view: range) -> float:
        """The factor on a view's readings that fits best."""
        part = np.where(np.isnan(readings), np.nan, 0)
        part[view] = readings[view]
        _, weighted = self._weighted(part)
        own, rest = (float(weighted @ np.nan_to_num(x)) for x in (part, readings - part))
        return -rest / own if own > 0 else 1.0


def check_geometry(agreement: Agreement, readings: Floats, section: Section) -> None:
    """Judge one reading a beam, with NaN for those to leave out."""
    readings = readings / np.nanmean(np.abs(readings))
    section.facts.append(f"misfit between the views: {agreement.misfit(readings):.1%}")
    findings = []
    for _ in range(_MOST_FINDINGS):
        score = agreement.score(readings)
        trials = dict(_mix_ups(agreement, readings))
        scores = {cause: agreement.score(trial) for cause, trial in trials.items()}
        best, *others = sorted(scores, key=scores.__getitem__)
        if all(scores[best] > min(score - gain, left * score) for gain, left in _EVIDENCE):
            break
        margin = 0.1 * (score - scores[best])
        rivals = [cause for cause in others[:2] if scores[cause] - scores[best] < min(margin, 10)]
        findings.append(", or else ".join([best, *rivals]))
        readings = trials[best]
    section.warnings += [
        f"the views disagree, and fit far better if {finding}. Check the wiring against the "
        "beams' table; blocking a beam by hand shows which reading is its own."
        for finding in findings
    ]
    if (misfit := agreement.misfit(readings)) > _MISFIT:
        section.warnings.append(
            f"the views disagree (misfit {misfit:.0%}), and no simple mix-up explains it. Check "
            "the order and ends of the beams, the background, and that the grid holds the flame."
        )


def _mix_ups(agreement: Agreement, readings: Floats) -> Iterator[tuple[str, Floats]]:
    """Each mix-up, with the readings as they would be without it."""

    def changed(*parts: tuple[range, Floats | float]) -> Floats:
        trial = readings.copy()
        for beams, values in parts:
            trial[beams] = values
        return trial

    views = agreement.views
    names = {view: f"view {i + 1} ({name_beams(view)})" for i, view in enumerate(views)}
    for view, name in names.items():
        own = readings[view]
        yield f"{name} is reversed", changed((view, own[::-1]))
        for step in (1, -1, 2, -2, 3, -3)[: 2 * (len(view) // 4)]:
            yield f"{name} is {_shift(step)}", changed((view, _shifted(own, step)))
        if abs((gain := agreement.gain(readings, view)) - 1) > 0.05 and gain > 0.01:
            yield f"{name} reads {1 / gain:.2f} times its due", changed((view, gain * own))
    for first, second in combinations(views, 2):
        if len(first) == len(second):
            trial = changed((first, readings[second]), (second, readings[first]))
            yield f"{names[first]} and {names[second]} are swapped", trial
    for step in (1, -1):
        yield f"the whole frame is {_shift(step)}", _shifted(readings, step)
    i, j = agreement.best_swap(readings)
    trial = changed((range(i, i + 1), readings[j]), (range(j, j + 1), readings[i]))
    yield f"beams {i} and {j} are swapped", trial
    odd = agreement.oddest(readings)
    yield f"beam {odd} reads wrongly", changed((range(odd, odd + 1), np.nan))


def _shift(step: int) -> str:
    way = "early" if step > 0 else "late"
    return f"shifted, with each reading {abs(step)} place{'s' * (abs(step) > 1)} too {way}"


def _shifted(values: Floats, step: int) -> Floats:
    moved = np.roll(values, step)
    moved[slice(step) if step > 0 else slice(step, None)] = np.nan
    return moved
