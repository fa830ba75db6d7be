"""Each pixel's standard deviation, from three independent causes.

- **What the beams cannot see.** `BlindSpots` says how much is missing for each unit of structure
  that is seen. The field's slope near the pixel gives that structure. It counts for more where the
  whole field is rough, since a lone edge in smooth gas is found well and a turbulent flame is not.
- **Errors of single beams**: noise, gains, offsets and positions. They count for more where the
  gas absorbs little, and more so with few features.
- **Errors of whole features**: line strengths and room air. They move all pixels together, by what
  a fit of T and X to such errors gives at the pixel's temperature.

The variance is linear in the weights of `ErrorWeights`. `benchmarks/error_bars.py` fits them to
the errors of simulated flames, on perfect and flawed instruments. The powers are the
likeliest on those flames too, rounded to quarters.
"""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import bind, inner_kernel, short_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid
from tasstream.jit.records import Record
from tasstream.jit.references import by_reference
from tasstream.jit.simd import LANES, at_least, at_most, load, look_up, sqrt, store, total, zeros
from tasstream.model.arrays import Flags, Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.operators.blurring import blur
from tasstream.solvers.operators.line_strengths import NODES, LineStrengthTable, within_table
from tasstream.solvers.operators.refining import Refiner, make_refiner, refine
from tasstream.solvers.operators.working_grid import WorkingGrid
from tasstream.solvers.uncertainty.blind_spots import BlindSpots, nearest_pixels

_BLIND = 0.2  # a mean share of variance left, above which the field's structure tells too little
_BIAS = 0.02  # the share of the other variance that moves all pixels together too
_FAINTEST = 0.003  # a feature's least weight
_MOST_UNRESOLVED = 0.3  # of a pixel's value: the sd that the first cause tends to
# A misfit above the first means a field that is not yet found, and counts as blindness by the
# second.
_FINISHED, _UNFINISHED = 0.04, 2.0
_AIR_LEFT = 0.25  # the share of the air's stated uncertainty that learning leaves
_WIDEST_K = 1500.0


class ErrorWeights(NamedTuple):
    structure: float
    blind: float  # of the field's whole size, where the beams see little at any scale
    single_beams: float
    dryness: float  # more of that, where the mole fraction is under its mean
    feature_flaws: float


TEMPERATURE = ErrorWeights(
    structure=6.2, blind=0.92, single_beams=1.1, dryness=1.6, feature_flaws=1.0
)
MOLE_FRACTION = ErrorWeights(
    structure=9.5, blind=1.8, single_beams=0.48, dryness=1.9, feature_flaws=1.0
)
_WEIGHTS = np.dtype([(name, float) for name in ErrorWeights._fields])


class _Arrays(NamedTuple):
    layout: Layout  # of the working grid
    refiner: Refiner
    kelvins: Float32Array
    nodes_per_x: float
    seen_slope: float
    weights: Record  # two rows of `ErrorWeights`: for T, and for X
    values: Float32Array  # scratch planes: T or X,
    near: Float32Array
    blurred: Float32Array
    fine: Float32Array  # and one of the user's grid
    common_shares: Float32Array


class ErrorBars:
    def __init__(
        self, instrument: Instrument, table: LineStrengthTable, working: WorkingGrid
    ) -> None:
        self._table, self._flaws = table, instrument.settings.calibration
        self._grid, self._fine = PaddedGrid(working.region), PaddedGrid(instrument.grid.region)
        self._blind_spots = BlindSpots(instrument, working)
        self._outside = np.where(instrument.grid.region, 0, np.nan).astype(np.float32)
        refiner = make_refiner(working, self._grid, self._fine)
        arrays = _Arrays(
            self._grid.layout,
            refiner,
            table.kelvins,
            table.nodes_per_x,
            self._blind_spots.seen_slope,
            np.array([TEMPERATURE, MOLE_FRACTION], _WEIGHTS),
            self._grid.new(),
            self._grid.new(),
            self._grid.new(),
            self._fine.new(),
            self._grid.new(2),
        )
        self.arrays = by_reference(arrays)
        flaws, width_cm = self._flaws, max(instrument.grid.extent_cm)
        typical_cm = 0.2 * width_cm  # over which a reading changes by its size
        self._beam_variance = flaws.beam_gain_sd**2 + 0.5 * (flaws.position_sd_cm / typical_cm) ** 2
        self._beam_variance += flaws.reading_gain_sd**2 + flaws.offset_sd**2
        self._lost, self._unseen = b"", self._grid.new()
        self._read, self._responses = b"", np.zeros((2, NODES), np.float32)
        self._scarcity = 1.0  # 2 / the count of features
        self._to_working = nearest_pixels(instrument.grid.shape, working.shape)
        planes, maps = self._responses, self._outside[None]
        self._estimate = bind(
            _estimate, self.arrays, planes, self._unseen, planes, 0.0, 0.0, 0.0, 0.0, maps[0], maps
        )

    def __call__(
        self,
        fields: Float32Array,
        noise_variance: float,
        misfit: float,
        air_ratio: float,
        lost: Flags,
        features_read: Flags,
        out: Float32Array,
    ) -> None:
        """Set `out`, [2, ny, nx], to the sd of T and of X.

        `fields` are on the working grid. `noise_variance` and the mean square `misfit` are
        relative to a reading. `air_ratio` is the room air's part of a reading over the region's.
        """
        if (key := lost.tobytes()) != self._lost:
            self._lost = key
            self._grid.view(self._unseen)[:] = self._blind_spots.unseen(key)
        if (key := features_read.tobytes()) != self._read:
            if features_read.sum() < 2:
                features_read = np.ones_like(features_read)  # such a field is bad in any case
            self._read, self._responses = key, self._respond(features_read)
            self._scarcity = 2 / int(features_read.sum())
        flaws, with_air = self._flaws, (1 + air_ratio) ** 2
        air_sd = flaws.air_sd * (_AIR_LEFT if flaws.learn else 1) * air_ratio
        self._estimate(
            self.arrays,
            fields,
            self._unseen,
            self._responses,
            _UNFINISHED * max(misfit - _FINISHED**2, 0.0) ** 0.5,
            (noise_variance + self._beam_variance) * with_air,
            flaws.strength_sd**2 * with_air + air_sd**2,
            self._scarcity,
            self._outside,
            out,
        )

    @property
    def common_shares(self) -> Floats:
        """[2, working ny, nx]: the share of the last variances that whole features cause."""
        return self._grid.view(self.arrays.common_shares)

    def modes(self, common_shares: Floats) -> Floats:
        """[2, modes, ny, nx]. The first moves all pixels together, and the others are patterns
        that the beams cannot see."""
        shares = common_shares.reshape(2, -1)[:, self._to_working]
        shares = shares + _BIAS * (1 - shares)
        patterns = self._blind_spots.patterns
        modes = np.empty((2, 1 + len(patterns), *patterns.shape[1:]), np.float32)
        modes[:, 0] = np.sqrt(shares)
        np.multiply(np.sqrt(1 - shares)[:, None], patterns, out=modes[:, 1:])
        return modes

    def _respond(self, features_read: Flags) -> Float32Array:
        """[2, nodes]: the variance of log T and log X, for unit variance in each feature.

        The fit leans on the features that gas of that temperature shows in, as the solver's does.
        """
        strengths = self._table.strengths[features_read, :-1]
        slopes = np.gradient(np.log(strengths), axis=1) * self._table.nodes_per_x
        weights = (strengths / strengths.max(axis=0)).clip(_FAINTEST)
        weights /= weights.sum(axis=0)
        mean_slope = (weights * slopes).sum(axis=0)
        leverage = weights * (slopes - mean_slope)
        to_log_t = leverage / ((leverage * slopes).sum(axis=0) + 1e-6)
        variances = np.square([to_log_t, weights - mean_slope * to_log_t]).sum(axis=1)
        return np.pad(variances, ((0, 0), (0, 1)), "edge").astype(np.float32)


@short_kernel
def _estimate(
    arrays: _Arrays,
    fields: Float32Array,
    unseen: Float32Array,
    responses: Float32Array,
    unfinished: float,
    beam_variance: float,
    feature_variance: float,
    scarcity: float,
    outside: Float32Array,
    out: Float32Array,
) -> None:
    layout, kelvins, nodes_per_x = arrays.layout, arrays.kelvins, arrays.nodes_per_x
    z, near, blurred, shares = arrays.values, arrays.near, arrays.blurred, arrays.common_shares
    first, end, stride, pixel, right, up, _ = layout
    x, y = fields[0], fields[1]
    count, amount, left = zeros(), zeros(), zeros()
    for i in range(first, end, LANES):
        count += load(pixel, i)
        amount += load(y, i)
        left += load(unseen, i) * load(pixel, i)
    mean_y = total(amount) / total(count)
    blindness = max(total(left) / total(count) - _BLIND, 0.0) + unfinished

    for channel in range(2):
        w = arrays.weights[channel]
        squares = bends = roots = zeros()
        for i in range(first, end, LANES):
            position = within_table(load(x, i) * nodes_per_x)
            value = load(y, i) if channel else look_up(kelvins, 0, position)[0]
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
            bends += bend
            roots += sqrt(sqrt(bend))
        blur(layout, near, blurred)
        blur(layout, blurred, near)

        rms = np.sqrt(total(squares) / total(count)) + 1e-30
        roughness = (
            total(roots) / total(count)
        ) ** 2 / rms  # a mean of the bends that edges hardly move
        sharpness = np.sqrt(total(bends) / total(count)) / rms + 1e-9
        structure = w.structure * roughness**1.75 * (scarcity / (sharpness * rms)) ** 0.25
        blind, dryness = w.blind * (blindness * rms) ** 2, w.dryness * scarcity
        for i in range(first, end, LANES):
            value, missing = load(z, i), sqrt(load(unseen, i) * (1 / arrays.seen_slope))
            position = within_table(load(x, i) * nodes_per_x)
            response = value * value * look_up(responses, channel * NODES, position)[0]
            shared = response * (w.feature_flaws * feature_variance)
            drier = mean_y / (load(y, i) + 1e-3 * mean_y)
            root = sqrt(sqrt(load(near, i)) * value)
            unresolved, most = (
                root * root * root * structure * missing,
                at_least(value, rms) * _MOST_UNRESOLVED,
            )
            variance = unresolved / (1 + unresolved / (most * most)) + blind
            variance += (
                response * (drier * drier * dryness + w.single_beams) * beam_variance * missing
            )
            variance = at_most(variance + shared, 1.0 if channel else _WIDEST_K**2)
            store(near, i, sqrt(variance))
            store(shares[channel], i, at_most(shared / (variance + 1e-38), 1))
        _spread(arrays.refiner, near, arrays.fine, outside, out[channel])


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
