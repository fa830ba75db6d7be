"""Finding the beams that read wrongly without saying so.

A beam is wrong if its misfit is far above the other beams', and more than a shift of the flame's
edges would explain, unless the beams that cross it bear it out.
"""

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import RIGHT, UP, Singles
from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.operators.forward import Forward, Paths

_TINY = 1e-60
_RETURN = 0.3  # a wrong beam's square misfit must fall to this share of the limits
_WITNESSES = 3  # wrong beams that must meet in a pixel, to show that something is there
_MAJORITY = 0.7  # of that pixel's beams
# Paths; the length that counts as crossing a pixel; masks; stride; beams in each pixel, and room.
Geometry = tuple[Paths, float, Singles, int, Singles]


def make_geometry(forward: Forward) -> Geometry:
    planes, (_, pixels, lengths) = forward.planes, forward.paths
    crossing = 0.25 * float(np.percentile(lengths, 90))
    counts = planes.new(2)
    np.add.at(counts[0], pixels[lengths > crossing], 1)
    return forward.paths, crossing, planes.masks, planes.stride, counts


@kernel
def judge(
    sums: Floats,
    stuck: Flags,
    held: Flags,
    wrong: Flags,
    limits: tuple[float, float, float],
    fields: Singles,
    geometry: Geometry,
) -> tuple[int, int]:
    """Update `wrong`; returns how many beams are wrong, and how many were taken back.

    The rows of `sums` are each beam's square misfit and square signal, in units of the noise, its
    count of readings, and room.
    """
    squares, signal, count, before = sums[0], sums[1], sums[2], sums[3]
    gate, tolerance, edge_tolerance = limits
    usual = np.inf  # the beams' mean square misfit, with the worst of them clipped
    for _ in range(5):
        clipped = 0.0
        for i in range(len(wrong)):
            clipped += min(squares[i] / (count[i] + _TINY), 3 * usual)
        usual = clipped / len(wrong)
    suspects = 0
    for i in range(len(wrong)):
        before[i], share = wrong[i], _RETURN if wrong[i] else 1.0
        wrong[i] = not stuck[i] and squares[i] > share * gate * max(usual, 0.25) * count[i]
        if wrong[i]:
            allowed = tolerance + edge_tolerance * _steepness(fields, geometry, i)
            wrong[i] = squares[i] > share * allowed**2 * signal[i]
        wrong[i] |= held[i] and not stuck[i]
        suspects += wrong[i]
    if suspects >= _WITNESSES:
        _acquit(wrong, geometry)
    wrong_count = returned = 0
    for i in range(len(wrong)):
        wrong_count += wrong[i]
        returned += before[i] > 0 and not wrong[i]
    return wrong_count, returned


@kernel
def _steepness(fields: Singles, geometry: Geometry, beam: int) -> float:
    """About how much a beam's reading could change, relatively, if the flame moved by a pixel."""
    (starts, pixels, lengths), _, masks, stride, _ = geometry
    change = water = 0.0
    for entry in range(starts[beam], starts[beam + 1]):
        i = np.int64(pixels[entry])
        water += lengths[entry] * fields[1, i]
        for link, step in (RIGHT, 1), (UP, stride):
            for j in i - step, i:
                heat = abs(fields[0, j + step] - fields[0, j]) * fields[1, i]
                rise = abs(fields[1, j + step] - fields[1, j])
                change += 0.5 * masks[link, j] * lengths[entry] * (heat + rise)
    return change / (water + _TINY)


@kernel
def _acquit(wrong: Flags, geometry: Geometry) -> None:
    """A small hot spot surprises every beam through it; a fault spares the beams that cross."""
    (starts, pixels, lengths), crossing, _, _, counts = geometry
    for pixel in range(counts.shape[1]):
        counts[1, pixel] = 0
    for beam in range(len(wrong)):
        for entry in range(starts[beam], starts[beam + wrong[beam]]):
            counts[1, pixels[entry]] += lengths[entry] > crossing
    for beam in range(len(wrong)):
        for entry in range(starts[beam], starts[beam + wrong[beam]]):
            if counts[1, pixels[entry]] >= max(_WITNESSES, _MAJORITY * counts[0, pixels[entry]]):
                wrong[beam] = False
