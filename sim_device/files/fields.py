"""A flame from arrays in NumPy, MATLAB or HDF5 files: one picture, or a series that repeats."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from sim_device.files.quantities import check_ranges, fraction_columns, temperature_column
from sim_device.flames import KEYS_PER_S, Flame
from sim_device.phantoms import Fields
from sim_device.scenario import FlameFile
from tasstream.errors import UserError
from tasstream.formats.containers import NamedArray, NamedArrays, explaining, format_of, open_arrays
from tasstream.formats.frames import roles
from tasstream.formats.frames.clock import file_times
from tasstream.formats.tables import Column
from tasstream.formats.text import require_file
from tasstream.model.arrays import Floats
from tasstream.model.grid import Grid
from tasstream.model.instrument import Instrument

log = logging.getLogger(__name__)

MAX_VALUES = 2**25  # in each of the two quantities
_NPY, _HDF5 = b"\x93NUMPY", b"\x89HDF"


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
    with _opened(path, table) as arrays:
        pair = [_read(arrays, temperatures, None if table.mole_fraction_file else 0)]
        if not table.mole_fraction_file:
            pair.append(_read(arrays, fractions, 1))
        times_s = _times(arrays, len(pair[0]) if pair[0].ndim == 3 else 1, table)
    if table.mole_fraction_file:
        with _opened(folder / table.mole_fraction_file, table) as arrays:
            pair.append(_read(arrays, fractions, None))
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
    return _as_flame(series, times_s, table, instrument.grid)


@contextmanager
def _opened(path: Path, table: FlameFile) -> Iterator[NamedArrays]:
    """A v7.3 .mat file is HDF5, and like any such file has its axes in the order stored."""
    require_file(path)
    with explaining(path), ExitStack() as resources:
        if format_of(path) != "mat73":
            yield resources.enter_context(open_arrays(path))
            return
        from tasstream.formats.containers.hdf5 import open_hdf5

        if "axes" not in table.model_fields_set:
            log.warning(
                "%s: is read with MATLAB's axes reversed, as it stores them, so as T(x, y, frame); "
                'for T(y, x, frame), set axes = "xy" under [flames.NAME] in a scenario',
                path,
            )
        yield open_hdf5(path, resources)


def _read(arrays: NamedArrays, columns: list[Column], layer: int | None) -> Floats:
    """The array of that name. A .npy file has no names, and holds both quantities as layers."""
    if not _start(arrays.path).startswith(_NPY):
        array, column = _choose(arrays, columns)
        heading = f"{array.label} ({array.unit})" if array.unit.strip("1") else array.label
        try:
            factor = column.factor(heading) or 1.0
        except UserError as error:
            raise UserError(f"array {array.name!r:.60}: {error}") from None
        return _numbers(array) * factor
    array = arrays.find("array")
    if layer is None:
        return _numbers(array)
    if len(array.shape) not in (3, 4) or array.shape[-3] != 2:
        raise UserError(
            f"has shape {list(array.shape)}; save temperature and mole fraction as "
            "[2, ny, nx] or [frames, 2, ny, nx], or name a mole_fraction_file in a scenario"
        )
    if array.size > 2 * MAX_VALUES:
        raise _too_large()
    return _numbers(replace(array, data=array[...][..., layer, :, :]))


def _choose(arrays: NamedArrays, columns: list[Column]) -> tuple[NamedArray, Column]:
    """Letter case does not count, but a vector `t` or `x` beside a field `T` or `X` is an axis."""
    real = {name: array for name, array in arrays.items() if not array.is_attribute}
    for column in columns:
        if column.name.lstrip("/") in real:
            return real[column.name.lstrip("/")], column
        found = [array for array in real.values() if column.matches(array.label)]
        found = [array for array in found if not array.is_vector] or found
        found = [array for array in found if array.label not in ("t", "x")] or found
        if len(found) == 1:
            return found[0], column
        if found:
            break
    raise UserError(
        f"no one array is '{columns[0].name}' among {list(real)[:12]!r:.300}; name the arrays "
        "temperature and mole_fraction, or give their names under [flames.NAME] in a scenario"
    )


def _times(arrays: NamedArrays, count: int, table: FlameFile) -> Floats:
    """Of each picture, in seconds from the first: by the file's own times, unless `rate` is set."""
    timed = count > 1 and "rate" not in table.model_fields_set
    vectors = [array for array in arrays.values() if array.is_vector and roles.is_time(array)]
    own = file_times(NamedArrays(arrays.path, vectors), count) if timed and vectors else None
    if own is None:
        return np.arange(count) / table.rate
    if not (np.isfinite(own).all() and (np.diff(own) > 0).all() and 1e-6 < np.ptp(own) < 1e6):
        raise UserError(
            "its times must rise from picture to picture, and be in seconds; mend them, or set "
            "rate under [flames.NAME] in a scenario"
        )
    return np.asarray(own - own[0])


def _numbers(array: NamedArray) -> Floats:
    if array.problem:
        raise UserError(array.problem)
    if len(array.shape) not in (2, 3) or not array.is_numeric or not array.size:
        raise UserError(
            f"holds {array.dtype} of shape {list(array.shape)}; a field is real numbers on "
            "a regular grid, [ny, nx] or [frames, ny, nx]"
        )
    if array.size > MAX_VALUES:
        raise _too_large()
    with np.errstate(all="ignore"):  # what overflows is refused for its range
        return np.array(array[...], np.float32)


def _too_large() -> UserError:
    return UserError(
        f"over the limit of {MAX_VALUES} values a quantity; keep fewer frames or pixels"
    )


def _fill_holes(series: Floats, path: Path) -> None:
    """NaN, as outside a mesh or a round region, takes the nearest value."""
    for number, quantity in np.argwhere(np.isnan(series).any(axis=(2, 3))):
        from scipy.ndimage import distance_transform_edt

        picture = series[number, quantity]
        if (holes := np.isnan(picture)).all():
            raise UserError(f"{path}: frame {number} (counted from 0) is all NaN; remove it")
        picture[...] = picture[tuple(distance_transform_edt(holes, None, False, True))]


def _as_flame(series: Floats, times_s: Floats, table: FlameFile, grid: Grid) -> Flame:
    """Values stand at the centres of pixels that fill the extent; past it, the edge goes on."""
    from scipy.ndimage import map_coordinates

    count, _, rows, columns = series.shape
    step_s = times_s[-1] / (count - 1) if count > 1 else 1.0  # also from the last to the first
    moments_s = np.append(times_s, times_s[-1] + step_s)

    def index(unit: Floats, axis: int, extent: tuple[float, float], size: int) -> Floats:
        at_cm = grid.middle_cm[axis] + unit * grid.extent_cm[axis] / 2
        return (at_cm - extent[0]) / (extent[1] - extent[0]) * size - 0.5

    def phantom(u: Floats, v: Floats, time_s: float) -> Fields:
        at = (
            index(v, 1, table.y_cm or grid.y_cm, rows),
            index(u, 0, table.x_cm or grid.x_cm, columns),
        )
        number, share = divmod(
            np.interp(time_s % moments_s[-1], moments_s, np.arange(count + 1)), 1
        )
        before, after = series[int(number) % count], series[(int(number) + 1) % count]
        temperature, fraction = (
            map_coordinates(picture, at, order=1, mode="nearest")
            for picture in before + share * (after - before)
        )
        return temperature, fraction

    if count == 1:
        return Flame(phantom)
    return Flame(phantom, float(moments_s[-1]), count * math.ceil(KEYS_PER_S * step_s - 1e-9))
