"""Scans, axes and references as people save them, and scans in recordings."""

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from tasstream import UserError, load_instrument
from tasstream.config.starter import starter_files
from tasstream.storage.imports import ImportOptions
from tasstream.storage.inputs import open_scans, open_series
from tasstream.storage.recording import RecordingWriter
from tasstream.wire.codec import MalformedMessage, decode_frame, pack, pack_array, unpack
from tasstream.wire.messages import Frame, Scan
from tests.scans.rigs import AXIS, PRESET, etalon_trace, with_scans

SMALL = PRESET.replace(beams={"parallel": {"angles_deg": [0], "per_view": 11}})
SCANS = np.random.default_rng(0).integers(0, 60000, (3, 2, 11, 400)).astype("u2")
NAMES = PRESET.lines.features


def channels(name):
    return {name(f, b): SCANS[:, f, b].ravel() for b in range(11) for f in range(2)}


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def tdms(path):
    wave = {"wf_increment": 1e-5, "wf_start_offset": 0.0}
    with TdmsWriter(path) as writer:
        named = channels(lambda f, b: (f"laser {f + 1}", f"PD{b + 1}"))
        writer.write_segment([ChannelObject(*name, v, wave) for name, v in named.items()])


def scope(path, columns):
    rows = np.column_stack([1e-5 * np.arange(len(next(iter(columns.values())))), *columns.values()])
    title = "Model,MSO58\nRecord Length,1200\n\nTIME," + ",".join(columns)
    np.savetxt(path, rows, "%.7g", ",", header=title, comments="")


def folder(path):
    path.mkdir()
    for frame, number in zip(SCANS, (2, 9, 10), strict=True):
        scope(path / f"tek{number}.csv", {f"CH{b + 1}": frame[:, b].ravel() for b in range(11)})


WAYS = {
    "a.npy": lambda path: np.save(path, SCANS),
    "b.npz": lambda path: np.savez(path, I=SCANS, reference=SCANS + 1, axis=AXIS, time=AXIS[0]),
    "c.mat": lambda path: savemat(path, {"shot": {"I": SCANS.T.astype(float)}}),
    "d.mat": lambda path: savemat(path, {f"laser{f + 1}": SCANS[:, f] for f in (1, 0)}),
    "e.h5": lambda path: hdf5(path, **{f"pd{b}": SCANS[:, :, b].swapaxes(0, 1) for b in range(11)}),
    "f.h5": lambda path: hdf5(path, **channels(lambda f, b: f"beam{b}/line{f}")),
    "g.tdms": tdms,
    "h.csv": lambda path: scope(path, channels(lambda f, b: f"b{b} {NAMES[f]}")),
    "i": folder,
}


def read(path, instrument=SMALL, **options):
    with open_scans(path, instrument, ImportOptions(**options)) as series:
        return list(series.measurements(series.rows()))


@pytest.mark.parametrize("name", WAYS)
def test_every_format_gives_the_same_scans(tmp_path, name):
    WAYS[name](tmp_path / name)
    scans = read(tmp_path / name)
    np.testing.assert_array_equal([scan.intensity for scan in scans], SCANS)
    assert [scan.seq for scan in scans] == [0, 1, 2]
    if name in ("g.tdms", "h.csv"):
        assert [scan.t for scan in scans] == pytest.approx([0, 0.004, 0.008])


def test_times_and_pressures_beside_the_scans_are_theirs(tmp_path):
    hdf5(tmp_path / "s.h5", intensity=SCANS, t=[5.0, 6, 7], pressure_kPa=[101.325, 202.65, 50.6625])
    heads = [(scan.t, scan.pressure_atm) for scan in read(tmp_path / "s.h5")]
    np.testing.assert_allclose(heads, [(5, 1), (6, 2), (7, 0.5)])


def test_a_choice_between_arrays_or_orders_is_asked_for(tmp_path):
    np.savez(tmp_path / "two.npz", first=SCANS, second=SCANS[::-1])
    with pytest.raises(UserError, match="choose one with --variable"):
        read(tmp_path / "two.npz")
    np.testing.assert_array_equal(
        read(tmp_path / "two.npz", variable="second")[0].intensity, SCANS[2]
    )
    np.save(tmp_path / "odd.npy", SCANS[:2].transpose(2, 3, 1, 0))
    with pytest.raises(UserError, match="ambiguous; give --axes"):
        read(tmp_path / "odd.npy")
    scans = read(tmp_path / "odd.npy", axes="beams,samples,features,frames")
    np.testing.assert_array_equal(scans[1].intensity, SCANS[1])


def test_scans_and_absorbances_are_not_taken_for_each_other(tmp_path):
    np.save(tmp_path / "scans.npy", SCANS)
    with pytest.raises(UserError, match="raw scans must be fitted"):
        open_series(tmp_path / "scans.npy", load_instrument("two-line")).__enter__()
    with pytest.raises(UserError, match=r"no scans of this instrument: \[frames, 2, 32, 400\]"):
        open_series(tmp_path / "scans.npy", PRESET).__enter__()
    np.save(tmp_path / "frames.npy", np.full((400, 2, 32), 0.01))  # the shape of one scan, too
    with open_series(tmp_path / "frames.npy", PRESET) as series:
        assert len(series) == 400 and not series.holds_scans


@pytest.mark.parametrize("key", ["absorbance", "intensity"])
def test_scans_sent_as_a_frame_are_named(key):
    sent = pack("frame", {"run": "r", "seq": 0, "t": 0, key: pack_array(SCANS[0])})
    with pytest.raises(MalformedMessage, match="message of type 'scan'"):
        decode_frame(unpack(sent))


@pytest.fixture
def starter(tmp_path):
    for name, text in starter_files(PRESET, "scans").items():
        (tmp_path / name).write_text(text, "utf-8")

    def load(old="", new=""):
        file = tmp_path / "instrument.toml"
        file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
        return load_instrument(file)

    return load


def test_the_starter_files_are_the_preset(starter):
    assert starter().settings.scans == PRESET.settings.scans


def test_an_axis_in_nanometres_or_in_single_precision(tmp_path, starter):
    savemat(tmp_path / "rig.mat", {"wavelength": 1e7 / AXIS.T, "etalon": etalon_trace(AXIS, 0.05)})
    loaded = starter('"axis.csv"', '"rig.mat"\naxis_unit = "nm"')
    np.testing.assert_allclose(loaded.settings.scans.axis.values, AXIS, atol=1e-9)
    np.save(tmp_path / "axis.npy", AXIS.astype("f4"))
    loaded = starter('"rig.mat"\naxis_unit = "nm"', '"axis.npy"')
    assert np.nanstd(loaded.settings.scans.axis.values - AXIS) < 1e-4


@pytest.mark.parametrize("header", ["", "7444.36,7185.60", "nu 7444.36 (cm-1),nu 7185.60 (cm-1)"])
@pytest.mark.parametrize("first", [0, 32])
def test_an_axis_in_columns_under_any_header(tmp_path, starter, header, first):
    axis = AXIS[:, first:]
    columns = axis[:: -1 if header else 1].T
    np.savetxt(tmp_path / "axis.csv", columns, "%.9f", ",", header=header, comments="")
    np.testing.assert_allclose(starter().settings.scans.axis.values, axis, atol=1e-8)


def test_a_reference_is_averaged_over_its_whole_scans(tmp_path, starter, shot):
    scans = shot.scans.astype(float)
    scans[0, 1, 4, 100] = np.nan
    np.save(tmp_path / "reference.npy", scans)
    mean = starter("# reference_file", "reference_file").settings.scans.reference.by_beam.values
    np.testing.assert_allclose(mean[0], scans[:, 0].mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(mean[1, 4], scans[1:, 1, 4].mean(axis=0), rtol=1e-6)


def test_a_list_of_another_species_is_named(tmp_path, starter):
    file = tmp_path / "line_list.csv"
    file.write_text(file.read_text().replace("H2O", "CO2"))
    with pytest.raises(UserError, match="no H2O line lies near the features, only CO2"):
        starter()


def record(path, instrument, sent):
    writer = RecordingWriter(path, instrument)
    writer.write(sent[:2])
    writer.write(sent[2:])
    writer.close()


def test_a_recording_keeps_scans_and_frames_as_they_came(tmp_path, shot):
    frame = Frame("r", 0, 0.0, shot.truth[0])
    sent = [
        frame,
        Scan("r", 1, 0.1, shot.scans[1].astype(">u2"), 1.02),
        Frame("r", 2, 0.2, shot.truth[2]),
        Scan("r", 3, 0.3, shot.scans[3]),
        Scan("r", 4, 0.4, shot.scans[4] / np.float32(7)),  # another type: a file of its own
    ]
    record(tmp_path / "r.h5", PRESET, sent)
    with open_series(tmp_path / "r.h5") as series:
        back, fitted = list(series.measurements(series.rows())), list(series.frames(series.rows()))
    assert [(type(b), b.seq, b.pressure_atm) for b in back] == [
        (type(s), s.seq, s.pressure_atm) for s in sent
    ]
    for row in 1, 3, 4:
        np.testing.assert_array_equal(back[row].intensity, sent[row].intensity)
    np.testing.assert_allclose([f.absorbance for f in fitted], shot.truth[:5], atol=8e-4)
    with h5py.File(tmp_path / "r.h5") as file:
        assert (file["intensity"].dtype, file["intensity"].shape) == ("u2", (4, 2, 32, 400))


def test_a_recording_is_fitted_anew_by_another_instrument(tmp_path, shot):
    record(tmp_path / "r.h5", None, [Scan("r", i, i / 10, s) for i, s in enumerate(shot.scans)])
    with open_series(tmp_path / "r.h5") as series, pytest.raises(UserError, match="raw scans"):
        series.frames(series.rows())
    with open_series(tmp_path / "r.h5", with_scans(full_scale=65535.0)) as series:
        fitted = [frame.absorbance for frame in series.frames(series.rows())]
    np.testing.assert_allclose(fitted, shot.truth, atol=8e-4)
