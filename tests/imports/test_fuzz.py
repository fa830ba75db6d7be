"""Damaged files give a result or a `UserError`. For a long run, set FUZZ_ROUNDS and FUZZ_SEED."""

import contextlib
import json
import os
import random
import re

import numpy as np
import pytest
from scipy.io import savemat

from tasstream import read_frames
from tasstream.config.hitran import gather_blends
from tasstream.config.instrument_file import load_instrument
from tasstream.errors import UserError
from tests.imports.samples import (
    CHANNELS,
    FLAT,
    LONG,
    NAMES,
    READINGS,
    RIG,
    TIDY,
    TIMES,
    WIDE,
    lvm,
    read,
    save_hdf5,
    save_mat73,
    save_tdms,
    wide,
    workbook,
)
from tests.model.samples import BEAMS, INSTRUMENT, LINES, PAR, SAVED

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 120))
SEED = os.environ.get("FUZZ_SEED", "0")
WORDS = [
    *"\0\n\r\t\"',;.-#%()[]{}=\\ ",
    *("", "0", "-1", "1e999", "1e308", "1e-320", "nan", "inf", "9" * 25, "9" * 5000, "true", "[]"),
    *("²", "٣", "\ufeff", "\x1b[2J", "(mm)", "(ms)", "beam", "feature", "t", "seq", "run", "x0"),
    *("2025-03-01T12:00", "0001-01-01 00:00+23", "1,5", "1 000", "7185.60"),
]
INSTRUMENT_FILES = {
    "instrument.toml": INSTRUMENT + '[ambient]\nbackground_file = "air.csv"\nflame_off = true\n',
    "beams.csv": BEAMS,
    "lines.csv": LINES,
    "air.csv": "beam,7185.60,7444.36\n0,1,0.1\n1,2,0.2\n2,3,0.3\n",
    "views.toml": INSTRUMENT.replace(
        'file = "beams.csv"', "fan = { angles_deg = [0, 90], per_view = 3, distance_cm = 9 }"
    ).replace('"lines.csv"', '"list.par"\nwavenumbers = [7444.36, "7185.6"]\nblend_width = 0.1')
    + "[ambient]\nmole_fraction = 0.01\n[monitor.zones.all]\nx_cm = [0, 1]\n",
    "list.par": PAR,
}
FORMATS = {"molec_id": "%2d", "local_iso_id": "%1d", "nu": "%12.6f", "sw": "%10.3E"}
FORMATS |= {"rest": "%20s", "elower": "%10.4f"}
ARRAYS = {"absorbance": READINGS, "t": TIMES}
DATED = "# p = 2 bar, readings in 1/m\n" + wide(Date=["2025-03-01"] * 4, Time=["12:00:00.5"] * 4)
FRAME_FILES = {
    "wide.csv": lambda path: path.write_text(WIDE),
    "long.csv": lambda path: path.write_text(LONG),
    "tidy.csv": lambda path: path.write_text(TIDY),
    "dated.csv": lambda path: path.write_text(DATED),
    "a.lvm": lambda path: path.write_text(lvm("No", segments=2)),
    "a.xlsx": lambda path: workbook(path, data=[NAMES, *FLAT]),
    "a.h5": lambda path: save_hdf5(path, ARRAYS | {"features": [7185.6, 7444.4]}),
    "a.npy": lambda path: np.save(path, READINGS),
    "a.npz": lambda path: np.savez(path, **ARRAYS),
    "a.mat": lambda path: savemat(path, {"s": ARRAYS, "run": "shot"}),
    "v73.mat": lambda path: save_mat73(path, ARRAYS),
    "a.tdms": lambda path: save_tdms(path, {"data": CHANNELS | {"t": TIMES}}),
}


def damage(data, rng, text):
    if text and rng.random() < 0.3:
        data = rng.choice(list(SAVED.values()))(data.decode().replace("ü", "u"))
        data = data.encode() if isinstance(data, str) else data
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, kind = rng.randrange(len(data) + 1), rng.random()
        if text and kind < 0.6:
            words = re.split(rb"([\s,;=\[\]]+)", data)
            words[rng.randrange(len(words))] = rng.choice(WORDS).encode()
            data = b"".join(words)
        elif kind < 0.8:
            new = rng.choice([rng.randbytes(1), b"\0", b"\xff" * 4, b"\xff\xff\xff\x7f"])
            data = data[:at] + new + data[at + len(new) :]
        elif kind < 0.95:
            data = data[:at] + data[max(0, at + rng.randint(-60, 60)) :]
        else:
            data = data[:at]
    return data


def fuzz(path, use, rounds=ROUNDS):
    """The file that fails is left in place."""
    use()
    clean, refused = path.read_bytes(), 0
    text = path.suffix in (".csv", ".lvm", ".toml", ".par", ".header")
    for number in range(rounds):
        path.write_bytes(damage(clean, random.Random(f"{SEED} {path.name} {number}"), text))
        try:
            use()
        except UserError as error:
            refused += 1
            assert str(path.parent) in str(error)
            assert str(error).isprintable() and len(str(error)) < 1500
            assert not (text and error.__cause__), "one of our own readers broke"
    assert refused


@pytest.mark.parametrize("name", INSTRUMENT_FILES)
def test_damaged_instrument_files(tmp_path, name):
    for file, text in INSTRUMENT_FILES.items():
        (tmp_path / file).write_text(text, encoding="utf-8")

    def use():
        main = "views.toml" if name in ("views.toml", "list.par") else "instrument.toml"
        instrument = load_instrument(tmp_path / main)
        strengths = instrument.lines.strengths([300, 3000])
        for values in (instrument.paths.data, instrument.background(1.0), strengths):
            assert np.isfinite(values).all()

    fuzz(tmp_path / name, use)


def test_damaged_hapi_headers(tmp_path):
    (tmp_path / "a.data").write_text(PAR)
    (tmp_path / "a.header").write_text(json.dumps({"order": list(FORMATS), "format": FORMATS}))
    fuzz(tmp_path / "a.header", lambda: gather_blends(tmp_path / "a.data", "H2O", [7185.6], 0.1))


def test_damaged_tables_of_lines(tmp_path):
    rows = "".join(f"1,1,7185.{n},2e-22,0.05,1045.1\n" for n in (58, 60, 61))
    (tmp_path / "a.csv").write_text("molec_id,local_iso_id,nu,sw,gamma_air,elower\n" + rows)
    fuzz(tmp_path / "a.csv", lambda: gather_blends(tmp_path / "a.csv", "H2O", [7185.6], 0.1))


@pytest.mark.parametrize("name", FRAME_FILES)
def test_damaged_frame_files(tmp_path, name):
    def use():
        with contextlib.suppress(UserError):
            read(tmp_path / name, None)
        for frame in read_frames(tmp_path / name, RIG):
            assert frame.absorbance.shape == (2, 3) and np.isfinite(frame.t)

    FRAME_FILES[name](tmp_path / name)
    fuzz(tmp_path / name, use, ROUNDS // 4 if name in ("a.mat", "v73.mat", "a.xlsx") else ROUNDS)
