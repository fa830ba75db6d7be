import contextlib
from dataclasses import MISSING, fields, replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tasstream.wire import codec
from tasstream.wire.codec import MalformedMessage, decode_field, decode_frame, unpack
from tasstream.wire.intake import Intake
from tasstream.wire.messages import Field, Frame

READINGS = np.array([[0.5, 0.25, np.nan], [0.125, 0.0, -1.0]])


def array(dtype="<f4", order="C", **changes):
    data = READINGS.astype(dtype).tobytes(order)
    return {"dtype": dtype, "shape": [2, 3], "data": data, "order": order, **changes}


def frame(**changes):
    message = {"type": "frame", "v": 1, "run": "a", "seq": 4, "t": 1.5, "absorbance": array()}
    return msgpack.packb(message | changes)


def field():
    maps = np.arange(6, dtype="f4").reshape(2, 3)
    return Field(
        run="ä", seq=2**40, t=1.25, temperature=maps, mole_fraction=maps / 8, quality="degraded",
        reasons=("why",), residual=0.5, warm=True, iterations=3, beam_misfit=maps[0],
        dead_beams=(1,), supported=maps > 2,
    )  # fmt: skip


@pytest.mark.parametrize(
    "absorbance",
    [
        *(array(dtype, order) for dtype in ("<f4", "<f8", ">f4", ">f8") for order in "CF"),
        READINGS.tolist(),
        [[0.5, 0.25, None], [0.125, 0, -1]],
        array(shape=[2.0, 3.0]),
    ],
)
def test_every_accepted_form_gives_the_same_readings(absorbance):
    decoded = decode_frame(unpack(frame(absorbance=absorbance, seq=4.0, later=[1])), (2, 3))
    np.testing.assert_array_equal(decoded.absorbance, READINGS)
    assert (decoded.run, decoded.seq, decoded.t, decoded.pressure_atm) == ("a", 4, 1.5, None)


def test_a_frame_keeps_its_precision_and_pressure():
    sent = Frame("r", 1, 2.0, READINGS / 3, 2.5)
    back = decode_frame(unpack(codec.encode_frame(sent)))
    np.testing.assert_array_equal(back.absorbance, sent.absorbance)
    assert back.pressure_atm == 2.5


def test_a_field_survives_the_wire_in_the_contracts_form():
    sent = field()
    data = codec.encode_field(sent, {"zones": {}})
    raw, back = msgpack.unpackb(data), decode_field(unpack(data))
    assert (raw["type"], raw["v"]) == ("field", 1)
    assert raw["temperature"] == {
        "dtype": "<f4",
        "shape": [2, 3],
        "data": sent.temperature.tobytes(),
    }
    for name in Field.__dataclass_fields__:
        np.testing.assert_array_equal(getattr(back, name), getattr(sent, name))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not one valid msgpack"),
        (frame() + b"\x00", "not one valid msgpack"),
        (msgpack.packb([1]), "text 'type'"),
        (b"\x91" * 5000, "nested over the limit"),
        (b"\xdd\xff\xff\xff\xff", "exceeds max_array_len"),
        (frame(pad=bytes(codec.MAX_MESSAGE_BYTES)), "over the limit of 4194304"),
        (frame(v=2), "'v' must be 1"),
        (frame(run=7), "'run' must be text"),
        (frame(seq=-1), "'seq' must be a whole number"),
        (frame(seq=True), "'seq' must be a whole number"),
        (frame(t=float("nan")), "'t' must be a finite number"),
        (frame(pressure_atm=101325), "outside 1e-06 to 1000 atm"),
        (frame(absorbance=None), "must be an array"),
        (frame(absorbance=array("<f2")), "needs a dtype"),
        (frame(absorbance=array(shape=[3, 2])), "looks transposed"),
        (frame(absorbance=array(shape=[2**40, 2**40])), "bytes of binary data"),
        (frame(absorbance=[[1, 2, 3], [1, 2]]), "equal length"),
        (frame(absorbance=[["1", 2, 3], [1, 2, 3]]), "must hold numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_message_is_refused_with_its_cause(data, cause):
    with pytest.raises(MalformedMessage, match=cause):
        decode_frame(unpack(data), (2, 3))


values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=4)
    | st.binary(max_size=24)
    | st.builds(msgpack.ExtType, st.integers(0, 5), st.binary(max_size=4)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["dtype", "shape", "data", "order"]), inner)
        | st.dictionaries(
            st.sampled_from(["dtype", "shape", "data", "order"]), inner, max_size=1
        ).map(lambda changes: array() | changes)
    ),
    max_leaves=8,
)


def assert_accounted_for(data):
    intake = Intake((2, 3))
    taken = intake.take([data])
    assert intake.received == 1 == (taken is not None) + intake.rejected + intake.ignored
    assert taken is None or taken.absorbance.shape == (2, 3)
    with contextlib.suppress(MalformedMessage):
        decoded = decode_field(unpack(data))
        assert decoded.temperature.shape == decoded.mole_fraction.shape


@settings(max_examples=300)
@given(st.sampled_from([frame(), codec.encode_field(field())]), st.data(), values)
def test_any_value_under_any_key_is_taken_or_refused(valid, data, value):
    message = msgpack.unpackb(valid)
    key = data.draw(st.sampled_from([*message, "pressure_atm"]))
    assert_accounted_for(msgpack.packb(message | {key: value}))


@pytest.mark.parametrize("valid", [frame(), codec.encode_field(field())], ids=["frame", "field"])
def test_damaged_bytes_are_taken_or_refused(valid):
    rng = np.random.default_rng(0)
    for _ in range(5000):
        damaged = np.frombuffer(valid, np.uint8).copy()
        places = rng.integers(len(damaged), size=rng.integers(1, 4))
        damaged[places] = rng.integers(256, size=len(places))
        assert_accounted_for(damaged[: rng.choice([len(valid), len(valid), *places])].tobytes())


def test_each_optional_key_of_a_frame_is_read_when_it_comes_alone():
    plain = Frame("a", 1, 2.0, np.ones((1, 3)))
    values = {
        "pressure_atm": 2,
        "absorbance_sd": plain.absorbance,
        "replay": True,
        "reasons": ("a",),
    }
    optional = {part.name for part in fields(Frame) if part.default is not MISSING}
    assert optional == {*values, "averaged"}  # which is not on the wire
    for key, value in values.items():
        found = codec.decode_frame(codec.unpack(codec.encode_frame(replace(plain, **{key: value}))))
        assert np.array_equal(getattr(found, key), value)


@pytest.mark.parametrize("shape", [[True, 3], [[1], 3], [{}, 3], ["1", 3], [1.5, 2], [0, 3]])
def test_a_wrong_shape_is_refused_even_after_a_sound_one_that_equals_it(shape):
    array = {"dtype": "<f4", "data": np.arange(3, dtype="<f4").tobytes()}
    for sound in [1, 3], [1.0, 3]:
        assert codec.unpack_array({"a": array | {"shape": sound}}, "a").tolist() == [[0, 1, 2]]
    with pytest.raises(MalformedMessage, match="the shape of 'a' must be a whole number"):
        codec.unpack_array({"a": array | {"shape": shape}}, "a")
