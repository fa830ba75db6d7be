"""What the server works out for the page on a file."""

import contextlib
import json
from concurrent.futures import CancelledError
from pathlib import Path

import aiohttp
import h5py
import numpy as np
import pytest

from tasstream.batch.engines import InOrder
from tasstream.display.browsing.recorded import RecordedFields
from tasstream.display.browsing.routes import FileRoutes
from tasstream.display.browsing.stored import StoredFields
from tasstream.display.browsing.timeline import Timeline
from tasstream.display.listening import serve_routes
from tasstream.model.instrument import Instrument
from tasstream.storage.stored import Stored
from tests.display.firing import TABLES, write_result
from tests.display.stage import field
from tests.support import run

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1"


def plain_result(path, t):
    """As another program may write one. Only what is set takes room: all else is 1000 K."""
    with h5py.File(path, "w") as file:
        file["t"], file["seq"] = t, np.arange(len(t))
        for name, value in ("temperature", 1000), ("mole_fraction", 0.1):
            file.create_dataset(name, (len(t), 4, 5), "f4", chunks=True, fillvalue=value)
        file["temperature"][3 * len(t) // 4, 1, 2] = 2900
    return Stored(path)


def unpacked(data):
    """The head, with the rows and arrays put in their place."""
    end = 4 + int.from_bytes(data[:4], "little")
    head = json.loads(data[4:end])
    head["rows"] = np.frombuffer(data, "<f8", np.prod(head["rows"]), end)
    sizes, numbers = head["arrays"], np.frombuffer(data, "<f4", offset=end + head["rows"].nbytes)
    return head | dict(zip(sizes, np.split(numbers, np.cumsum([*sizes.values()])), strict=False))


@contextlib.asynccontextmanager
async def served(fields):
    async with (
        serve_routes(FileRoutes(fields).table(), "127.0.0.1:0") as url,
        aiohttp.ClientSession(url) as session,
    ):
        yield session


async def surveys(session, **query):
    """Each survey as it comes, or the failure."""
    async with session.ws_connect("/api/survey", params=query) as socket:
        async for message in socket:
            if message.type is aiohttp.WSMsgType.BINARY:
                yield (found := unpacked(message.data))
                if found["step"] == 1:
                    return
            elif "failure" in message.json():
                yield message.json()
                return


async def test_in_a_million_frames_a_seek_reads_one_and_a_long_range_is_sampled_first(tmp_path):
    stored = plain_result(tmp_path / "long.h5", 1.8e9 + np.arange(10**6) / 1000)
    fields, blocks, read = StoredFields(stored), stored.blocks, []
    stored.blocks = lambda names, rows: read.append(len(rows)) or blocks(names, rows)
    async with served(fields) as session:
        found = unpacked(await (await session.get("/api/field?at_s=750.0005")).read())
        marks = await (await session.get("/api/timeline?from_s=0&to_s=1000&bins=4")).json()
        assert read == [1]
        assert (found["field"]["row"], found["temperature"][7]) == (750_000, 2900)
        assert marks["good"] == [250_000] * 4

        sample, whole = [s async for s in surveys(session, from_s=700, to_s=800, pixels="7,8")]
        assert (sample["step"], sample["spectra"]) == (251, [])
        assert whole["temperature_count"].tolist() == [100_001] * 20
        high = whole["high"].reshape(8, -1)  # the peak, the mean and two probes, of T and of X
        np.testing.assert_allclose(high.max(axis=1), [2900, 1095, 2900, 1000, *[0.1] * 4], 1e-6)
        assert whole["rows"][high[2].argmax()] == pytest.approx(750, abs=0.1)

        for query in ("from_s=nan&to_s=1", "from_s=0", "from_s=0&to_s=1&pixels=1,2,3,4,5,6,7"):
            assert (await session.get(f"/api/timeline?{query}")).status == 400
        assert [s async for s in surveys(session, from_s=5000, to_s=6000)] == [
            {"failure": "no frame lies in this range"}
        ]
        (tmp_path / "long.h5").unlink()
        assert "long.h5" in await (await session.get("/api/field?row=5")).text()


@pytest.mark.parametrize(
    ("t", "elapsed_s", "warning"),
    [
        ([5, 6, 5.9, 7], [0, 1, 1, 2], None),
        ([100, 101, 102, 3, 4], [0, 1, 2, 3, 4], "goes back after 3 s"),
        ([7, 7, 7], [0, 1, 2], "do not rise"),
        ([7], [0], None),
    ],
)
async def test_every_frame_can_be_reached_whatever_the_clock_did(tmp_path, t, elapsed_s, warning):
    fields = StoredFields(plain_result(tmp_path / "odd.h5", np.array(t, float)))
    assert fields.timeline.elapsed_s.tolist() == elapsed_s
    assert [warning in text for text in fields.timeline.warnings] == [True] * bool(warning)
    async with served(fields) as session:
        (found,) = [s async for s in surveys(session, from_s=0, to_s=9)]
    assert found["rows"].tolist() == elapsed_s


async def test_a_trend_breaks_at_a_pause(tmp_path):
    t = np.r_[np.arange(50), 500 + np.arange(50)] / 10
    async with served(StoredFields(plain_result(tmp_path / "two.h5", t))) as session:
        (found,) = [s async for s in surveys(session, from_s=0, to_s=99)]
    assert np.flatnonzero(np.isnan(found["mean"][:101])).tolist() == [50]


@pytest.mark.parametrize(
    ("paths", "kind", "shape"), [(False, "tomographic", [20, 30]), (True, "line-of-sight", [1, 2])]
)
async def test_a_result_of_two_beams_has_maps_unless_it_has_paths(tmp_path, paths, kind, shape):
    beams = {"parallel": {"angles_deg": [0], "per_view": 2}}
    instrument = Instrument.from_dict(TABLES | {"beams": beams, "monitor": {}}, "the test")
    arrays = dict.fromkeys(["path_temperature", "path_mole_fraction"] * paths, np.ones(2))
    path = write_result(tmp_path / "two.h5", instrument, [field(**arrays)])
    async with served(StoredFields(Stored(path))) as session:
        found = await (await session.get("/api/file")).json()
    assert (found["layout"]["kind"], found["shape"]) == (kind, shape)


def test_a_long_recording_is_reconstructed_where_it_is_looked_at():
    recording = Stored(VERSION_1 / "recording.h5")
    instrument, timeline = recording.instrument, Timeline(recording)

    def solved(rows):
        batches = InOrder(instrument).solve(recording.frames(rows), [], {})
        return np.float32([field.temperature for batch in batches for field in batch.fields])

    with contextlib.closing(
        RecordedFields(recording, recording, instrument, most_frames=20)
    ) as fields:
        result, rows = fields.cover(range(5, 12), lambda *_: None)
        np.testing.assert_array_equal(result.temperature[:], solved(range(12))[5:])
        assert fields.field(7)[2] is False

        newest, _, preview = fields.field(50)
        assert preview
        assert (fields.timeline.alarms_at(50), fields.timeline.alarms_at(7) is None) == (
            None,
            False,
        )

        def cancelled(*_):
            raise CancelledError

        with pytest.raises(CancelledError):
            fields.cover(range(30, 56), cancelled)
        assert fields.field(7)[2] is False  # the window has stayed
        np.testing.assert_array_equal(np.float32(newest.temperature), solved(range(21, 51))[-1])

        result, rows = fields.cover(range(30, 56), lambda *_: None)
        assert rows == range(30, 50)
        np.testing.assert_array_equal(result.temperature[:], solved(rows))
        assert fields.timeline.view(0, timeline.duration_s, 1)["unsolved"] == [36]


def test_what_cannot_be_viewed_gets_one_message(tmp_path):
    with h5py.File(tmp_path / "bare.h5", "w") as file:
        file["absorbance"], file["t"], file["seq"] = np.ones((3, 2, 4)), [0, 1, 2], [0, 1, 2]
    for name, words in ("bare.h5", "give --instrument"), ("absent.h5", "absent.h5"):
        ended = run("view", tmp_path / name)
        assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
        assert words in ended.stderr
