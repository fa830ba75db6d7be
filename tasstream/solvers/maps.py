"""From the solver's planes to the maps that a user gets."""

from typing import NamedTuple

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.jit.padded_grid import Float32Array, PaddedGrid
from tasstream.jit.simd import LANES, at_least, load, look_up, store
from tasstream.model.arrays import Flags
from tasstream.model.instrument import Instrument
from tasstream.solvers.operators.line_strengths import LineStrengthTable
from tasstream.solvers.uncertainty.blind_spots import crossed_from_two_sides

_FAINT = 0.03  # of the peak mole fraction; drier gas absorbs too little to tell its temperature
_MOST_AT_LIMIT = 0.05  # of the pixels that absorb
_LEAST_CROSSED = 0.5  # of the pixels that have a beam near


class Maps(NamedTuple):
    temperature: Float32Array
    mole_fraction: Float32Array
    supported: Flags
    doubts: list[str]


class MapMaker:
    def __init__(self, instrument: Instrument, table: LineStrengthTable) -> None:
        self._table, self._region = table, instrument.grid.region
        self._grid = PaddedGrid(self._region)
        self._kelvins = self._grid.new()
        near = (instrument.gaps_cm <= instrument.reach_cm) & self._region
        self._covered = near & crossed_from_two_sides(instrument)
        self._doubts = []
        if self._covered.sum() < _LEAST_CROSSED * near.sum():
            self._doubts.append(
                "the beams cross from one direction only, and cannot tell where along them the gas "
                'is; add views, or for a round flame set symmetry = "axial" under [grid]'
            )
        self(self._grid.new(2))  # compiles the kernel

    def __call__(self, fields: Float32Array) -> Maps:
        """For the planes x and y on the user's grid."""
        table, shape = self._table, self._region.shape
        temperature, fraction = np.empty(shape, np.float32), np.empty(shape, np.float32)
        supported = np.empty(shape, bool)
        at_limit, pure = _lay_out(
            fields, self._grid.first, self._grid.stride, self._region, self._covered,
            table.kelvins, table.nodes_per_x, self._kelvins, temperature, fraction, supported,
        )  # fmt: skip
        doubts = self._doubts.copy()
        if at_limit > _MOST_AT_LIMIT:
            doubts.append("part of the field is at a limit of temperature_K under [solver]")
        if pure:
            doubts.append("the mole fraction reaches 1; check the pressure and the units")
        return Maps(temperature, fraction, supported, doubts)


@kernel
def _lay_out(
    fields: Float32Array,
    first: int,
    stride: int,
    region: Flags,
    covered: Flags,
    kelvins: Float32Array,
    nodes_per_x: float,
    scratch: Float32Array,
    temperature: Float32Array,
    mole_fraction: Float32Array,
    supported: Flags,
) -> tuple[float, bool]:
    """Returns the share of absorbing pixels that are at a limit of T, and whether any has X = 1."""
    rows, columns = region.shape
    nan, peak = np.float32(np.nan), np.float32(0)
    for i in range(first, len(scratch) - first, LANES):
        store(scratch, i, look_up(kelvins, 0, at_least(load(fields, i), 0) * nodes_per_x)[0])
    for row in range(rows):
        start = first + row * stride
        y, kelvin = fields[1, start:], scratch[start:]
        for column in range(columns):
            inside = region[row, column]
            temperature[row, column] = kelvin[column] if inside else nan
            mole_fraction[row, column] = y[column] if inside else nan
    for i in range(np.uint64(first), np.uint64(len(scratch) - first)):
        peak = fields[1, i] if fields[1, i] > peak else peak
    count = at_limit = pure = 0
    coldest, hottest = kelvins[0] * np.float32(1.01), kelvins[-1] * np.float32(0.99)
    flat_t, flat_x, faint = temperature.ravel(), mole_fraction.ravel(), np.float32(_FAINT) * peak
    near, sure = covered.ravel(), supported.ravel()
    for i in range(len(flat_t)):
        absorbs = flat_x[i] > faint
        sure[i] = near[i] & absorbs
        count += absorbs
        at_limit += absorbs & ((flat_t[i] < coldest) | (flat_t[i] > hottest))
        pure += flat_x[i] >= 1
    return at_limit / max(count, 1), pure > 0
