"""Solving several frames in one call, which leaves the interpreter free for all of that time."""

from typing import NamedTuple, get_type_hints

import numpy as np

from tasstream.jit.compiling import lean_kernel
from tasstream.jit.padded_grid import Float32Array
from tasstream.jit.records import Record
from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.maps import MapArrays, lay_out
from tasstream.solvers.tracking.frames import track
from tasstream.solvers.tracking.passes import Parts

_ERROR_BAR_FRAMES = 16  # between two renewals of them, unless much changes
_UNSTEADY_FRAMES = 4  # the same, while the flame keeps changing much


class Report(NamedTuple):
    """What became of one frame."""

    frames: int  # solved since the run began
    warm: bool
    iterations: int
    residual: float
    unfit: bool
    settling: bool  # a cold start is under way
    any_wrong: bool
    noisy: bool
    poor: bool  # the residual is high
    worst_feature: int  # where the misfit is well above the noise, or else -1
    coverage_changed: bool  # other beams or features are in use than before
    unsteady: bool  # the flame has changed much
    afresh: bool  # these fields began from uniform gas, or from a sudden leap
    at_limit: bool  # these two are from `lay_out`
    pure: bool
    renew: bool  # the error bars are due


REPORT = np.dtype(list(get_type_hints(Report).items()), align=True)


@lean_kernel
def track_many(
    parts: Parts,
    map_arrays: MapArrays,
    values: Floats,
    sd: Floats,
    background: Floats,
    first: int,
    maps: Float32Array,
    supported: Flags,
    beam_misfit: Floats,
    wrong: Flags,
    reports: Record,
) -> int:
    """Solve the frames from `first` on, until error bars are due. Returns where it stopped.

    Every array has a row for each frame, though `sd` and `background` may have one for all.
    `maps` is [frames, 2, ny, nx], and `beam_misfit` is [frames, 2, beams], as for `compare`.
    """
    for k in range(first, len(values)):
        report, stated, air = reports[k], sd[k % len(sd)], background[k % len(background)]
        track(parts, values[k], stated, air, beam_misfit[k], report)
        found = lay_out(map_arrays, parts.published, maps[k, 0], maps[k, 1], supported[k])
        report.at_limit, report.pure = found
        wrong_count = 0
        for beam in range(wrong.shape[1]):
            wrong[k, beam] = parts.outliers.wrong[beam]
            wrong_count += wrong[k, beam]
        report.any_wrong = wrong_count > 0
        doubled = report.frames & (report.frames - 1) == 0  # so all is renewed often at first
        now = parts.progress[0]
        changed = report.unsteady != bool(now.was_unsteady) or report.coverage_changed
        period = _UNSTEADY_FRAMES if report.unsteady else _ERROR_BAR_FRAMES
        report.renew = doubled or changed or report.afresh or report.frames % period == 0
        now.was_unsteady = report.unsteady
        if report.renew:
            return k + 1
    return len(values)
