import sys
import tracemalloc
from itertools import permutations

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tasstream.errors import UserError
from tasstream.storage.imports import ImportOptions, open_frames
from tests.imports.samples import (
    CHANNELS,
    FEATURES,
    LONG,
    READINGS,
    TIMES,
    read,
    readings,
    save_mat73,
    save_tdms,
)
from tests.model.samples import BEAMS, INSTRUMENT, LINES
from tests.support import run

AXES = np.array(["frames", "features", "beams"])
WRITERS = {
    "npz": lambda path, arrays: np.savez(path, **arrays),
    "zipped.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "v73.mat": save_mat73,
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def save(**arrays):
        path = tmp_path / f"shot.{request.param}"
        WRITERS[request.param](path, arrays)
        return path

    return save


@pytest.fixture
def npy(tmp_path):
    def npy(array):
        np.save(tmp_path / "shot.npy", array)
        return tmp_path / "shot.npy"

    return npy


@pytest.fixture
def tdms(tmp_path):
    def tdms(*args, **options):
        save_tdms(tmp_path / "shot.tdms", *args, **options)
        return tmp_path / "shot.tdms"

    return tdms


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_only_order_of_axes_that_fits_is_taken(save, order):
    assert readings(save(data=READINGS.transpose(order))) == READINGS.tolist()


@pytest.mark.parametrize("dtype", ["<f4", ">f4", ">f8", "<f2"])
@pytest.mark.parametrize("order", "CF")
def test_an_npy_of_any_float_type_and_layout_is_read(npy, dtype, order):
    assert readings(npy(READINGS.astype(dtype, order=order))) == READINGS.tolist()


def test_an_ambiguous_order_asks_for_the_option(npy):
    path = npy(READINGS[:3].transpose(2, 0, 1))
    with pytest.raises(UserError, match=r"ambiguous; give --axes frames,beams,features or"):
        read(path)
    assert readings(path, axes="beams,frames,features") == READINGS[:3].tolist()


def test_the_stated_order_wins_where_others_fit_too_and_says_so(npy, caplog):
    assert readings(npy(READINGS[:3])) == READINGS[:3].tolist()
    assert "fits more than one order of axes" in caplog.text


def test_flattened_frames_ask_for_their_order(save):
    path = save(data=READINGS.transpose(0, 2, 1).reshape(4, 6))
    with pytest.raises(UserError, match="holds flattened frames; give --axes"):
        read(path)
    assert readings(path, axes="frames,beams,features") == READINGS.tolist()


def test_a_matrix_is_one_frame(save):
    assert readings(save(data=READINGS[0])) == READINGS[:1].tolist()


def test_times_seq_and_pressure_beside_the_readings_are_used(save):
    seq, hot = np.array([5.0, 6, 8, 9]), np.full(4, 1500.0)
    frames = read(save(absorbance=READINGS, time=TIMES, seq=seq, pressure_bar=2.0265, T=hot))
    assert [(frame.seq, frame.t) for frame in frames] == list(zip(seq, TIMES, strict=True))
    assert [frame.pressure_atm for frame in frames] == pytest.approx([2] * 4)


def test_two_arrays_that_fit_ask_for_a_choice(save):
    path = save(raw=2 * READINGS, fitted=READINGS)
    with pytest.raises(UserError, match="name it with --variable"):
        read(path)
    with pytest.raises(UserError, match="did you mean 'fitted'"):
        read(path, variable="fited")
    assert readings(path, variable="fitted") == READINGS.tolist()


def test_a_matlab_struct_with_named_features_is_put_in_the_instruments_order(tmp_path):
    names = np.array(FEATURES[::-1], dtype=object)
    savemat(tmp_path / "a.mat", {"shot": {"A": READINGS[:, ::-1], "features": names}})
    assert readings(tmp_path / "a.mat", variable="shot.A") == READINGS.tolist()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((4, 2, 5)), "does not fit the instrument's 2 features and 3 beams"),
        (np.zeros((0, 2, 3)), "holds no frames"),
        (np.zeros(6), r"is not \[frames, features, beams\]"),
        (READINGS + 1j, "must be real numbers"),
        (np.array([{}]), "not safe to load"),
    ],
)
def test_an_unfit_array_is_refused(npy, array, message):
    with pytest.raises(UserError, match=rf"shot\.npy: .*{message}"):
        read(npy(array))


def test_frames_past_the_limits_are_refused(npy):
    with pytest.raises(UserError, match="outside the limits of 32 and 2048"):
        read(npy(np.zeros((1, 2, 2049))), None)


def test_a_file_that_is_cut_short_is_refused(save):
    path = save(data=READINGS)
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(UserError, match="again"):
        read(path)


def test_a_mat_file_that_crashes_scipy_is_refused(tmp_path):
    savemat(path := tmp_path / "a.mat", {"data": READINGS})
    doubles = np.array([9, READINGS.nbytes], "<u4").tobytes()
    path.write_bytes(path.read_bytes().replace(doubles, b"\x0e" + doubles[1:]))
    with pytest.raises(UserError, match=r"a\.mat: cannot be read"):
        read(path)


@pytest.mark.parametrize("kind", ["npy", "npz", "v73.mat"])
def test_memory_does_not_follow_the_length_of_the_file(tmp_path, kind):
    path, array = tmp_path / f"long.{kind}", np.zeros((4000, 2, 1000))
    WRITERS.get(kind, lambda path, _: np.save(path, array))(path, {"data": array})
    tracemalloc.start()
    with open_frames(path, (2, 1000), ImportOptions()) as file:
        assert sum(1 for _ in file.frames()) == 4000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < array.nbytes / 3


@pytest.mark.parametrize(
    "groups",
    [
        {"data": CHANNELS},
        {"data": dict(reversed(CHANNELS.items()))},
        {"data": {"Untitled": READINGS.ravel()}},
        {"data": {f"Untitled {i or ''}".strip(): v for i, v in enumerate(CHANNELS.values())}},
        {FEATURES[f]: {f"Beam {b + 1}": READINGS[:, f, b] for b in range(3)} for f in (1, 0)},
        {"rig": {"fuel": np.ones(9)}, "data": CHANNELS},
    ],
)
def test_tdms_layouts_are_understood(tdms, groups):
    assert readings(tdms(groups)) == READINGS.tolist()


def test_tdms_times_come_from_a_channel_or_the_waveform(tdms):
    stamps = (TIMES * 1e6).astype("datetime64[us]")
    waveform = {"wf_start_time": stamps[0], "wf_increment": 0.25}
    for args in ([{"data": CHANNELS | {"Time": stamps}}], [{"data": CHANNELS}, waveform]):
        assert [frame.t for frame in read(tdms(*args))] == pytest.approx(TIMES, abs=1e-5)


def test_tdms_units_are_honoured(tdms):
    scaled = readings(tdms({"data": CHANNELS}, {"unit_string": "1/m"}))
    np.testing.assert_allclose(scaled, READINGS / 100)
    with pytest.raises(UserError, match="the unit 'V' is not known"):
        read(tdms({"data": CHANNELS}, {"unit_string": "V"}))


def test_tdms_groups_that_both_fit_ask_for_a_choice(tdms):
    path = tdms({"cold": {name: 0 * values for name, values in CHANNELS.items()}, "hot": CHANNELS})
    with pytest.raises(UserError, match="choose one with --variable"):
        read(path)
    assert readings(path, variable="hot") == READINGS.tolist()


def test_a_tdms_whose_writer_was_stopped_keeps_its_whole_frames(tdms, caplog):
    path = tdms({"data": CHANNELS}, segments=4)
    path.write_bytes(path.read_bytes()[:-12])
    assert readings(path) == READINGS[:3].tolist()
    assert caplog.records


def test_without_nptdms_the_extra_is_named(tdms, monkeypatch):
    path = tdms({"data": CHANNELS})
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(UserError, match="pip install npTDMS"):
        read(path)


def test_reconstruct_gives_a_table_and_a_matlab_file_the_same_fields(tmp_path):
    rows = LINES.splitlines(keepends=True)
    texts = {"instrument.toml": INSTRUMENT, "beams.csv": BEAMS, "a.csv": LONG}
    for name, text in (texts | {"lines.csv": rows[0] + rows[2] + rows[1]}).items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    save_mat73(tmp_path / "a.mat", {"A": READINGS, "t": TIMES})
    fields = []
    for name in ("a.csv", "a.mat"):
        done = run("reconstruct", name, "--instrument", ".", "-o", f"{name}.h5", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        with h5py.File(tmp_path / f"{name}.h5") as file:
            assert file["t"][:].tolist() == TIMES.tolist()
            fields.append(file["temperature"][:])
    assert np.isfinite(fields).all()
    np.testing.assert_array_equal(*fields)


def test_the_first_releases_readers_still_serve(npy):
    from tasstream.storage.imports.arrays import ArraySource, Companions
    from tasstream.storage.imports.numpy_files import open_npy

    from tasstream.storage.imports.frames import ImportedFrames, Request

    request = Request(npy(READINGS), (2, 3), FEATURES, ImportOptions())
    for reader in open_npy, lambda request, _: ArraySource(request, {"shot/A": READINGS}):
        with ImportedFrames(request, reader) as file:
            assert [frame.absorbance.tolist() for frame in file.frames()] == READINGS.tolist()
    joined = Companions(request, {"t_ms": 1000 * TIMES}, 4).join(READINGS[2:], 2)
    assert [(r.t, r.absorbance.sum()) for r in joined] == [
        (TIMES[i], READINGS[i].sum()) for i in (2, 3)
    ]


def test_the_first_releases_readers_keep_their_calls(npy):
    from tasstream.storage.imports.arrays import ArraySource
    from tasstream.storage.imports.numpy_files import open_npy
    from tasstream.storage.summary import MAX_LISTED

    from tasstream.storage.imports.frames import Request

    path = npy(READINGS)
    request = Request(path.rename(path.with_suffix(".bin")), (2, 3), FEATURES, ImportOptions())
    assert (open_npy(request, _=None).count, MAX_LISTED) == (4, 1000)
    source = ArraySource(request, {"absorbance": READINGS, "absorbance_sd": READINGS + 1})
    [frame] = ArraySource.read(source, 1, 2)
    absorbance, _run, _seq, _t, _pressure, _row = frame
    np.testing.assert_array_equal([absorbance + 1, frame.absorbance_sd], [READINGS[1] + 1] * 2)
