"""The Abel transform along an instrument's own beams, about an axis that may move."""

import math

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Floats, Ints
from tasstream.model.beams import beam_lengths_cm, beam_normals
from tasstream.model.instrument import Instrument

_POINTS_PER_RADIUS_STEP = 2


class Chords:
    """Integrates a profile, linear between `Instrument.radii_cm`, along the beams in the region.

    `lengths` [beams, radii] in cm turns a profile into its integrals. `slopes` [2, beams, radii]
    are the derivatives of `lengths` by the x and y of the axis. `move_axis` renews both.
    """

    def __init__(self, instrument: Instrument) -> None:
        radii = instrument.radii_cm
        self._first_cm, self._step_cm = float(radii[0]), float(radii[1] - radii[0])
        points = [
            _points_along(instrument, beam, self._step_cm / _POINTS_PER_RADIUS_STEP)
            for beam in range(len(instrument.beams))
        ]
        counts = np.array([len(on_beam) for on_beam in points])
        self._points = np.vstack(points) - instrument.grid.middle_cm
        self._beam_of = np.repeat(np.arange(len(points)), counts)
        self._piece_cm = instrument.inside_cm / counts.clip(1)
        self._matrices = np.zeros((3, len(points), len(radii)))
        self.lengths, self.slopes = self._matrices[0], self._matrices[1:]
        self.normals = beam_normals(instrument.beams)
        # How far to the left of the grid's middle each beam passes.
        starts = instrument.beams[:, :2] - instrument.grid.middle_cm
        self.offsets_cm: Floats = np.sum(starts * self.normals, axis=1)
        self.move_axis(np.zeros(2))

    def move_axis(self, shift_cm: Floats) -> None:
        """Put the axis at that x and y from the grid's middle."""
        _integrate(
            self._points,
            self._beam_of,
            self._piece_cm,
            float(shift_cm[0]),
            float(shift_cm[1]),
            self._first_cm,
            self._step_cm,
            self._matrices,
        )


def _points_along(instrument: Instrument, beam: int, spacing_cm: float) -> Floats:
    """[points, 2]: evenly spaced places on a beam, within the region."""
    grid, ends = instrument.grid, instrument.beams[beam]
    length = float(beam_lengths_cm(ends[None])[0])
    direction = (ends[2:] - ends[:2]) / length
    pixels = instrument.paths[[beam]].indices
    if not pixels.size:
        return np.empty((0, 2))
    rows, columns = np.divmod(pixels, grid.shape[1])
    centres = np.column_stack([grid.x_centres_cm[columns], grid.y_centres_cm[rows]])
    # The stretch of the beam in each pixel that it crosses, as distances from its start.
    moving = np.abs(direction) > 1e-9
    middles = (centres - ends[:2])[:, moving] / direction[moving]
    halves = np.array(grid.pixel_cm)[moving] / np.abs(2 * direction[moving])
    enter = (middles - halves).max(axis=1).clip(0, length)
    leave = (middles + halves).min(axis=1).clip(0, length)
    enter, first = np.unique(enter.round(9), return_index=True)  # a grid line has two sides
    inside = np.append(0, np.cumsum((leave[first] - enter).clip(0)))
    count = max(1, math.ceil(inside[-1] / spacing_cm))
    wanted = (np.arange(count) + 0.5) * inside[-1] / count
    stretch = (np.searchsorted(inside, wanted) - 1).clip(0)
    points: Floats = ends[:2] + np.outer(enter[stretch] + wanted - inside[stretch], direction)
    return points


@kernel
def _integrate(
    points: Floats,
    beam_of: Ints,
    piece_cm: Floats,
    axis_x: float,
    axis_y: float,
    first_cm: float,
    step_cm: float,
    out: Floats,
) -> None:
    """Share each point's piece of beam between the two radii around it."""
    out[:] = 0.0
    last = out.shape[2] - 1
    for point in range(len(points)):
        beam, x, y = beam_of[point], points[point, 0] - axis_x, points[point, 1] - axis_y
        radius = math.sqrt(x * x + y * y) + 1e-12
        place, piece = (radius - first_cm) / step_cm, piece_cm[beam]
        if not 0 < place < last:  # past its ends, a profile is flat
            out[0, beam, last if place > 0 else 0] += piece
            continue
        inner = int(place)
        out[0, beam, inner] += piece * (inner + 1 - place)
        out[0, beam, inner + 1] += piece * (place - inner)
        rate = piece / (radius * step_cm)
        out[1, beam, inner] += rate * x
        out[1, beam, inner + 1] -= rate * x
        out[2, beam, inner] += rate * y
        out[2, beam, inner + 1] -= rate * y
