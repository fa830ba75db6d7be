"""Making the last fields fit to start from, when a calm flame has suddenly leapt.

A long step leaves streaks and hot spots that the beams cannot see, and the next leap would build on
them. So the amount of gas is scaled to the new readings first. If the flame's shape has changed as
well, its fine structure is out of date, and is blurred away.
"""

import numpy as np

from tasstream.jit.compiling import inner_kernel
from tasstream.jit.simd import LANES, at_most, load, store
from tasstream.solvers.operators.blurring import blur
from tasstream.solvers.tracking.passes import Parts, publish

_MOST_SCALING = 30.0  # either way


@inner_kernel
def start_after_leap(parts: Parts) -> bool:
    """Returns whether the flame's shape has changed."""
    c, fields = parts.constants, parts.fields
    scale, change_of_shape = _compare_features(parts)
    for i in range(0, fields.shape[1], LANES):
        store(fields[1], i, at_most(load(fields[1], i) * scale, 1))
    reshaped = change_of_shape > c.leap_shape
    for plane in range(2):
        for _ in range(c.leap_blurs * reshaped):
            blur(parts.prior.layout, fields[plane], parts.start[plane])
            blur(parts.prior.layout, parts.start[plane], fields[plane])
    publish(parts.refiner, parts.forward, fields, parts.x_max, parts.published, parts.predicted)
    for i in range(0, fields.size, LANES):  # the fields before are forgotten
        store(parts.mean, i, load(fields, i))
    return bool(reshaped)


@inner_kernel
def _compare_features(parts: Parts) -> tuple[float, float]:
    """The gain that all features have had at least, and the least change of shape in any.

    The rest of their gains is taken for a change of temperature. A change of shape is the rms
    share of a feature's readings that its own gain leaves unexplained.
    """
    values, predicted, weights = parts.frame.values, parts.predicted, parts.noise.weights
    lowest, highest, least_left = _MOST_SCALING, 1 / _MOST_SCALING, 1.0
    for q in range(len(predicted)):
        read = both = fitted = 0.0
        for i in range(predicted.shape[1]):
            counts = 1.0 if weights[q, i] > 0 else 0.0
            read += counts * values[q, i] * values[q, i]
            both += counts * values[q, i] * predicted[q, i]
            fitted += counts * predicted[q, i] * predicted[q, i]
        if both > 0:
            lowest, highest = min(lowest, both / fitted), max(highest, both / fitted)
            least_left = min(least_left, 1 - both * both / (read * fitted))
    scale = 1.0 if lowest > highest else min(max(lowest, 1.0), highest)
    return scale, np.sqrt(max(least_left, 0.0))
