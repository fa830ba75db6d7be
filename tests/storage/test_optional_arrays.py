"""Arrays that only some frames and fields have, on the wire and in files."""

from dataclasses import replace

import h5py
import numpy as np

from tasstream.analysis.monitor import Update
from tasstream.model.reconstruction import FIELD_ARRAYS
from tasstream.storage import hdf5, result
from tasstream.storage.recording import RecordingWriter
from tasstream.storage.stored import Stored
from tasstream.wire.codec import decode_field, decode_frame, encode_field, encode_frame, unpack
from tasstream.wire.messages import Field, Frame


def test_a_frames_sd_and_reasons_survive_the_wire_and_a_recording(tmp_path):
    plain, sd = Frame("r", 0, 0.0, np.ones((2, 3))), np.arange(6.0).reshape(2, 3) / 7
    rich = replace(plain, absorbance_sd=sd, reasons=("beam 1 is clipped", "beam 2 is dark"))
    writer = RecordingWriter(tmp_path / "fire.h5", None)
    writer.start()
    for frames in [plain], [plain, decode_frame(unpack(encode_frame(rich)))], [plain], [rich]:
        writer.write(frames)
    writer.close()
    found = list(Stored(tmp_path / "fire.h5").frames(range(5)))
    assert [frame.reasons for frame in found] == [(), (), rich.reasons, (), rich.reasons]
    assert [frame.absorbance_sd is None for frame in found] == [True, True, False, True, False]
    assert found[2].absorbance_sd.tolist() == found[4].absorbance_sd.tolist() == sd.tolist()


def test_every_declared_array_reaches_the_wire_and_a_result(paper, tmp_path):
    sizes = {"y": 40, "x": 40, "beam": 160, "radius_cm": 7, "xy": 2}
    draw = np.random.default_rng(0).random
    arrays = {a.name: draw([sizes[axis] for axis in a.axes], "f4") for a in FIELD_ARRAYS}
    arrays["supported"] = arrays["supported"] > 0.5
    head = {"run": "r", "seq": 0, "t": 0, "quality": "good", "reasons": (), "residual": 0}
    bare = Field(**head, warm=True, **{k: arrays[k] for k in ("temperature", "mole_fraction")})
    full = decode_field(unpack(encode_field(replace(bare, **arrays))))
    assert list(decode_field(unpack(encode_field(bare))).arrays()) == list(bare.arrays())
    result.create_result(tmp_path / "out.h5", paper, {}, overwrite=False)
    writer = hdf5.Writer(tmp_path / "out.h5")
    for field in bare, full, bare:
        with writer.transaction() as file:
            result.append_fields(file, [field], [Update({}, [])])
    writer.close()
    with h5py.File(tmp_path / "out.h5") as file:
        for declared in FIELD_ARRAYS:
            stored = file[declared.name][:]
            assert np.array_equal(stored if declared.is_axis else stored[1], arrays[declared.name])
            assert file[declared.name].attrs.get("units") == declared.units
        assert np.isnan(file["temperature_sd"][[0, 2]]).all()
