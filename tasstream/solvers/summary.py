"""A solved frame's fields in a user's units, and the figures that its quality rests on."""

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import Layout, Singles
from tasstream.model.arrays import Flags, Floats
from tasstream.solvers.operators.spectra import NODES

_FAINT = 0.03  # of the peak mole fraction; drier gas absorbs too little to tell its temperature


@kernel
def lay_out(
    fields: Singles,
    layout: Layout,
    region: Flags,
    covered: Flags,
    kelvins: Singles,
    nodes_per_x: float,
    temperature: Singles,
    mole_fraction: Singles,
    supported: Flags,
) -> tuple[float, float, bool]:
    """Returns the shares of supported pixels that are at a limit of T, and at X = 1, and
    whether the fields are finite."""
    first, _, stride = layout
    rows, columns = np.uint64(region.shape[0]), np.uint64(region.shape[1])
    peak, scale, nan = np.float32(0), np.float32(nodes_per_x), np.float32(np.nan)
    for row in range(rows):
        start = np.uint64(first) + row * np.uint64(stride)
        for column in range(columns):
            position, water = fields[0, start + column] * scale, fields[1, start + column]
            node = np.uint64(min(max(int(position), 0), NODES - 2))
            low, high = kelvins[node], kelvins[node + np.uint64(1)]
            inside = region[row, column]
            kelvin = low + (high - low) * (position - np.float32(node))
            temperature[row, column] = kelvin if inside else nan
            mole_fraction[row, column] = water if inside else nan
            peak = max(peak, water if inside else peak)
    count = at_limit = pure = broken = 0
    coldest, hottest = kelvins[0] * np.float32(1.01), kelvins[-1] * np.float32(0.99)
    for row in range(rows):
        for column in range(columns):
            kelvin, water = temperature[row, column], mole_fraction[row, column]
            sure = covered[row, column] & (water > np.float32(_FAINT) * peak)
            supported[row, column] = sure
            count += sure
            broken += region[row, column] & (not kelvin + water < np.inf)
            at_limit += sure & ((kelvin < coldest) | (kelvin > hottest))
            pure += sure & (water >= 1)
    return at_limit / max(count, 1), pure / max(count, 1), broken == 0


@kernel
def compare(
    values: Floats,
    usable: Floats,
    predicted: Singles,
    unit: Floats,
    left_out: Flags,
    by_beam: Floats,
) -> float:
    """Returns ‖b − L α‖ / ‖b‖ over the readings used, and sets `by_beam[0]` to each beam's
    (read − fitted) / fitted; `by_beam[1]` is room."""
    features, beams = values.shape
    square = power = 0.0
    for q in range(features):
        for i in range(beams):
            read, fitted = values[q, i] * unit[q], predicted[q, i] * unit[q] * usable[q, i]
            by_beam[0, i] += read - fitted
            by_beam[1, i] += fitted
            square += 0.0 if left_out[i] else (read - fitted) ** 2
            power += 0.0 if left_out[i] else read * read
    for i in range(beams):
        by_beam[0, i] = by_beam[0, i] / by_beam[1, i] if by_beam[1, i] else np.nan
    return float(np.sqrt(square / power)) if power else 1.0
