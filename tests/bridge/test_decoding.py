"""Bytes to frames, and frames to runs and numbers, without sockets."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tasstream.bridge.arrivals import Arrival, Refusal, RowLayout
from tasstream.bridge.flattened import element_type
from tasstream.bridge.network import Stream
from tasstream.bridge.numbering import Numbering
from tasstream.errors import UserError

SHAPE = (2, 32)
FRAMES = np.random.default_rng(0).uniform(0.01, 0.2, (4, *SHAPE)).round(5)
FRAMES[:, 1, 7], FRAMES[:, 0, 3], FRAMES[:, 0, 4] = np.nan, 0, -0.002
SCANS = np.random.default_rng(1).integers(0, 30000, (3, *SHAPE, 50))


def line(frame, between=",", end="\n", mark=".", nan="NaN"):
    cells = [str(value).replace(".", mark).replace("nan", nan) for value in frame.ravel()]
    return (between.join(cells) + end).encode()


def flattened(array, dtype=">f8", counted=False):
    data = struct.pack(f">{array.ndim}i", *array.shape) + array.astype(dtype).tobytes()
    return struct.pack(">i", len(data)) * counted + data


def decode(data, piece=10**9, element="dbl", leading=()):
    stream = Stream(RowLayout(SHAPE, leading), element_type(element))
    items = [item for i in range(0, len(data), piece) for item in stream.feed(data[i : i + piece])]
    items += stream.finish()
    return [i for i in items if isinstance(i, Arrival)], [
        i.reason for i in items if isinstance(i, Refusal)
    ]


def assert_frames(arrivals, frames):
    np.testing.assert_allclose([arrival.values for arrival in arrivals], frames, rtol=1e-6)


FORMS = {
    "commas": line,
    "spaced commas": lambda f: line(f, ", ", ",\r\n"),
    "spreadsheet string": lambda f: line(f, "\t", "\r\n", ","),
    "semicolons": lambda f: line(f, ";", "\r", ",", ""),
    "spaces": lambda f: line(f, "  ", "\n\n", ","),
    "C strings": lambda f: line(f, " ", "\n\0"),
    "table": flattened,
    "counted": lambda f: flattened(f, counted=True),
    "transposed": lambda f: flattened(f.T),
    "row": lambda f: flattened(f.ravel()),
    "counted row": lambda f: flattened(f.ravel(), counted=True),
}


@pytest.mark.parametrize("piece", [1, 7, 10**6])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_frames_in_pieces_of_any_size(form, piece):
    arrivals, refusals = decode(b"".join(map(FORMS[form], FRAMES)), piece)
    assert refusals == []
    assert_frames(arrivals, FRAMES)


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize(("element", "dtype"), [("u16", ">u2"), ("I16", ">i2"), ("sgl", ">f4")])
def test_scans_come_as_arrays_of_three_axes(element, dtype, counted):
    arrivals, refusals = decode(b"".join(flattened(s, dtype, counted) for s in SCANS), 999, element)
    assert refusals == []
    assert_frames(arrivals, SCANS)


@pytest.mark.parametrize("counted", [False, True])
def test_an_array_torn_at_any_byte_costs_only_itself(counted):
    first, torn, *rest = (flattened(frame, counted=counted) for frame in FRAMES)
    for length in range(1, len(torn)):
        arrivals, refusals = decode(b"".join([first, torn[:length], *rest]))
        assert refusals, length
        assert_frames(arrivals, FRAMES[[0, 2, 3]])


def test_a_torn_row_never_becomes_a_frame():
    first, torn, *rest = (flattened(frame.ravel()) for frame in FRAMES)
    for length in range(1, len(torn)):
        arrivals, refusals = decode(b"".join([first, torn[:length], *rest]))
        assert refusals, length
        assert_frames(arrivals, FRAMES[[0, 2, 3]])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (line(FRAMES[0])[:-2], "ended within a line"),
        (b"1,2,3\n", "3 numbers came, but a frame has 64"),
        (b"17," + line(FRAMES[0]), "--leading"),
        (line(FRAMES[0], nan="blocked"), "'blocked' is not a number"),
        (line(FRAMES[0], nan="1_0"), "'1_0' is not a number"),
        (b"1," * 10**5 + b"\n", "a line is over"),
        (flattened(FRAMES[0], ">f4") * 2, "--type"),
        (flattened(FRAMES[0].ravel(), ">f4") * 2, "--type"),
        (flattened(FRAMES[0], "<f8"), "big-endian"),
        (flattened(np.ones((2, 64))), "[2, 64,"),
        (flattened(FRAMES), "[4, 2, 32]"),
        (struct.pack(">3i", 2, 32, 60000) + bytes(99), "4 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_frame_is_refused_with_its_cause(data, words):
    arrivals, refusals = decode(data, 4096)
    assert arrivals == [] and words in refusals[0]


@given(st.binary(max_size=300), st.integers(1, 600), st.sampled_from(["commas", "table"]))
def test_frames_get_through_after_any_junk(junk, piece, form):
    good = FORMS[form]
    arrivals, _ = decode(good(FRAMES[0]) + junk + good(FRAMES[1]) + good(FRAMES[2]), piece)
    assert_frames(arrivals[-1:], FRAMES[2:3])


@pytest.mark.parametrize("form", [line, flattened])
def test_leading_values_are_taken_and_checked(form):
    rows = [[12.5, 7, 2], [12.5, 7, np.nan], [12.5, 0.5, 1], [1.7e12, 7, 1], [1, 7, 101325]]
    data = b"".join(form(np.append(row, FRAMES[0])) for row in rows)
    arrivals, refusals = decode(data, leading=["t", "seq", "pressure_atm"])
    assert [(a.t, a.seq, a.pressure_atm) for a in arrivals] == [(12.5, 7, 2), (12.5, 7, None)]
    assert [reason.split()[0] for reason in refusals] == ["seq", "t", "pressure_atm"]
    with pytest.raises(UserError, match="did you mean 'pressure_atm'"):
        RowLayout(SHAPE, ["pressure"])


def test_a_run_ends_only_when_the_sender_starts_again():
    numbering = Numbering(lambda: 1.8e9)
    labels = [numbering.label(Arrival(FRAMES[0], seq=seq)) for seq in (5, 7, 6, 40, 0, 1)]
    assert [seq for _, seq, _ in labels] == [5, 7, 6, 40, 0, 1]
    assert [run == labels[0][0] for run, _, _ in labels] == [True] * 4 + [False] * 2


@pytest.mark.parametrize(("t", "unix"), [(3.0, 1.8e9), (1.7e9, 1.7e9), (1.7e9 + 2082844800, 1.7e9)])
def test_a_senders_clock_becomes_unix_time(t, unix):
    numbering = Numbering(lambda: 1.8e9)
    assert [numbering.label(Arrival(FRAMES[0], t=t + s))[2] for s in (0, 2)] == [unix, unix + 2]
