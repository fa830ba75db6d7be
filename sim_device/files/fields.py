"""A flame from arrays in .npy, .npz or HDF5 files: one picture, or a series that repeats."""

import contextlib
import math
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from sim_device.files.quantities import check_ranges, fraction_columns, temperature_column
from sim_device.flames import KEYS_PER_S, Flame
from sim_device.phantoms import Fields
from sim_device.scenario import FlameFile
from tasstream.errors import UserError
from tasstream.formats.tables import Column
from tasstream.formats.text import printable, require_file
from tasstream.model.arrays import Floats
from tasstream.model.grid import Grid
from tasstream.model.instrument import Instrument

MAX_VALUES = 2**25  # in each of the two quantities
_NPY, _ZIP, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF"
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, MemoryError)


def holds_arrays(path: Path) -> bool:
    suffixes = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".mat", ".nc")
    return path.suffix.lower() in suffixes or _start(path).startswith((_NPY, _HDF5))


def _start(path: Path) -> bytes:
    require_file(path)
    with path.open("rb") as file:
        return file.read(8)


def read_fields(table: FlameFile, folder: Path, instrument: Instrument) -> Flame:
    path = folder / table.file
    table.refuse_keys(path, "fields", "radius", "radius_scale")
    fractions = fraction_columns(table.mole_fraction, instrument.lines.species)
    temperatures = [temperature_column(table.temperature)]
    if table.mole_fraction_file:
        pair = [_read(path, temperatures), _read(folder / table.mole_fraction_file, fractions)]
    else:
        pair = [_read(path, temperatures, layer=0), _read(path, fractions, layer=1)]
    if pair[0].shape != pair[1].shape:
        raise UserError(
            f"{path}: the temperatures have shape {list(pair[0].shape)} and the mole fractions "
            f"{list(pair[1].shape)}; put both on one grid"
        )
    series = np.stack([values.reshape(-1, *values.shape[-2:]) for values in pair], axis=1)
    if table.axes == "xy":
        series = series.swapaxes(2, 3)
    _fill_holes(series, path)
    check_ranges(series[:, 0], series[:, 1], path)
    return _as_flame(series, table, instrument.grid)


def _read(path: Path, columns: list[Column], layer: int | None = None) -> Floats:
    """The array of that name. A .npy file has no names, and holds both quantities as layers."""
    try:
        if not _start(path).startswith(_NPY):
            with _named_arrays(path) as arrays:
                name, column = _choose(list(arrays), columns, path)
                return _numbers(arrays[name], path) * _factor(name, column, path)
        array = np.load(path, mmap_mode="r")
        if layer is None:
            return _numbers(array, path)
        if array.ndim not in (3, 4) or array.shape[-3] != 2:
            raise UserError(
                f"{path} has shape {list(array.shape)}; save temperature and mole fraction as "
                "[2, ny, nx] or [frames, 2, ny, nx], or name a mole_fraction_file in a scenario"
            )
        return _numbers(array[..., layer, :, :], path)
    except UserError:
        raise
    except (*_DAMAGE, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        raise UserError(
            f"{path} is damaged, or is not .npy, .npz or HDF5 holding plain numbers "
            f"({printable(str(error)):.150}); save it again"
        ) from None


@contextlib.contextmanager
def _named_arrays(path: Path) -> Iterator[Any]:
    if _start(path).startswith(_ZIP):
        with path.open("rb") as stream, np.load(stream) as archive:
            if any(entry.file_size > 9 * MAX_VALUES for entry in archive.zip.infolist()):
                raise _too_large(path)
            yield archive
        return
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)
        yield {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}


def _choose(names: list[str], columns: list[Column], path: Path) -> tuple[str, Column]:
    for column in columns:
        if column.name.lstrip("/") in names:
            return column.name.lstrip("/"), column
        found = [name for name in names if column.matches(name.rpartition("/")[2])]
        if len(found) == 1:
            return found[0], column
        if found:
            break
    raise UserError(
        f"{path}: no one array is '{columns[0].name}' among {names[:12]!r:.300}; name the arrays "
        "temperature and mole_fraction, or give their names under [flames.NAME] in a scenario"
    )


def _factor(name: str, column: Column, path: Path) -> float:
    """An array's name may state its unit, as a column's heading does."""
    try:
        return column.factor(name.rpartition("/")[2]) or 1.0
    except UserError as error:
        raise UserError(f"{path}, array {name!r:.60}: {error}") from None


def _numbers(array: Any, path: Path) -> Floats:
    if array.ndim not in (2, 3) or array.dtype.kind not in "fiu" or not array.size:
        raise UserError(
            f"{path} holds {array.dtype} of shape {list(array.shape)}; a field is real numbers on "
            "a regular grid, [ny, nx] or [frames, ny, nx]"
        )
    if array.size > MAX_VALUES:
        raise _too_large(path)
    with np.errstate(all="ignore"):  # what overflows is refused for its range
        return np.array(array[...], np.float32)


def _too_large(path: Path) -> UserError:
    return UserError(
        f"{path}: over the limit of {MAX_VALUES} values a quantity; keep fewer frames or pixels"
    )


def _fill_holes(series: Floats, path: Path) -> None:
    """NaN, as outside a mesh or a round region, takes the nearest value."""
    for number, quantity in np.argwhere(np.isnan(series).any(axis=(2, 3))):
        from scipy.ndimage import distance_transform_edt

        picture = series[number, quantity]
        if (holes := np.isnan(picture)).all():
            raise UserError(f"{path}: frame {number} (counted from 0) is all NaN; remove it")
        picture[...] = picture[tuple(distance_transform_edt(holes, None, False, True))]


def _as_flame(series: Floats, table: FlameFile, grid: Grid) -> Flame:
    """Values stand at the centres of pixels that fill the extent; past it, the edge goes on."""
    from scipy.ndimage import map_coordinates

    count, _, rows, columns = series.shape

    def index(unit: Floats, axis: int, extent: tuple[float, float], size: int) -> Floats:
        at_cm = grid.middle_cm[axis] + unit * grid.extent_cm[axis] / 2
        return (at_cm - extent[0]) / (extent[1] - extent[0]) * size - 0.5

    def phantom(u: Floats, v: Floats, time_s: float) -> Fields:
        at = (
            index(v, 1, table.y_cm or grid.y_cm, rows),
            index(u, 0, table.x_cm or grid.x_cm, columns),
        )
        number, share = divmod(time_s * table.rate, 1)
        before, after = series[int(number) % count], series[(int(number) + 1) % count]
        temperature, fraction = (
            map_coordinates(picture, at, order=1, mode="nearest")
            for picture in before + share * (after - before)
        )
        return temperature, fraction

    if count == 1:
        return Flame(phantom)
    return Flame(phantom, count / table.rate, count * math.ceil(KEYS_PER_S / table.rate))
