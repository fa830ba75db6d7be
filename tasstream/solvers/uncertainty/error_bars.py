"""Each pixel's standard deviation, from three independent causes.

- **What the beams cannot see.** `BlindSpots` says how much is missing for each unit of structure
  that is seen. The field's slope near the pixel gives that structure. It counts for more where the
  whole field is rough, since a lone edge in smooth gas is found well and a turbulent flame is not.
- **Errors of single beams**: noise, gains, offsets and positions. They count for more where the
  gas absorbs little.
- **Errors of whole features**: line strengths and room air. They move all pixels together, by what
  a fit of T and X to such errors gives at the pixel's temperature.

The variance is linear in the weights of `ErrorWeights`. `benchmarks/error_bars.py` fits them to
the errors of simulated flames, on perfect and flawed instruments. The powers in the first cause are
the likeliest on those flames too, rounded to quarters.
"""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import inner_kernel, kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid
from tasstream.jit.simd import LANES, at_least, at_most, load, look_up, sqrt, store, total, zeros
from tasstream.model.arrays import Flags, Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.operators.line_strengths import NODES, LineStrengthTable
from tasstream.solvers.operators.refining import Refiner, make_refiner, refine
from tasstream.solvers.operators.working_grid import WorkingGrid
from tasstream.solvers.uncertainty.blind_spots import BlindSpots

_BLIND = (
    0.2  # a mean share of variance left, above which the field's own structure tells too little
)
_AIR_LEFT = 0.25  # the share of the air's stated uncertainty that learning leaves
_WIDEST_K = 1500.0


class ErrorWeights(NamedTuple):
    structure: float
    blind: float  # of the field's whole size, where the beams see little at any scale
    single_beams: float
    dryness: float  # more of that, where the mole fraction is under its mean
    feature_flaws: float


TEMPERATURE = ErrorWeights(
    structure=11.0, blind=7.7, single_beams=0.79, dryness=0.067, feature_flaws=1.0
)
MOLE_FRACTION = ErrorWeights(
    structure=12.0, blind=12.0, single_beams=1e-05, dryness=0.57, feature_flaws=1.0
)


class _Arrays(NamedTuple):
    layout: Layout  # of the working grid
    refiner: Refiner
    kelvins: Float32Array
    nodes_per_x: float
    seen_slope: float
    weights: tuple[ErrorWeights, ErrorWeights]
    values: Float32Array  # scratch planes: T or X,
    near: Float32Array
    blurred: Float32Array
    fine: Float32Array  # and one of the user's grid


class ErrorBars:
    def __init__(
        self, instrument: Instrument, table: LineStrengthTable, working: WorkingGrid
    ) -> None:
        self._table, self._flaws = table, instrument.settings.calibration
        self._grid, self._fine = PaddedGrid(working.region), PaddedGrid(instrument.grid.region)
        self._blind_spots = BlindSpots(instrument, working)
        self._outside = np.where(instrument.grid.region, 0, np.nan).astype(np.float32)
        refiner = make_refiner(working, self._grid, self._fine)
        self.arrays = _Arrays(
            self._grid.layout,
            refiner,
            table.kelvins,
            table.nodes_per_x,
            self._blind_spots.seen_slope,
            (TEMPERATURE, MOLE_FRACTION),
            self._grid.new(),
            self._grid.new(),
            self._grid.new(),
            self._fine.new(),
        )
        flaws = self._flaws
        typical_cm = 0.2 * max(
            instrument.grid.extent_cm
        )  # over which a reading changes by its size
        self._beam_variance = flaws.beam_gain_sd**2 + 0.5 * (flaws.position_sd_cm / typical_cm) ** 2
        self._beam_variance += flaws.reading_gain_sd**2 + flaws.offset_sd**2
        self._lost, self._unseen = b"", self._grid.new()
        self._read, self._responses = b"", np.zeros((2, NODES), np.float32)
        self._modes: dict[tuple[float, ...], Floats] = {}
        features, beams = instrument.frame_shape
        uniform, out = (
            self._grid.pad(np.ones((2, *working.shape))),
            np.empty((2, *self._outside.shape), np.float32),
        )
        self(uniform, 0.0, 0.0, np.zeros(beams, bool), np.ones(features, bool), out)  # compiles

    def __call__(
        self,
        fields: Float32Array,
        noise_variance: float,
        air_ratio: float,
        lost: Flags,
        features_read: Flags,
        out: Float32Array,
    ) -> tuple[float, float]:
        """Set `out`, [2, ny, nx], to the sd of T and of X; returns the shares common to all pixels.

        `fields` are on the working grid. `noise_variance` is relative to
        a reading, and `air_ratio` is the room air's part of a reading over the region's.
        """
        if (key := lost.tobytes()) != self._lost:
            self._lost = key
            self._grid.view(self._unseen)[:] = self._blind_spots.unseen(key)
        if features_read.sum() < 2:
            features_read = np.ones_like(features_read)  # such a field is bad in any case
        if (key := features_read.tobytes()) != self._read:
            self._read, self._responses = key, self._respond(features_read)
        flaws, with_air = self._flaws, (1 + air_ratio) ** 2
        air_sd = flaws.air_sd * (_AIR_LEFT if flaws.learn else 1) * air_ratio
        return _estimate(
            self.arrays,
            fields,
            self._unseen,
            self._responses,
            (noise_variance + self._beam_variance) * with_air,
            flaws.strength_sd**2 * with_air + air_sd**2,
            self._outside,
            out,
        )

    def modes(self, common_shares: tuple[float, ...]) -> Floats:
        """[2, modes, ny, nx]: the first moves all pixels together. Equal shares give one object."""
        if common_shares not in self._modes:
            if len(self._modes) >= 2:
                del self._modes[next(iter(self._modes))]
            patterns = self._blind_spots.patterns
            self._modes[common_shares] = np.array(
                [
                    [np.full(patterns.shape[1:], s**0.5), *(1 - s) ** 0.5 * patterns]
                    for s in common_shares
                ],
                np.float32,
            )
        return self._modes[common_shares]

    def _respond(self, features_read: Flags) -> Float32Array:
        """[2, nodes]: the variance of log T and log X, for unit variance in each feature."""
        logs = np.log(self._table.strengths[features_read, :-1])
        slopes = np.gradient(logs, self._table.x[:-1], axis=1)
        of_log_t = 1 / (len(slopes) * slopes.var(axis=0) + 1e-3)
        of_log_x = 1 / len(slopes) + slopes.mean(axis=0) ** 2 * of_log_t
        return np.pad([of_log_t, of_log_x], ((0, 0), (0, 1)), "edge").astype(np.float32)


@kernel
def _estimate(
    arrays: _Arrays,
    fields: Float32Array,
    unseen: Float32Array,
    responses: Float32Array,
    beam_variance: float,
    feature_variance: float,
    outside: Float32Array,
    out: Float32Array,
) -> tuple[float, float]:
    layout, refiner, kelvins, nodes_per_x, seen_slope, weights, z, near, blurred, fine = arrays
    first, end, stride, pixel, right, up, _ = layout
    x, y = fields[0], fields[1]
    count, amount, left, shares = zeros(), zeros(), zeros(), np.zeros(2)
    for i in range(first, end, LANES):
        count += load(pixel, i)
        amount += load(y, i)
        left += load(unseen, i) * load(pixel, i)
    mean_y = total(amount) / total(count)
    blindness = max(total(left) / total(count) - _BLIND, 0.0)

    for channel in range(2):
        w, squares, roots = weights[channel], zeros(), zeros()
        for i in range(first, end, LANES):
            value = load(y, i) if channel else look_up(kelvins, 0, load(x, i) * nodes_per_x)[0]
            store(z, i, value * load(pixel, i))
            squares += value * value * load(pixel, i)
        for i in range(first, end, LANES):
            here = load(z, i)
            east, west = (
                (load(z, i + 1) - here) * load(right, i),
                (here - load(z, i - 1)) * load(right, i - 1),
            )
            north = (load(z, i + stride) - here) * load(up, i)
            south = (here - load(z, i - stride)) * load(up, i - stride)
            across = (east - west) * load(right, i) * load(right, i - 1)
            along = (north - south) * load(up, i) * load(up, i - stride)
            bend = across * across + along * along
            slope = (east * east + west * west + north * north + south * south) * 0.5
            store(near, i, sqrt(slope))
            roots += sqrt(sqrt(bend))
        _blur(layout, near, blurred)
        _blur(layout, blurred, near)

        rms = np.sqrt(total(squares) / total(count)) + 1e-30
        roughness = (
            total(roots) / total(count)
        ) ** 2 / rms  # a mean of the bends that edges hardly move
        structure = w.structure * roughness**1.75 * rms**-0.25
        blind = w.blind * (blindness * rms) ** 2
        common, whole = zeros(), zeros()
        for i in range(first, end, LANES):
            value, missing = load(z, i), sqrt(load(unseen, i) * (1 / seen_slope))
            response = (
                value * value * look_up(responses, channel * NODES, load(x, i) * nodes_per_x)[0]
            )
            shared = response * (w.feature_flaws * feature_variance)
            drier = mean_y / (load(y, i) + 1e-3 * mean_y)
            root = sqrt(sqrt(load(near, i)) * value)
            variance = root * root * root * structure
            variance += response * (drier * drier * w.dryness + w.single_beams) * beam_variance
            variance = variance * missing + blind
            variance = at_most(variance + shared, 1.0 if channel else _WIDEST_K**2)
            store(near, i, sqrt(variance))
            common += shared
            whole += variance
        shares[channel] = min(total(common) / (total(whole) + 1e-38), 1.0)
        _spread(refiner, near, fine, outside, out[channel])
    return shares[0], shares[1]


@inner_kernel
def _spread(
    refiner: Refiner, sd: Float32Array, fine: Float32Array, outside: Float32Array, out: Float32Array
) -> None:
    """To the user's grid, as [ny, nx]. Splines of the fourth root cannot dip to nothing."""
    for i in range(0, len(sd), LANES):
        store(sd, i, sqrt(sqrt(at_least(load(sd, i), 1e-30))))
    refine(refiner, sd, 1e9, fine)
    rows, columns = out.shape
    for row in range(rows):
        line = fine[refiner.fine.first + row * refiner.fine.stride :]
        for column in range(columns):
            out[row, column] = max(line[column] ** 4, 1e-30) + outside[row, column]


@inner_kernel
def _blur(layout: Layout, plane: Float32Array, out: Float32Array) -> None:
    """Move each pixel most of the way to its neighbours' mean, within the region."""
    first, end, stride, _, right, up, _ = layout
    for i in range(first, end, LANES):
        here = load(plane, i)
        flow = (load(plane, i + 1) - here) * load(right, i) + (load(plane, i - 1) - here) * load(
            right, i - 1
        )
        flow += (load(plane, i + stride) - here) * load(up, i)
        flow += (load(plane, i - stride) - here) * load(up, i - stride)
        store(out, i, here + flow * 0.2)
