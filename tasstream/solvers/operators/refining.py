"""Carrying fields from the working grid to the user's."""

from tasstream.jit.compiling import kernel
from tasstream.jit.planes import PIXEL, Layout, Planes, Singles, aligned_zeros
from tasstream.jit.simd import LANES, at_least, at_most, load, store, zeros
from tasstream.model.arrays import Floats


class Refiner:
    def __init__(
        self, coarse: Planes, fine: Planes, splines: tuple[Floats, Floats], x_max: float
    ) -> None:
        """`splines` are [fine, coarse], for rows and for columns."""
        self._coarse, self._fine, self._x_max = coarse, fine, x_max
        self._rows = aligned_zeros(*splines[0].shape)
        self._columns = aligned_zeros(coarse.shape[1], fine.stride)
        self._rows[:], self._columns[:, : fine.shape[1]] = splines[0], splines[1].T
        self._widened, self._refined = aligned_zeros(coarse.shape[0], fine.stride), fine.new(2)

    def __call__(self, fields: Singles) -> Singles:
        """The next call overwrites the result."""
        fine = self._fine
        _refine(
            fields, self._coarse.layout, self._rows, self._columns, self._x_max, self._widened,
            fine.masks, fine.first, self._refined,
        )  # fmt: skip
        return self._refined


@kernel
def _refine(
    fields: Singles,
    layout: Layout,
    rows: Singles,
    columns: Singles,
    x_max: float,
    widened: Singles,
    masks: Singles,
    fine_first: int,
    refined: Singles,
) -> None:
    first, _, stride = layout
    width, pixel = columns.shape[1], masks[PIXEL]
    for plane in range(2):
        field, fine = fields[plane], refined[plane]
        for row in range(len(widened)):
            for j in range(0, width, LANES):
                mixed = zeros()
                for column in range(len(columns)):
                    mixed += (
                        load(columns, column * width + j) * field[first + row * stride + column]
                    )
                store(widened, row * width + j, mixed)
        high = 1.0 if plane else x_max  # splines overshoot
        for fine_row in range(len(rows)):
            start = fine_first + fine_row * width
            for i in range(start, start + width, LANES):
                store(fine, i, zeros())
            for row in range(len(widened)):
                weight = rows[fine_row, row]
                if weight != 0:
                    for j in range(0, width, LANES):
                        more = load(widened, row * width + j) * weight
                        store(fine, start + j, load(fine, start + j) + more)
            for i in range(start, start + width, LANES):
                store(fine, i, at_most(at_least(load(fine, i), 0), high) * load(pixel, i))
