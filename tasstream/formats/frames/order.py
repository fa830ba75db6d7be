"""Putting a file's frames in the order that they were taken, and naming a clock that is wrong."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.formats.frames.request import Request
from tasstream.model.arrays import Floats, Ints

Vector = NDArray[Any] | None  # a value for each frame, where the file gives one


def frame_order(
    count: int,
    run: Vector,
    seq: Vector,
    t: Vector,
    readings: Callable[[int], Floats],
    place: Callable[[int], str],
    request: Request,
) -> Ints:
    """The frames to use: oldest first, and without those that were written twice."""
    order: Ints = np.arange(count)
    clock = t if t is not None and _steps(t, order, run).any() else seq
    if clock is not None:
        steps = _steps(clock, order, run)
        if not (steps > 0).any() and (steps < 0).sum() > (count > 3):
            request.warn("its newest frame comes first, so its frames are read from the last")
            order = order[::-1]
    if keys := [key for key in (seq, t) if key is not None]:
        still = np.all([_steps(key, order, run, np.nan) == 0 for key in keys], axis=0)
        twice = []
        if seq is not None or 4 * still.sum() <= count:  # else the clock is merely coarse
            twice = [
                index + 1
                for index in np.flatnonzero(still).tolist()
                if np.array_equal(
                    readings(order[index]), readings(order[index + 1]), equal_nan=True
                )
            ]
        if twice:
            more = f", and so are {len(twice) - 1} more" if len(twice) > 1 else ""
            request.warn(
                f"{place(order[twice[0]])} repeats the frame before it and is left out{more}"
            )
            order = np.delete(order, twice)
    return order


def warn_of_clock(
    order: Ints, run: Vector, seq: Vector, t: Vector, place: Callable[[int], str], request: Request
) -> None:
    if t is not None:
        steps = _steps(t, order, run, np.nan)
        if (back := np.flatnonzero(steps < 0)).size:
            request.warn(
                f"its clock goes back by {-steps[back[0]]:.6g} s at {place(order[back[0] + 1])}"
                f"{_more(back)}; times are kept as they stand, and --frame-rate replaces them"
            )
        if (still := np.flatnonzero(steps == 0)).size:
            request.warn(
                f"its clock stands still at {place(order[still[0] + 1])}{_more(still)}, so frames "
                "share a time; if it is too coarse, give --frame-rate"
            )
    if seq is not None and (back := np.flatnonzero(_steps(seq, order, run, np.nan) <= 0)).size:
        request.warn(
            f"seq does not rise at {place(order[back[0] + 1])}{_more(back)}, and a service would "
            "refuse such frames; if a new run starts there, add a column 'run'"
        )


def _steps(values: NDArray[Any], order: Ints, run: Vector, between_runs: float = 0) -> Floats:
    ordered = values[order]
    steps = np.diff(ordered.astype(np.int64) if values.dtype.kind == "u" else ordered).astype(float)
    if run is not None:
        steps[run[order][1:] != run[order][:-1]] = between_runs
    return steps


def _more(places: Ints) -> str:
    return f" and at {len(places) - 1} more" if len(places) > 1 else ""
