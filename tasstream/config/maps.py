"""Files with one value a pixel: the region's mask, and a known temperature."""

import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_fill_holes, distance_transform_edt

from tasstream.errors import UserError
from tasstream.formats import npy
from tasstream.formats.sheet import Sheet
from tasstream.formats.tables import MAX_TABLE_BYTES
from tasstream.formats.text import require_file
from tasstream.model.arrays import Floats
from tasstream.model.grid import GAS, OUTSIDE, SOLID, Grid, resample

_PICTURES = (".png", ".bmp", ".gif", ".tif", ".tiff", ".jpg", ".jpeg")
_MAX_PICTURE_PIXELS = 2**24


def read_mask(path: Path, shape: tuple[int, int]) -> list[str]:
    """The rows of `[grid] mask`, from a picture, or from a table or an .npy of 1, 0 and -1.

    1 or white is gas and -1 is solid. 0 or black is solid where gas surrounds it, and otherwise
    lies outside the region.
    """
    values = _picture(path, shape) if path.suffix.lower() in _PICTURES else _array(path, shape)
    if (odd := ~np.isin(values, (-1, 0, 1))).any():
        row, column = np.argwhere(odd)[0]
        raise UserError(
            f"{path}: holds {values[row, column]:g} in row {row + 1} of its numbers, column "
            f"{column + 1}; give 1 for gas, 0 for none and -1 for a solid"
        )
    gas = values == 1
    solid = (values == -1) | binary_fill_holes(values != 0)
    return ["".join(row) for row in np.select([gas, solid], [GAS, SOLID], OUTSIDE)]


def read_temperature_map(path: Path, grid: Grid) -> list[list[float]]:
    """[ny][nx] in K. Pixels outside the region may be empty, and take their nearest value."""
    values = _array(path, grid.shape)
    valid = (values >= 100) & (values <= 5000)
    if (wrong := grid.region & ~valid).any():
        row, column = np.argwhere(wrong)[0]
        raise UserError(
            f"{path}: holds {values[row, column]:g} in row {row + 1} of its numbers, column "
            f"{column + 1}; give every pixel of the region a temperature of 100 to 5000 K"
        )
    nearest = distance_transform_edt(~valid, return_distances=False, return_indices=True)
    rows: list[list[float]] = values[tuple(nearest)].tolist()
    return rows


def _array(path: Path, shape: tuple[int, int]) -> Floats:
    """As a field is laid out: the first row is the lowest y."""
    require_file(path, MAX_TABLE_BYTES)
    values = _npy(path) if path.suffix.lower() == ".npy" else _table(path)
    if values.shape != shape:
        mend = "transpose it" if values.shape[::-1] == shape else "give one value a pixel"
        raise UserError(
            f"{path}: has shape {list(values.shape)}, but the grid's is {list(shape)} (rows along "
            f"y, columns along x); {mend}, with no row or column of labels"
        )
    return values


def _npy(path: Path) -> Floats:
    try:
        array = npy.NpyFile(path)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    if array.dtype.kind not in "biuf" or 0 in array.shape:
        raise UserError(f"{path}: holds {array.dtype} {list(array.shape)}; save real numbers")
    with np.errstate(all="ignore"):
        return array[...].astype(np.float64)


def _table(path: Path) -> Floats:
    sheet = Sheet(path, lambda cell: False)
    columns = range(int(sheet.indexed), sheet.width)
    numbers, rows = sheet.numbers(columns), []
    for row in sheet.rows(optional_from=1):
        try:
            rows.append([numbers.number(row.cells[column]) for column in columns])
        except UserError as error:
            raise sheet.error(row, str(error)) from None
    return np.array(rows)


def _picture(path: Path, shape: tuple[int, int]) -> Floats:
    """Stretched over the grid, with its top at the highest y. Transparent counts as white."""
    from PIL import Image

    require_file(path, MAX_TABLE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            if image.width * image.height > _MAX_PICTURE_PIXELS:
                raise ValueError("it has over 16 million pixels")
            white = Image.new("RGBA", image.size, "white")
            grey = np.asarray(Image.alpha_composite(white, image.convert("RGBA")).convert("L"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise UserError(f"{path}: cannot be read ({error}); save it as a small PNG") from None
    return np.where(resample(grey[::-1], shape) > grey.max() / 2, 1.0, 0.0)
