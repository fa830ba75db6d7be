"""The grid that the solver works on: the user's, or a coarser one where the beams are far apart.

Pixels much finer than the beams add unknowns and no information, and make the prior so stiff that
the solver crawls. Cubic splines carry the fields from the working grid to the user's. A working
pixel that holds any solid is left out, so that no wall is lost; the splines find there the value
of the nearest pixel of gas. They do reach across a solid that is as thin as a working pixel, so
with such a solid the solver keeps the user's grid.
"""

import numpy as np
from scipy import sparse
from scipy.ndimage import distance_transform_edt

from tasstream.model.arrays import Flags, Floats, Ints
from tasstream.model.grid import Grid
from tasstream.model.instrument import Instrument

_FEWEST_PIXELS = 8  # a side
_PAPER_DENSITY = 3.4  # centimetres of beam in a pixel, over its side, in the paper's layout
_FEW_PIXELS = 64 * 64
_LEAST_GAS_KEPT = 0.8  # the share of the region that the working pixels must hold


class WorkingGrid:
    def __init__(self, instrument: Instrument, finest_pixel: float) -> None:
        """`finest_pixel` is in the beams' mean spacing: the area over their total length."""
        self._fine = grid = instrument.grid
        spacing_cm = grid.region.sum() * np.prod(grid.pixel_cm) / instrument.inside_cm.sum()
        extent_cm, side_cm = np.array(grid.extent_cm[::-1]), finest_pixel * spacing_cm
        if _needs_every_pixel(grid, side_cm):
            side_cm = min(grid.pixel_cm)
        while True:
            wanted = np.maximum(extent_cm / side_cm, _FEWEST_PIXELS).round()
            shape = np.where(wanted < 0.9 * np.array(grid.shape), wanted, grid.shape).astype(int)
            self.shape = int(shape[0]), int(shape[1])
            self.region: Flags = (self.gather(grid.region) > 0) & (self.gather(grid.solid) == 0)
            if self.gather(grid.region)[self.region].sum() >= _LEAST_GAS_KEPT * grid.region.sum():
                break
            side_cm *= 0.8
        height, width = extent_cm / shape
        self.aspect = float(height / width)
        self.density = float(np.sqrt(height * width) / spacing_cm / _PAPER_DENSITY)
        self.is_coarser = self.shape != grid.shape
        self.row_spline, self.column_spline = map(_spline, self.shape, grid.shape)
        nearest = distance_transform_edt(~self.region, return_distances=False, return_indices=True)
        self.nearest_gas: Ints = np.ravel_multi_index(tuple(nearest), self.shape).ravel()
        self.paths = instrument.paths
        if self.is_coarser:
            splines = sparse.kron(*map(sparse.csr_array, (self.row_spline, self.column_spline)))
            filling = sparse.eye_array(self.region.size, format="csr")[self.nearest_gas]
            self.paths = sparse.csr_array(self.paths @ splines @ filling)

    def gather(self, values: Floats | Flags) -> Floats:
        """A map on the user's grid, summed within each working pixel."""
        rows, columns = (
            np.eye(coarse)[((np.arange(fine) + 0.5) * coarse / fine).astype(int)]
            for coarse, fine in zip(self.shape, self._fine.shape, strict=True)
        )
        sums: Floats = rows.T @ values @ columns
        return sums


def _needs_every_pixel(grid: Grid, side_cm: float) -> bool:
    """Whether working pixels of that side would blur a solid, or save too little to risk it."""
    if not grid.solid.any() or grid.size <= _FEW_PIXELS:
        return bool(grid.solid.any())
    thick = distance_transform_edt(grid.solid, grid.pixel_cm[::-1]) >= side_cm
    from_thick_cm = distance_transform_edt(~thick, grid.pixel_cm[::-1])
    return not thick.any() or bool(from_thick_cm[grid.solid].max() > 2 * side_cm)


def _spline(coarse: int, fine: int) -> Floats:
    """[fine, coarse]: Catmull-Rom interpolation between centres, continued straight at the ends."""
    nodes = np.arange(-2, coarse + 2)
    d = np.abs(((np.arange(fine) + 0.5) * coarse / fine - 0.5)[:, None] - nodes)
    weights = np.where(d < 1, 1 + d * d * (1.5 * d - 2.5), -0.5 * (d - 1) * (d - 2) ** 2 * (d < 2))
    extended = np.pad(np.eye(coarse), ((2, 2), (0, 0)), "reflect", reflect_type="odd")
    matrix: Floats = weights @ extended
    return matrix
