"""From the solver's planes to the maps that a user gets."""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import lean_kernel
from tasstream.jit.padded_grid import Float32Array, Layout, PaddedGrid
from tasstream.jit.simd import LANES, at_least, load, look_up, store, zeros
from tasstream.model.arrays import Flags
from tasstream.model.instrument import Instrument
from tasstream.solvers.operators.line_strengths import LineStrengthTable, within_table
from tasstream.solvers.uncertainty.directions import Directions

_FAINT = 0.03  # of the peak mole fraction; drier gas absorbs too little to tell its temperature
_MOST_AT_LIMIT = 0.05  # of the pixels that absorb
_LEAST_CROSSED = 0.5  # of the pixels that have a beam near


class Maps(NamedTuple):
    temperature: Float32Array
    mole_fraction: Float32Array
    supported: Flags
    doubts: list[str]


class MapArrays(NamedTuple):
    """What `lay_out` needs of a `MapMaker`."""

    layout: Layout
    outside: Float32Array  # [ny, nx]: NaN outside the region, and 0 inside
    covered: Flags  # [ny, nx]: beams pass near, from two directions
    kelvins: Float32Array
    nodes_per_x: float
    scratch: Float32Array  # a plane


class MapMaker:
    def __init__(self, instrument: Instrument, table: LineStrengthTable) -> None:
        region, self._directions = instrument.grid.region, Directions(instrument)
        grid = PaddedGrid(region)
        self._near = (instrument.gaps_cm <= instrument.reach_cm) & region
        covered = self._near & self._directions.crossed_from_two_sides(())
        outside = np.where(region, 0, np.nan).astype(np.float32)
        self.arrays = MapArrays(
            grid.layout, outside, covered, table.kelvins, table.nodes_per_x, grid.new()
        )
        self._built_one_sided = self._is_one_sided(covered)
        self._lost_views: tuple[int, ...] = ()
        self._covered, self._one_sided = covered, False
        self(grid.new(2))  # compiles the kernel

    def __call__(self, fields: Float32Array) -> Maps:
        """For the planes x and y on the user's grid."""
        temperature, fraction = np.empty((2, *self._near.shape), np.float32)
        supported = np.empty(self._near.shape, bool)
        at_limit, pure = lay_out(self.arrays, fields, temperature, fraction, supported)
        return Maps(temperature, fraction, supported, self.judge(supported, at_limit, pure))

    def lose_beams(self, lost: Flags) -> None:
        """From now on, no pixel counts on a view that has lost nearly all of its beams."""
        if (views := self._directions.lost_sectors(lost)) != self._lost_views:
            self._lost_views = views
            self._covered = self._near & self._directions.crossed_from_two_sides(views)
            self._one_sided = self._is_one_sided(self._covered)

    def judge(self, supported: Flags, at_limit: bool, pure: bool) -> list[str]:
        """The doubts that follow from what `lay_out` found. It may narrow `supported`."""
        doubts = []
        if self._lost_views:
            supported &= self._covered
        if self._built_one_sided:
            doubts.append(
                "the beams cross from one direction only, and cannot tell where along them the gas "
                'is; add views, or for a round flame set symmetry = "axial" under [grid]'
            )
        elif self._one_sided:
            doubts.append(
                "the beams that are left cross from one direction only, and cannot tell where "
                "along them the gas is"
            )
        if at_limit:
            doubts.append("part of the field is at a limit of temperature_K under [solver]")
        if pure:
            doubts.append("the mole fraction reaches 1; check the pressure and the units")
        return doubts

    def _is_one_sided(self, covered: Flags) -> bool:
        return bool(covered.sum() < _LEAST_CROSSED * self._near.sum())


@lean_kernel
def lay_out(
    arrays: MapArrays,
    fields: Float32Array,
    temperature: Float32Array,
    mole_fraction: Float32Array,
    supported: Flags,
) -> tuple[bool, bool]:
    """Set the three maps. Returns whether many pixels are at a limit of T, and any has X = 1."""
    layout, outside, covered = arrays.layout, arrays.outside, arrays.covered
    kelvins, nodes_per_x, scratch = arrays.kelvins, arrays.nodes_per_x, arrays.scratch
    rows, columns = outside.shape
    peaks = zeros()
    for i in range(layout.first, layout.end, LANES):
        store(scratch, i, look_up(kelvins, 0, within_table(load(fields, i) * nodes_per_x))[0])
        peaks = at_least(load(fields[1], i), peaks)
    store(scratch, 0, peaks)  # the margin is free
    peak = np.float32(0)
    for lane in range(LANES):
        peak = max(peak, scratch[lane])
    for row in range(rows):
        start = layout.first + row * layout.stride
        y, kelvin = fields[1, start:], scratch[start:]
        for column in range(columns):
            temperature[row, column] = kelvin[column] + outside[row, column]
        for column in range(columns):
            mole_fraction[row, column] = y[column] + outside[row, column]

    coldest, hottest = kelvins[0] * np.float32(1.01), kelvins[-1] * np.float32(0.99)
    faint, size = np.float32(_FAINT) * peak, rows * columns
    flat_t, flat_x = temperature.reshape(size), mole_fraction.reshape(size)
    near, sure = covered.reshape(size), supported.reshape(size)
    count = at_limit = np.float32(0)  # sums of floats, which the compiler can vectorise
    for i in range(size):
        absorbs = np.float32(flat_x[i] > faint)
        count += absorbs
        at_limit += absorbs * np.float32((flat_t[i] < coldest) | (flat_t[i] > hottest))
    for i in range(size):
        sure[i] = near[i] & (flat_x[i] > faint)
    return bool(at_limit > _MOST_AT_LIMIT * count), bool(peak >= 1)
