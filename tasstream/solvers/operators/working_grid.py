"""The grid that the solver works on: the user's, or a coarser one where the beams are far apart.

Pixels much finer than the beams add unknowns and no information, and make the prior so stiff that
the solver crawls. Cubic splines carry the fields from the working grid to the user's.
"""

import numpy as np
from scipy import sparse

from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument

_FEWEST_PIXELS = 8  # a side
_PAPER_DENSITY = 3.4  # centimetres of beam in a pixel, over its side, in the paper's layout


class WorkingGrid:
    def __init__(self, instrument: Instrument, finest_pixel: float) -> None:
        grid = instrument.grid
        spacing_cm = grid.region.sum() * np.prod(grid.pixel_cm) / instrument.inside_cm.sum()
        extent_cm = np.array(grid.extent_cm[::-1])
        wanted = np.maximum(extent_cm / (finest_pixel * spacing_cm), _FEWEST_PIXELS).round()
        shape = np.where(wanted < 0.9 * np.array(grid.shape), wanted, grid.shape).astype(int)
        self.shape = int(shape[0]), int(shape[1])
        height, width = extent_cm / shape
        self.aspect = float(height / width)
        self.density = float(np.sqrt(height * width) / spacing_cm / _PAPER_DENSITY)
        self.paths = instrument.paths
        self.splines: tuple[Floats, Floats] | None = None
        if self.shape != grid.shape:
            rows, columns = (_spline(*pair) for pair in zip(self.shape, grid.shape, strict=True))
            spread = sparse.kron(sparse.csr_array(rows), sparse.csr_array(columns))
            self.paths = sparse.csr_array(self.paths @ spread)
            self.splines = rows, columns


def _spline(coarse: int, fine: int) -> Floats:
    """[fine, coarse]: Catmull-Rom interpolation between centres, continued straight at the ends."""
    nodes = np.arange(-2, coarse + 2)
    d = np.abs(((np.arange(fine) + 0.5) * coarse / fine - 0.5)[:, None] - nodes)
    weights = np.where(d < 1, 1 + d * d * (1.5 * d - 2.5), -0.5 * (d - 1) * (d - 2) ** 2 * (d < 2))
    extended = np.pad(np.eye(coarse), ((2, 2), (0, 0)), "reflect", reflect_type="odd")
    matrix: Floats = weights @ extended
    return matrix
