"""Beam layouts, as rows of x0, y0, x1, y1 in cm."""

from collections.abc import Sequence

import numpy as np

from tasstream.model.arrays import Flags, Floats
from tasstream.model.grid import Grid

_NAMED_BEAMS = 12


def parallel_beams(
    grid: Grid,
    angles_deg: Sequence[float],
    per_view: int,
    *,
    spacing_cm: float | None = None,
    length_cm: float | None = None,
) -> Floats:
    """Views of parallel beams, centred on the grid; 0° runs along +x and 90° along +y.

    Within a view, beams go from right to left as the light sees them. By default they spread
    evenly over the region's shadow and are as long as the grid's diagonal.
    """
    half_length = (length_cm or float(np.hypot(*grid.extent_cm))) / 2
    views = []
    for angle in np.radians(angles_deg):
        along = np.array([np.cos(angle), np.sin(angle)])
        across = np.array([-along[1], along[0]])
        shadow = min(np.abs(across) @ grid.extent_cm, 2 * (grid.radius_cm or np.inf))
        offsets = (np.arange(per_view) - (per_view - 1) / 2) * (spacing_cm or shadow / per_view)
        middles = grid.middle_cm + offsets[:, None] * across
        views.append(np.hstack([middles - half_length * along, middles + half_length * along]))
    return np.round(np.vstack(views), 12)


def fan_beams(
    grid: Grid,
    angles_deg: Sequence[float],
    per_view: int,
    *,
    distance_cm: float | None = None,
    opening_deg: float | None = None,
) -> Floats:
    """Fans from sources `distance_cm` from the grid's middle, ending on the same circle.

    An angle is the direction of the fan's central ray. By default a source stands twice as far out
    as the region reaches, and its fan just covers the region.
    """
    reach = grid.radius_cm or float(np.hypot(*grid.extent_cm)) / 2
    distance = distance_cm or 2 * reach
    opening = np.radians(opening_deg) if opening_deg else 2 * np.arcsin(min(1, reach / distance))
    spread = ((np.arange(per_view) + 0.5) / per_view - 0.5) * opening
    views = []
    for angle in np.radians(angles_deg):
        source = grid.middle_cm - distance * np.array([np.cos(angle), np.sin(angle)])
        rays = np.column_stack([np.cos(angle + spread), np.sin(angle + spread)])
        ends = source + 2 * distance * np.cos(spread)[:, None] * rays
        views.append(np.hstack([np.broadcast_to(source, ends.shape), ends]))
    return np.round(np.vstack(views), 12)


def beam_lengths_cm(beams: Floats) -> Floats:
    lengths: Floats = np.hypot(beams[:, 2] - beams[:, 0], beams[:, 3] - beams[:, 1])
    return lengths


def beam_normals(beams: Floats) -> Floats:
    """[beams, 2]: the unit vector to each beam's left, as its light travels."""
    left = np.column_stack([beams[:, 1] - beams[:, 3], beams[:, 2] - beams[:, 0]])
    return left / beam_lengths_cm(beams)[:, None]


def moved_left(beams: Floats, shifts_cm: Floats) -> Floats:
    """Moved to the light's left by `shifts_cm`: [beams, 1], or [beams, 2] for start and end."""
    along = (beams[:, 2:] - beams[:, :2]) / beam_lengths_cm(beams)[:, None]
    left = np.column_stack([-along[:, 1], along[:, 0]])
    moved: Floats = beams + np.hstack([shifts_cm[:, :1] * left, shifts_cm[:, -1:] * left])
    return moved


def say_of_beams(beams: Flags, one: str, many: str) -> str:
    """As in "beam 3 is stuck" or "beams 3, 7 are stuck", for the beams that are flagged."""
    numbers = np.flatnonzero(beams).tolist()
    if len(numbers) == 1:
        return f"beam {numbers[0]} {one}"
    more = f" and {len(numbers) - _NAMED_BEAMS} more" if len(numbers) > _NAMED_BEAMS else ""
    return f"beams {', '.join(map(str, numbers[:_NAMED_BEAMS]))}{more} {many}"
