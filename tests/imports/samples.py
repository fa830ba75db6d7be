"""The same four frames, of two features and three beams, in every format."""

import h5py
import numpy as np
import openpyxl
from nptdms import ChannelObject, TdmsWriter

from tasstream import Instrument, read_frames
from tasstream.storage.imports import ImportOptions, open_frames
from tests.model.samples import SEGMENTS

FEATURES = ("7185.60", "7444.36")
READINGS = np.arange(1, 25).reshape(4, 2, 3) / 16 - 0.25
TIMES = 1_740_830_400 + np.arange(4) / 4
NAMES = [f"{feature}_b{beam}" for feature in FEATURES for beam in range(3)]


def read(path, shape=(2, 3), **options):
    with open_frames(path, shape, ImportOptions(**options), shape and FEATURES) as file:
        frames = list(file.frames())
        assert len(frames) == len(file)
        return frames


def readings(path, shape=(2, 3), **options):
    return [frame.absorbance.tolist() for frame in read(path, shape, **options)]


def table(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [*filter(None, [header]), *rows])


WIDE = table(["seq", "t", *NAMES], ([i, TIMES[i], *READINGS[i].flat] for i in range(4)))
LONG = table(
    ["seq", "t", "beam", *FEATURES],
    ([i, TIMES[i], b, *READINGS[i, :, b]] for i, b in np.ndindex(4, 3)),
)
TIDY = table(
    ["seq", "t", "feature", "beam", "absorbance"],
    ([i, TIMES[i], FEATURES[f], b + 1, READINGS[i, f, b]] for i, f, b in np.ndindex(4, 2, 3)),
)


def save_mat73(path, variables):
    """As `save -v7.3` does: HDF5 behind a text header, with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_tdms(path, groups, properties=None, segments=2):
    """In several segments, as a running instrument writes."""
    with TdmsWriter(path) as writer:
        for part in range(segments):
            writer.write_segment(
                [
                    ChannelObject(group, name, np.array_split(values, segments)[part], properties)
                    for group, channels in groups.items()
                    for name, values in channels.items()
                ]
            )


CHANNELS = dict(zip(NAMES, READINGS.reshape(4, 6).T.copy(), strict=True))
FLAT = READINGS.reshape(4, 6)
STEPS = np.arange(4) / 4
RIG = Instrument.from_dict(
    {
        "grid": {"shape": [4, 8], "x_cm": [-5, 5], "y_cm": [-2, 2]},
        "beams": {"segments": SEGMENTS},
        "lines": {
            "species": "H2O",
            "transitions": [
                (FEATURES[0], 7185.597, 6e-22, 1045),
                (FEATURES[1], 7444.36, 2e-23, 1775),
            ],
        },
    }
)


def wide(names=NAMES, values=FLAT, **columns):
    """A row a frame; `columns` come first."""
    rows = ([*(column[i] for column in columns.values()), *row] for i, row in enumerate(values))
    return table([*columns, *names], rows)


def assert_read(path, t=None, pressure_atm=np.nan, instrument=RIG, **options):
    """The file gives the four frames, at these times and this pressure."""
    frames = read_frames(path, instrument, **options)
    np.testing.assert_allclose(frames.absorbance, READINGS, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(frames.pressure_atm, pressure_atm, rtol=1e-6)
    if t is not None:
        np.testing.assert_allclose(frames.t, t, rtol=0, atol=1e-5)
    return frames


def lvm(x="One", segments=1, names=NAMES, restart=False, tab="\t", mark=".", late_s=0):
    """With `restart`, each segment's X starts from 0 and its date moves on."""
    lines = [["LabVIEW Measurement", ""], ["Separator", "Tab" if tab == "\t" else "Comma"]]
    lines += [["Decimal_Separator", mark], ["Multi_Headings", "Yes" if segments > 1 else "No"]]
    lines += [["X_Columns", x], ["Time", "09:00:00"], ["***End_of_Header***", ""]]
    for rows in np.array_split(np.arange(4), segments):
        shift = STEPS[rows[0]] * restart
        keys = {"Samples": [len(rows)] * 6, "Date": ["2025/03/01"] * 6, "Y_Unit_Label": ["1/m"] * 6}
        keys |= {"Time": [f"12:00:0{shift:.3f}"] * 6, "Delta_X": [0.25] * 6}
        keys |= {"X0": [STEPS[rows[0]] - shift + late_s * (i == 5) for i in range(6)]}
        body = [["X_Value", *names]]
        body += [["" if x == "No" else STEPS[i] - shift, *100 * FLAT[i]] for i in rows]
        if x == "Multi":
            keys = {key: [c for v in values for c in (v, "")] for key, values in keys.items()}
            body = [[cell for value in row[1:] for cell in (row[0], value)] for row in body]
        body[0].append("Comment")
        body[-1].append("lit\\2C steady")
        lines += [["", ""], ["Channels", 6], *([key, *values] for key, values in keys.items())]
        lines += [["***Start_Special***"], ["Packet", 1, 2], ["***End_Special***"]]
        lines += [["***End_of_Header***"], *body]
    return "".join(tab.join(map(str, line)).replace(".", mark) + "\r\n" for line in lines)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def save_hdf5(path, arrays, attributes=None):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        for member, values in (attributes or {}).items():
            file[member].attrs.update(values)
