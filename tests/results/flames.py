"""Results of flames whose statistics are known, written as `reconstruct` would write them."""

import functools

import h5py
import numpy as np

from tasstream.config.instrument_file import load_instrument
from tasstream.storage import hdf5
from tasstream.storage.result import create_result

T0 = 1.7e9
RATE_HZ, TONE_HZ = 1000.0, 125.0
SWING_K, SD_K = 80.0, 25.0


@functools.cache
def rig(**tables):
    """An oblong grid of half-centimetre pixels, so that no mix-up of x and y goes unseen."""
    grid = {"shape": [12, 16], "x_cm": [-4, 4], "y_cm": [-3, 3]}
    return load_instrument("two-line").replace(grid=grid, **{"name": "burner"} | tables)


X_CM, Y_CM = rig().grid.centres_cm()


def mean_K(x=X_CM, y=Y_CM):
    return 1500 + 40 * x - 25 * y


def lag_rad(x=X_CM):
    """A wave that travels toward +x."""
    return 0.5 * x


def wave(frames, tone_hz=TONE_HZ, phase=None):
    """[frames, ny, nx] in K. Over whole cycles its mean is `mean_K` and its rms SWING_K / √2."""
    phase = 2 * np.pi * tone_hz * np.arange(frames) / RATE_HZ if phase is None else phase
    return mean_K() + SWING_K * np.cos(phase[:, None, None] - lag_rad())


def write_result(path, temperature, *, instrument=None, keep=slice(None), bad=(), **columns):
    """Frames that `keep` leaves out are lost, and `bad` ones hold 250 K, as the solver's do.

    The mole fraction is the temperature / 10⁴. A column given as None is left out of the file.
    """
    frames = len(temperature)
    temperature, quality = np.array(temperature), np.full(frames, "good", object)
    temperature[list(bad)], quality[list(bad)] = 250, "bad"
    columns = {
        "t": T0 + np.arange(frames) / RATE_HZ,
        "seq": np.arange(frames),
        "run": np.full(frames, "fire", object),
        "quality": quality,
        "reasons": np.where(quality == "bad", "too few readings to solve", "").astype(object),
        "temperature": temperature,
        "mole_fraction": temperature / 1e4,
        "temperature_sd": np.full(temperature.shape, SD_K),
        "mole_fraction_sd": np.full(temperature.shape, SD_K / 1e4),
        "supported": np.isfinite(temperature),
    } | columns
    create_result(path, instrument or rig(), {"input": "fire.h5"}, overwrite=True)
    with h5py.File(path, "r+") as file:
        for name, values in columns.items():
            if values is None:
                file.pop(name, None)
                continue
            values = np.asarray(values)[keep]
            if name not in file:
                hdf5.add_column(file, name, "f4", values.shape[1:])
            hdf5.append(file, {name: values.astype(file[name].dtype)})
        for name in file.keys() - columns.keys():
            if getattr(file[name], "maxshape", (0,))[:1] == (None,):
                file[name].resize(len(file["t"]), 0)
        del file["resume"]
        file.attrs["complete"] = 1
    return path
